"""Services whose `service_type` is none of ME's own, and what the words of such a type say about its `power`."""

import re
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, Literal

from me.services.request import Request

_ANOTHER_QUANTITY = re.compile(
    r"reactive|apparent|\b[km]?(var[sh]?|va|wh)\b|\b(q|pf|cos ?phi|amps?)\b|power ?factor|state of charge"
    r"|volt ?(var|watt)|freq(uency)? ?watt|\b(dis|re)?connect"
)
_A_LEVEL = re.compile(r"limit|\bcap(ped)?\b|ceiling|envelope|set ?point|absolute")  # of which 0 is a request too
# These also occur in the names of changes, such as "Spinning Reserve 10 min".
_IN_DOUBT = re.compile(
    r"\b(max|min)(imum)?\b|\b(band|doe|soc|level)\b|price|tariff|percent|%|droop|curve|target|fixed|threshold|volt"
)
_A_CHANGE = re.compile(
    r"energy|demand|reserve|regulat|frequency|black ?start|peak|shed|shav|shift|load|capacity|dispatch|curtail"
    r"|charg|active|real power|power change|emergency|\b(k|m)?w\b|\bdr\b"
)


@dataclass(frozen=True)
class Other(Request):
    """A request that ME cannot interpret. It is posted as the schedule has it, and bounds nothing."""

    xml_names: ClassVar = {"ramp_w_per_s": "ramp"}

    power: float | None = None  # in whatever unit its type means; None if it asks for nothing by it
    ramp_w_per_s: float = 0

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        return -inf, inf

    @property
    def steady_after_s(self) -> float:
        return 0

    def describe(self) -> str:
        return "something that ME only passes on"


def meaning_of_power(service_type: str) -> Literal["a change", "a level", "another quantity", "unclear"]:
    """What the `power` of a service of this type is. "A change" is one of active power, in W."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", service_type)
    words = re.sub(r"[^\w%]+|_", " ", spaced).lower().strip()
    if _A_LEVEL.search(words):
        return "a level"
    if _ANOTHER_QUANTITY.search(words):
        return "another quantity"
    return "a change" if not words or (_A_CHANGE.search(words) and not _IN_DOUBT.search(words)) else "unclear"
