"""Every measurement of a quantity that has a limit, whatever `log.intervals` keeps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from me.arrays import Floats, Indices
from me.record.run import Run

Extremes = tuple[Floats, Floats, Indices, Floats, Indices]  # times, the lowest and its row, the highest and its row

_CELLS_AT_ONCE = 10**6


class Watched(NamedTuple):
    """Some of a table's rows of one time, and one of its columns."""

    table: str
    column: str
    rows: Sequence[int]
    selection: str = ""  # its name in the `extremes` table


class Samples(NamedTuple):
    """Blocks of times and values, with a column for each row that is watched."""

    blocks: Iterator[tuple[Floats, Floats]]
    interval_s: float
    only_extremes: bool = False  # at each time, all values but the lowest and the highest are NaN
    measured: int = 0  # of the rows, if the values do not show that


def samples_of(run: Run, watched: Watched) -> Samples:
    if (extremes := extremes_of(run, watched)) is None:
        table = run.unthinned(watched.table)
        return Samples(logged(run, watched._replace(table=table)), run.site.interval_s(table))
    ever = np.zeros(len(watched.rows), dtype=bool)
    for _, values in logged(run, watched):
        ever |= ~np.isnan(values).all(axis=0)
    return Samples(_spread(extremes, watched.rows), run.site.interval_s("extremes"), True, int(ever.sum()))


def logged(run: Run, watched: Watched) -> Iterator[tuple[Floats, Floats]]:
    """Blocks of times and values, as far as the log kept them."""
    table, column, rows, _ = watched
    for times, matrix in run.service_voltages() if table == "voltages" else run.matrices(table, [column]):
        yield times, matrix if len(rows) == matrix.shape[1] else matrix[:, rows]


def extremes_of(run: Run, watched: Watched) -> Iterator[Extremes] | None:
    """Blocks of every measurement, or None if they were not recorded, since the log has them all."""
    selections = run.site.labels("extremes") if "extremes" in run.tables else []
    if (watched.table, watched.selection) not in selections:
        return None
    at = selections.index((watched.table, watched.selection))
    return (
        (times, low[:, at], _rows(low_row[:, at]), high[:, at], _rows(high_row[:, at]))
        for times, low, low_row, high, high_row in run.matrices("extremes", run.layout("extremes").values)
    )


def _rows(stored: Floats) -> Indices:
    return np.nan_to_num(stored).astype(np.intp)


def _spread(extremes: Iterator[Extremes], rows: Sequence[int]) -> Iterator[tuple[Floats, Floats]]:
    at_once = max(_CELLS_AT_ONCE // len(rows), 1)
    for block in extremes:
        for start in range(0, len(block[0]), at_once):
            times, lowest, lowest_row, highest, highest_row = (each[start : start + at_once] for each in block)
            values, known = np.full((len(times), len(rows)), np.nan), np.flatnonzero(~np.isnan(lowest))
            for extreme, row in ((lowest, lowest_row), (highest, highest_row)):
                values[known, np.searchsorted(rows, row[known])] = extreme[known]
            yield np.asarray(times), values
