"""What the commands print, and how an error becomes an exit code."""

import errno
import os
import signal
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Annotated, TextIO

import typer

from me.errors import InputError, MEError
from me.hosting.signals import INTERRUPTS, repeat_lost_interrupts
from me.phrases import one_line, printable

INTERRUPTED = 130

_COLOURS = {"PASSED": "green", "FAILED": "red", "warning:": "yellow", "error:": "red", "ERROR": "yellow"}
_COLOURS |= {"SERVICE": "cyan", "VIOLATION": "red", "CLEARED": "green"}
_verbose: list[bool] = []  # the option may stand before the command or after it
_interrupted_at: list[float] = []
_SAME_INTERRUPT_S = 2.0


def _note_verbose(value: bool) -> None:
    _verbose.append(value)


Verbose = Annotated[bool, typer.Option("--verbose", help="Show the traceback of an error.", callback=_note_verbose)]


def say(text: str, label: str = "", file: TextIO | None = None) -> None:
    """Print users' text as text. After a label, which is in colour, it keeps to one line."""
    _print(one_line(text) if label else printable(text), label, file)


def _print(text: str, label: str, file: TextIO | None) -> None:
    styled = typer.style(label, fg=_COLOURS[label], bold=True) + " " if label else ""
    try:
        typer.echo(styled + text, file=file, color=False if os.environ.get("NO_COLOR") else None)
    except OSError as error:  # `me run … | head` still exits by its verdict, and a terminal may have hung up
        if error.errno not in (errno.EPIPE, errno.EIO):
            raise
        _silence(file or sys.stdout)


def _silence(stream: TextIO) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def handle_interrupts() -> None:
    """SIGTERM and SIGHUP end a command as Ctrl-C does. One that is sent twice at once does not cut the ending short."""

    def interrupt(*_: object) -> None:
        if not _interrupted_at or time.monotonic() - _interrupted_at[-1] > _SAME_INTERRUPT_S:
            _interrupted_at.append(time.monotonic())
            raise KeyboardInterrupt

    for number in INTERRUPTS:
        if number.name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # as nohup leaves it
            signal.signal(number, interrupt)
    repeat_lost_interrupts(_interrupted_at.clear)


def warn(warnings: list[str]) -> None:
    for warning in warnings:
        say(warning, "warning:", sys.stderr)


def show_notices() -> None:
    """What a user must know while a run is going, such as where it listens."""
    import logging

    logger = logging.getLogger("me")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)


def explain(error: BaseException) -> tuple[str, int]:
    """Print an error, and return its message and its exit code."""
    if any(_verbose):
        traceback.print_exception(error)
    if isinstance(error, KeyboardInterrupt) or _interrupted_at:  # a library may have made another error of it
        message, code = "The run was interrupted.", INTERRUPTED
    elif isinstance(error, MEError):
        message, code = str(error), error.exit_code
    else:
        message, code = (
            f"ME could not finish: {type(error).__name__}: {error}. --verbose shows where.",
            MEError.exit_code,
        )
    shown = one_line(message)
    if isinstance(error, InputError) and code != INTERRUPTED:
        shown = str(InputError(*map(one_line, error.faults)))
    _print(shown, "error:", sys.stderr)
    return message, code


@contextmanager
def exit_codes() -> Iterator[None]:
    try:
        yield
        sys.stdout.flush()
    except BrokenPipeError:  # `me export … | head`
        _silence(sys.stdout)
    except (Exception, KeyboardInterrupt) as error:
        raise typer.Exit(explain(error)[1]) from None


def clear_progress_bar() -> None:
    """After a process that died while it showed one."""
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.control import Control
        from rich.segment import ControlType

        Console(stderr=True).control(
            Control(ControlType.CARRIAGE_RETURN, (ControlType.ERASE_IN_LINE, 2), ControlType.SHOW_CURSOR)
        )


@contextmanager
def progress_bar(name: str, unit: str = "steps") -> Iterator[Callable[[int, int], None] | None]:
    """A function to report progress to, or None away from a terminal."""
    if not sys.stderr.isatty():
        yield None
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TextColumn(unit), TimeRemainingColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(one_line(name), total=None)
        sys.addaudithook(lambda event, _: bar.stop() if event == "pdb.Pdb" else None)  # it would hide the prompt

        def advance(done: int, total: int) -> None:
            if done == 1 or done % (total // 1000 + 1) == 0:
                bar.update(task, completed=done, total=total)

        yield advance
