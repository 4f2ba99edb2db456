"""Where the run's thread and the server's event loop meet."""

import asyncio
import threading
import time
from collections.abc import Callable

from me.derms.views import Observation
from me.inputs.controls import Controls

Delivery = Controls | Callable[[], None]  # commands, or a report to take in between steps


class PostedObservation:
    """An observation, turned into JSON once however many ask for the same keys in a row."""

    def __init__(self, observation: Observation) -> None:
        self.observation = observation
        self._latest: tuple[tuple[str, ...], bytes] | None = None

    @property
    def was_fetched(self) -> bool:
        return self._latest is not None

    def json(self, keys: tuple[str, ...], how: bytes) -> bytes:
        if self._latest is None:
            self.observation.on_fetch(how)
        if self._latest is None or self._latest[0] != keys:
            self._latest = keys, self.observation.to_json(keys)
        return self._latest[1]


class Mailbox:
    """The observation that the run has posted, and what the DERMS has sent since."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._posted: PostedObservation | None = None
        self._waiting: list[asyncio.Future[PostedObservation | None]] = []
        self._inbox: list[Delivery] = []
        self._answered = False  # whether the present observation has had its POST /v1/step
        self._closed = False
        self._heard_at: float | None = None
        self.poll_ends_step = False  # in a replay, whose time must also move for a DERMS that posts no step

    # The server's side

    def hear(self) -> None:
        with self._changed:
            self._heard_at = time.monotonic()
            self._changed.notify_all()

    def deliver(self, delivery: Delivery) -> None:
        with self._changed:
            self._inbox.append(delivery)

    async def current(self) -> PostedObservation | None:
        """The present observation, once there is one. None if the run ended without one."""
        with self._changed:
            if self._posted or self._closed:
                return self._posted
            first = self._next()
        return await first

    async def poll(self) -> PostedObservation | None:
        posted = await self.current()
        return await self.step(None) if self.poll_ends_step and posted and posted.was_fetched else posted

    async def step(self, commands: Controls | None) -> PostedObservation | None:
        """Hand in a step's commands and wait for the next observation. None if the run was broken off."""
        with self._changed:
            if self._posted and self._posted.observation.done:
                return self._posted
            if self._closed:
                return None
            self._inbox += [commands] if commands else []
            self._answered = True
            following = self._next()
            self._changed.notify_all()
        return await following

    def _next(self) -> "asyncio.Future[PostedObservation | None]":
        self._waiting.append(asyncio.get_running_loop().create_future())
        return self._waiting[-1]

    # The run's side

    def publish(self, observation: Observation | None) -> None:
        """None says that there will be no more."""
        with self._changed:
            posted = PostedObservation(observation) if observation else None
            self._posted, self._closed, self._answered = posted or self._posted, posted is None, False
            waiting, self._waiting = self._waiting, []
            if waiting and self._heard_at:  # a DERMS that was waiting for ME has not been silent
                self._heard_at = time.monotonic()
        for future in waiting:
            future.get_loop().call_soon_threadsafe(_resolve, future, posted)

    def wait(self, for_step: bool, seconds: float) -> bool:
        """For the step's answer, or else for any first sign of the DERMS."""
        with self._changed:
            return self._changed.wait_for(lambda: self._answered if for_step else self._heard_at is not None, seconds)

    @property
    def silent_s(self) -> float | None:
        """None if the DERMS has never been heard."""
        return None if self._heard_at is None else time.monotonic() - self._heard_at

    def collect(self) -> list[Delivery]:
        with self._changed:
            inbox, self._inbox = self._inbox, []
        return inbox


def _resolve(future: "asyncio.Future[PostedObservation | None]", posted: PostedObservation | None) -> None:
    if not future.done():
        future.set_result(posted)
