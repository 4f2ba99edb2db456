"""A band for each phase's power at the feeder head."""

from dataclasses import dataclass
from math import inf
from typing import Any, ClassVar

from me.model.feeder import PRIMARY_PHASES, SPLIT_PHASES
from me.phrases import quote, watts
from me.services.request import Request

_PHASES = {phase.lower(): phase for phase in (*PRIMARY_PHASES, *SPLIT_PHASES)}


@dataclass(frozen=True)
class Band(Request):
    """Bounds on the power that one phase, or each phase, draws at the feeder head. None is no bound."""

    service_type = "Feeder Head Band"
    about = "feeder_head"
    judged_by: ClassVar = "feeder_head"  # which holds each phase by itself to all the bands that are in force
    xml_names: ClassVar = {"min_p_w": "min_power", "max_p_w": "max_power", "slope_w_per_s": "slope"}

    phase: str | None = None  # None is each phase
    min_p_w: float | None = None  # when the window opens
    max_p_w: float | None = None
    slope_w_per_s: float = 0  # at which both bounds then move

    def __post_init__(self) -> None:
        if self.phase is not None:
            if self.phase.lower() not in _PHASES:
                raise ValueError(
                    f"{quote(self.phase)} is not a phase. Write A, B or C, or leave it out for each phase."
                )
            object.__setattr__(self, "phase", _PHASES[self.phase.lower()])
        if self.min_p_w is None and self.max_p_w is None:
            raise ValueError("this is a band with no bound. Add min_p_w or max_p_w.")
        if self.min_p_w is not None and self.max_p_w is not None and self.min_p_w >= self.max_p_w:
            raise ValueError("min_p_w is not below max_p_w. Swap them.")

    def bounds(self, elapsed_s: Any) -> tuple[Any, Any]:
        moved_w = self.slope_w_per_s * elapsed_s if self.slope_w_per_s else 0
        low, high = -inf if self.min_p_w is None else self.min_p_w, inf if self.max_p_w is None else self.max_p_w
        return low + moved_w, high + moved_w

    @property
    def steady_after_s(self) -> float:
        return inf if self.slope_w_per_s else 0

    def describe(self) -> str:
        sides = (("at least", self.min_p_w), ("at most", self.max_p_w))
        bounds = " and ".join(f"{side} {watts(bound)}" for side, bound in sides if bound is not None)
        moving = f", moving by {watts(self.slope_w_per_s)} a second," if self.slope_w_per_s else ""
        return f"{bounds} on {f'phase {self.phase}' if self.phase else 'each phase'}{moving}"
