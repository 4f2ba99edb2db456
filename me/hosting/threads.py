"""The threads that a piece of foreign code has started, and those that these have started in turn."""

import concurrent.futures.thread
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache, wraps
from typing import Any
from weakref import WeakKeyDictionary

_POLL_S = 0.01

_families: "WeakKeyDictionary[threading.Thread, ThreadFamily]" = WeakKeyDictionary()


class ThreadFamily:
    """The threads that descend from a block of code. Each runs as a daemon, so that none holds up Python's exit."""

    def __init__(self) -> None:
        _follow_new_threads()
        self.asked_as_daemon: WeakKeyDictionary[threading.Thread, bool] = WeakKeyDictionary()

    @contextmanager
    def joined(self) -> Iterator[None]:
        """Within the block, this thread acts for the family."""
        _families[threading.current_thread()] = self
        try:
            yield
        finally:
            _families.pop(threading.current_thread(), None)

    def running(self) -> list[threading.Thread]:
        return [each for each in threading.enumerate() if each in self.asked_as_daemon] if self.asked_as_daemon else []

    def left_behind(self, grace_s: float) -> list[threading.Thread]:
        """Those that, after the grace, would still keep a Python program from ending."""
        deadline = time.monotonic() + grace_s
        while (left := list(filter(self._holds_up_exit, self.running()))) and time.monotonic() < deadline:
            time.sleep(_POLL_S)
        return left

    def abandon(self) -> None:
        """At its exit, Python waits for a pool's work even if the pool's threads are daemons."""
        for thread in self.running():
            concurrent.futures.thread._threads_queues.pop(thread, None)  # type: ignore[attr-defined]  # noqa: SLF001
            if getattr(thread, "pending_work_items", None):  # it manages a pool of processes
                for process in list(getattr(thread, "processes", {}).values()):
                    with suppress(OSError, ValueError):
                        process.kill()

    def _holds_up_exit(self, thread: threading.Thread) -> bool:
        if hasattr(thread, "pending_work_items"):
            return bool(thread.pending_work_items)
        if thread in concurrent.futures.thread._threads_queues:  # noqa: SLF001
            frame = sys._current_frames().get(thread.ident or 0)  # noqa: SLF001
            return frame is not None and frame.f_code is not concurrent.futures.thread._worker.__code__  # noqa: SLF001
        return not self.asked_as_daemon[thread]


def present_family() -> ThreadFamily | None:
    return _families.get(threading.current_thread())


@cache
def _follow_new_threads() -> None:
    """Python keeps no record of who started a thread. Threads outside a family are made and started as ever."""
    make, start = threading.Thread.__init__, threading.Thread.start

    @wraps(make)
    def make_in_family(thread: threading.Thread, *arguments: Any, daemon: bool | None = None, **keys: Any) -> None:
        if daemon is None and (family := present_family()):
            daemon = family.asked_as_daemon.get(threading.current_thread(), False)
        make(thread, *arguments, daemon=daemon, **keys)

    @wraps(start)
    def start_in_family(thread: threading.Thread) -> None:
        if (family := present_family()) and thread.ident is None:
            _families[thread], family.asked_as_daemon[thread] = family, thread.daemon
            thread.daemon = True
        start(thread)

    threading.Thread.__init__ = make_in_family  # type: ignore[method-assign, assignment]
    threading.Thread.start = start_in_family  # type: ignore[method-assign, assignment]
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_families.clear)
