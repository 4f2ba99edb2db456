"""What every kind of service is."""

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import inf
from typing import Any, ClassVar, Literal

from me.phrases import number

UNITS = {"p_w": "W", "q_var": "var"}  # by quantity
LARGEST = 1e15  # of any power
# A group's DERs together, or the feeder head's phases together. The kinds that ship may also be about each
# customer's meter, each DER by itself, or the flow through an element.
Subject = Literal["group", "feeder_head", "customers", "ders", "flow"]


class Request(ABC):
    """What a service asks for: that one quantity of one subject stays within bounds. Its attributes are its keys.

    The XML, the observation, each protocol's message, the verdict and the chart all come from this.
    """

    kind: str  # its name in an observation; left out, that of the class, as in power_change
    service_type: str  # its name in the XML; left out, its kind
    about: Subject = "group"
    quantity: Literal["p_w", "q_var"] = "p_w"
    is_change: bool = False  # whether the bounds are on the change from the baseline

    judged_by: ClassVar[str] = "service"  # the type of the check
    group_is: ClassVar[Literal["needed", "optional"]] = "needed"  # unless it is about the feeder head
    xml_names: ClassVar[Mapping[str, str]] = {}  # of the keys that have another name in the XML

    def __init_subclass__(cls) -> None:
        cls.kind = vars(cls).get("kind") or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()
        cls.service_type = vars(cls).get("service_type", str(cls.kind))

    @abstractmethod
    def bounds(self, elapsed_s: Any) -> tuple[Any, Any]:
        """The least and the most that are allowed, this many seconds after the window opened.

        The kinds that ship take an array of times too, and give an infinite bound where they have none.
        """

    @property
    def steady_after_s(self) -> float:
        """The time from which the bounds no longer move."""
        return inf

    @property
    def needs_group(self) -> bool:
        return self.about != "feeder_head" and self.group_is == "needed"

    @property
    def is_limit(self) -> bool:
        """Whether it limits each customer's meter or a flow, of which DERs are only a part."""
        return self.about in ("customers", "flow")

    def keys(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if not name.startswith("_")}

    def describe(self) -> str:
        """A phrase that can follow "asks group-1 for"."""
        keys = ", ".join(
            f"{name} {number(value) if type(value) is float else value}" for name, value in self.keys().items()
        )
        return f"{self.kind} ({keys})" if keys else self.kind
