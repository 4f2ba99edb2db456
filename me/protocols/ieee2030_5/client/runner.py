"""Runs the jobs of all clients as they fall due, on a thread of their own."""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Callable, Coroutine, Sequence
from typing import Any

import aiohttp

from me.hosting.background import Background
from me.protocols.ieee2030_5.client.jobs import Jobs
from me.protocols.ieee2030_5.client.session import Session
from me.protocols.ieee2030_5.client.shared import Shared

_LOOK_S = 0.1
_AT_ONCE = 64  # clients that are in the middle of their jobs
_FIRST_CONTACT_S = 0.25  # between tries, while the server is still starting
_LONGEST_JOINING_S = 20  # from the server's first answer, after which the run may begin with clients still to join
_MOST_ROUNDS = 20  # of jobs that wake others, within one step


class Runner:
    """On simulated time, jobs fall due as the run steps."""

    def __init__(self, sessions: Callable[[aiohttp.ClientSession], Sequence[Session]], shared: Shared) -> None:
        self._make_sessions, self._shared = sessions, shared
        self._tasks: set[asyncio.Task[None]] = set()
        self._began = time.monotonic()
        self._stepped: float | None = None  # what turns the clients' clock into that of their jobs
        self.failure: BaseException | None = None  # a mistake of ME's own, which must not pass for one of the server's
        self._background = Background("IEEE 2030.5 clients", self._serve)

    def step(self) -> None:
        """The run has begun, or has moved on."""
        if self._stepped is None:
            self._stepped = self._now() - self._shared.clock.now()
            for jobs in self._jobs:
                jobs.periods_late = 0

    def catch_up(self) -> None:
        """Wait until all that is due has been done, as a fast run must."""
        asyncio.run_coroutine_threadsafe(self._catch_up(), self._loop).result()

    @property
    def periods_late(self) -> float:
        return max(jobs.periods_late for jobs in self._jobs)

    def close(self) -> None:
        self._background.stop()

    def _now(self) -> float:
        """A time that passes also while the run waits for its first step."""
        if self._stepped is None or self._shared.clock.times == "wall":
            return time.monotonic() - self._began
        return self._stepped + self._shared.clock.now()

    async def _serve(self) -> AsyncIterator[None]:
        self._loop, self._turns = asyncio.get_running_loop(), asyncio.Semaphore(_AT_ONCE)
        connector = aiohttp.TCPConnector(limit=0, keepalive_timeout=120)
        jar, no_limit = aiohttp.DummyCookieJar(), aiohttp.ClientTimeout()
        async with aiohttp.ClientSession(connector=connector, cookie_jar=jar, timeout=no_limit) as http:
            self.sessions = self._make_sessions(http)
            self._devices = [device for session in self.sessions for device in session.devices]
            self._jobs: list[Jobs] = [each.jobs for each in self.sessions] + [each.jobs for each in self._devices]
            self._start(self._watch())
            yield
            for task in (tasks := list(self._tasks)):
                task.cancel()
            await asyncio.gather(*tasks, return_exceptions=True)

    async def _watch(self) -> None:
        await self._join()
        while True:
            if self._shared.context.pace:
                self._start_due()
            await asyncio.sleep(_LOOK_S)

    async def _join(self) -> None:
        """One client knocks until the server is there. The DERMS has come once all have been through their jobs."""
        first, deadline = self.sessions[0], math.inf
        while self._stepped is None and not any(each.connection.has_answered for each in self.sessions):
            first.jobs.hurry()
            is_there = first.connection.trouble and not first.connection.found_nobody
            self._start_due(self._jobs if is_there else [first.jobs])
            await asyncio.sleep(_FIRST_CONTACT_S if first.connection.trouble else _LOOK_S)
        first.jobs.hurry()
        while time.monotonic() < deadline:
            if any(each.connection.has_answered for each in self.sessions):
                deadline = min(deadline, time.monotonic() + _LONGEST_JOINING_S)
                if all(jobs.has_begun for jobs in self._jobs):
                    break
            if self._shared.context.pace or self._stepped is None:
                self._start_due()
            await asyncio.sleep(_LOOK_S)
        self._shared.context.heard()

    async def _catch_up(self) -> None:
        if not any(each.connection.has_answered for each in self.sessions):
            await asyncio.gather(*self._working(), return_exceptions=True)
            self.sessions[0].jobs.hurry()  # its knocks have made it wait longer than the others
        for _ in range(_MOST_ROUNDS):
            self._start_due()
            if not (working := self._working()):
                break
            await asyncio.wait(working)
        if any(each.connection.has_answered for each in self.sessions):
            self._shared.context.heard()

    def _working(self) -> list[asyncio.Task[None]]:
        return [task for task in self._tasks if task.get_name() == "jobs"]

    def _start_due(self, among: Sequence[Jobs] | None = None) -> None:
        for device in self._devices:
            device.send_soon()
        now = self._now()
        for jobs in among or self._jobs:
            if jobs.is_due(now):
                jobs.is_busy = True
                self._start(self._run(jobs), "jobs")

    async def _run(self, jobs: Jobs) -> None:
        async with self._turns:
            await jobs.run(self._now)
        jobs.is_busy = False

    def _start(self, work: Coroutine[Any, Any, None], name: str = "") -> None:
        self._tasks.add(task := asyncio.create_task(work, name=name))
        task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        self.failure = self.failure or (None if task.cancelled() else task.exception())
