"""The ways in which a request fails, and which of them are the server's fault."""

from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass

from yarl import URL

from me.protocols.protocol import ProtocolContext

TOO_MANY_REQUESTS = 429
LATER = (TOO_MANY_REQUESTS, 502, 503, 504)  # the server, or what stands before it, asks to be tried later
STALE = (403, 404, 410)  # what an old link gives, as after a restart

asker: ContextVar[object] = ContextVar("the device or session whose job is running", default=None)


class Unreachable(Exception):
    """A request that got no answer. `is_whole` if there was no connection, so that no other would get one."""

    def __init__(self, is_whole: bool) -> None:
        super().__init__(is_whole)
        self.is_whole = is_whole


class Failed(Exception):
    """A request whose answer cannot be used. It has left its event."""

    def __init__(self, status: int = 0, wait_s: float = 0) -> None:
        super().__init__(status)
        self.status, self.wait_s = status, wait_s

    @property
    def is_stale(self) -> bool:
        return self.status in STALE

    @property
    def is_for_now(self) -> bool:
        return self.status in LATER


@dataclass
class _Streak:
    look_up: int  # the last that had begun at its first failure
    successes: int  # of all addresses, at its last failure
    length: int = 0


class Failures:
    """Those of one certificate's requests. A failure that may be a passing one is a finding only once it has lasted."""

    def __init__(self, name: str, context: ProtocolContext, look_up: Callable[[], None]) -> None:
        self._name, self._context, self._look_up = name, context, look_up
        self._streaks: dict[tuple[object, URL], _Streak] = {}
        self._successes = 0
        self.look_ups_begun = self.look_ups_done = 0  # of the list of devices, from which all links hang

    def succeeded(self, url: URL) -> None:
        self._streaks.pop((asker.get(), url), None)
        self._successes += 1
        self._context.judge("requests", self._name)

    def failed(self, url: URL, status: int | None, said: str, may_fail: bool = False, is_link: bool = True) -> None:
        """With no status, there was no answer."""
        streak = self._streaks.setdefault((asker.get(), url), _Streak(self.look_ups_begun, self._successes))
        others_answer, streak.successes = self._successes > streak.successes, self._successes
        streak.length += 1
        if status is None or status in LATER:
            is_finding = status != TOO_MANY_REQUESTS and streak.length >= 3 and others_answer
        elif may_fail:
            is_finding = status >= 500
        elif status in STALE and is_link:
            is_finding = streak.length > 1 and self.look_ups_done > streak.look_up
            if streak.length == 1:
                self._look_up()
        else:
            is_finding = True
        if is_finding:
            self._context.judge("requests", self._name, said)
        elif status and streak.length == 1:
            self._context.event("declined", self._name, said)
