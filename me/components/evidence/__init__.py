"""What is recorded only because a check or the report asks for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from me.components.component import Component
from me.components.evidence.called_for import CalledFor, Margins
from me.components.evidence.each_der.recorder import EachDER
from me.components.evidence.extremes import Extremes
from me.components.evidence.group_soc import GroupSOC
from me.components.evidence.limits.recorder import LimitRecorder
from me.components.evidence.limits.terms import LimitTerms
from me.components.evidence.room import Room
from me.components.evidence.scope import DER_BY_DER
from me.components.evidence.strain import Strain
from me.components.evidence.wear import Wear
from me.services.service import Service


@dataclass
class Evidence:
    """The checks' requests, gathered before the run."""

    thinned: set[str]  # the tables that `log.intervals` keeps only now and then
    exact: set[str] = field(default_factory=set)  # the tables that must not be rounded
    wear: bool = False
    watched: dict[tuple[str, str], Sequence[int]] = field(default_factory=dict)
    may_have_limits: bool = False  # whether a limit on meters or on a flow can be posted in this run
    limits: list[LimitTerms] = field(default_factory=list)
    scheduled: Sequence[Service] = ()
    has_max_loading: bool = False
    each_der: list[LimitTerms] = field(default_factory=list)
    room: bool = False  # whether a check must know what room the limits left for a change
    owners_room: bool = False  # and whether for heaters and chargers
    margins: dict[Margins, None] = field(default_factory=dict)  # of the checks that must know what they call for

    def follow_each_der(self, terms: LimitTerms) -> None:
        """Record how generation limits, volt-var curves and disconnects are kept."""
        if terms not in self.each_der and any(each.request.about == "ders" for each in self.scheduled):
            self.each_der.append(terms)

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
        return [*asked, *self._recorders_of_ders(), GroupSOC()]

    def _recorders_of_ders(self) -> list[Component]:
        kinds = [each.request for each in self.scheduled]
        if not (self.may_have_limits or self.has_max_loading or any(isinstance(each, DER_BY_DER) for each in kinds)):
            return []
        strain = Strain() if self.has_max_loading else None
        recorders: list[Component] = [LimitRecorder(terms, strain) for terms in self.limits]
        recorders += [EachDER(terms, self.scheduled, strain) for terms in self.each_der]
        recorders += [Room(strain, self.owners_room)] if self.room or self.owners_room else []
        recorders += [CalledFor(list(self.margins), strain)] if self.margins else []
        return [strain, *recorders] if strain and recorders else recorders
