"""What is recorded only because a check asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from me.components.component import Component
from me.components.evidence.extremes import Extremes
from me.components.evidence.limits.recorder import LimitRecorder
from me.components.evidence.limits.terms import LimitTerms
from me.components.evidence.wear import Wear


@dataclass
class Evidence:
    """The checks' requests, gathered before the run."""

    thinned: set[str]  # the tables that `log.intervals` keeps only now and then
    wear: bool = False
    watched: dict[tuple[str, str], Sequence[int]] = field(default_factory=dict)
    may_have_limits: bool = False  # whether a limit on meters or on a flow can be posted in this run
    limits: list[LimitTerms] = field(default_factory=list)

    def follow_limits(self, terms: LimitTerms) -> None:
        """Record how the limits on meters and on flows are kept."""
        if self.may_have_limits and terms not in self.limits:
            self.limits.append(terms)

    def watch(self, table: str, selection: str, rows: Sequence[int]) -> None:
        """Keep the lowest and the highest of some voltages or loadings at every measurement, if the log will not."""
        if table in self.thinned:
            self.watched[table, selection] = rows

    def recorders(self) -> list[Component]:
        asked = [*([Wear()] if self.wear else []), *([Extremes(self.watched)] if self.watched else [])]
        return [*asked, *map(LimitRecorder, self.limits)]
