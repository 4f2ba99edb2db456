"""The source of time, which says when each step may begin."""

import time
from abc import ABC, abstractmethod

from me.clock import Clock
from me.record.journal import Journal

_NOTICEABLE_LAG_S = 0.5


class TimeSource(ABC):
    """What a back end waits for before each step: the wall clock, or another simulation that keeps the time."""

    @abstractmethod
    def wait_for(self, step: int) -> None:
        """Return when the step may begin. Each step is asked for once, in turn."""

    def report(self, journal: Journal) -> None:  # noqa: B027 - optional
        """Called after the last step, to warn of time that was not kept."""


class Pacer(TimeSource):
    """The wall clock as the source of time, at the scenario's pace."""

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
