"""The feeder's loads that follow meter data."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from me.arrays import Complexes, Floats
from me.model.feeder import Bus
from me.model.loads import Loads
from me.model.metered import MeteredCustomers
from me.model.opendss.buses import legs_of
from me.model.opendss.circuit import Circuit
from me.model.opendss.customers import generation_behind_meters
from me.model.opendss.driven_loads import unscaled
from me.model.opendss.syntax import quoted
from me.phrases import count, some, watts

_CONSTANT_POWER = "model=1 vminpu=0.5 vlowpu=0.4 vmaxpu=2"
_FITS_PU = (0.8, 1.25)
_MOST_TIMES_RATED, _ANY_CUSTOMER_W = 20, 50_000  # a peak beyond both is more likely to be a wrong unit


class MeteredLoads:
    """The loads of one entry's customers. A customer's power is shared among its loads as their ratings are."""

    def __init__(self, circuit: Circuit, metered: MeteredCustomers) -> None:
        self._metered, engine = metered, circuit.engine
        self.names = [load for customer in metered.customers for load in customer.loads]
        positions = {name.lower(): position for position, name in enumerate(engine.Load.Name)}
        self._driven = circuit.drive([positions[name] for name in self.names])
        loads = self._driven.batch
        self._owners = np.repeat(np.arange(len(metered.customers)), [len(each.loads) for each in metered.customers])
        self._buses = [metered.customers[owner].bus for owner in self._owners.tolist()]

        kw, kvar = np.array(loads.kW.to_array()), np.array(loads.kvar.to_array())
        self._rated_w = 1e3 * np.bincount(self._owners, np.abs(kw))
        weights = np.abs(kw) + (self._rated_w == 0)[self._owners]
        self._shares: Floats = weights / np.bincount(self._owners, weights)[self._owners]
        self._var_per_w = np.divide(kvar, kw, out=np.zeros(len(kw)), where=kw > 0)
        self._factors = np.ones(len(kw))
        self._set_for: Complexes | None = None

        for load, bus in zip(loads, self._buses, strict=True):
            _fit_kv(load, circuit.feeder.buses[bus])
        fixed = unscaled(engine)
        engine([f"edit {quoted('load.' + name)} {_CONSTANT_POWER} {fixed}" for name in self.names])

    def move_to(self, time: float) -> bool:
        """Returns whether the loads have changed."""
        of_meters = self._metered.data.at(time)
        if of_meters is self._set_for:
            return False
        self._set_for = of_meters
        powers = self._metered.powers(of_meters)[self._owners] * (self._shares * self._factors)
        by_power_factor = np.maximum(powers.real, 0) * self._var_per_w
        self._driven.powers = powers.real + 1j * np.where(
            self._metered.with_q[self._owners], powers.imag, by_power_factor
        )
        return True

    def too_large(self) -> list[str]:
        """The customers whose data is far beyond their load in the feeder, each with both figures."""
        customers, peaks_w = self._metered.customers, self._metered.peaks_w
        rows = np.flatnonzero(peaks_w > np.maximum(_MOST_TIMES_RATED * self._rated_w, _ANY_CUSTOMER_W)).tolist()
        return [f"{customers[row].name} ({watts(peaks_w[row])} against {watts(self._rated_w[row])})" for row in rows]

    def step(self, factors: Mapping[str, float]) -> None:
        """From the next `move_to`, draw a multiple of the data. The factors are by bus, and "" is for all."""
        self._factors = np.array([factors.get(bus, 1) for bus in self._buses]) * factors[""]
        self._set_for = None


def _fit_kv(load: Any, bus: Bus) -> None:
    """A Load holds its power only within a band around its kV, so a kV that is far off gives way to the voltage."""
    volts, phases = load.Voltages().tolist(), load.NumPhases()
    across_v = max(abs(volts[near] - volts[far]) for near, far in legs_of(load, range(len(volts))))
    pu = across_v / (load.kV * 1e3 / (math.sqrt(3) if phases > 1 and load.Conn_str == "wye" else 1))
    if across_v > 0.5 * bus.base_v and not _FITS_PU[0] < pu < _FITS_PU[1]:
        load.kV *= pu


def metered_warnings(circuit: Circuit, loads: Loads) -> list[str]:
    if not loads.metered:
        return []
    customers, feeder, warnings = [c for each in loads.metered for c in each.customers], circuit.feeder, []
    if loads.settings.scale != 1 or loads.settings.profile:
        key = "profile" if loads.settings.profile else "scale"
        warnings.append(f"model.loads.{key} does not act on the {count(len(customers), 'customer')} with meter data.")
    generate = {customer for _, customer in generation_behind_meters(circuit.engine, feeder.buses, feeder.customers)}
    if both := [customer.name for customer in customers if customer in generate]:
        warnings.append(
            f"{feeder.path.name} has PV, storage or a generator at {count(len(both), 'customer')} with meter data: "
            f"{some(both)}. If that data is net of it, it counts twice: disable it in the feeder."
        )
    return warnings
