"""What every part that a scenario names may know of the run."""

from datetime import UTC, tzinfo

import numpy as np

from me.clock import Clock
from me.findings import Findings
from me.randomness import random_stream
from me.record.journal import Journal
from me.record.messages import SHARES, Exchange, Kind


class Context:
    """A part's view of the run: the clock, random numbers of its own, and its way to the record."""

    def __init__(self, clock: Clock | None, journal: Journal, seed: int, stream: str, place: str = "") -> None:
        self._journal, self._seed, self._stream = journal, seed, stream
        self.clock: Clock | None = clock  # None if the scenario's clock has errors, and the part is only being checked
        self.findings: Findings = journal.findings
        self.place: str = place  # where the scenario names the part, to begin a message with
        self.start_time: float = clock.start_time if clock else 0.0
        self.end_time: float = clock.end_time if clock else 1.0
        self.timestep_s: float = clock.timestep_s if clock else 1.0
        self.zone: tzinfo = clock.zone if clock else UTC  # of times of day
        self.pace: float | None = clock.pace if clock else None  # simulated seconds for each of wall time; None is fast
        self.rng: np.random.Generator = self.random_stream("")

    def random_stream(self, purpose: str) -> np.random.Generator:
        """A generator that follows from the scenario's seed, the part and the purpose, and from nothing else."""
        return random_stream(self._seed, self._stream, purpose)

    def event(self, kind: str, subject: str, message: str) -> None:
        """Add a row to the events table, at the present simulated time."""
        self._journal.event(str(kind), str(subject), str(message))

    def log_exchange(
        self,
        peer: str,
        request: str,
        answer: str = "",
        *,
        request_body: bytes | str = b"",
        answer_body: bytes | str = b"",
        kind: Kind = "poll",
        protocol: str | None = None,
    ) -> None:
        """Offer a request and its answer to the tables `messages` and `peers`, on any thread.

        `kind` is poll, write, refused or unanswered. Left out, `protocol` is the part's own name.
        """
        if kind not in SHARES:
            raise ValueError(f"kind is {kind!r}, and not one of {', '.join(SHARES)}")
        exchange = Exchange(str(peer), str(request), str(answer), _body(request_body), _body(answer_body), kind)
        self._keep(exchange, protocol)

    def _keep(self, exchange: Exchange, protocol: str | None = None) -> None:
        self._journal.messages.add(str(protocol or self._stream), self._journal.time, self.end_time, exchange)

    def warn(self, message: str) -> None:
        self._journal.warn(str(message))


def _body(given: object) -> bytes | str:
    if isinstance(given, bytes | bytearray | memoryview):
        return bytes(given)
    return "" if given is None else str(given)
