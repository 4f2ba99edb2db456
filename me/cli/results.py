"""`me export`, `me compare` and `me report`."""

import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from me.cli.terminal import Verbose, exit_codes, say, warn
from me.errors import InputError, MEError
from me.phrases import one_line, quote, short_path

RunPath = Annotated[Path, typer.Argument(metavar="RUN", help="A run folder.")]


def export(
    run: RunPath,
    table: Annotated[
        str,
        typer.Argument(metavar="TABLE", help="A table of the run, such as voltages, ders or events; or legacy."),
    ],
    verbose: Verbose = False,
) -> None:
    """Print a table of a run as CSV."""
    with exit_codes():
        from me.record.export import export_csv
        from me.record.run import Run

        sys.stdout.reconfigure(encoding="utf-8", newline="")  # type: ignore[union-attr]
        export_csv(Run(run), table, sys.stdout)


def compare(
    first: Annotated[Path, typer.Argument(metavar="A", help="A run folder, or a folder of `me accept`.")],
    second: Annotated[Path, typer.Argument(metavar="B", help="Another, which is said to be better or worse than A.")],
    tolerance: Annotated[
        list[str] | None,
        typer.Option(metavar="PU | COLUMN=AMOUNT", help="In per unit (default 0.001), or for a column: p_w=50."),
    ] = None,
    table: Annotated[
        list[str] | None, typer.Option(metavar="TABLE", help="Compare only this. May be repeated.")
    ] = None,
    page: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to write the page. Default: runs/compare-A-B.html.")
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Put two runs, or two acceptance suites, side by side.

    For runs, the exit code is 1 if their tables differ. For suites, it is 1 if B has a regression.
    """
    with exit_codes():
        from me.studies.compare.page_file import check_page_file
        from me.studies.compare.suites import are_suites

        if page:
            check_page_file(page)
        if not are_suites(first, second):
            is_good = _compare_runs(first, second, tolerance, table, page)
        elif tolerance or table:
            raise InputError("--tolerance and --table are for two runs. Two suites are compared by their verdicts.")
        else:
            is_good = _compare_suites(first, second, page)
    raise typer.Exit(0 if is_good else 1)


def _compare_runs(
    first: Path, second: Path, tolerance: list[str] | None, table: list[str] | None, page: Path | None
) -> bool:
    from me.checks.comparison import DEFAULT_TOLERANCE, Comparison, check_tolerance, shared_tables
    from me.record.run import Run
    from me.studies.compare.lines import lines_of_runs
    from me.studies.compare.page import page_of_runs
    from me.studies.compare.runs import compare_runs

    allowed = _tolerance(tolerance) if tolerance else DEFAULT_TOLERANCE
    runs = Run(first), Run(second)
    check_tolerance(allowed, "--tolerance", runs)
    tables, left_out = shared_tables(*runs, table)
    warn([f"Only one of the runs has the table {name}, so it is not compared." for name in left_out])
    comparison = Comparison(allowed, (str(first), str(second)))
    comparison.add_runs(*runs, tables)
    say(agreement := f"The runs {'agree' if comparison.agrees else 'differ'}: {comparison.sentence()}")
    for column, gap in comparison.largest.items():
        if gap:
            say(f"  largest difference in {column}: {gap:.6g}")
    pair = compare_runs(*runs)
    say("\n".join(["", *lines_of_runs(pair)]))
    _write_page(partial(page_of_runs, pair, agreement), first, second, page)
    return comparison.agrees


def _compare_suites(first: Path, second: Path, page: Path | None) -> bool:
    from me.studies.compare.lines import lines_of_suites
    from me.studies.compare.page import page_of_suites
    from me.studies.compare.suites import compare_suites

    pair = compare_suites(first, second)
    say("\n".join(lines_of_suites(pair)))
    _write_page(partial(page_of_suites, pair), first, second, page)
    return not pair.regressions


def _write_page(content: Callable[[Path], bytes], first: Path, second: Path, asked: Path | None) -> None:
    """A page that nobody asked for does not change the exit code."""
    from me.studies.compare.page_file import write_page

    try:
        say(f"Page: {one_line(short_path(write_page(content, first, second, asked)))}")
    except MEError as error:
        if asked:
            raise
        warn([str(error)])


def report(run: RunPath, verbose: Verbose = False) -> None:
    """Write a run's report.html again."""
    with exit_codes():
        from me.record.run import Run
        from me.report import write_report

        say(f"Report: {short_path(write_report(Run(run)))}")


def _tolerance(texts: list[str]) -> float | dict[str, float]:
    try:
        if len(texts) == 1 and "=" not in texts[0]:
            return float(texts[0])
        return {column.strip(): float(amount) for column, amount in (text.split("=") for text in texts)}
    except ValueError:
        hint = "Give one number in per unit, or COLUMN=AMOUNT for each column."
        raise InputError(f"--tolerance {quote(' '.join(texts))} cannot be read. {hint}") from None
