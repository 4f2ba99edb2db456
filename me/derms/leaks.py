"""Tells a DERMS that leaks connections from one that keeps a pool of them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise

from me.errors import DERMSFailure
from me.hosting.sockets import Listener

_SAMPLES = 10
_POOL = 256  # connections that a server holds, beyond those for each DER
_FOR_EACH_DER = 2


class Growth:
    """A count at the end of each tenth of a run. A pool's levels off, and a leak's does not."""

    def __init__(self, steps: int, count: Callable[[], int]) -> None:
        self._due = {steps * tenth // _SAMPLES for tenth in range(1, _SAMPLES + 1)}
        self._count, self._steps = count, 0
        self.counts: list[int] = []

    def step(self) -> None:
        self._steps += 1
        if self._steps in self._due:
            self.counts.append(self._count())

    @property
    def never_stopped(self) -> bool:
        return len(self.counts) == _SAMPLES and all(before < after for before, after in pairwise(self.counts))


class ConnectionLimit:
    """The limit on the connections that a DERMS keeps open to one of ME's servers.

    With `by_device`, a DERMS may take the whole run to open one for each DER.
    """

    def __init__(self, server: str, listeners: Sequence[Listener], steps: int, ders: int, by_device: bool) -> None:
        self._server, self._listeners, self._expected = server, listeners, ders * by_device
        self._growth = Growth(steps, self._open)
        for listener in listeners:
            listener.most = _POOL + _FOR_EACH_DER * ders

    def step(self) -> None:
        """After the DERMS's part in each step."""
        self.check()
        self._growth.step()
        if self._growth.never_stopped and (count := self._growth.counts[-1]) > self._expected:
            raise self._failure(f"{count:,} to {self._server} are open, and their number rose all through the run")

    def check(self) -> None:
        if count := max((listener.full_at for listener in self._listeners), default=0):
            raise self._failure(f"{count:,} to {self._server} were open at once, and ME takes no more")

    def _open(self) -> int:
        return sum(listener.open_connections() for listener in self._listeners)

    @staticmethod
    def _failure(evidence: str) -> DERMSFailure:
        return DERMSFailure(f"leaked connections: {evidence}. Close each one, or use it again.")


@contextmanager
def leaks_first(limits: Sequence[ConnectionLimit]) -> Iterator[None]:
    """A DERMS that is refused a connection may crash or hang for that, and the leak is then what to report."""
    try:
        yield
    except DERMSFailure:
        for limit in limits:
            limit.check()
        raise
