"""What the grid operator has seen of the customers, and so expects of them."""

import math

import numpy as np

from me.arrays import Floats
from me.grid_operator.rules.envelopes import Outlook
from me.grid_operator.rules.exporters import Readings

_GROWTH, _GROWTH_W = 1.1, 300.0  # by which an export may pass its recent peak
_AT_LIMIT_W = 100.0  # an export that is this near its limit may be held back, and so says nothing of what is wanted
_PEAK_FADES_S = 4 * 3600
_LEARNS_S = 900  # until then, loads are taken to step as far as the rule allows for
_BRIEF = 0.7  # of a step of load: the most that comes and goes within an interval
_UNSEEN = 5  # a step of load may be this many times the largest that was seen


class Habits:
    """The recent peaks of each exporter, and the largest step of any customer's load."""

    def __init__(self, modelled: Readings, curtailable_w: Floats) -> None:
        self.latest = modelled
        self._able_w = curtailable_w  # batteries count as far as they have been seen to feed in
        self._peak_w = self._generation_w = np.full(len(modelled.export_w), np.nan)
        self._first, self._time, self._step_w = math.inf, -math.inf, 0.0

    def note(self, time: float, now: Readings) -> None:
        faded_w = self._peak_w * math.exp((self._time - time) / _PEAK_FADES_S)
        self._peak_w = np.fmax(faded_w, np.maximum(now.export_w, 0))
        self._generation_w = np.fmax(self._generation_w, now.export_w + now.load_w)
        self._able_w = np.maximum(self._able_w, self._generation_w)
        if time > self._first:
            self._step_w = np.fmax.reduce(np.abs(now.all_loads_w - self.latest.all_loads_w), initial=self._step_w)
        elif not np.isnan(now.all_loads_w).all():
            self._first = time
        self.latest, self._time = now, time

    def outlook(self, limits_w: Floats, load_step_w: float, has_steps_between: bool) -> Outlook:
        """For the interval that begins now, from the limits of the one that ends.

        With no steps between two outlooks, no load can come and go unseen.
        """
        now, generation_w = self.latest, self._generation_w
        self._generation_w = np.full(len(generation_w), np.nan)
        if self._time == -math.inf:  # the limits matter only if the sun is up
            generation_w = self._able_w
        if self._time - self._first >= _LEARNS_S:
            load_step_w = min(load_step_w, _UNSEEN * self._step_w)
        is_held_back = now.export_w >= limits_w - _AT_LIMIT_W
        return Outlook(
            generation_w=np.fmax(generation_w, now.export_w + now.load_w),
            load_w=now.load_w,
            wanted_w=np.where(is_held_back | np.isnan(self._peak_w), np.inf, _GROWTH * self._peak_w + _GROWTH_W),
            able_w=self._able_w,
            rise_w=load_step_w,
            fall_w=_BRIEF * load_step_w * has_steps_between,
        )
