"""What is recorded only because a check asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from me.components.component import Component
from me.components.evidence.extremes import Extremes
from me.components.evidence.wear import Wear


@dataclass
class Evidence:
    """The checks' requests, gathered before the run."""

    thinned: set[str]  # the tables that `log.intervals` keeps only now and then
    wear: bool = False
    watched: dict[tuple[str, str], Sequence[int]] = field(default_factory=dict)

    def watch(self, table: str, selection: str, rows: Sequence[int]) -> None:
        """Keep the lowest and the highest of some voltages or loadings at every measurement, if the log will not."""
        if table in self.thinned:
            self.watched[table, selection] = rows

    def recorders(self) -> list[Component]:
        return [*([Wear()] if self.wear else []), *([Extremes(self.watched)] if self.watched else [])]
