"""Some rows of a table, read from only those of its numbered files that hold them."""

import bisect
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from me.arrays import Floats
from me.errors import InputError
from me.phrases import short_path
from me.record.folder import table_folder
from me.record.run import Run


def last_time(run: Run, table: str) -> float:
    """Minus infinity if it has no rows."""
    lasts = (_times_of(part)[1] for part in reversed(_parts(run, table)))
    return next((last for last in lasts if last > -math.inf), -math.inf)


def latest_rows(run: Run, table: str, until: float, most: int, since: float = -math.inf) -> pa.Table:
    """The last rows between two times, both included."""
    parts, found = _parts(run, table), list[pa.Table]()
    for part in reversed(parts[: bisect.bisect_right(parts, until, key=lambda each: _times_of(each)[0])]):
        if _times_of(part)[1] < since or sum(map(len, found)) >= most:
            break
        block = _read(part)
        times = block["time"].to_numpy()
        found.append(block.filter((times <= until) & (times >= since)))
    if not found:
        return pa.table({column: [] for column in run.layout(table).header})
    rows = pa.concat_tables(reversed(found))
    return rows.slice(max(len(rows) - most, 0))


def curves_of(run: Run, table: str, rows: Sequence[int], columns: Sequence[str]) -> tuple[Floats, dict[str, Floats]]:
    """Times, and for each column a matrix of some of the rows that the table has at each time."""
    width, stored = len(run.site.labels(table)), run.stored_columns(table)
    columns = [column for column in columns if column in stored]
    times, values = [np.empty(0)], {column: [np.empty((0, len(rows)))] for column in columns}
    for block in filter(len, (_read(part, ["time", *columns]) for part in _parts(run, table))):
        firsts = np.arange(0, len(block), width)
        times.append(pc.take(block["time"], firsts).to_numpy())
        own = block.take((firsts[:, None] + rows).ravel())
        for column in columns:
            values[column].append(own[column].to_numpy().reshape(-1, len(rows)))
    return np.concatenate(times), {column: np.concatenate(blocks) for column, blocks in values.items()}


def _parts(run: Run, table: str) -> list[Path]:
    folder = table_folder(run.folder, table)
    return sorted(folder.glob("[0-9]*.parquet"), key=str) if table in run.tables else []


def _times_of(part: Path) -> tuple[float, float]:
    with _damage_to(part):
        stat = part.stat()
    return _first_and_last(part, stat.st_mtime_ns, stat.st_size)


@lru_cache(maxsize=4096)
def _first_and_last(part: Path, *_: int) -> tuple[float, float]:
    """Only a table's last file can be empty, so such a one sorts last."""
    times = _read(part, ["time"])["time"].to_numpy()
    return (float(times.min()), float(times.max())) if len(times) else (math.inf, -math.inf)


def _read(part: Path, columns: Sequence[str] | None = None) -> pa.Table:
    with _damage_to(part), pq.ParquetFile(part) as file:
        return file.read(columns, use_threads=False)


@contextmanager
def _damage_to(part: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, KeyError, pa.ArrowException) as error:
        raise InputError(f"{short_path(part)} is damaged: {error}") from error
