"""What a client does again and again, each at the rate that its server gives."""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

import numpy as np

from me.protocols.ieee2030_5.client.connection import Failed, Unreachable

DEFAULT_RATE_S = 900  # the standard's, where a server gives none
_LONGEST_RETRY_S = 30


@dataclass(eq=False)
class Job:
    """Its action returns the seconds until it is to run again, or None to wait for `wake`."""

    action: Callable[[], Awaitable[float | None]]
    due: float = math.inf
    period_s: float | None = None
    failures: int = 0  # in a row

    def wake(self) -> None:
        self.due = -math.inf


class Jobs:
    """Those of one device or one certificate. They run one at a time, in their order."""

    def __init__(self, jobs: Sequence[Job], rng: np.random.Generator, link_failed: Callable[[], None]) -> None:
        self._jobs, self._phase, self._link_failed = jobs, 1 - rng.random(), link_failed
        self.is_busy = False
        self.periods_late = 0.0  # at the worst

    def is_due(self, now: float) -> bool:
        return not self.is_busy and any(job.due <= now for job in self._jobs)

    @property
    def has_begun(self) -> bool:
        """Whether all that was woken has been tried."""
        return not self.is_busy and all(job.due > -math.inf for job in self._jobs)

    def hurry(self) -> None:
        for job in (job for job in self._jobs if job.failures):
            job.wake()

    async def run(self, now: Callable[[], float]) -> None:
        for job in self._jobs:
            if job.due <= now() and not await self._run(job, now):
                for waiting in (each for each in self._jobs if each.due <= now()):
                    waiting.due = job.due
                return

    async def _run(self, job: Job, now: Callable[[], float]) -> bool:
        """False if the server is away."""
        due, job.due, is_reachable = job.due, math.inf, True
        if job.period_s and math.isfinite(due):
            self.periods_late = max(self.periods_late, (now() - due) / job.period_s)
        try:
            period_s = await job.action()
        except (Failed, Unreachable) as error:
            is_reachable, job.failures = isinstance(error, Failed), job.failures + 1
            wait_s = min(2 ** min(job.failures - 1, 10), job.period_s or DEFAULT_RATE_S)
            job.due = now() + (wait_s if is_reachable else min(wait_s, _LONGEST_RETRY_S))
            if isinstance(error, Failed) and error.status in (404, 410) and job.failures == 1:
                self._link_failed()
            return is_reachable
        if period_s is not None:
            # The first wait is a share of the period, so that clients which start together do not poll together.
            wait_s = period_s * (self._phase if job.period_s is None else 1)
            since = due if due + wait_s > now() else now()
            job.due, job.period_s = min(job.due, since + wait_s), period_s
        job.failures = 0
        return True
