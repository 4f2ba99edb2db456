"""Where limits hold: at the customers' meters, or on the flow through an element."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.components.component import Simulation
from me.deferred import sparse
from me.model.feeder import PRIMARY_PHASES
from me.model.opendss.survey import DEAD_PU
from me.services.flow_limit import FlowLimit
from me.services.meter_limit import MeterLimit
from me.services.service import Service

HEAD = "the feeder head"
Key = tuple[str, ...]  # empty for the customers; for a flow, its element and its group


class Places(NamedTuple):
    """Places whose power is limited, and the DERs that are to keep each within its limit."""

    names: Sequence[str]
    ders: sparse.csr_array  # a row for each place, with the share of each DER's power that passes it
    read_w: Callable[[], Floats]  # in the latest step, as drawn
    buses: float  # how many a place feeds: 0 for a meter, and infinity for the feeder head


class PlaceFinder:
    """The way from a service to its places, and to its limit at each."""

    def __init__(self, simulation: Simulation) -> None:
        self._simulation, self._site, self._feeder = simulation, simulation.site, simulation.site.feeder
        self._names = [customer.name for customer in self._feeder.customers]
        self._found: dict[Key, Places] = {}
        self._in_group: dict[str, Flags] = {"": np.ones(len(self._names), dtype=bool)}
        self._carried: dict[str, Floats] = {}

    def key(self, service: Service) -> Key:
        request = service.request
        return (request.element or HEAD, service.group) if isinstance(request, FlowLimit) else ()

    def places(self, key: Key) -> Places:
        if key not in self._found:
            self._found[key] = self._flow(*key) if key else self._customers()
        return self._found[key]

    def limits_w(self, service: Service) -> dict[int, Floats]:
        """By the sign of the power that is limited: the most that may flow that way at each place, or infinity."""
        request, group = service.request, service.group
        if not isinstance(request, MeterLimit):
            sides = zip((-1, 1), request.bounds(0), strict=True)
            return {sign: np.array([sign * bound], dtype=float) for sign, bound in sides if np.isfinite(bound)}
        if group not in self._in_group:
            buses = set(self._site.groups.get(group, ()))
            self._in_group[group] = np.array([each.bus in buses for each in self._feeder.customers], dtype=bool)
        return {request.sign: np.where(self._in_group[group], request.limits_of(self._names), np.inf)}

    def _customers(self) -> Places:
        simulation, owners, rows = self._simulation, self._site.der_customers, self._feeder.customers.rows
        pairs = [(rows[owners[der]], column) for column, der in enumerate(self._site.ders) if der in owners]
        at = tuple(np.array(pairs, dtype=np.intp).reshape(-1, 2).T)
        ders = sparse.csr_array((np.ones(len(pairs)), at), shape=(len(self._names), len(self._site.ders)))

        def read_w() -> Floats:
            return simulation.area.customers.net(simulation.edm.customer_loads(), simulation.inputs.drawn).real

        return Places(self._names, ders, read_w, 0)

    def _flow(self, element: str, group: str) -> Places:
        shares = np.ones(len(self._site.ders)) if element == HEAD else self._shares(element)
        if group:
            shares = shares * self._simulation.area.members.get(group, 0)
        if element == HEAD:
            return Places([element], sparse.csr_array(shares[None]), self._head_w, np.inf)
        row, ties = self._feeder.elements.index(element), self._ties(element)

        def read_w() -> Floats:
            measured = self._simulation.edm.latest_measurement()
            is_rewired = measured and (measured.positions[ties] > 0).any()
            return np.full(1, np.nan) if is_rewired else self.element_flows()[[row], 0]

        buses = self._simulation.area.elements.sections.cut_off([element])
        return Places([element], sparse.csr_array(shares[None]), read_w, len(buses))

    def _ties(self, element: str) -> list[int]:
        """The controls that are open switches, and that would change what the element feeds if they closed."""
        elements = self._simulation.area.elements
        buses = set(elements.sections.cut_off([element]))
        return [
            row
            for row, (name, kind, *_) in enumerate(self._feeder.controls)
            if kind == "switch" and name in elements.by_name and not elements.by_name[name].feeds
            if len({bus in buses for bus in elements.sections.sides(name)[0]}) > 1
        ]

    def supplied(self) -> Flags:
        """False for a DER whose bus has lost its voltage, as behind a switch that has opened."""
        if not (measured := self._simulation.edm.latest_measurement()):
            return np.ones(len(self._site.ders), dtype=bool)
        nodes = self._der_nodes
        return ~(np.abs(measured.voltages_v[nodes]) < DEAD_PU * self._feeder.base_v[nodes])

    @cached_property
    def _der_nodes(self) -> Indices:
        rows = self._feeder.node_rows
        return np.array([rows[der_em.bus, der_em.phases[0]] for der_em in self._site.ders.values()], dtype=np.intp)

    def _head_w(self) -> Floats:
        measured = self._simulation.edm.latest_measurement()
        return np.array([measured.feeder_head.real.sum() if measured else np.nan])

    def element_flows(self) -> Floats:
        if measured := self._simulation.edm.latest_measurement():
            return measured.element_flows(self._simulation.area.elements)
        return np.full((len(self._feeder.elements), 3), np.nan)

    def _shares(self, element: str) -> Floats:
        """Of each DER's power, that the element carries. One of a bank, as a regulator is, has only its own phases.

        Any DER may have a part in the flow of an element that is in a loop.
        """
        if element not in self._carried:
            feeder, elements, der_ems = self._feeder, self._simulation.area.elements, self._site.ders.values()
            buses, own = set(elements.sections.cut_off([element])), {*elements.by_name[element].phases}
            below = [der_em.bus in buses or not buses for der_em in der_ems]
            shares = self._carried[element] = np.array(below, dtype=float)
            if len(own) < len({phase for bus in buses for phase in feeder.buses[bus].phases} & {*PRIMARY_PHASES}):
                phases = (feeder.buses[der_em.bus].fed_from or der_em.phases for der_em in der_ems)
                shares *= [len(own.intersection(each)) / len(each) for each in phases]
        return self._carried[element]
