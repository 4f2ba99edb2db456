"""The lowest of recent values, at a cost that does not grow with the window."""

import math

import numpy as np

from me.arrays import Floats

_MOST_SLOTS = 60  # a longer window keeps several steps in each slot, and is up to that many steps too long


class RecentLowest:
    """A running minimum, element by element, over the newest array and the `steps` before it. NaN is passed over."""

    def __init__(self, steps: int, before: Floats) -> None:
        """`before` stands for all earlier steps."""
        self._stride = max(math.ceil(steps / _MOST_SLOTS), 1)
        # The slots are filled in rounds. Of the last round, each slot holds the lowest from there to that round's end.
        self._filling = np.repeat(before[None], math.ceil(steps / self._stride), axis=0)
        self._last_round, self._this_round, self._step = self._filling.copy(), before, 0

    def add(self, values: Floats) -> Floats:
        if not len(self._filling):
            return values
        slot, within = divmod(self._step, self._stride)
        self._filling[slot] = np.fmin(self._filling[slot], values) if within else values
        self._this_round = np.fmin(self._this_round, values) if self._step else values
        lowest: Floats = np.fmin(self._this_round, self._last_round[slot])
        self._step = (self._step + 1) % (self._stride * len(self._filling))
        if not self._step:
            self._filling, self._last_round = self._last_round, self._filling
            for earlier, later in zip(self._last_round[-2::-1], self._last_round[::-1], strict=False):
                np.fmin(earlier, later, out=earlier)
        return lowest
