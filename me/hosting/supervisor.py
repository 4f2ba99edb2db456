"""Runs a command, and ends every process of it when the command ends or ME does, even if ME is killed.

`Child` starts this file as a script and holds its standard input open. It exits with the command's exit code, which
for a signal is 128 plus its number, as in a shell.
"""

import ctypes
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import SimpleQueue
from typing import IO

_PR_SET_PDEATHSIG, _PR_SET_CHILD_SUBREAPER = 1, 36
_KILL_S = 2  # for a process to vanish once it is killed
_CANNOT_START = 127

MOST_LOG_BYTES = 8 * 2**20
_KEPT_BYTES = 2**20  # of a full log's beginning, and of its end
_GAP = f"\n[ME has left out the middle of this log, to keep it within {MOST_LOG_BYTES >> 20} MiB.]\n".encode()


def supervise(command: list[str], piped: bool, grace_s: float, capped: bool) -> int:
    endings: SimpleQueue[int | None] = SimpleQueue()  # the command's exit code, or None if it is to be stopped
    signal.signal(signal.SIGTERM, lambda *_: endings.put(None))
    try:
        child = subprocess.Popen(
            command,
            stdin=subprocess.PIPE if piped else subprocess.DEVNULL,
            stdout=subprocess.PIPE if capped else None,
            stderr=subprocess.STDOUT if capped else None,
            preexec_fn=adopt(),
        )
    except OSError as error:
        print(f"{command[0]} cannot be started: {error.strerror}", file=sys.stderr)
        return _CANNOT_START

    def report(wait: Callable[[], int | None]) -> None:
        endings.put(wait())

    for wait in (child.wait, partial(_relay_input, child.stdin)):
        threading.Thread(target=report, args=(wait,), daemon=True).start()
    output = threading.Thread(target=_relay_output, args=(child.stdout,), daemon=True)
    output.start()
    import psutil  # only now, so that the command does not wait for it

    code = endings.get()
    asking = [(psutil.Process.terminate, grace_s)] if code is None and grace_s else []  # a crash is told at once
    for end, seconds in asking + [(psutil.Process.kill, _KILL_S)] * 2:  # twice, for any that were just being forked
        processes = psutil.Process().children(recursive=True)
        for process in processes:
            with suppress(psutil.Error):
                end(process)
        psutil.wait_procs(processes, seconds)
    output.join(_KILL_S)
    code = -signal.SIGTERM if code is None else code
    return code if code >= 0 else 128 - code


def append_capped(log: IO[bytes], data: bytes) -> None:
    """Add to a file that is open as "a+b" with no buffer. Where it would grow too large, it loses its middle."""
    size = log.seek(0, os.SEEK_END)
    if size + len(data) > MOST_LOG_BYTES:
        log.seek(max(size - _KEPT_BYTES, 0))
        end = (log.read() + data)[-_KEPT_BYTES:]
        log.truncate(min(size, _KEPT_BYTES))
        data = data[: max(_KEPT_BYTES - size, 0)] + _GAP + end
    log.write(data)


def _relay_output(pipe: IO[bytes] | None) -> None:
    if pipe:
        with open(1, "a+b", buffering=0, closefd=False) as log:
            while data := os.read(pipe.fileno(), 2**16):
                with suppress(OSError):  # a full disk is for ME to report, and must not block the command
                    append_capped(log, data)


def adopt() -> Callable[[], object] | None:
    """On Linux, become the parent of processes that detach themselves, so that they can be found.

    A child calls the function that is returned, and then dies even with a parent that is killed.
    """
    if sys.platform != "linux":
        return None
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)
    return partial(prctl, _PR_SET_PDEATHSIG, signal.SIGKILL, 0, 0, 0)


def _relay_input(pipe: IO[bytes] | None) -> None:
    """Returns when ME has closed its end, or has ended."""
    while data := os.read(0, 2**16):
        if pipe:
            with suppress(OSError):  # the command has ended, which the other thread reports
                pipe.write(data)
                pipe.flush()


if __name__ == "__main__":
    options = json.loads(sys.argv[1])
    exit_code = supervise(sys.argv[2:], options["piped"], options["grace_s"], options["capped"])
    if options["scratch"]:
        shutil.rmtree(options["scratch"], ignore_errors=True)
    os._exit(exit_code)
