"""Every measurement of a quantity that has a limit, whatever `log.intervals` keeps."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.record.run import Run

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
    selections = run.site.labels("extremes") if "extremes" in run.tables else []
    if (watched.table, watched.selection) not in selections:
        table = run.unthinned(watched.table)
        return Samples(_logged(run, watched._replace(table=table)), run.site.interval_s(table))
    ever = np.zeros(len(watched.rows), dtype=bool)
    for _, values in _logged(run, watched):
        ever |= ~np.isnan(values).all(axis=0)
    blocks = _extremes(run, watched, selections.index((watched.table, watched.selection)))
    return Samples(blocks, run.site.interval_s("extremes"), True, int(ever.sum()))


def _logged(run: Run, watched: Watched) -> Iterator[tuple[Floats, Floats]]:
    table, column, rows, _ = watched
    for times, matrix in run.service_voltages() if table == "voltages" else run.matrices(table, [column]):
        yield times, matrix if len(rows) == matrix.shape[1] else matrix[:, rows]


def _extremes(run: Run, watched: Watched, selection: int) -> Iterator[tuple[Floats, Floats]]:
    at_once = max(_CELLS_AT_ONCE // len(watched.rows), 1)
    for all_times, *columns in run.matrices("extremes", ["lowest", "lowest_row", "highest", "highest_row"]):
        for piece in (slice(start, start + at_once) for start in range(0, len(all_times), at_once)):
            times = all_times[piece]
            lowest, lowest_row, highest, highest_row = (each[piece, selection] for each in columns)
            values, known = np.full((len(times), len(watched.rows)), np.nan), np.flatnonzero(~np.isnan(lowest))
            for extreme, row in ((lowest, lowest_row), (highest, highest_row)):
                values[known, np.searchsorted(watched.rows, row[known])] = extreme[known]
            yield times, values
