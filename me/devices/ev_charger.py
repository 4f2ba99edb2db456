"""A charger whose car comes and goes at the same times each day."""

import numpy as np

from me.arrays import Floats
from me.clock import DAY_S

SHORT_ABOVE_WH = 1.0  # a car that lacks less is charged


def last_arrival(time: float, arrival_s: Floats) -> Floats:
    """The latest arrival that is not after `time`. `arrival_s` is a time of day."""
    return np.asarray(np.floor((time - arrival_s) / DAY_S) * DAY_S + arrival_s)
