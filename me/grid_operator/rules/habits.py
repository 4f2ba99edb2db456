"""What the grid operator has seen of the customers, and so expects of them."""

import math

import numpy as np

from me.arrays import Floats

_GROWTH, _GROWTH_W = 1.1, 300.0  # by which an export may pass its recent peak
_PEAK_FADES_S = 4 * 3600
_LEARNS_S = 900  # until then, loads are taken to step as far as the rule allows for
_UNSEEN = 5  # a step of load may be this many times the largest that was seen


class Habits:
    """The recent peak of each export, and the largest step of any customer's load."""

    def __init__(self, export_w: Floats) -> None:
        self.export_w, self._peak_w = export_w, np.full(len(export_w), np.nan)
        self._loads_w: Floats | None = None
        self._first, self._time, self._step_w = math.inf, -math.inf, 0.0

    def note(self, time: float, export_w: Floats, loads_w: Floats) -> None:
        self._peak_w = np.fmax(self._peak_w * math.exp((self._time - time) / _PEAK_FADES_S), np.maximum(export_w, 0))
        if self._loads_w is not None:
            self._step_w = np.fmax.reduce(np.abs(loads_w - self._loads_w), initial=self._step_w)
        if not np.isnan(loads_w).all():
            self._first = min(self._first, time)
        self.export_w, self._loads_w, self._time = export_w, loads_w, time

    @property
    def wanted_w(self) -> Floats:
        return np.nan_to_num(_GROWTH * self._peak_w + _GROWTH_W, nan=np.inf)

    @property
    def load_step_w(self) -> float:
        return _UNSEEN * self._step_w if self._time - self._first >= _LEARNS_S else math.inf
