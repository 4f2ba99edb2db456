"""A command's work on one scenario, done where a DERMS that ends the process cannot end the command."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Generic, NamedTuple, TypeVar

from me.cli.terminal import clear_progress_bar
from me.derms.death import FROM_OUTSIDE, Death, Watch, how_it_ended
from me.errors import MEError
from me.hosting.fork import in_fork

T = TypeVar("T")

_may_fork: list[bool] = []


class Watched(NamedTuple, Generic[T]):
    """How the work ended. Without a value it has a death, or else an error."""

    value: T | None
    death: Death | None = None
    error: BaseException | None = None  # an interrupt may come with a value
    folder: Path | None = None  # of a run that was cut short, if that is known


def allow_forks() -> None:
    """For a process that is ME's alone. A program that calls a command as a function must not be forked."""
    _may_fork.append(sys.platform == "linux")


def owns_the_process() -> bool:
    return bool(_may_fork)


def watched(work: Callable[[], T], earlier: Death | None = None) -> Watched[T]:
    if not any(_may_fork):
        return Watched(work())
    watch = Watch(earlier)

    def begin() -> T:
        watch.begin()
        return work()

    value, exit_code, interrupted = in_fork(begin, watch.must_end)
    if value is None:
        clear_progress_bar()
    folder = Path(watch.activity.folder) if watch.activity.folder else None
    if interrupted:
        return Watched(value, None, KeyboardInterrupt(), folder)
    if value is not None:
        return Watched(value)
    if death := watch.death(exit_code):
        return Watched(None, death)
    cause = f"ended {how_it_ended(exit_code)}"
    if -exit_code in FROM_OUTSIDE:
        cause = f"was killed {how_it_ended(exit_code)}, perhaps for lack of memory"
    return Watched(None, None, MEError(f"ME could not finish: the run's process {cause}."), folder)
