"""Services whose `service_type` is none of ME's own, and what the words of such a type say about its `power`."""

import re
from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar, Literal

from me.services.request import Request

# Another quantity than active power, or a level or a limit in place of a change.
_NOT_A_CHANGE = re.compile(
    r"reactive|apparent|\b(k|m)?(vars?|va|wh)\b|\b(q|pf|cos ?phi|amps?|soc|doe)\b|power ?factor|volt ?(var|watt)"
    r"|(freq|frequency) ?watt|droop|curve|limit|\b(cap|band|max|min)(imum)?\b|envelope|set ?point|absolute"
    r"|\b(dis|re)?connect|percent|%|price|tariff|state of charge"
)
_A_CHANGE = re.compile(
    r"energy|demand|reserve|regulat|frequency|black ?start|peak|shed|shav|shift|load|capacity|dispatch|curtail"
    r"|charg|active|real power|power change|emergency|\b(k|m)?w\b|\bdr\b"
)


@dataclass(frozen=True)
class Other(Request):
    """A request that ME cannot interpret. It is posted as the schedule has it, and bounds nothing."""

    xml_names: ClassVar = {"ramp_w_per_s": "ramp"}

    power: float = 0  # in whatever unit its type means
    ramp_w_per_s: float = 0

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        return -inf, inf

    def describe(self) -> str:
        return "something that ME only passes on"


def meaning_of_power(service_type: str) -> Literal["a change", "not a change", "unclear"]:
    """Whether the `power` of a service of this type is a change of active power, in W."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z]{2})", " ", service_type)
    words = re.sub(r"[^\w%]+|_", " ", spaced).lower().strip()
    if _NOT_A_CHANGE.search(words):
        return "not a change"
    return "a change" if not words or _A_CHANGE.search(words) else "unclear"
