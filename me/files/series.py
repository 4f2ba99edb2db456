"""Columns of values over time, in which each value holds until the next."""

import re
from collections.abc import Sequence

import numpy as np

from me.arrays import Floats
from me.clock import DAY_S, Clock
from me.errors import InputError
from me.files.dialect import ColumnDialect, SeriesDialect
from me.files.intervals import spaced_lengths, stated_lengths
from me.files.table import Table
from me.files.time_column import ASK_STAMPED, stamping, time_error, times_in
from me.files.times import TimeError
from me.files.zones import zone_of
from me.findings import Findings
from me.phrases import count, iso, number, quote, some

_GAP = 1.5  # times the step between most rows
_EVEN_ROWS = 10


def series_times(table: Table, dialect: SeriesDialect, clock: Clock | None, from_start: bool = False) -> Floats:
    """When each row begins to hold, in the file's order."""
    return series_spans(table, dialect, clock, from_start)[0]


def series_spans(
    table: Table, dialect: ColumnDialect, clock: Clock | None, from_start: bool = False
) -> tuple[Floats, Floats | None]:
    """When each row begins, and how many seconds it lasts if the table is one of intervals."""
    if isinstance(dialect, SeriesDialect) and dialect.row_interval is not None:
        return _counted(table, dialect.row_interval, clock), None
    column = table.time_column
    times = times_in(table, column, clock, from_start)
    lengths = stated_lengths(table, times, zone_of(table, column, clock))
    if lengths is not None and isinstance(dialect, SeriesDialect) and stamping(table) == "start":
        _refuse_holes(table, times, lengths)
    return starts_of(table, times, lengths)


def starts_of(table: Table, times: Floats, lengths: Floats | None = None) -> tuple[Floats, Floats | None]:
    """Times that end their intervals are moved to the starts."""
    edge = stamping(table)
    if edge is None and table.timing and (table.timing.stamps.numbered_hours or _may_end(table, times)):
        place = table.place(None, table.time_column)
        raise InputError(f"{place}: such times can be the start of an interval or its end. {ASK_STAMPED}")
    if edge != "end":
        return times, lengths
    if lengths is None:
        distinct, rows, back = np.unique(times, return_index=True, return_inverse=True)
        try:
            lengths = spaced_lengths(distinct, ending=True)[back]
        except TimeError as error:
            raise time_error(table, table.time_column, TimeError(rows[error.row], str(error))) from None
    return np.round(times - lengths, 6), lengths


def _refuse_holes(table: Table, starts: Floats, lengths: Floats) -> None:
    """A value holds until the next row, which must not contradict the end that its own row states."""
    distinct, rows = np.unique(starts, return_index=True)
    wrong = np.flatnonzero(np.abs(np.diff(distinct) - lengths[rows[:-1]]) > 0.05 * lengths[rows[:-1]])
    if len(wrong):
        row, after = rows[wrong[0]], rows[wrong[0] + 1]
        cause = f"this interval ends at {iso(starts[row] + lengths[row])}, and the next begins at {iso(starts[after])}."
        raise InputError(f"{table.shown}, line {table.lines[row]}: {cause} Give each moment one row.")


def ends_its_days(table: Table, times: Floats) -> bool:
    """Whether whole days run to 24:00 and never begin at 00:00, as those of intervals that are stamped at the end."""
    cells = "\n".join(table.columns[table.time_column])
    if not re.search(r"(?<![\d:])24:00", cells) or re.search(r"(?<![\d:+-])0?0:00", cells):
        return False
    steps = np.diff(np.unique(times))
    return bool(len(steps) > 2 and np.mean(steps == steps.min()) > 0.9 and steps.sum() + steps.min() >= DAY_S - 3600)


def _may_end(table: Table, times: Floats) -> bool:
    """NYISO stamps hours at their start, and shorter intervals at their end."""
    return (table.publisher.either_end and bool((times % 3600).any())) or ends_its_days(table, times)


def _counted(table: Table, interval_s: float, clock: Clock | None) -> Floats:
    for row, cell in enumerate(table.columns[table.time_column]):
        if not any(map(str.isdigit, cell)):
            raise time_error(table, table.time_column, TimeError(row, "is not a time. Correct the cell."))
    return np.round((clock.start_time if clock else 0) + np.arange(len(table.lines), dtype=np.float64) * interval_s, 6)


def refuse_miss(table: Table, times: Floats, clock: Clock | None, hint: str = "the file's times") -> None:
    if clock and (miss := clock.miss(times[0], times[-1])):
        raise InputError(f"{table.shown}: {miss} Change simulation.start_time, or {hint}.")


def warn_of_early_end(table: Table, times: Floats, clock: Clock | None, findings: Findings) -> None:
    """A few rows, or uneven ones, list changes, of which the last is meant to hold."""
    steps = np.round(np.diff(times), 3)
    of_intervals = table.timing is not None and table.timing.stamps.edge is not None
    usual = _usual(steps) if len(steps) >= (1 if of_intervals else _EVEN_ROWS) else None
    if clock and usual is not None and (end := times[-1] + usual) <= clock.last_time:
        findings.warn(f"{table.shown} ends at {iso(end)}, before the run does. From then on its last value holds.")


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
            f"{quote(table.columns[table.time_column][first])}, and another value. "
            + (
                several_series(table, first, second, columns)
                or "Keep one of the rows, or set repeated_time: first or last. If the times have lost their seconds, "
                "set row_interval."
            )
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


def several_series(table: Table, first: int, second: int, values: Sequence[int]) -> str:
    """A hint if two rows for one time differ in a label, as those of two price nodes do."""
    if not table.timing or len(set(table.columns[table.time_column])) > 0.6 * len(table.lines):
        return ""
    for column, cells in enumerate(table.columns):
        if column not in (table.time_column, *values) and cells[first] != cells[second] and cells[first]:
            labels = list(dict.fromkeys(cells))
            if 2 * len(labels) <= len(cells) or not table.has_numbers(column):
                return f"The table has a series for each {table.header[column]}: {some(labels)}. Keep the rows of one."
    return ""


def _usual(steps: Floats) -> float | None:
    """The step between most rows, if there is one. It is then also the median."""
    middle = float(np.partition(steps, len(steps) // 2)[len(steps) // 2])
    return middle if np.count_nonzero(steps == middle) / len(steps) > 0.6 else None


def warn_of_gaps(table: Table, times: Floats, lines: Sequence[int], findings: Findings) -> None:
    """Only a file with a regular step can have a gap: one that lists changes as they come has none."""
    steps = np.round(np.diff(times), 3)
    if len(steps) < 3 or (usual := _usual(steps)) is None:
        return
    if len(gaps := np.flatnonzero(steps > _GAP * usual)):
        findings.warn(
            f"{table.shown}, line {lines[gaps[0] + 1]}: {number(steps[gaps[0]])} s have "
            f"passed since the row before, where {number(usual)} s is usual. The last value holds "
            f"({count(len(gaps), 'gap')} in the file)."
        )
