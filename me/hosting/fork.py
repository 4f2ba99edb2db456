"""Work that is done in a fork, so that this process outlives whatever ends that one."""

import mmap
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from me.hosting.signals import INTERRUPTS
from me.hosting.supervisor import adopt

TICK_S = 0.25

_MOST_RESULT_BYTES = 2**27  # only what is written takes memory
_EXIT_S = 5.0  # for a fork to run its exit handlers, once its work is done
_ORPHANS_S = 3.0  # for a supervisor to end its own processes


class SharedNote:
    """A value that a fork writes and its parent reads. It needs no file descriptor, and outlasts a crash."""

    def __init__(self, most_bytes: int) -> None:
        self._memory = mmap.mmap(-1, most_bytes)

    def write(self, value: Any) -> None:
        data = pickle.dumps(value)
        self._memory[: len(data)] = data

    def read(self) -> Any:
        """None until there is one, and while it is half written."""
        with suppress(Exception):
            return pickle.loads(self._memory)
        return None


class Forked(NamedTuple):
    """How a fork ended."""

    value: Any  # what its work returned, or None if it died first
    exit_code: int  # negative for a signal
    interrupted: bool


def wait_for_fork(pid: int, must_end: Callable[[], bool]) -> int:
    """Its exit code, negative for a signal. It is killed if `must_end`, which is asked every TICK_S."""

    def tick(*_: object) -> None:
        if must_end():
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    before = signal.signal(signal.SIGALRM, tick)
    signal.setitimer(signal.ITIMER_REAL, TICK_S, TICK_S)
    try:
        return os.waitstatus_to_exitcode(os.waitpid(pid, 0)[1])
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, before)


def in_fork(work: Callable[[], Any], must_end: Callable[[bool], bool]) -> Forked:
    """Do the work in a fork that shares this terminal, gets this process's interrupts, and dies with it. Linux only.

    `must_end` is told whether an interrupt has come. The fork leaves by SystemExit, which the callers must let pass,
    so that its files are flushed and its exit handlers run. No process that it started is left.
    """
    result, parent, others = SharedNote(_MOST_RESULT_BYTES), os.getpid(), _children()
    pid = 0
    came: list[int] = []
    done_at: list[float] = []

    def pass_on(number: int, _: object) -> None:
        came.append(number)
        if pid:
            with suppress(ProcessLookupError):
                os.kill(pid, number)

    def is_overdue() -> bool:
        if not done_at and result.read() is not None:
            done_at.append(time.monotonic())
        return time.monotonic() - done_at[0] > _EXIT_S if done_at else must_end(bool(came))

    _flush()
    die_with_parent = adopt()
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)  # if it is ignored, a fork's exit code is lost
    handlers = {each: signal.signal(each, pass_on) for each in INTERRUPTS if callable(signal.getsignal(each))}
    try:
        if pid := os.fork():
            if came:
                os.kill(pid, came[0])
            exit_code, pid = wait_for_fork(pid, is_overdue), 0
            if orphans := [each for each in _children() if each not in others]:
                _end_orphans(orphans)
            return Forked(result.read(), exit_code, bool(came))
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    try:
        if die_with_parent:
            die_with_parent()
        if os.getppid() == parent:
            value = work()
            _flush()
            result.write(value)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)
    except Exception as error:
        sys.exit(f"{type(error).__name__}: {error}")
    for number in handlers:
        signal.signal(number, signal.SIG_DFL)
    sys.exit(0)


def _children() -> list[Any]:
    """There are seldom any, and psutil would read every process of the machine to find that out."""
    try:
        os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
    except ChildProcessError:
        return []
    import psutil

    return list(psutil.Process().children())


def _flush() -> None:
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError, AttributeError):
            stream.flush()


def _end_orphans(orphans: list[Any]) -> None:
    """One that kept this process's output open would hold up whoever reads that."""
    import psutil

    everyone = list(orphans)
    for orphan in orphans:
        with suppress(psutil.Error, OSError):
            everyone += orphan.children(recursive=True)
            orphan.kill() if os.getsid(orphan.pid) == os.getsid(0) else orphan.terminate()
    psutil.wait_procs(orphans, _ORPHANS_S)
    for process in everyone:
        with suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(everyone, _ORPHANS_S)
