"""Step sizes that tune themselves (eq. 8)."""

from dataclasses import dataclass

import numpy as np

from me.arrays import Floats

# The report sets no bounds. Without them a day of like updates ends in overflow, and a minute of swings halves the
# band's step size so often that it takes hours to come back.
_FLOOR = 0.1  # the lowest that the report starts from. Tuning lowers no step size past it.
LEAST_STEP, MOST_STEP = 1e-6, 1e9


@dataclass(frozen=True)
class Tuner:
    """The rule that raises a step size while updates keep their direction, and lowers it when they turn (eq. 8)."""

    increase: float
    decrease: float
    low: float
    high: float

    def tuned(self, step: Floats | float, similarity: Floats | float) -> Floats:
        """`similarity` is the cosine between an update and the one before. NaN leaves the step size as it is."""
        factor = 1 + (self.increase - 1) * (similarity > self.high) + (self.decrease - 1) * (similarity < self.low)
        return np.minimum(np.maximum(step * factor, np.minimum(step, _FLOOR)), MOST_STEP)
