"""A change of a group's reactive power from its baseline."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from me.phrases import watts
from me.services.request import LARGEST, Request


@dataclass(frozen=True)
class ReactiveChange(Request):
    """A request that a group's reactive power changes from its baseline. The changes asked of one group add up."""

    quantity = "q_var"
    is_change = True

    q_var: Annotated[float, Field(ge=-LARGEST, le=LARGEST)]

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        return self.q_var, self.q_var

    @property
    def steady_after_s(self) -> float:
        return 0

    def describe(self) -> str:
        return f"a change of {watts(self.q_var, 'var')}"
