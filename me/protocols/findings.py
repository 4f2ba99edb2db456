"""The count of how often a DERMS kept and broke the rules of a protocol."""

import math
import threading
from dataclasses import dataclass

from me.record.journal import Journal

_MOST_EVENTS = 1000  # for one rule


@dataclass
class _Tally:
    checked: int = 0
    broken: int = 0
    first: str = ""
    first_at: float = math.nan


class ProtocolFindings:
    """Those of one protocol. Any thread may add to them."""

    def __init__(self, protocol: str, journal: Journal) -> None:
        self._protocol, self._journal = protocol, journal
        self._tallies: dict[str, _Tally] = {}
        self._lock = threading.Lock()

    def add(self, rule: str, subject: str, finding: str | None) -> None:
        with self._lock:
            tally = self._tallies.setdefault(rule, _Tally())
            tally.checked += 1
            if finding is None:
                return
            tally.broken += 1
            if tally.broken == 1:
                tally.first, tally.first_at = self._journal.redaction(finding), self._journal.time
            if tally.broken <= _MOST_EVENTS:
                self._journal.event("finding", subject, finding)

    def write(self) -> None:
        time = self._journal.time
        with self._lock:
            rows = [
                (time, self._protocol, rule, each.first, each.checked, each.broken, each.first_at)
                for rule, each in self._tallies.items()
            ]
        self._journal.rows("protocol_totals", rows)
