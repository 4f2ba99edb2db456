"""Holds simulated time to the wall clock."""

import time

from me.clock import Clock
from me.record.journal import Journal

_NOTICEABLE_LAG_S = 0.5


class Pacer:
    def __init__(self, clock: Clock) -> None:
        self._step_s = clock.timestep_s / clock.pace if clock.pace else 0.0
        self._started: float | None = None
        self._worst_lag_s = 0.0

    def wait_for(self, step: int) -> None:
        """Each step is due at a time counted from the first, so that delays do not add up."""
        if not self._step_s:
            return
        now = time.monotonic()
        if self._started is None:
            self._started = now
        early_s = self._started + step * self._step_s - now
        self._worst_lag_s = max(self._worst_lag_s, -early_s)
        time.sleep(max(early_s, 0))

    def report(self, journal: Journal) -> None:
        if self._worst_lag_s > max(self._step_s, _NOTICEABLE_LAG_S):
            journal.warn(
                f"The run could not keep its pace: it was up to {self._worst_lag_s:.1f} s of wall time behind."
            )
