"""What a client does again and again, each at the rate that its server gives."""

import math
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass

import numpy as np

from me.protocols.ieee2030_5.client.failures import Failed, Unreachable, asker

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

    def __init__(
        self,
        jobs: Sequence[Job],
        rng: np.random.Generator,
        link_failed: Callable[[], None],
        longest_poll_s: float | None,
    ) -> None:
        self._jobs, self._phase, self._link_failed = jobs, 1 - rng.random(), link_failed
        self._longest_retry_s = min(longest_poll_s or _LONGEST_RETRY_S, _LONGEST_RETRY_S)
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
        asker.set(self)
        for job in self._jobs:
            if job.due <= now() and not await self._run(job, now):
                for waiting in (each for each in self._jobs if each.due <= now()):
                    waiting.due = job.due
                return

    async def _run(self, job: Job, now: Callable[[], float]) -> bool:
        """False if the server is away."""
        due, job.due = job.due, math.inf
        if job.period_s and math.isfinite(due):
            self.periods_late = max(self.periods_late, (now() - due) / job.period_s)
        try:
            period_s = await job.action()
        except (Failed, Unreachable) as error:
            job.failures += 1
            wait_s = min(2 ** min(job.failures - 1, 10), job.period_s or math.inf, self._longest_retry_s)
            job.due = now() + wait_s
            if isinstance(error, Unreachable):
                return not error.is_whole
            if error.is_for_now:  # clients that were turned away together must not come back together
                job.due = now() + max(wait_s, error.wait_s) * (1 + self._phase)
            if error.is_stale and job.failures == 1:
                self._link_failed()
            return True
        if period_s is not None:
            # The first wait is a share of the period, so that clients which start together do not poll together.
            wait_s = period_s * (self._phase if job.period_s is None else 1)
            since = due if due + wait_s > now() else now()
            job.due, job.period_s = min(job.due, since + wait_s), period_s
        job.failures = 0
        return True
