"""A change of a group's power from its baseline."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from me.phrases import watts
from me.services.request import Request


@dataclass(frozen=True)
class PowerChange(Request):
    """A request that a group's power changes from its baseline. The changes that are asked of one group add up."""

    service_type = "Energy Schedule"
    is_change = True
    xml_names: ClassVar = {"power_w": "power", "ramp_w_per_s": "ramp"}

    power_w: Annotated[float, Field(ge=-1e15, le=1e15)]
    ramp_w_per_s: Annotated[float, Field(ge=0)] = 0  # 0 is a step. The XML may give it a sign, which means nothing.

    def bounds(self, elapsed_s: Any) -> tuple[Any, Any]:
        if not self.ramp_w_per_s:
            return self.power_w, self.power_w
        change_w = np.copysign(np.minimum(abs(self.power_w), abs(self.ramp_w_per_s) * elapsed_s), self.power_w)
        return change_w, change_w

    @property
    def steady_after_s(self) -> float:
        return abs(self.power_w / self.ramp_w_per_s) if self.ramp_w_per_s else 0

    def describe(self) -> str:
        return f"a change of {watts(self.power_w)}"


@dataclass(frozen=True)
class Signal(PowerChange):
    """A change of power that the grid operator keeps revising. The `groups` table has its values."""

    service_type = "Regulation"
    judged_by: ClassVar = "tracking"

    power_w: float = 0  # at present

    def describe(self) -> str:
        return "the change that its signal gives"
