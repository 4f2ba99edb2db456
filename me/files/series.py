"""Columns of values over time, in which each value holds until the next."""

from collections.abc import Sequence

import numpy as np

from me.arrays import Floats
from me.clock import Clock
from me.errors import InputError
from me.files.dialect import SeriesDialect
from me.files.table import Table
from me.files.time_column import time_error, times_in
from me.files.times import TimeError
from me.findings import Findings
from me.phrases import count, number, quote

_GAP = 1.5  # times the step between most rows


def series_times(table: Table, dialect: SeriesDialect, clock: Clock | None, from_start: bool = False) -> Floats:
    """The time of each row, in the file's order."""
    if dialect.row_interval is None:
        return times_in(table, table.time_column, clock, from_start)
    for row, cell in enumerate(table.columns[table.time_column]):
        if not any(map(str.isdigit, cell)):
            raise time_error(table, table.time_column, TimeError(row, "is not a time. Correct the cell."))
    return np.round(
        (clock.start_time if clock else 0) + np.arange(len(table.lines), dtype=np.float64) * dialect.row_interval, 6
    )


def refuse_miss(table: Table, times: Floats, clock: Clock | None, hint: str = "the file's times") -> None:
    if clock and (miss := clock.miss(times[0], times[-1])):
        raise InputError(f"{table.shown}: {miss} Change simulation.start_time, or {hint}.")


def held_series(
    table: Table, dialect: SeriesDialect, times: Floats, columns: Sequence[int], findings: Findings
) -> tuple[Floats, Floats]:
    """The distinct times in order, and a row of values for each column.

    An empty cell takes the value before it, and stays NaN if there is none.
    """
    order = np.argsort(times, kind="stable")
    times, values = times[order], table.numbers(columns)[:, order]
    repeats = np.flatnonzero(np.diff(times) == 0)
    agree = np.isclose(values[:, repeats], values[:, repeats + 1], rtol=0, atol=0, equal_nan=True)
    if not agree.all() and dialect.repeated_time is None:
        position, repeat = np.argwhere(~agree)[0]
        first, second = order[repeats[repeat]], order[repeats[repeat] + 1]
        raise InputError(
            f"{table.place(second, columns[position])}: line {table.lines[first]} has the same time, "
            f"{quote(table.columns[table.time_column][first])}, and another value. Keep one of the rows, or set "
            "repeated_time: first or last. If the times have lost their seconds, set row_interval."
        )
    repeats += dialect.repeated_time == "first"
    order, times, values = np.delete(order, repeats), np.delete(times, repeats), np.delete(values, repeats, axis=1)

    empty = np.isnan(values)
    if empty.any():
        row, position = np.argwhere(empty.T)[0]
        findings.warn(
            f"{table.place(order[row], columns[position])}: the cell is empty, so the last value holds "
            f"({count(int(empty.sum()), 'empty cell')} in the file)."
        )
        last_filled = np.maximum.accumulate(np.where(empty, 0, np.arange(len(times))), axis=1)
        values = np.take_along_axis(values, last_filled, axis=1)
    warn_of_gaps(table, times, np.array(table.lines)[order].tolist(), findings)
    return times, values


def warn_of_gaps(table: Table, times: Floats, lines: Sequence[int], findings: Findings) -> None:
    """Only a file with a regular step can have a gap: one that lists changes as they come has none."""
    steps = np.round(np.diff(times), 3)
    if len(steps) < 3:
        return
    usual = float(np.median(steps))
    gaps = np.flatnonzero(steps > _GAP * usual)
    if len(gaps) and np.mean(steps == usual) > 0.6:
        findings.warn(
            f"{table.shown}, line {lines[gaps[0] + 1]}: {number(steps[gaps[0]])} s have "
            f"passed since the row before, where {number(usual)} s is usual. The last value holds "
            f"({count(len(gaps), 'gap')} in the file)."
        )
