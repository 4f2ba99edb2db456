"""`me sweep`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from me.cli.runs import Overrides, parse_overrides
from me.cli.terminal import Verbose, exit_codes, explain, progress_bar, say, warn
from me.errors import MEError
from me.phrases import count, one_line, short_path

if TYPE_CHECKING:
    from me.studies.outcome import Outcome, Row

_EXIT_CODES = {"passed": 0, "failed": 1, "error": MEError.exit_code}
_MOST_LINES = 40


def sweep(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The scenario.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The sweep's folder. Runs that are in it are not done again.")
    ] = None,
    vary: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Run each value. Repeat it for every combination.")
    ] = None,
    find: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=LOW..HIGH", help="Find the value at which the checks begin to fail."),
    ] = None,
    overrides: Overrides = None,
    seeds: Annotated[int, typer.Option(metavar="N", help="Run each value with N seeds.")] = 1,
    pass_share: Annotated[
        float, typer.Option(metavar="SHARE", help="A value passes when this share of its seeds does.")
    ] = 1.0,
    precision: Annotated[
        str | None, typer.Option(metavar="AMOUNT", help="Of a limit: 0.01, 2s or 5%. Default: 1/100 of the range.")
    ] = None,
    probes: Annotated[
        int | None, typer.Option(metavar="N", help="Values tried across the range before it is halved. Default: 9.")
    ] = None,
    log: Annotated[
        bool | None, typer.Option("--log/--linear", help="Search by factors. Default: if HIGH is 1000 × LOW or more.")
    ] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Runs at once. Default: one for each core.")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    verbose: Verbose = False,
) -> None:
    """Run a scenario over many values, or find the value at which it begins to fail."""
    with exit_codes():
        from me.studies.request import read_request
        from me.studies.sweep import run_sweep

        fixed = parse_overrides(overrides)
        request = read_request(config, fixed, vary or [], find or [], seeds, pass_share, precision, probes, log)
        with progress_bar(config.stem, "runs") as progress:
            outcome = run_sweep(request, out, workers, scheduler, _Listener(progress))
        _summarize(outcome)
    raise typer.Exit(explain(outcome.stopped)[1] if outcome.stopped else _EXIT_CODES[outcome.status])


class _Listener:
    """A sweep's progress on the terminal. Away from a terminal there is no bar, so a log gets a line for each run."""

    def __init__(self, progress: Callable[[int, int], None] | None) -> None:
        self._progress = progress

    def warn(self, message: str) -> None:
        warn([message])

    def finished(self, row: "Row", done: int, expected: int) -> None:
        if self._progress:
            self._progress(done, expected)
        elif not row.reused:
            say(one_line(f"[{done}/{expected}] {_name(row)}: {row.status}"), file=sys.stderr)


def _name(row: "Row") -> str:
    from me.studies.request import label_of

    return label_of(row.values | {"seed": row.seed})


def _summarize(outcome: "Outcome") -> None:
    from me.record.folder import REPORT
    from me.studies.request import label_of

    request, counts = outcome.request, outcome.counts
    points = [] if request.find else [point for point in outcome.points if point.passes is not None]
    for point in points[:_MOST_LINES]:
        seeds = [f"{point.passed_seeds} of {request.seeds} seeds passed."] * (request.seeds > 1)
        told = " ".join([*seeds, point.evidence.reason]).strip()
        say(": ".join(filter(None, [label_of(point.values), told])), point.status.upper())
    if points[_MOST_LINES:]:
        say(f"The table has {len(points) - _MOST_LINES:,} more.")
    for row in [row for row in outcome.rows if row.status == "error"][:_MOST_LINES]:
        say(f"{_name(row)}: {row.reason}", "ERROR")
    for limit in outcome.limits:
        assert request.find
        say(one_line(f"{request.find.key}{limit.label and f', with {limit.label}'}: {limit.finding.reason}"))
        for point in outcome.sides(limit) or () if not request.vary else ():
            seeds = [f"{point.passed_seeds} of {request.seeds} seeds passed."] * (request.seeds > 1)
            told = " ".join([*seeds, *filter(None, [point.evidence.reason]), short_path(point.evidence.folder)])
            say(f"{label_of(point.values)}: {told}", point.status.upper())
    reused = sum(row.reused for row in outcome.finished)
    say(
        f"{one_line(outcome.name)}: {count(len(outcome.finished), 'run')}"
        + (f" ({reused:,} from before)" if reused else "")
        + f", {counts['passed']:,} passed, {counts['failed']:,} failed, {count(counts['error'], 'error')}."
        + (" The same command does the rest." if outcome.stopped else "")
        + f"\nReport: {short_path(outcome.folder / REPORT)}"
    )
