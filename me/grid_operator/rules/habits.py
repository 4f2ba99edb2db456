"""What the grid operator has seen of the customers, and so expects of them."""

import math

import numpy as np

from me.arrays import Floats
from me.grid_operator.rules.exporters import Readings

_GROWTH, _GROWTH_W = 1.1, 300.0  # by which an export may pass its recent peak
_PEAK_FADES_S = 4 * 3600
_LEARNS_S = 900  # until then, loads are taken to step as far as the rule allows for
_UNSEEN = 5  # a step of load may be this many times the largest that was seen


class Habits:
    """The recent peaks of each exporter, and the largest step of any customer's load."""

    def __init__(self, modelled: Readings, curtailable_w: Floats) -> None:
        self.latest = modelled
        self.able_w = curtailable_w  # batteries count as far as they have been seen to feed in
        self._peak_w = self._generation_w = np.full(len(modelled.export_w), np.nan)
        self._first, self._time, self._step_w = math.inf, -math.inf, 0.0

    def note(self, time: float, now: Readings) -> None:
        faded_w = self._peak_w * math.exp((self._time - time) / _PEAK_FADES_S)
        self._peak_w = np.fmax(faded_w, np.maximum(now.export_w, 0))
        self._generation_w = np.fmax(self._generation_w, now.export_w + now.load_w)
        self.able_w = np.maximum(self.able_w, self._generation_w)
        if time > self._first:
            self._step_w = np.fmax.reduce(np.abs(now.all_loads_w - self.latest.all_loads_w), initial=self._step_w)
        elif not np.isnan(now.all_loads_w).all():
            self._first = time
        self.latest, self._time = now, time

    def take_generation_w(self) -> Floats:
        """The most that each exporter's DERs fed in since this was last called."""
        most_w, self._generation_w = self._generation_w, np.full(len(self._generation_w), np.nan)
        return np.fmax(most_w, self.latest.export_w + self.latest.load_w)

    @property
    def wanted_w(self) -> Floats:
        return np.nan_to_num(_GROWTH * self._peak_w + _GROWTH_W, nan=np.inf)

    @property
    def load_step_w(self) -> float:
        return _UNSEEN * self._step_w if self._time - self._first >= _LEARNS_S else math.inf
