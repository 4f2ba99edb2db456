"""One run as the page's server holds it."""

import threading
import time
from functools import cached_property
from pathlib import Path

from me.view.folder_watch import FolderWatch
from me.view.names import Names
from me.view.overview import Overview
from me.view.snapshot import Snapshot
from me.record.run import Run


class ShownRun:
    """A run folder that may still be growing. It is read only when a page asks, and again only if it has changed."""

    def __init__(self, folder: Path) -> None:
        self._watch, self._lock = FolderWatch(folder), threading.Lock()
        self._watch.changed_at_ns()
        self.run = Run(folder)
        self._snapshot: Snapshot | None = None
        self.overview = Overview()
        self.asked_at = -float("inf")  # on the monotonic clock
        self.end_is_shown = False

    def now(self) -> Snapshot:
        with self._lock:
            self.asked_at, changed_at_ns = time.monotonic(), self._watch.changed_at_ns()
            run, before = Run(self.run.folder), self._snapshot
            is_same = before and before.run.summary == run.summary
            if not (before and is_same and (run.status != "running" or before.changed_at_ns == changed_at_ns)):
                vars(run)["site"] = self.run.site  # it never changes, and is slow to read
                before = self._snapshot = Snapshot(run, changed_at_ns)
            return before

    @cached_property
    def names(self) -> Names:
        return Names(self.run.site)
