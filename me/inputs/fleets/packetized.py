"""The heaters and batteries that are packetized, as their own logic reads them."""

import numpy as np

from me.arrays import Flags, Floats
from me.inputs.dispatch import Commands
from me.inputs.fleets.batteries import Batteries
from me.inputs.fleets.fleet import Fleet
from me.inputs.fleets.water_heaters import WaterHeaters
from me.inputs.identification import DERIdentificationManager


class PacketFleet:
    """Its devices are numbered from 0, the heaters first. `band` is the batteries': bottom, set point and top."""

    def __init__(
        self, identification: DERIdentificationManager, among: Flags, band: tuple[float, float, float]
    ) -> None:
        self._band = band
        self._parts = [
            (fleet, np.flatnonzero(among[span]), span.start)
            for kind in (WaterHeaters, Batteries)
            for fleet, span in identification.fleets
            if isinstance(fleet, kind) and among[span].any()
        ]
        self.positions = np.concatenate([np.empty(0, np.intp), *(own + first for _, own, first in self._parts)])
        self.heaters = sum(len(own) for fleet, own, _ in self._parts if isinstance(fleet, WaterHeaters))
        self.is_battery = np.arange(len(self.positions)) >= self.heaters
        self.set_level = np.where(self.is_battery, (band[1] - band[0]) / (band[2] - band[0]), 0.5)
        self.rated_w, self._deadband_wh = self.nameplate("max_p_w"), self.nameplate("deadband_wh")

    def nameplate(self, name: str) -> Floats:
        """Of the devices that have it."""
        return self._gather([fleet.nameplate for fleet, _, _ in self._parts], name)

    def state(self, name: str) -> Floats:
        return self._gather([fleet.telemetry for fleet, _, _ in self._parts], name)

    def levels(self) -> Floats:
        low, _, high = self._band
        return np.concatenate(
            [1 - self.state("needed_wh") / self._deadband_wh, (self.state("soc") - low) / (high - low)]
        )

    def heating(self) -> Flags:
        """Those whose thermostat calls for heat."""
        calling = [fleet.calling[own] for fleet, own, _ in self._parts if isinstance(fleet, WaterHeaters)]
        return np.concatenate([*calling, np.zeros(len(self.positions) - self.heaters, dtype=bool)])

    def mean_setting(self, kind: type[Fleet], key: str) -> float:
        """By the scenario, and so with no look at any device."""
        own = [(np.mean(getattr(fleet, key)), len(own)) for fleet, own, _ in self._parts if isinstance(fleet, kind)]
        means, counts = zip(*own, strict=True)
        return float(np.average(means, weights=counts))

    def commands(self, p_w: Floats) -> Commands:
        possible_w = np.clip(p_w, self.state("min_p_w"), self.state("max_p_w"))
        return Commands(self.positions, possible_w, np.full(len(p_w), np.nan))

    def _gather(self, figures: list[dict[str, Floats]], name: str) -> Floats:
        parts = zip(figures, self._parts, strict=True)
        return np.concatenate([np.empty(0), *(each[name][own] for each, (_, own, _) in parts if name in each)])
