"""A charger whose car comes and goes at the same times each day."""

import numpy as np

from me.arrays import Floats
from me.clock import DAY_S

SHORT_ABOVE_WH = 1.0  # a car that lacks less is charged


def last_arrival(time: float, arrival_s: Floats) -> Floats:
    """The latest arrival that is not after `time`. `arrival_s` is a time of day."""
    return np.asarray(np.floor((time - arrival_s) / DAY_S) * DAY_S + arrival_s)


def allowed_power_w(asked_w: Floats, least_w: Floats, rated_w: Floats) -> Floats:
    """The nearest power that it can draw: none, or from its least to its rating."""
    return np.where(asked_w < least_w / 2, 0, np.clip(asked_w, least_w, rated_w))
