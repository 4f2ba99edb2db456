"""The scenario's `grid_operator.frequency`, as a component."""

import math
from collections.abc import Callable

import numpy as np

from me.clock import Clock
from me.components.component import Component, ComponentContext
from me.components.frequency.agc import AGC, FrequencySettings
from me.errors import InputError
from me.grid_operator.rules.rule import GridState
from me.grid_operator.signal import SignalSettings, SignalTable, read_signal
from me.inputs.inverters.source import InverterSource
from me.model.locations import require_group
from me.phrases import iso
from me.record.context import Context
from me.record.tables import AREAS, RESOURCES, TABLES


class Frequency(Component):
    """The two areas and their AGC, which feel the feeder's power and may ask a group of its DERs for regulation."""

    measures = ("feeder_head",)

    def __init__(self, settings: FrequencySettings, context: Context, place_of: Callable[..., str]) -> None:
        self._settings, self._place_of, self._group = settings, place_of, ""
        if clock := context.clock:
            net_load = None
            with context.findings.collect():
                if settings.net_load:
                    table = SignalSettings.model_construct(group="", **dict(settings.net_load))
                    net_load = read_signal(table, clock, context.findings)
                    _refuse_skipped_values(net_load, clock, place_of("net_load"))
            self._agc = AGC(settings, net_load, clock)
            with context.findings.collect():
                self._agc.review(place_of())

    def prepare(self, context: ComponentContext) -> None:
        simulation, self._inputs = context.simulation, context.simulation.inputs
        self._areas = context.open(TABLES["frequency"], [(area,) for area in AREAS])
        self._resources = context.open(TABLES["regulation"], [(resource,) for resource in RESOURCES])
        self._members = np.zeros(len(context.ders), dtype=bool)
        sources = [fleet.source for fleet, _ in self._inputs.identification.fleets]
        self._inverters = [each.inverters for each in sources if isinstance(each, InverterSource)]
        if fleet := self._settings.fleet:
            self._group = require_group(fleet.group, simulation.site.groups, self._place_of("fleet", "group"))
            self._members = simulation.area.members[self._group] > 0
            simulation.sensor.add_signal("AGC", self._group, lambda _: self._agc.fleet_request_w, context.start_time)

    @property
    def deviation_hz(self) -> float:
        """Of the feeder's own area."""
        return self._agc.deviation_hz

    def before_step(self, time: float) -> None:
        self._agc.step()
        for inverters in self._inverters:
            inverters.frequency_hz = self._agc.deviation_hz, self._settings.nominal_hz

    def on_measurement(self, grid: GridState) -> None:
        agc, head_w = self._agc, sum(grid.feeder_head.values()).real
        fleet_w = grid.groups[self._group].real if self._group else math.nan
        if not (agc.has_schedule or math.isnan(head_w)):
            changes_w = self._inputs.commanded_change_w()
            agc.schedule(head_w - float(changes_w.sum()), fleet_w - float(changes_w[self._members].sum()))
        agc.sense(head_w, fleet_w, self._inputs.soc(self._members) if self._group else math.nan)
        self._areas.write(grid.time, **agc.of_areas())
        self._resources.write(grid.time, **agc.of_resources())


def _refuse_skipped_values(net_load: SignalTable, clock: Clock, place: str) -> None:
    """The areas take the load once a step. A skipped value would hide a swing, or turn a ramp into jumps."""
    times = net_load.times[np.diff(net_load.power_w, prepend=0) != 0]
    times = times[(times > clock.start_time) & (times < clock.end_time)]
    if len(skipped := times[:-1][np.diff(clock.steps_in(times - clock.start_time)) == 0]):
        cause = f"the value at {iso(skipped[0])} is gone before the next step, so the frequency would not show it"
        raise InputError(f"{place}: {cause}. Shorten simulation.timestep to the time between two rows.")
