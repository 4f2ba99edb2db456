"""One run as the page's server holds it."""

import math
import threading
import time
from functools import cached_property
from pathlib import Path

from me.record.run import Run
from me.view.folder_watch import FolderWatch
from me.view.names import Names
from me.view.overview import Overview
from me.view.snapshot import Snapshot

_OPEN_S, _FETCH_S = 8.0, 1.5


class ShownRun:
    """A run folder that may still be growing. It is read only when a page asks, and again only if it has changed."""

    def __init__(self, folder: Path) -> None:
        self._watch, self._lock = FolderWatch(folder), threading.Lock()
        self._watch.changed_at_ns()
        self.run = Run(folder)
        self._snapshot: Snapshot | None = None
        self.overview = Overview()
        self._asked_at, self.end_shown_at = -math.inf, math.inf  # on the monotonic clock

    def now(self) -> Snapshot:
        with self._lock:
            self._asked_at, changed_at_ns = time.monotonic(), self._watch.changed_at_ns()
            run, before = Run(self.run.folder), self._snapshot
            is_same = before and before.run.summary == run.summary
            if not (before and is_same and (run.status != "running" or before.changed_at_ns == changed_at_ns)):
                vars(run)["site"] = self.run.site  # it never changes, and is slow to read
                before = self._snapshot = Snapshot(run, changed_at_ns)
            return before

    @property
    def is_awaited(self) -> bool:
        """Whether a page is following the run, and has not had its end, with a moment to fetch what goes with that."""
        now = time.monotonic()
        return now - self._asked_at < _OPEN_S and now < self.end_shown_at + _FETCH_S

    @cached_property
    def names(self) -> Names:
        return Names(self.run.site)
