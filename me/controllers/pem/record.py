"""The coordinator's view of the fleet beside the truth, for the run's traces."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from me.arrays import Floats, Indices
from me.checks.estimate import ESTIMATED, SOC_CHART, TRUE
from me.clock import Clock
from me.controllers.pem.terms import PERCENTILES, View
from me.inputs.fleets.packet_devices import REQUEST, Messages, PacketDevices
from me.inputs.fleets.packetized import PacketFleet
from me.phrases import count
from me.record.journal import Journal

_EVERY_S = 10


class Record:
    def __init__(self, fleet: PacketFleet, devices: PacketDevices, clock: Clock, journal: Journal) -> None:
        self._fleet, self._devices, self._journal = fleet, devices, journal
        self._steps, self._step_s = 0, clock.timestep_s
        self._every = max(round(_EVERY_S / clock.timestep_s), 1)
        self._counts, self._most_alone = Counter[str](), 0
        self._view = View()

    def step(self, levels: Floats, drawn_w: float | None, view: View, sent: Messages, granted: Indices) -> None:
        """`drawn_w` is that of the step before."""
        asked_w, granted_w = sent["p_w"][sent["kind"] == REQUEST], self._devices.p_w[granted]
        for way, sign in (("charge", 1), ("discharge", -1))[: 1 + bool(self._fleet.is_battery[-1])]:
            self._counts[f"requests to {way}"] += int(np.count_nonzero(np.sign(asked_w) == sign))
            self._counts[f"packets to {way}"] += int(np.count_nonzero(np.sign(granted_w) == sign))
        if self._steps % self._every == 0:
            self._log(levels, drawn_w, view)
        self._steps, self._view = self._steps + 1, view

    def finish(self) -> None:
        if self._devices.unanswered:
            alone = f" Up to {count(self._most_alone, 'device')} fell back on their own control." * bool(
                self._most_alone
            )
            self._journal.warn(
                f"{count(self._devices.unanswered, 'request')} had no answer in time, which counts as a denial.{alone}"
            )

    def _log(self, levels: Floats, drawn_w: float | None, view: View) -> None:
        before, fleet, devices = self._view, self._fleet, self._devices
        powers_w = {
            "drawn": drawn_w,
            "reference": before.reference_w,
            "rebuilt from timers": view.rebuilt_w if self._steps else None,
        }
        self._trace("Power of the fleet, kW", powers_w, 1e-3)
        limits = dict(zip(("lower limit", "upper limit"), view.soc_limits or (), strict=False))
        self._trace(SOC_CHART, {TRUE: levels.mean(), ESTIMATED: view.soc} | limits, 100)
        for title, values, scale, estimates in (
            ("Temperature of the tanks, °C", fleet.state("temperature_c"), 1, view.temperatures_c),
            ("State of charge of the batteries, %", fleet.state("soc"), 100, None),
        ):
            for suffix, each in (
                ("", np.percentile(values, PERCENTILES) if len(values) else ()),
                (", estimated", estimates or ()),
            ):
                self._trace(
                    title,
                    {f"{n}th percentile{suffix}": value for n, value in zip(PERCENTILES, each, strict=False)},
                    scale,
                )
        if self._steps:
            self._trace("Requests and packets, per second", dict(self._counts), 1 / (self._every * self._step_s))
        self._counts.clear()
        alone = int(np.isnan(devices.p_w).sum())
        self._most_alone = max(self._most_alone, alone)
        self._trace("Devices outside coordination", {"opted out": devices.opted_out.sum(), "fallen back": alone}, 1)

    def _trace(self, chart: str, values: Mapping[str, Any], scale: float) -> None:
        self._journal.trace(chart, {name: float(value * scale) for name, value in values.items() if value is not None})
