"""What happens at each measurement."""

import cmath
from collections.abc import Callable
from typing import get_args

import numpy as np

from me.arrays import EMPTY, Complexes, Floats
from me.core.outcome import OutcomeMeter
from me.core.setup import Setup
from me.core.zone_meter import ZoneMeter
from me.edm.interface import Measurement
from me.grid_operator.rules.rule import GridState
from me.record.tables import TableName

_AT_EACH_MEASUREMENT = (*get_args(TableName), "der_buses", "fleets", "head_samples")


class EDMMeasurementProcessor:
    """The receiver of measurements. It logs them, and passes them on to the components and the grid operator."""

    def __init__(self, setup: Setup) -> None:
        simulation = setup.simulation
        site = self._site = simulation.site
        self._area, self._edm = simulation.area, simulation.edm
        self._sensor, self._inputs, self._log = simulation.sensor, simulation.inputs, simulation.log
        self._hooks = setup.components.hook("on_measurement")
        self._sums = {"groups", "zones"}.intersection(simulation.tables)
        self._zones = ZoneMeter(site, simulation.inputs) if self._sums else None
        self.outcome = OutcomeMeter(site)
        self._due = {table: site.clock.start_time for table in simulation.tables if table in _AT_EACH_MEASUREMENT}
        self._no_state = np.full(len(site.ders), np.nan)
        self._made: dict[str, tuple[Complexes, tuple[Floats, ...]]] = {}
        self.latest: Measurement | None = None  # that has values

    def on_measurement(self, measurement: Measurement) -> None:
        time = measurement.time
        due = [table for table, at in self._due.items() if at <= time]
        for table in due:
            self._due[table] = round(time + self._site.intervals_s.get(table, 0), 6)
        self._log.append(time, {table: self._columns(table, measurement) for table in due})
        self.outcome.add_measurement(measurement)
        grid = None
        if self._hooks or self._sensor.has_rules:
            group_powers = self._area.meter.of_buses(self._bus_powers(measurement))
            grid = GridState(self._area, measurement, group_powers, self._edm.customer_loads)
        for hook in self._hooks:
            hook(grid)

        if not (cmath.isnan(measurement.voltages_v[0]) and np.isnan(measurement.voltages_v).all()):
            self.latest = measurement
            if grid and self._sensor.has_rules:
                commanded = self._area.meter.of_ders(self._inputs.commanded_change_w().astype(complex)).real
                self._sensor.sense(grid, commanded)
        if self._zones and "groups" not in self._site.intervals_s:
            self._log_sums(time, self._zones.of_buses(self._bus_powers(measurement)), self._inputs.drawn)

    def on_solution(self, time: float, ders: Complexes | None) -> None:
        """Where every step's result is known, groups are logged at every step, so that nothing hides between two."""
        if self._zones:
            ders = np.full(len(self._site.ders), EMPTY) if ders is None else ders
            self._log_sums(time, self._zones.of_ders(ders), ders)

    def _bus_powers(self, measured: Measurement) -> Complexes:
        return self._area.meter.by_bus(measured.ders) if measured.der_buses is None else measured.der_buses

    def _log_sums(self, time: float, zone_powers: Complexes, ders: Complexes) -> None:
        assert self._zones
        sums: dict[str, tuple[Floats, ...]] = {}
        if "groups" in self._sums:
            sums["groups"] = *_parts(self._zones.of_groups(zone_powers)), self._sensor.requested_w(time)
        if "zones" in self._sums:
            sums["zones"] = self._zones.columns(zone_powers, ders)
        self._log.append(time, sums)

    def _once(self, key: str, of: Complexes, make: Callable[[Complexes], tuple[Floats, ...]]) -> tuple[Floats, ...]:
        """A back end that has not solved again hands on the same arrays, and so the log gets the same columns."""
        if key not in self._made or self._made[key][0] is not of:
            self._made[key] = of, make(of)
        return self._made[key][1]

    def _polar(self, voltages_v: Complexes) -> tuple[Floats, Floats]:
        return np.abs(voltages_v) / self._site.feeder.base_v, np.angle(voltages_v, deg=True)

    def _columns(self, table: str, measured: Measurement) -> tuple[Floats, ...]:
        inputs = self._inputs
        match table:
            case "voltages":
                return self._once(table, measured.voltages_v, self._polar)
            case "feeder_head" | "head_samples":
                return self._once(table, measured.feeder_head, _parts)
            case "ders":
                states = (
                    inputs.values(name) if self._site.fleets else self._no_state for name in ("soc", "temperature_c")
                )
                requested = self._once("requested", inputs.requested(), _parts)
                return *self._once(table, measured.ders, _parts), *requested, *states
            case "der_buses" if measured.der_buses is not None:
                return _parts(measured.der_buses)
            case "customers":
                net = self._area.customers.net(self._edm.customer_loads(), measured.ders, measured.der_buses)
                return self._once(table, net, _parts)
            case "fleets":
                return tuple(inputs.dispatch.totals(measured.ders))
            case "branches":
                powers, currents_a = measured.branch_powers, measured.branch_currents_a
                return powers.real, powers.imag, currents_a, currents_a / self._area.rating_a
            case "controls":
                return (measured.positions,)
        raise KeyError(table)


def _parts(powers: Complexes) -> tuple[Floats, Floats]:
    return powers.real, powers.imag
