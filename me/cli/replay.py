"""`me replay`."""

import operator
import shlex
import sys
import traceback
from typing import TYPE_CHECKING, Annotated

import typer

from me.cli.results import RunPath
from me.cli.runs import parse_overrides
from me.cli.terminal import Verbose, exit_codes, say, show_notices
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
        bool, typer.Option("--pdb", help="Enter the debugger in a Python DERMS: at --until, or where it raises.")
    ] = False,
    verbose: Verbose = False,
) -> None:
    """Give a stored run's observations to its DERMS, and stop at the first answer that differs."""
    with exit_codes():
        import pdb

        from me.core.replay.player import Player
        from me.record.run import Run

        show_notices()
        _fail_on_exit()
        stored = Run(run)
        with times_shown_in(stored.site.clock.zone), Player(stored, parse_overrides(overrides)) as player:
            if debug and not player.is_in_python:
                raise InputError("--pdb is for a DERMS in Python. Start a program in its own debugger: see the manual.")
            time = None if until is None else _time_of(until, stored)
            for line in player.identity:
                say(one_line(line))
            ending = player.play(time, pdb.runcall if debug and time is not None else operator.call)
            if ending.error:
                traceback.print_exception(ending.error)
            if not ending.is_same:
                for line in player.output.splitlines()[-_LAST_LINES:]:
                    say(line, file=sys.stderr)
            _tell(ending)
            if ending.error and debug:
                pdb.post_mortem(ending.error.__traceback__)
            elif ending.time is not None and player.is_in_python and not debug:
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


def _time_of(text: str, run: "Run") -> float:
    from me.files.times import parse_moment

    clock = run.site.clock
    if text.strip().lower() == "failure":
        moments = [each.figures.get("failed_at") for each in run.checks if not each.passed]
        if not (times := [each for each in moments if isinstance(each, int | float)]):
            raise InputError("--until failure: no verdict of this run failed at a moment. Give a time.")
        return min(times)
    try:
        time = clock.moment(parse_moment(text, clock.zone))
    except ValueError as error:
        raise InputError(f"--until {quote(text)} {error}") from None
    if not clock.start_time <= time <= clock.end_time:
        raise InputError(f"--until {quote(text)} is outside the run, {iso(clock.start_time)} to {iso(clock.end_time)}.")
    return time
