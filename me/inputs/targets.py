"""What a fleet is given to do in a step, from the orders of all DERs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from me.arrays import Complexes, Flags, Floats, either
from me.deferred import sparse
from me.devices.curves import Curve, Curves
from me.inputs.controlled import ControlledFleet
from me.inputs.controls import possible_w
from me.inputs.curve_table import CURVES
from me.inputs.identification import DERIdentificationManager
from me.inputs.inverters.source import InverterSource
from me.inputs.precedence import Orders
from me.inputs.source import Bounds, Modes, Target
from me.model.feeder import Feeder


class Terminals:
    """The voltage at each DER. It costs nothing for a fleet that never asks."""

    def __init__(self, ders: DERIdentificationManager, feeder: Feeder) -> None:
        self._ders, self._feeder = ders, feeder
        self._means: dict[int, sparse.csr_array] = {}  # by the position of a fleet's first DER
        self.voltages_v: Complexes | None = None

    def see(self, voltages_v: Complexes | None) -> None:
        self.voltages_v = voltages_v
        vars(self).pop("_nodes_pu", None)

    @cached_property
    def _nodes_pu(self) -> Floats:
        assert self.voltages_v is not None
        return self._feeder.service_pu(self.voltages_v / self._feeder.base_v)

    def voltage_pu(self, span: slice) -> Floats:
        """The mean of each DER's phases; NaN if the voltages are not known."""
        if self.voltages_v is None:
            return np.full(span.stop - span.start, np.nan)
        return np.asarray(self._mean(span) @ self._nodes_pu)

    def ends_of_phases_pu(self, span: slice) -> tuple[Floats, Floats]:
        """The lowest and the highest voltage among each DER's phases."""
        mean = self._mean(span)
        phases_pu, starts = self._nodes_pu[mean.indices], mean.indptr[:-1]
        return np.minimum.reduceat(phases_pu, starts), np.maximum.reduceat(phases_pu, starts)

    def _mean(self, span: slice) -> sparse.csr_array:
        if span.start not in self._means:
            self._means[span.start] = _mean_of_phases(self._ders, span, self._feeder)
        return self._means[span.start]


class MeterReader:
    """What the customers drew but for their DERs, as far as the DERs behind their meters know it."""

    def __init__(self, customers: int) -> None:
        self._known_w = np.zeros(customers)
        self.loads: Callable[[], Complexes] | None = None  # called only if a DER asks

    def loads_w(self) -> Floats:
        """A meter that is not known keeps its last reading, or is taken to have no load."""
        if self.loads is None:
            return self._known_w
        loads_w = self.loads().real
        if (unknown := np.isnan(loads_w)).any():
            loads_w = np.where(unknown, self._known_w, loads_w)
        self._known_w = loads_w
        return loads_w


def target_of(
    fleet: ControlledFleet, span: slice, orders: Orders, online: Flags, curves: Sequence[Curve], terminals: Terminals
) -> Target:
    p_w, wanted_w, none = orders.p_w[span], fleet.source_state["own_p_w"], fleet.unset
    if (decided := ~np.isnan(p_w)).any():
        wanted_w = either(decided, possible_w(p_w, fleet.nameplate, fleet.state), wanted_w)
        if orders.by_meter is not None and isinstance(fleet.source, InverterSource):
            wanted_w = np.where(orders.by_meter[span], p_w, wanted_w)  # a command may widen an inverter's range
    asked = {name: values[span] for name, values in orders.modes.items() if not np.isnan(values[span]).all()}
    stopped = orders.stopped[span] if orders.stopped is not None and orders.stopped[span].any() else None
    modes = None
    if asked or stopped is not None:
        modes = Modes(
            power_factor=asked.get("power_factor", none),
            ramp_w_per_s=asked.get("ramp_w_per_s", none),
            connected=np.ones(fleet.count, dtype=bool) if stopped is None else ~stopped,
            voltage_pu=terminals.voltage_pu(span),
            **{name: Curves(curves, asked.get(name, none)) for name in CURVES},
        )
        wanted_w = np.where(modes.connected, wanted_w, 0)
    bounds = None
    if isinstance(fleet.source, InverterSource) and (decided.any() or orders.asked.keys() & {"min_p_w", "max_p_w"}):
        limits_w = (orders.asked[name][span] if name in orders.asked else none for name in ("min_p_w", "max_p_w"))
        asked_w = orders.asked["p_w"]
        bounds = Bounds(p_w if asked_w is orders.p_w else p_w + 0 * asked_w[span], *limits_w)
    return Target(wanted_w, orders.q_var[span], decided, online, modes, bounds)


def _mean_of_phases(ders: DERIdentificationManager, span: slice, feeder: Feeder) -> sparse.csr_array:
    """The matrix that takes the voltage of every node to that of each DER."""
    der_ems = ders.der_ems[span]
    entries = [
        (1 / len(em.phases), row, feeder.node_rows[em.bus, phase])
        for row, em in enumerate(der_ems)
        for phase in em.phases
    ]
    weights, rows, nodes = zip(*entries, strict=True)
    return sparse.csr_array((weights, (rows, nodes)), shape=(len(der_ems), len(feeder.nodes)))
