"""What happens at each measurement."""

from typing import get_args

import numpy as np

from me.arrays import EMPTY, Complexes, Floats
from me.core.setup import Setup
from me.edm.interface import Measurement
from me.grid_operator.rules.rule import GridState
from me.record.tables import TableName

_AT_EACH_MEASUREMENT = (*get_args(TableName), "der_buses", "fleets")


class EDMMeasurementProcessor:
    """The receiver of measurements. It logs them, and passes them on to the components and the grid operator."""

    def __init__(self, setup: Setup) -> None:
        simulation = setup.simulation
        site = self._site = simulation.site
        self._area, self._meter = simulation.area, simulation.area.meter
        self._sensor, self._inputs, self._log = simulation.sensor, simulation.inputs, simulation.log
        self._hooks = setup.components.hook("on_measurement")
        self._logs_groups = "groups" in simulation.tables
        self._due = {table: site.clock.start_time for table in simulation.tables if table in _AT_EACH_MEASUREMENT}
        self._no_state = np.full(len(site.ders), np.nan)
        self._voltages: tuple[Complexes | None, tuple[Floats, ...], bool] = None, (), False
        self.latest: Measurement | None = None  # that has values

    def on_measurement(self, measurement: Measurement) -> None:
        time, voltages_v = measurement.time, measurement.voltages_v
        if voltages_v is not self._voltages[0]:  # a back end that has not solved again hands on the same array
            voltage_pu = np.abs(voltages_v) / self._site.feeder.base_v
            self._voltages = voltages_v, (voltage_pu, np.angle(voltages_v, deg=True)), not np.isnan(voltage_pu).all()
        due = [table for table, at in self._due.items() if at <= time]
        for table in due:
            self._due[table] = round(time + self._site.intervals_s.get(table, 0), 6)
        self._log.append(time, {table: self._columns(table, measurement) for table in due})
        for hook in self._hooks:
            hook(GridState(self._area, measurement, self._group_powers(measurement)))

        if self._voltages[2]:
            self.latest = measurement
            if self._sensor.has_rules:
                commanded = self._meter.of_ders(self._inputs.commanded_change_w().astype(complex)).real
                self._sensor.sense(GridState(self._area, measurement, self._group_powers(measurement)), commanded)
        if self._logs_groups and "groups" not in self._site.intervals_s:
            self._log_groups(time, self._group_powers(measurement))

    def on_solution(self, time: float, ders: Complexes | None) -> None:
        """Where every step's result is known, groups are logged at every step, so that nothing hides between two."""
        if self._logs_groups:
            self._log_groups(
                time, np.full(len(self._meter.names), EMPTY) if ders is None else self._meter.of_ders(ders)
            )

    def _group_powers(self, measured: Measurement) -> Complexes:
        return (
            self._meter.of_ders(measured.ders)
            if measured.der_buses is None
            else self._meter.of_buses(measured.der_buses)
        )

    def _log_groups(self, time: float, powers: Complexes) -> None:
        self._log.append(time, {"groups": (powers.real, powers.imag, self._sensor.requested_w(time))})

    def _columns(self, table: str, measured: Measurement) -> tuple[Floats, ...]:
        inputs = self._inputs
        match table:
            case "voltages":
                return self._voltages[1]
            case "feeder_head":
                return measured.feeder_head.real, measured.feeder_head.imag
            case "ders":
                states = (
                    inputs.values(name) if self._site.fleets else self._no_state for name in ("soc", "temperature_c")
                )
                return measured.ders.real, measured.ders.imag, inputs.requested.real, inputs.requested.imag, *states
            case "der_buses" if measured.der_buses is not None:
                return measured.der_buses.real, measured.der_buses.imag
            case "fleets":
                return tuple(inputs.dispatch.totals(measured.ders))
            case "branches":
                powers, currents_a = measured.branch_powers, measured.branch_currents_a
                return powers.real, powers.imag, currents_a, currents_a / self._area.rating_a
            case "controls":
                return (measured.positions,)
        raise KeyError(table)
