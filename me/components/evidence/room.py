"""The `room` table: how far the limits, curves and disconnects in force leave DERs free to move."""

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.components.component import Component, ComponentContext
from me.components.evidence.owners import sparing_owners
from me.components.evidence.scope import DER_BY_DER, Scope
from me.components.evidence.strain import Strain
from me.devices.inverter import remainder
from me.record.tables import TABLES
from me.services.disconnect import Disconnect
from me.services.generation_limit import GenerationLimit
from me.services.service import LEAD_S, Service
from me.services.volt_var import VoltVar

LIMITED = "limited"  # in the discomfort table: a heater or a charger wanted power, and a limit left no room for it

_CAUTION = 0.05  # of a limit, or of the rating behind it if that is more: how far a DERMS may stay clear of the limit
_DOWN, _UP = range(2)


class Room(Component):
    """The recorder of that table, and of the times at which limits held back heaters and chargers."""

    measures = ()

    def __init__(self, strain: Strain | None, for_owners: bool) -> None:
        self._strain, self._for_owners = strain, for_owners

    def prepare(self, context: ComponentContext) -> None:
        simulation = context.simulation
        self._scope, self._inputs, self._ids = Scope(simulation), simulation.inputs, context.ders
        self._on_off, self._journal = self._scope.nameplate("on_off") > 0, simulation.edm.study.journal
        self._serve_owners = self._scope.having("cold_c", "departs") & self._for_owners
        self._fleets = [pair for pair in self._inputs.identification.fleets if pair[0].source.takes_commands]
        self._step_s = context.clock.timestep_s
        self._held_since = np.full(len(self._ids), np.nan)
        rows = [(zone, quantity) for zone in simulation.site.zones for quantity in ("p_w", "q_var")]
        self._table = context.open(TABLES["room"], rows)

    def after_step(self, time: float) -> None:
        due = self._scope.due(time, LEAD_S)
        limits = [each for each in due if isinstance(each.request, DER_BY_DER)]
        if not ((limits or self._strain) and (any(each.request.is_change for each in due) or self._serve_owners.any())):
            self._note_held(time, np.zeros_like(self._serve_owners))
            return
        inputs, drawn, scope = self._inputs, self._inputs.drawn, self._scope
        low_w, high_w, own_w = (np.nan_to_num(inputs.values(name)) for name in ("min_p_w", "max_p_w", "own_p_w"))
        free = np.array(
            [[drawn.real - low_w, high_w - drawn.real], scope.rated_va + np.array([drawn.imag, -drawn.imag])]
        )
        free = np.maximum(free, 0) * (inputs.identification.controllable & inputs.online)
        lost = free - self._left_of(free, limits)
        spared_w = np.maximum(drawn.real - sparing_owners(low_w, self._fleets, time, self._step_s), 0)
        if (spared_w < free[0, _DOWN]).any():  # what owners need is no room, and is not lost to a limit either
            free[0, _DOWN] = np.minimum(free[0, _DOWN], spared_w)
            self._left_of(free, limits)
        self._note_held(time, self._serve_owners & (own_w - drawn.real > self._alone_w + 1))
        sums = np.apply_along_axis(scope.by_zone, -1, np.array([self._room, lost]))
        columns = sums.transpose(0, 2, 3, 1).reshape(4, -1)
        self._table.write(time, **dict(zip(self._table.layout.values, columns, strict=True)))

    def finish(self, time: float) -> None:
        self._note_held(time, np.zeros_like(self._serve_owners))

    def _left_of(self, free: Floats, limits: list[Service]) -> Floats:
        """Work out the room that the limits leave."""
        self._room, self._alone_w = free.copy(), np.full(len(self._ids), np.inf)  # how far up, if no other DER moves
        if self._strain:
            self._room[0] *= ~np.array([self._strain.barred[-1], self._strain.barred[1]])
            self._alone_w[self._strain.barred[1]] = 0
        # Room that is shared comes last, and of that the wider.
        for service in sorted(
            limits, key=lambda each: (each.request.about == "flow", each.request.about == "customers")
        ):
            self._narrow(service, self._scope.of(service))
        return self._room

    def _narrow(self, service: Service, ders: Flags) -> None:
        request, scope, drawn, (active, reactive) = service.request, self._scope, self._inputs.drawn, self._room
        if isinstance(request, Disconnect):
            self._room[..., ders] = self._alone_w[ders] = 0
        elif isinstance(request, GenerationLimit):
            left_w = drawn.real + max(request.share - _CAUTION, 0) * scope.feeds_in_w
            np.minimum(active[_DOWN], np.maximum(left_w, 0), out=active[_DOWN], where=ders)
        elif request.quantity == "q_var":  # which has the first claim on an inverter's rating
            left_w = remainder(scope.rated_va, drawn.imag) + np.array([drawn.real, -drawn.real])
            np.minimum(active, np.maximum(left_w, 0), out=active, where=ders)
            reactive[:, ders & isinstance(request, VoltVar)] = 0
        else:
            flows_w = np.nan_to_num(scope.finder.places(scope.finder.key(service)).read_w())
            for sign, limits_w in scope.limits_w(service).items():
                self._share(sign, ders, scope.place_rows(service), np.minimum(limits_w, 1e18), sign * flows_w)

    def _share(self, sign: int, ders: Flags, places: Indices, limits_w: Floats, flows_w: Floats) -> None:
        """Let the DERs at each place share what its limit leaves. Limits and flows are in the direction of `sign`."""
        room_w, size = self._room[0, _UP if sign > 0 else _DOWN], len(limits_w)
        rated_w = np.bincount(places, self._inputs.identification.rated_w * ders, size)
        left_w = np.maximum(limits_w - _CAUTION * np.maximum(np.abs(limits_w), rated_w) - flows_w, 0)
        room_w[ders & self._on_off & (room_w > left_w[places])] = 0
        total_w = np.maximum(np.bincount(places, room_w * ders, size), 1e-9)
        room_w[ders] *= np.minimum(left_w / total_w, 1)[places[ders]]
        if sign > 0:
            np.minimum(self._alone_w, left_w[places], out=self._alone_w, where=ders)

    def _note_held(self, time: float, held: Flags) -> None:
        was_held = ~np.isnan(self._held_since)
        for position in np.flatnonzero(was_held & ~held).tolist():
            since = float(self._held_since[position])
            self._journal.discomfort(self._ids[position], LIMITED, since, round(time - since, 6), 0)
        self._held_since[~held], self._held_since[held & ~was_held] = np.nan, time
