"""A line for a chart of something that adds up over a run."""

from __future__ import annotations

from numpy.typing import ArrayLike

from me.clock import Clock
from me.deferred import pd


def running_total(clock: Clock, times: ArrayLike, amounts: ArrayLike = 1.0) -> pd.Series:
    """From 0 at the run's start to the sum of the amounts at its end."""
    by_time = pd.Series(amounts, pd.Index(times, dtype=float).to_numpy().clip(clock.start_time, clock.end_time), float)
    so_far = by_time.groupby(level=0).sum().cumsum()
    return pd.concat([pd.Series(0.0, [clock.start_time]), so_far, pd.Series(by_time.sum(), [clock.end_time])])
