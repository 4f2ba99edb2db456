"""`me replay`."""

import operator
import shlex
import sys
import traceback
from typing import TYPE_CHECKING, Annotated

import typer

from me.cli.results import RunPath
from me.cli.runs import parse_overrides
from me.cli.terminal import INTERRUPTED, Verbose, exit_codes, say, show_notices
from me.cli.watching import owns_the_process
from me.errors import InputError
from me.hosting.exits import before_exits, exit_at_once
from me.phrases import iso, one_line, quote, short_path, times_shown_in

if TYPE_CHECKING:
    from me.core.replay.player import Ending
    from me.record.run import Run

_LAST_LINES = 30  # of a program's output


def replay(
    run: RunPath,
    overrides: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="Replace a key of derms, as in derms.gain=2.")
    ] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="Stop after this step: a time, a duration, or `failure`.")
    ] = None,
    debug: Annotated[
        bool, typer.Option("--pdb", help="Debug a Python DERMS at --until or the failure, or where it raises.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Give a stored run's observations to its DERMS, and stop at the first answer that differs."""
    with exit_codes():
        from bdb import BdbQuit

        from me.core.replay.debugger import call_in_debugger, debug_error
        from me.core.replay.player import Player
        from me.record.run import Run

        show_notices()
        _fail_on_exit()
        stored = Run(run)
        with times_shown_in(stored.site.clock.zone), Player(stored, parse_overrides(overrides)) as player:
            if debug and not player.is_in_python:
                hint = "Start it in its own debugger, with --set derms.command=null --set derms.port=8765."
                raise InputError(f"--pdb is for a DERMS in Python, and this is a program. {hint}")
            if debug and until is None and _failures(stored):
                until = "failure"
            time = None if until is None else _time_of(until, stored)
            for line in player.identity:
                say(one_line(line))
            ending = player.play(time, call_in_debugger if debug and time is not None else operator.call)
            if isinstance(ending.error, BdbQuit):
                say("The replay was stopped in the debugger.")
                sys.exit(INTERRUPTED)
            if ending.error:
                traceback.print_exception(ending.error)
            for line in () if ending.is_same else player.output.splitlines()[-_LAST_LINES:]:
                say(line, file=sys.stderr)
            _tell(ending)
            if ending.error and debug:
                debug_error(ending.error)
            elif ending.time is not None and player.is_in_python and not (debug and ending.time == time):
                settings = [word for pair in overrides or () for word in ("--set", pair)]
                words = ["me", "replay", short_path(run), *settings, "--until", iso(ending.time), "--pdb"]
                say(f"To debug that step: {one_line(shlex.join(words))}")
    raise typer.Exit(0 if ending.is_same else 1)


def _fail_on_exit() -> None:
    """A DERMS in Python that ends the process must not end it with 0."""

    def in_python(exit_code: int) -> None:
        raise SystemExit(exit_code)

    def in_c() -> None:
        say("The DERMS ended the process by C's exit().")
        exit_at_once(1)

    if owns_the_process():
        before_exits(in_python, in_c)


def _tell(ending: "Ending") -> None:
    say(one_line(ending.sentence))
    for line in ending.details:
        say(f"  {one_line(line)}")


def _failures(run: "Run") -> list[float]:
    moments = [each.figures.get("failed_at") for each in run.checks if not each.passed]
    return [each for each in moments if isinstance(each, int | float)]


def _time_of(text: str, run: "Run") -> float:
    from me.record.moments import typed_time

    clock = run.site.clock
    if text.strip().lower() == "failure":
        if not _failures(run):
            raise InputError("--until failure: no verdict of this run failed at a moment. Give a time.")
        return min(_failures(run))
    if not clock.start_time <= (time := typed_time(text, clock)) <= clock.end_time:
        raise InputError(f"--until {quote(text)} is outside the run, {iso(clock.start_time)} to {iso(clock.end_time)}.")
    return time
