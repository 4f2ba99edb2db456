"""What the DERs have to report, as the run's thread hands it to the clients' thread."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.derms.views import Observation, Site
from me.protocols.ieee2030_5.client.commands import Present
from me.protocols.ieee2030_5.codes import VARS, VOLTS, WATTS
from me.protocols.protocol import ProtocolContext

# What is averaged: whether it is at the customer's meter, and its unit.
CHANNELS = ((False, WATTS), (False, VARS), (False, VOLTS), (True, WATTS), (True, VARS))
_STATE = ("p_w", "own_p_w", "min_p_w", "max_p_w", "online", "tripped", "soc", "temperature_c", "needed_wh")


class Snapshot(NamedTuple):
    """One step. Each array has an entry for each client, and none is ever changed."""

    time: float  # on the clients' clock
    state: Mapping[str, Floats]
    sums: Floats  # of each channel, over all steps so far
    counts: Floats  # of the steps in which it had a value

    def present(self, client: int) -> Present:
        p_w, own_p_w, meter_w = (float(self.state[name][client]) for name in ("p_w", "own_p_w", "meter_w"))
        return Present(p_w, 0 if math.isnan(own_p_w) else own_p_w, meter_w)


class Telemetry:
    """It keeps running sums, so that each client can average over a period of its own."""

    def __init__(self, site: Site, ders: Sequence[str], context: ProtocolContext) -> None:
        positions, meters = ({name: row for row, name in enumerate(each)} for each in (site.ders, site.customers))
        customers, nodes, buses = context.customers, context.node_rows, context.buses
        self._ders = np.array([positions[der] for der in ders])
        self._meters = np.array([meters.get(customers.get(der, ""), -1) for der in ders])
        firsts = [(site.ders[der].bus, site.ders[der].phases[0]) for der in ders]
        self._nodes = np.array([nodes[node] for node in firsts])
        self._base_v = np.array([buses[bus].base_of(phase) for bus, phase in firsts])
        self.latest = Snapshot(0, {}, *np.zeros((2, len(CHANNELS), len(ders))))

    def show(self, observation: Observation, now: float, is_step: bool = True) -> None:
        arrays, (_, _, sums, counts) = observation.arrays, self.latest
        state = {name: arrays[name][self._ders] for name in _STATE}
        meters = [np.append(each, np.nan)[self._meters] for each in (arrays.customer_p_w, arrays.customer_q_var)]
        if is_step:
            volts = arrays.voltage_pu[self._nodes] * self._base_v
            values = np.array([state["p_w"], arrays.q_var[self._ders], volts, *meters])
            sums, counts = sums + np.nan_to_num(values), counts + ~np.isnan(values)
        self.latest = Snapshot(now, state | {"meter_w": meters[0]}, sums, counts)
