"""The `called_for` table: the part of each zone's commanded change that limits, curves and disconnects explain."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from me.arrays import Complexes, Flags, Floats
from me.components.component import Component, ComponentContext
from me.components.evidence.scope import DER_BY_DER, Scope, directions
from me.components.evidence.strain import Strain
from me.devices.inverter import remainder
from me.record.tables import TABLES
from me.services.disconnect import Disconnect
from me.services.service import Service

_MORE, _LESS, _REACTIVE = range(3)  # the ways in which a DER may be moved
_AT_RATING = 0.999


class Margins(NamedTuple):
    """How long before and after its window a service explains a change."""

    lead_s: float
    settling_s: float

    @property
    def label(self) -> str:
        return f"{self.lead_s:g} s before, {self.settling_s:g} s after"


class CalledFor(Component):
    """The recorder of that table. It writes only the steps at which such a service may move a DER."""

    measures = ()

    def __init__(self, margins: Sequence[Margins], strain: Strain | None) -> None:
        self._margins, self._strain = margins, strain

    def prepare(self, context: ComponentContext) -> None:
        self._scope, self._inputs = Scope(context.simulation), context.simulation.inputs
        self._step_s = context.timestep_s
        self._until = np.full((len(self._margins), 3, len(context.ders)), -np.inf)  # that each way is open
        self._any_until = -np.inf
        rows = [(each.label, zone) for each in self._margins for zone in context.simulation.site.zones]
        self._table = context.open(TABLES["called_for"], rows)

    def after_step(self, time: float) -> None:
        for until, (lead_s, settling_s) in zip(self._until, self._margins, strict=True):
            ends = round(time + self._step_s + settling_s, 6)
            due = (each for each in self._scope.due(time, lead_s) if isinstance(each.request, DER_BY_DER))
            for way, ders in (*(pair for each in due for pair in self._ways(each)), *self._ways_of_strain()):
                self._any_until = max(self._any_until, ends)
                np.copyto(until[way], ends, where=ders)
            if time < self._any_until and (stuck := (time < until) & self._inputs.dispatch.cut_off).any():
                self._any_until = max(self._any_until, ends)
                until[stuck] = ends  # no command can reach these to let them go
        if time >= self._any_until:
            return
        change = self._inputs.dispatch.commanded_change(self._inputs.drawn)
        change = np.zeros_like(self._inputs.drawn) if change is None else change
        columns = np.concatenate([self._columns(change, time < until) for until in self._until], axis=1)
        self._table.write(time, **dict(zip(self._table.layout.values, columns, strict=True)))

    def _ways(self, service: Service) -> list[tuple[int, Flags]]:
        """Under a limit, a DER that stores energy may go either way, since it must also take back what it gave."""
        request, ders = service.request, self._scope.of(service)
        if request.quantity == "q_var":
            return [(_REACTIVE, ders)]
        signs, stores = directions(request, "p_w"), self._scope.stores
        lifted = [(_LESS, ders & self._inputs.dispatch.curtailed_by_default)] * (signs == {1})  # up to the posted limit
        if request.about == "ders" and not isinstance(request, Disconnect):
            return [(_MORE, ders & (self._inputs.drawn.real <= 0)), *lifted]  # feeding in less, and not charging
        ways = [(way, ders if sign in signs else ders & stores) for way, sign in ((_MORE, 1), (_LESS, -1))]
        return ways + lifted + [(_REACTIVE, ders)] * isinstance(request, Disconnect)

    def _ways_of_strain(self) -> list[tuple[int, Flags]]:
        if not (self._strain and (either := self._strain.relieves[1] | self._strain.relieves[-1]).any()):
            return []
        return [(_MORE, self._strain.relieves[1]), (_LESS, self._strain.relieves[-1]), (_REACTIVE, either)]

    def _columns(self, change: Complexes, is_open: Flags) -> np.ndarray:
        scope, drawn, by_zone = self._scope, self._inputs.drawn, self._scope.by_zone
        p_w = change.real * np.where(change.real > 0, is_open[_MORE], is_open[_LESS])
        if is_open[_REACTIVE].any():
            forced_w = self._by_rating_w(drawn.imag) * is_open[_REACTIVE]
            within = np.clip(change.real, forced_w.min(axis=0), forced_w.max(axis=0))
            p_w = np.where(p_w == 0, within, p_w)
        q_var = change.imag * is_open[_REACTIVE]
        active = is_open[_MORE] | is_open[_LESS]
        return np.array([*map(by_zone, (p_w, q_var, p_w * scope.stores, active, is_open[_REACTIVE]))])

    def _by_rating_w(self, q_var: Floats) -> Floats:
        """How far active power may give way to this reactive power; and how far it may take up the room that is freed.

        The two rows have opposite signs, or are 0.
        """
        own = np.nan_to_num(self._inputs.values("own_p_w")) + 1j * np.nan_to_num(self._inputs.values("own_q_var"))
        most_w, va = self._scope.beside_var_w(q_var), self._scope.rated_va
        giving_way_w = (np.clip(own.real, -most_w, most_w) - own.real) * (q_var != 0)
        freed_w = np.maximum(remainder(va, q_var) - np.abs(own.real), 0) * (np.abs(own) >= _AT_RATING * va)
        return np.array([giving_way_w, np.sign(own.real) * freed_w])
