"""The thread that talks to a device, so that no step waits for it."""

import math
import queue
import threading
import time
from collections.abc import Callable, Sequence
from typing import NamedTuple

from me.protocols.sunspec.client.client import Client, Measured, Unreachable, Unsuitable
from me.protocols.sunspec.client.control import Control

_TRIES_TO_UNDO = 3
_PAUSE_S = 0.2  # between those


class Reading(NamedTuple):
    """The result of one poll of a real device."""

    measured: Measured
    commanded: bool  # whether ME was commanding its P


class Poller:
    """The thread that polls a real device and sends it the newest set points.

    `controls_of` makes the controls of P and Q, or fewer, once the device has first answered.
    """

    def __init__(
        self, connect: Callable[[], Client], controls_of: Callable[[Client], list[Control]], period_s: float
    ) -> None:
        self._connect, self._controls_of, self._period_s = connect, controls_of, period_s
        self._client: Client | None = None
        self._identity: object = None
        self._refused: str | None = None
        self._stopping = threading.Event()
        self.controls: list[Control] = []
        self.wanted: Sequence[float] = (math.nan, math.nan)  # P and Q to feed in; only the newest is ever sent
        self.reading: Reading | None = None
        self.capacity_wh = math.nan
        self.trouble: Exception | None = None  # with the last poll
        self.news: queue.SimpleQueue[tuple[str, str]] = queue.SimpleQueue()  # the kind of an event, and a phrase
        self.tried = threading.Event()
        self._thread = threading.Thread(target=self._run, name="SunSpec device", daemon=True)
        self._thread.start()

    def stop(self) -> None:
        """Returns when the controls have been undone, or that has been given up. Every request has a time-out."""
        self._stopping.set()
        self._thread.join()

    def _run(self) -> None:
        due = time.monotonic()
        while not self._stopping.wait(max(due - time.monotonic(), 0)):
            due = time.monotonic() + self._period_s
            self._poll()
            self.tried.set()
        for control in self.controls:
            for attempt in range(_TRIES_TO_UNDO):
                if control.is_on:
                    time.sleep(_PAUSE_S * attempt)
                    self._guarded(control.undo)
        self._disconnect()

    def _poll(self) -> None:
        trouble = self._guarded(self._read)
        if trouble and not self.trouble:
            self.news.put(("stale", str(trouble)))
        elif self.trouble and not trouble:
            self.news.put(("recovered", "answers again"))
        self.trouble = trouble
        if not trouble:
            self._send()

    def _read(self, client: Client) -> None:
        self.reading = Reading(client.measure(), bool(self.controls) and self.controls[0].is_on)
        self.capacity_wh = client.first((713, "WHRtg"), (120, "WHRtg"))

    def _send(self) -> None:
        causes = []
        for control, fed in zip(self.controls, self.wanted, strict=False):

            def follow(client: Client, control: Control = control, fed: float = fed) -> None:
                if done := control.follow(client, fed):
                    self.news.put(("sent", done))

            causes += [str(trouble)] if (trouble := self._guarded(follow)) else []
        refused = "; ".join(dict.fromkeys(causes)) or None
        if refused and not self._refused:
            self.news.put(("refused", f"did not take a command: {refused}"))
        self._refused = refused

    def _guarded(self, work: Callable[[Client], object]) -> Exception | None:
        """After any trouble the connection is made anew."""
        try:
            work(self._client or self._open())
        except Exception as error:
            self._disconnect()
            known = isinstance(error, Unreachable | Unsuitable)
            return error if known else Unreachable(f"its answer cannot be read ({type(error).__name__}: {error})")
        return None

    def _open(self) -> Client:
        client = self._client = self._connect()
        client.open()
        if self._identity is None:
            self.controls = self._controls_of(client)
            self._identity = client.identity
        if client.identity != self._identity:
            raise Unreachable("another device answers at its address")
        return client

    def _disconnect(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
        for control in self.controls:
            control.forget_sent()
