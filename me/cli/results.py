"""`me export`, `me compare` and `me report`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from me.cli.terminal import Verbose, exit_codes, say, warn
from me.errors import InputError
from me.phrases import quote, short_path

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
    first: RunPath,
    second: RunPath,
    tolerance: Annotated[
        list[str] | None,
        typer.Option(metavar="PU | COLUMN=AMOUNT", help="In per unit (default 0.001), or for a column: p_w=50."),
    ] = None,
    table: Annotated[
        list[str] | None, typer.Option(metavar="TABLE", help="Compare only this. May be repeated.")
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Say whether two runs agree within a tolerance, and where they first differ."""
    with exit_codes():
        from me.checks.comparison import DEFAULT_TOLERANCE, Comparison, check_tolerance, shared_tables
        from me.record.run import Run

        allowed = _tolerance(tolerance) if tolerance else DEFAULT_TOLERANCE
        runs = Run(first), Run(second)
        check_tolerance(allowed, "--tolerance", runs)
        tables, left_out = shared_tables(*runs, table)
        warn([f"Only one of the runs has the table {name}, so it is not compared." for name in left_out])
        comparison = Comparison(allowed, (str(first), str(second)))
        comparison.add_runs(*runs, tables)
        say(f"The runs {'agree' if comparison.agrees else 'differ'}: {comparison.sentence()}")
        for column, gap in comparison.largest.items():
            if gap:
                say(f"  largest difference in {column}: {gap:.6g}")
    raise typer.Exit(0 if comparison.agrees else 1)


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
