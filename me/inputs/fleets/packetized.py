"""A fleet of packetized devices (Khurram et al. 2022): heaters and batteries that ask before they draw."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from me.arrays import Floats
from me.devices import packets
from me.devices.packets import Answers, Messages
from me.errors import InputError
from me.inputs.controls import Controls
from me.inputs.fleets.batteries import Batteries
from me.inputs.fleets.fleet import Fleet
from me.inputs.fleets.packet_devices import PacketDevices, Timing
from me.inputs.fleets.water_heaters import WaterHeaters
from me.inputs.input_interface import MCInputInterface
from me.model.locations import require_group
from me.phrases import count
from me.record.journal import Journal
from me.record.site import SiteModel

_OF_A_HEATER = ("rated_w", "tank_l", "setpoint_c", "deadband_c", "room_c", "inlet_c", "loss_time_h", "draw_l_per_day")


class PacketizedFleet:
    """The heaters and batteries of a group, each with the logic by which it asks for packets and then draws them.

    The logic is in the device, so it reads the true state and its controls cross no link. The devices are numbered from
    0, the heaters first. `band` is the batteries': bottom, set point and top.
    """

    def __init__(
        self,
        inputs: MCInputInterface,
        site: SiteModel,
        group: str | None,
        band: tuple[float, float, float],
        timing: Timing,
        rng: np.random.Generator,
        journal: Journal,
        place: str,
    ) -> None:
        self._inputs, self._band, self._journal, self._step_s = inputs, band, journal, timing.step_s
        buses = np.array([der_em.bus for der_em in site.ders.values()], dtype=str)
        group = group and require_group(group, site.groups, place)
        among = np.isin(buses, site.groups[group]) if group else np.ones(len(buses), dtype=bool)
        # The coordinator's macromodel has the physics of these two, so no other DER can join.
        self._members = [
            (fleet, np.flatnonzero(among[span]), span.start)
            for kind in (WaterHeaters, Batteries)
            for fleet, span in inputs.identification.fleets
            if isinstance(fleet.source, kind) and among[span].any()
        ]
        if not self._members:
            raise InputError(
                f"{place}: {group or 'the scenario'} has no water heater or battery to coordinate. Add some."
            )
        self.positions = np.concatenate([own + first for _, own, first in self._members])
        own_buses = set(buses[self.positions].tolist())
        self.groups = [name for name, members in site.groups.items() if own_buses <= set(members)]

        rated_w, self._deadband_wh = self._nameplate("max_p_w"), self._nameplate("deadband_wh")
        self._is_battery = is_battery = np.arange(len(rated_w)) >= len(self._deadband_wh)
        step_wh = rated_w[is_battery] * timing.step_s / 3600 / self._nameplate("efficiency")
        needed = (self._nameplate("reserve") + step_wh / self._nameplate("capacity_wh")).max(initial=0)
        if needed > band[0]:
            raise InputError(f"{place}: a battery could go under its reserve. Begin battery_band above {needed:.4g}.")
        self.mean_heater = self._mean_device(WaterHeaters, _OF_A_HEATER)
        self.mean_battery = self._mean_device(Batteries, ("capacity_wh", "efficiency"))
        if self.mean_battery:
            self.mean_battery["rated_w"] = float(rated_w[is_battery].mean())

        set_level = np.where(is_battery, (band[1] - band[0]) / (band[2] - band[0]), 0.5)
        self._devices = PacketDevices(rated_w, set_level, is_battery, timing, rng)
        self._steps, self._log_every = 0, packets.steps_between_logs(timing.step_s)
        self._counts, self._most_alone = Counter[str](), 0

    def take_over(self, time: float) -> list[tuple[int, float, float]]:
        """The heaters whose thermostats call for heat begin with a packet."""
        calling = [
            fleet.source.heating_at_start[own]
            for fleet, own, _ in self._members
            if isinstance(fleet.source, WaterHeaters)
        ]
        return self._devices.take_over(time, np.concatenate([*calling, np.zeros(self._is_battery.sum(), dtype=bool)]))

    def speak(self, time: float) -> tuple[Messages, float | None]:
        """The messages of the step at `time`, and the fleet's power in the step before."""
        low, _, high = self._band
        heaters, batteries = 1 - self._state("needed_wh") / self._deadband_wh, (self._state("soc") - low) / (high - low)
        levels = np.concatenate([heaters, batteries])
        drawn_w = float(self._inputs.drawn.real[self.positions].sum()) if self._steps else None
        sent = self._devices.step(time, levels, self._inputs.online[self.positions])
        self._count("requests", sent["p_w"][sent["kind"] == packets.REQUEST])
        if self._steps % self._log_every == 0:
            self._log_state(levels, drawn_w)
        return sent, drawn_w

    def hear(self, time: float, answers: Answers) -> Floats:
        """Returns, for each packet that begins, the time since its request."""
        granted = answers["device"][self._devices.hear(answers)]
        self._count("packets", self._devices.p_w[granted])
        return np.asarray(time - self._devices.asked_at[granted])

    def controls(self) -> Controls:
        """This ends the step."""
        if self._steps % self._log_every == 0:
            self._log_traffic()
        self._steps += 1
        p_w = np.clip(self._devices.p_w, self._state("min_p_w"), self._state("max_p_w"))
        return Controls(self.positions, {"p_w": p_w})

    def finish(self) -> None:
        if self._devices.unanswered:
            alone = f" Up to {count(self._most_alone, 'device')} fell back on their own control."
            unanswered = (
                f"{count(self._devices.unanswered, 'request')} had no answer in time, which counts as a denial."
            )
            self._journal.warn(unanswered + alone * bool(self._most_alone))

    def _count(self, what: str, p_w: Floats) -> None:
        for way, sign in (("charge", 1), ("discharge", -1))[: 1 + bool(self.mean_battery)]:
            self._counts[f"{what} to {way}"] += int(np.count_nonzero(np.sign(p_w) == sign))

    def _log_state(self, levels: Floats, drawn_w: float | None) -> None:
        self._trace(packets.POWER_CHART, {} if drawn_w is None else {"drawn": drawn_w}, 1e-3)
        self._trace(packets.SOC_CHART, {packets.TRUE: levels.mean()}, 100)
        charts = {"temperature_c": (packets.TANKS_CHART, 1), "soc": ("State of charge of the batteries, %", 100)}
        for name, (chart, scale) in charts.items():
            if len(values := self._state(name)):
                percentiles = zip(packets.PERCENTILES, np.percentile(values, packets.PERCENTILES), strict=True)
                self._trace(chart, {f"{n}th percentile": value for n, value in percentiles}, scale)

    def _log_traffic(self) -> None:
        if self._steps:
            self._trace("Requests and packets, per second", self._counts, 1 / (self._log_every * self._step_s))
        self._counts.clear()
        alone = int(np.isnan(self._devices.p_w).sum())
        self._most_alone = max(self._most_alone, alone)
        self._trace(
            "Devices outside coordination", {"opted out": self._devices.opted_out.sum(), "fallen back": alone}, 1
        )

    def _trace(self, chart: str, values: Mapping[str, Any], scale: float) -> None:
        self._journal.trace(chart, {name: float(value * scale) for name, value in values.items()})

    def _mean_device(self, kind: type[Fleet], keys: tuple[str, ...]) -> dict[str, Any] | None:
        """By the scenario, and so with no look at any device."""
        sources = [(fleet.source, len(own)) for fleet, own, _ in self._members if isinstance(fleet.source, kind)]
        if not sources:
            return None
        counts = [number for _, number in sources]
        means = {key: [np.mean(getattr(source, key)) for source, _ in sources] for key in keys}
        return {"count": sum(counts)} | {key: float(np.average(each, weights=counts)) for key, each in means.items()}

    def _nameplate(self, name: str) -> Floats:
        """Of the devices that have the field."""
        arrays = (fleet.nameplate[name][own] for fleet, own, _ in self._members if name in fleet.nameplate)
        return np.concatenate([np.empty(0), *arrays])

    def _state(self, name: str) -> Floats:
        arrays = (fleet.state[name][own] for fleet, own, _ in self._members if name in fleet.state)
        return np.concatenate([np.empty(0), *arrays])
