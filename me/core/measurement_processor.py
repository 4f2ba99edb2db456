"""What happens at each measurement."""

from collections.abc import Collection

import numpy as np

from me.arrays import EMPTY, Complexes, Floats
from me.edm.interface import Measurement
from me.grid_operator.group_meter import GroupMeter
from me.grid_operator.sensor import GOSensor
from me.inputs.input_interface import MCInputInterface
from me.record.output_log import MCOutputLog
from me.record.site import SiteModel

_LOGGED_APART = ("groups", "links", "traces", "market", "costs")


class EDMMeasurementProcessor:
    """Turns a back end's phasors into the columns of the tables, and passes them on to the grid operator."""

    def __init__(
        self,
        site: SiteModel,
        meter: GroupMeter,
        sensor: GOSensor,
        inputs: MCInputInterface,
        tables: Collection[str],
        log: MCOutputLog,
    ) -> None:
        self._site, self._meter, self._sensor, self._inputs, self._log = site, meter, sensor, inputs, log
        self._logs_groups = "groups" in tables
        self._due = {table: site.clock.start_time for table in tables if table not in _LOGGED_APART}
        self._rating_a = np.array([branch.rating_a for branch in site.feeder.branches])
        self._no_state = np.full(len(site.ders), np.nan)
        self._voltages: tuple[Complexes | None, tuple[Floats, ...], bool] = None, (), False
        self.latest: Measurement | None = None  # that has values
        self._agc_row = meter.names.index(sensor.agc_group) if sensor.agc_group else None
        self._agc_ders = None if self._agc_row is None else meter.members(self._agc_row) > 0

    def on_measurement(self, measurement: Measurement) -> None:
        time, voltages_v = measurement.time, measurement.voltages_v
        if voltages_v is not self._voltages[0]:  # a back end that has not solved again hands on the same array
            voltage_pu = np.abs(voltages_v) / self._site.feeder.base_v
            self._voltages = voltages_v, (voltage_pu, np.angle(voltages_v, deg=True)), not np.isnan(voltage_pu).all()
        if self._sensor.agc:
            fleet_w = np.nan if self._agc_row is None else self._group_powers(measurement)[self._agc_row].real
            soc = np.nan if self._agc_ders is None else self._inputs.soc(self._agc_ders)
            head_w = float(measurement.feeder_head.real.sum())
            if not (self._sensor.agc.has_schedule or np.isnan(head_w)):
                changes_w = self._commanded_changes_w()
                own_w = 0 if self._agc_ders is None else changes_w[self._agc_ders].sum()
                self._sensor.agc.schedule(head_w - float(changes_w.sum()), float(fleet_w - own_w))
            self._sensor.agc.sense(head_w, float(fleet_w), soc)
        due = [table for table, at in self._due.items() if at <= time]
        for table in due:
            self._due[table] = round(time + self._site.intervals_s.get(table, 0), 6)
        self._log.append(time, {table: self._columns(table, measurement) for table in due})

        if self._voltages[2]:
            self.latest = measurement
            if self._sensor.has_rules:
                commanded = self._meter.of_ders(self._commanded_changes_w().astype(complex)).real
                self._sensor.sense(measurement, self._group_powers(measurement), commanded)
        if self._logs_groups and "groups" not in self._site.intervals_s:
            self._log_groups(time, self._group_powers(measurement))

    def on_solution(self, time: float, ders: Complexes | None) -> None:
        """Where every step's result is known, groups are logged at every step, so that nothing hides between two."""
        if self._logs_groups:
            self._log_groups(
                time, np.full(len(self._meter.names), EMPTY) if ders is None else self._meter.of_ders(ders)
            )

    def _commanded_changes_w(self) -> Floats:
        return self._inputs.dispatch.commanded_change_w(self._inputs.drawn) * self._inputs.online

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
                    inputs.state(name) if self._site.fleets else self._no_state for name in ("soc", "temperature_c")
                )
                return measured.ders.real, measured.ders.imag, inputs.requested.real, inputs.requested.imag, *states
            case "der_buses" if measured.der_buses is not None:
                return measured.der_buses.real, measured.der_buses.imag
            case "fleets":
                return tuple(inputs.dispatch.totals(measured.ders))
            case "branches":
                powers, currents_a = measured.branch_powers, measured.branch_currents_a
                return powers.real, powers.imag, currents_a, currents_a / self._rating_a
            case "frequency" | "regulation" if self._sensor.agc:
                return self._sensor.agc.columns(table)
            case "controls":
                return (measured.positions,)
        raise KeyError(table)
