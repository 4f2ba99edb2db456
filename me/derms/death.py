"""What a fork's parent knows of a DERMS in Python, so that it can tell whether that DERMS ended the fork."""

import os
import signal
from pathlib import Path
from typing import NamedTuple

from me.hosting.fork import TICK_S, SharedNote
from me.phrases import number

FROM_OUTSIDE = (signal.SIGKILL, signal.SIGTERM, signal.SIGINT, signal.SIGHUP) if hasattr(os, "fork") else ()

_MARGIN_S = 10.0  # beyond derms.timeout, so that a run which can give up by itself does
_INTERRUPTED_S = 5.0  # for a call to return, once the run has been interrupted
_MOST_BYTES = 2**16


class Activity(NamedTuple):
    """What a user's DERMS is doing."""

    call: str = ""  # that it is in, as "D.step()"
    calls: int = 0  # so far
    timeout_s: float = 0.0
    has_threads: bool = False
    reason: str = ""  # for which it has failed, if the fork has found that out itself
    folder: str = ""  # of the run, once there is one
    time: float = 0.0
    steps: int = 0


class Death(NamedTuple):
    """How a DERMS ended the process of its run."""

    reason: str  # it goes on from "the DERMS"
    folder: Path | None  # None during set-up
    time: float
    steps: int


class Watch:
    """The watch on one fork. The parent makes it, and the fork calls `begin`.

    `earlier` is the death of a fork that did not get through set-up. This one then runs the scenario with a stand-in
    for the DERMS, which fails for that reason, and so leaves a run folder.
    """

    present: "Watch | None" = None  # in a fork that is being watched

    def __init__(self, earlier: Death | None = None) -> None:
        self.earlier, self._note = earlier, SharedNote(_MOST_BYTES)
        self._calls, self._in_call_s, self._is_hung = 0, 0.0, False

    def begin(self) -> None:
        Watch.present = self

    def tell(self, activity: Activity) -> None:
        self._note.write(tuple(activity))  # twice in each step, and a plain tuple pickles faster

    def clear_the_derms(self) -> None:
        """Other code is about to end the fork."""
        self.tell(Activity(folder=self.activity.folder))

    @property
    def activity(self) -> Activity:
        return Activity(*self._note.read() or ())

    def must_end(self, interrupted: bool = False) -> bool:
        """Whether a call hangs where the run cannot give up on it: during set-up, or while it holds Python's lock.

        Time is counted in ticks, so that a pause by Ctrl-Z is none.
        """
        now = self.activity
        self._in_call_s = self._in_call_s + TICK_S if now.call and now.calls == self._calls else 0.0
        self._calls = now.calls
        self._is_hung |= self._in_call_s > now.timeout_s + _MARGIN_S
        return self._is_hung or (interrupted and self._in_call_s > _INTERRUPTED_S)

    def death(self, exit_code: int) -> Death | None:
        """For a fork that ended before its work did. None if that was not the doing of a user's DERMS."""
        last = self.activity
        if self._is_hung:
            reason = hung(last.call, last.timeout_s)
        elif -exit_code in FROM_OUTSIDE or not (last.reason or last.call or last.has_threads):
            return None
        else:
            reason = last.reason or ended_the_process(last.call, exit_code)
        return Death(reason, Path(last.folder) if last.folder else None, last.time, last.steps)


def hung(call: str, timeout_s: float) -> str:
    return f"hung: {call} did not return within {number(timeout_s)} s (derms.timeout)."


def ended_the_process(call: str, exit_code: int) -> str:
    return f"ended the process {how_it_ended(exit_code)}, {f'during {call}' if call else 'from a thread of its own'}."


def how_it_ended(exit_code: int) -> str:
    if exit_code >= 0:
        return f"with exit code {exit_code}"
    return f"by signal {-exit_code} ({signal.strsignal(-exit_code)})"
