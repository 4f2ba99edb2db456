"""Which DERs a service is about, and which way it may move them."""

from functools import cached_property

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.components.component import Simulation
from me.components.evidence.limits.places import Key, PlaceFinder
from me.devices.inverter import remainder
from me.services.disconnect import Disconnect
from me.services.flow_limit import FlowLimit
from me.services.generation_limit import GenerationLimit
from me.services.meter_limit import MeterLimit
from me.services.reactive_change import ReactiveChange
from me.services.request import Request
from me.services.service import Service
from me.services.volt_var import VoltVar

# The kinds of which ME can tell, DER by DER, what they call for.
DER_BY_DER = (Disconnect, FlowLimit, GenerationLimit, MeterLimit, ReactiveChange, VoltVar)
_SPARE = 0.02  # of an inverter's rating, that a DERMS may keep free when it makes room for reactive power


def directions(request: Request, quantity: str) -> set[int]:
    """The signs of the changes of `p_w` or `q_var` that a request of one of those kinds may force on DERs."""
    if isinstance(request, Disconnect) or (quantity == "q_var" == request.quantity):
        return {-1, 1}
    if quantity == "q_var":
        return set()
    if isinstance(request, FlowLimit):
        return {sign for sign, bound in ((1, request.min_p_w), (-1, request.max_p_w)) if bound is not None}
    # A generation limit holds back what is fed in, and so does reactive power that takes up an inverter's rating.
    return {-request.sign} if isinstance(request, MeterLimit) else {1}


class Scope:
    """The look-up from services to DERs. Its arrays have a value for each DER of the run, and must not be changed."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._site, self.finder = simulation, simulation.site, PlaceFinder(simulation)
        self._fleets = simulation.inputs.identification.fleets
        self._known: dict[str, tuple[Request, Flags, dict[int, Floats]]] = {}  # of each service's latest form
        self._rows: dict[Key, Indices] = {}
        self.rated_va, self.feeds_in_w = self.nameplate("rated_va"), np.maximum(-self.nameplate("min_p_w"), 0)
        self.stores = self.having("capacity_wh", "needed_wh")  # batteries, heaters and cars

    def nameplate(self, name: str) -> Floats:
        """0 for a DER that lacks the field."""
        values = np.zeros(len(self._site.ders))
        for fleet, span in self._fleets:
            values[span] = fleet.nameplate.get(name, 0)
        return values

    def having(self, *fields: str) -> Flags:
        """The DERs that have any of these fields."""
        have = np.zeros(len(self._site.ders), dtype=bool)
        for fleet, span in self._fleets:
            have[span] = not set(fields).isdisjoint(fleet.fields)
        return have

    def due(self, time: float, lead_s: float) -> list[Service]:
        """The posted services whose window is open, or opens within `lead_s`."""
        current = self._simulation.sensor.board.current.values()
        return [each for each in current if round(each.begins - lead_s, 6) <= time and not each.asks_nothing]

    def of(self, service: Service) -> Flags:
        """The DERs that can serve it."""
        return self._look_up(service)[1]

    def limits_w(self, service: Service) -> dict[int, Floats]:
        """Of a limit on meters or on a flow, as `PlaceFinder` gives them."""
        return self._look_up(service)[2]

    def place_rows(self, service: Service) -> Indices:
        """For each DER that can serve such a limit, the row of its customer, or 0 for a flow."""
        if (key := self.finder.key(service)) not in self._rows:
            entries, self._rows[key] = self.finder.places(key).ders.tocoo(), np.zeros(len(self.stores), dtype=np.intp)
            self._rows[key][entries.col] = entries.row
        return self._rows[key]

    def members(self, group: str) -> Flags:
        """With "", all DERs."""
        return np.asarray(self._simulation.area.members.get(group, np.full(len(self.stores), not group)) > 0)

    def beside_var_w(self, q_var: Floats) -> Floats:
        """The active power that a DERMS must leave to each inverter, beside this reactive power."""
        return np.maximum(remainder(self.rated_va, q_var) - _SPARE * self.rated_va, 0)

    def by_zone(self, values: Floats | Flags) -> Floats:
        return np.bincount(self._zones, values, len(self._site.zones)).astype(float, copy=False)

    def _look_up(self, service: Service) -> tuple[Request, Flags, dict[int, Floats]]:
        request, limits_w = service.request, {}
        if service.tag in self._known and self._known[service.tag][0] is request:
            return self._known[service.tag]
        if isinstance(request, MeterLimit | FlowLimit):
            limits_w = self.finder.limits_w(service)
            limited = np.isfinite(list(limits_w.values())).any(axis=0)
            ders = limited.astype(float) @ self.finder.places(self.finder.key(service)).ders > 0
        elif isinstance(request, GenerationLimit):
            ders = self.members(service.group) & (self.feeds_in_w > 0)
        else:
            needs_inverter = isinstance(request, ReactiveChange | VoltVar)
            ders = self.members(service.group) & ((self.rated_va > 0) | (not needs_inverter))
        self._known[service.tag] = request, ders, limits_w
        return self._known[service.tag]

    @cached_property
    def _zones(self) -> Indices:
        return self._site.zone_rows(der_em.bus for der_em in self._site.ders.values())
