"""Where every part of a run puts its events, warnings and traces."""

import threading
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from me.findings import Findings
from me.phrases import count, iso
from me.record.messages import MessageLog
from me.record.redaction import Redaction
from me.record.tables import JOURNALED

# The first event of each of these kinds is repeated among the warnings, where nobody can miss it.
_TROUBLE = (
    "clipped",
    "undelivered",
    "outage",
    "stale",
    "ignored",
    "refused",
    "expired",
    "finding",
    "no_contact",
    "declined",
)
_QUOTING = ("refused", "finding", "no_contact", "error")  # the kinds of event that may quote what a peer has sent


class Event(NamedTuple):
    """A row of the events table."""

    time: float
    kind: str
    subject: str
    message: str


class Journal:
    """A run's events, warnings and traces, until the log writes them. Any thread may add to it."""

    def __init__(self, findings: Findings, time: float) -> None:
        self.findings = findings
        self.time = time  # the simulated time, which `EDMTimekeeper` moves on
        self.counts: Counter[str] = Counter()
        self.first: dict[str, Event] = {}
        self._unwritten: dict[str, list[tuple[Any, ...]]] = {table: [] for table in JOURNALED}
        self.unjudged: list[str] = []  # the warnings of what no check looks at, which come last
        self._lock = threading.Lock()
        self.redaction = Redaction()
        self.messages = MessageLog(time, self.redaction, self.event)

    def event(self, kind: str, subject: str, message: str, time: float | None = None) -> None:
        """At the present time, unless it is only now known of the step that has just ended."""
        if kind in _QUOTING:
            subject, message = self.redaction(subject), self.redaction(message)
        event = Event(self.time if time is None else time, kind, subject, message)
        with self._lock:
            self.counts[kind] += 1
            self.first.setdefault(kind, event)
            self._unwritten["events"].append(event)

    def trace(self, chart: str, values: Mapping[str, float]) -> None:
        with self._lock:
            self._unwritten["traces"] += [(self.time, chart, name, value) for name, value in values.items()]

    def discomfort(self, der: str, kind: str, began: float, duration_s: float, depth: float) -> None:
        """An owner was let down for a time that is now over."""
        with self._lock:
            self._unwritten["discomfort"].append((self.time, der, kind, began, duration_s, depth))

    def rows(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        """Each has the time, the labels and the values of a table that has a row whenever there is something to say."""
        with self._lock:
            self._unwritten[table] += rows

    def warn(self, message: str) -> None:
        self.findings.warn(message)

    def take_unwritten(self, table: str) -> list[tuple[Any, ...]]:
        if table == "messages":
            return self.messages.take_messages()
        if table == "peers":
            return self.messages.take_peers(self.time)
        with self._lock:
            rows, self._unwritten[table] = self._unwritten[table], []
        return rows

    def warnings(self) -> list[str]:
        troubles = [self.first[kind] for kind in _TROUBLE if kind in self.first]
        of_events = [
            f"At {iso(event.time)}: {event.message} The events table has {count(self.counts[event.kind], 'event')} "
            f"of the kind {event.kind}."
            for event in troubles
        ]
        return self.findings.warnings + of_events + self.unjudged
