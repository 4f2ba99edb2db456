"""Keeps a user's DERMS in Python from ending ME's process, holding it up, or using up its file descriptors."""

import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

from me.derms.death import Activity, Watch, ended_the_process
from me.derms.leaks import Growth
from me.errors import DERMSFailure, InputError
from me.hosting.descriptors import Reserve, open_descriptors
from me.hosting.exits import before_exits, exit_at_once
from me.hosting.threads import ThreadFamily, present_family
from me.phrases import count, number, one_line, quote, some
from me.record.folder import DERMS_LOG

_GRACE_S = 2.0  # for its threads to end after close()
_LOOK_S = 0.005
_FAILED = 1  # the exit code
_LONGEST_REASON = 2000

_open: list["Containment"] = []
_telling = threading.RLock()


class Containment(ThreadFamily):
    """All that ME watches of one user's DERMS, from the loading of its file until `close`."""

    def __init__(self, timeout_s: float) -> None:
        super().__init__()
        _hook_exits(os.getpid())
        self.timeout_s = timeout_s
        self.on_failure: Callable[[], None] = lambda: None  # called on any thread
        self._activity, self._reserve = Activity(timeout_s=timeout_s), Reserve()
        self._growth = Growth(0, open_descriptors)
        self._is_out_of_descriptors, self._next_look = False, 0.0
        _open.append(self)

    @contextmanager
    def setting_up(self, call: str, place: str) -> Iterator[None]:
        """For its code that runs on this thread, before there is a run that it could fail."""
        try:
            with self.calling(call), self.joined():
                yield
        except InputError as error:
            for exited in (each for each in error.faults if " raised SystemExit: " in each):
                self.fail(f"called sys.exit() during set-up: {exited}")
            self._end_set_up(place)
            raise
        self._end_set_up(place)

    def begin(self, run_folder: Path, start_time: float, steps: int) -> None:
        self._growth = Growth(steps, open_descriptors)
        self._tell(folder=str(run_folder), time=start_time)

    @contextmanager
    def calling(self, call: str, **progress: float) -> Iterator[None]:
        """A call that this thread gives up on may still be running, as a thread of the DERMS's own may."""
        self._tell(call=call, calls=self._activity.calls + 1, **progress)
        try:
            yield
        except DERMSFailure:
            self._tell(call="", has_threads=True)
            raise
        except BaseException:
            self._tell(call="")
            raise
        self._tell(call="", has_threads=bool(self.running()))

    def fail(self, reason: str) -> None:
        if not self._activity.reason:
            self._tell(reason=reason[:_LONGEST_REASON])
            self.on_failure()

    def check(self, in_full: bool = True) -> None:
        """Unless `in_full`, descriptors are looked at only now and then, since that costs as much as a small step."""
        if in_full or time.monotonic() > self._next_look:
            self._check_descriptors()
            self._next_look = time.monotonic() + _LOOK_S
        if self._activity.reason:
            raise DERMSFailure(self._activity.reason)

    def after_step(self) -> None:
        self._growth.step()

    def check_nothing_is_left(self, call: str) -> None:
        """After its close()."""
        left = self.left_behind(_GRACE_S)
        self.check()
        if left:
            names = some([quote(thread.name) for thread in left])
            raise DERMSFailure(
                f"left {count(len(left), 'thread')} running {number(_GRACE_S)} s after {call}: "
                f"{names}. End its threads and its pools' work there, or make a thread a daemon."
            )
        counts = self._growth.counts
        if self._growth.never_stopped and (now := open_descriptors()) >= counts[-2]:
            raise DERMSFailure(_leaked(f"{now:,} are open after {call}, and their number rose all through the run"))

    def close(self) -> None:
        self._check_descriptors()
        if self._is_out_of_descriptors and Watch.present:
            exit_at_once(_FAILED)  # it may take those that were freed, so the parent finishes the record
        self._reserve.free()
        self.abandon()
        if self in _open:
            _open.remove(self)

    def on_exit(self, exit_code: int) -> None:
        """It has called `os._exit`, which ends only the thread that called it."""
        self.fail(ended_the_process(self._activity.call, exit_code))
        raise SystemExit(exit_code)

    def on_c_exit(self) -> None:
        """C's `exit` cannot be undone. With no parent to judge the run, its exit code must at least not be 0."""
        self._tell(has_threads=True)
        if Watch.present:
            return
        during = f" during {self._activity.call}" if self._activity.call else ""
        message = one_line(f"FAILED derms: the DERMS ended the process by C's exit(){during}.").encode() + b"\n"
        with suppress(OSError):
            os.write(2, message)
        if self._activity.folder:  # pytest drops the output of a process that ends so
            with suppress(OSError), Path(self._activity.folder, DERMS_LOG).open("ab") as log:
                log.write(message)
        exit_at_once(_FAILED)

    def _check_descriptors(self) -> None:
        if self._reserve.is_needed():
            self._reserve.free()
            self._is_out_of_descriptors = True
            self.fail(_leaked("the process has run out of file descriptors (ulimit -n)"))

    def _end_set_up(self, place: str) -> None:
        try:
            self.check()
        except DERMSFailure as failure:
            if Watch.present:
                exit_at_once(_FAILED)  # and the parent makes a failed run of it
            raise InputError(f"{place}: the DERMS {failure}") from None

    def _tell(self, **changes: Any) -> None:
        with _telling:
            self._activity = self._activity._replace(**changes)
            if Watch.present:
                Watch.present.tell(self._activity)


def _leaked(evidence: str) -> str:
    return f"leaked connections or files: {evidence}. Close each one, or use it again."


def _responsible() -> Containment | None:
    """A thread that C code has started has no known origin, and ME starts none that exits."""
    if isinstance(family := present_family(), Containment):
        return family
    return _open[-1] if _open and threading.current_thread().name.startswith("Dummy-") else None


@cache
def _hook_exits(pid: int) -> None:
    """Once in each process."""

    def in_python(exit_code: int) -> None:
        if containment := _responsible():
            containment.on_exit(exit_code)
        elif Watch.present:  # other code of the user's, such as a source
            Watch.present.clear_the_derms()

    def in_c() -> None:
        if containment := _responsible():
            containment.on_c_exit()
        elif Watch.present:
            Watch.present.clear_the_derms()

    before_exits(in_python, in_c)
