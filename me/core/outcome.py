"""The figures that every run has, whatever its checks: energy curtailed, losses, and moves of taps and capacitors."""

import math

import numpy as np

from me.edm.interface import Measurement
from me.record.site import SiteModel


class OutcomeMeter:
    """The sums behind `outcome` in summary.json."""

    def __init__(self, site: SiteModel) -> None:
        self._clock, self._controls = site.clock, site.feeder.controls
        self._interval_s, self._end_time = site.clock.measurement_interval_s, site.clock.end_time
        self._curtailed_wh = self._losses_wh = 0.0
        self._moves, self._positions = np.zeros(len(self._controls)), np.full(len(self._controls), np.nan)
        self._seen: object = None

    def add_step(self, curtailed_w: float) -> None:
        self._curtailed_wh += curtailed_w * self._clock.timestep_s / 3600

    def add_measurement(self, measured: Measurement) -> None:
        """It stands for the time until the next."""
        span_s = min(self._interval_s, self._end_time - measured.time)
        self._losses_wh += measured.losses_w * span_s / 3600
        if measured.positions is not self._seen:  # a back end hands on the same array while nothing moves
            self._seen = positions = measured.positions
            self._moves += np.nan_to_num(np.abs(positions - self._positions))
            self._positions = np.where(np.isnan(positions), self._positions, positions)

    def figures(self) -> dict[str, float | None]:
        """None for what was not measured throughout."""
        figures = {"curtailed_wh": self._curtailed_wh, "losses_wh": self._losses_wh}
        for kind in ("tap", "capacitor"):
            rows = [row for row, control in enumerate(self._controls) if control.kind == kind]
            figures[f"{kind}_moves"] = (
                math.nan if np.isnan(self._positions[rows]).any() else int(self._moves[rows].sum())
            )
        return {name: None if math.isnan(value) else round(value, 3) for name, value in figures.items()}
