"""Rules on the power of all phases together at the feeder head."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field

from me.grid_operator.rules.rule import Concern, GridState, Rule, ServiceArea
from me.phrases import watts


@dataclass(kw_only=True)
class _HeadRule(Rule):
    """A rule on the feeder head, which turns to one group."""

    group: str | None = None  # left out, the one with the most DERs
    hysteresis: Annotated[float, Field(ge=0)] = 10_000.0

    def review_scenario(self, area: ServiceArea, place: str) -> None:
        groups = [area.groups[row] for row in area.rows_for(self.group, place)]
        self._group = max(groups, key=lambda name: area.members[name].sum())


@dataclass(kw_only=True)
class FeederHead(_HeadRule):
    """A rule on the power that the feeder draws."""

    max_p_w: float

    def assess(self, grid: GridState) -> list[Concern]:
        p_w = sum(grid.feeder_head.values()).real
        return [Concern(self._group, p_w - self.max_p_w, -1, f"the feeder draws {watts(p_w)}")]


@dataclass(kw_only=True)
class ReverseFlow(_HeadRule):
    """A rule on the power that the feeder exports."""

    max_export_w: float = 0

    def assess(self, grid: GridState) -> list[Concern]:
        export_w = -sum(grid.feeder_head.values()).real
        return [Concern(self._group, export_w - self.max_export_w, 1, f"the feeder exports {watts(export_w)}")]
