"""The time that a DERMS gets after something has happened that it could not have known of."""

import numpy as np

from me.arrays import Flags, Floats


def within(times: Floats, moments: Floats, duration_s: float) -> Flags:
    """Which of the times lie at one of the moments, which are in order, or less than `duration_s` after it."""
    latest = np.append(-np.inf, moments)[np.searchsorted(moments, times, side="right")]
    return np.asarray(np.round(times - latest, 6) < duration_s)


def summed_over(times: Floats, sizes: Floats, duration_s: float) -> Floats:
    """At each time, the sum of the sizes at that time and less than `duration_s` before it. Each time is a row."""
    totals = np.concatenate([np.zeros_like(sizes[:1]), np.cumsum(sizes, axis=0)])
    first = np.searchsorted(times, np.round(times - duration_s, 6), side="right")
    return np.asarray(totals[1:] - totals[first])
