"""The coordinator: dual variables (eqs. 9 and 10), and the gradients that they give (eq. 4)."""

import math

import numpy as np

from me.arrays import Floats
from me.controllers.rt_opf.tuning import Tuner

_NO_LENGTH = 1e-9  # as a share of the duals: a shorter update is the solver's rounding, and has no direction


class Duals:
    """The dual variables (Lagrange multipliers) of the limits on a set of measurements.

    Row 0 is for the lower bounds and row 1 for the upper. They share one step size.
    """

    def __init__(self, count: int, step: float, leak: float, tuner: Tuner | None) -> None:
        self.values, self._last_update = np.zeros((2, 2, count))
        self.step, self._leak, self._tuner = step, leak, tuner

    def update(self, measured: Floats, low: Floats | float, high: Floats | float) -> None:
        """A measurement that is NaN leaves its duals as they are. A bound that is infinite has a dual of 0."""
        ascent = np.array([low - measured, measured - high]) - self._leak * self.values
        if (missing := np.isnan(measured)).any():
            self.values = np.where(np.isinf(np.array([low, high])).reshape(2, -1), 0, self.values)
            if missing.all():
                return
            ascent[:, missing] = 0
        update = np.maximum(self.step * ascent, -self.values)
        if self._tuner:
            # Eq. 7 needs this update, and eq. 9 the new step size, so the update is first tried with the old one.
            lengths = _length(update), _length(self._last_update)
            if min(lengths) > _NO_LENGTH * _length(self.values):
                similarity = float(np.vdot(update, self._last_update)) / lengths[0] / lengths[1]  # eq. 6
                self.step = float(self._tuner.tuned(self.step, similarity))
                update = np.maximum(self.step * ascent, -self.values)
        self.values, self._last_update = self.values + update, update

    @property
    def net(self) -> Floats:
        return np.asarray(self.values[1] - self.values[0])


def _length(vector: Floats) -> float:
    return math.sqrt(np.vdot(vector, vector))


def gradient(duals: Duals, sensitivity: Floats) -> Floats:
    """One term of eq. 4. `sensitivity` has a row for each measurement, of which few have a dual at one time."""
    net = duals.net
    rows = np.flatnonzero(net)
    return np.asarray(net[rows] @ sensitivity[rows])
