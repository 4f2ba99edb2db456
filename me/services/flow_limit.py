"""A band for the power through one element, or at the feeder head."""

from dataclasses import dataclass
from math import inf
from typing import Annotated, Any, ClassVar

from pydantic import Field

from me.phrases import watts
from me.services.request import LARGEST, Request

_Bound = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


@dataclass(frozen=True)
class FlowLimit(Request):
    """Bounds on the active power of all phases together. It is positive toward the buses that the element feeds.

    The DERs below the element are to keep it. With a group, only those in the group are.
    """

    about = "flow"
    group_is: ClassVar = "optional"

    element: str | None = None  # None is the feeder head
    min_p_w: _Bound | None = None  # None is no bound
    max_p_w: _Bound | None = None

    def __post_init__(self) -> None:
        if self.min_p_w is None and self.max_p_w is None:
            raise ValueError("this is a limit with no bound. Add min_p_w or max_p_w.")
        if self.min_p_w is not None and self.max_p_w is not None and self.min_p_w >= self.max_p_w:
            raise ValueError("min_p_w is not below max_p_w. A flow back toward the source is negative.")

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        return -inf if self.min_p_w is None else self.min_p_w, inf if self.max_p_w is None else self.max_p_w

    @property
    def steady_after_s(self) -> float:
        return 0

    def describe(self) -> str:
        sides = (("at least", self.min_p_w), ("at most", self.max_p_w))
        return "a flow of " + " and ".join(f"{side} {watts(bound)}" for side, bound in sides if bound is not None)
