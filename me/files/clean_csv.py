"""The fast way through a large CSV file that leaves nothing in doubt: a block at a time, with no Python for a cell.

It accepts less than `read_table` and never reads anything differently. At the first cell that is not plainly right
it raises NotClean, and the caller starts again with `read_table`, which has the leniency and the messages.
"""

import codecs
import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from me.arrays import Floats
from me.clock import Clock
from me.deferred import pc
from me.errors import InputError
from me.files.dialect import SeriesDialect
from me.files.read_table import table_of, with_times
from me.files.sheets import Sheet
from me.files.time_column import stamping
from me.files.time_header import is_time_header
from me.files.zones import time_note, zone_of
from me.findings import Findings

_BLOCK_BYTES = 2**19
_LONGEST_LINE = 2**26
_ISO = r"^20\d\d-\d\d-\d\d[T ]([01]\d|2[0-3]):[0-5]\d:[0-5]\d(\.\d{1,6})?"
_OFFSET = r"(Z|[+-](0\d|1[0-4]):[0-5]\d)"


class NotClean(Exception):
    """The signal that a file is not clean CSV, and must go to `read_table`."""


class CleanCSV:
    """An open file of clean CSV, with its header and first row in `table` and all its rows in `blocks`."""

    def __init__(self, file: BinaryIO, path: Path, dialect: SeriesDialect, clock: Clock | None = None) -> None:
        self._file, self._path = file, path
        self._hash = hashlib.sha256()
        header, self._first_row = self._read(0).removeprefix(codecs.BOM_UTF8), self._read(0)
        try:
            rows = [line.decode().removesuffix("\n").split(",") for line in (header, self._first_row)]
            _require(dialect.decimal != "," and dialect.row_interval is None and any(map(is_time_header, rows[0])))
            _require(all(cell == cell.strip() and "\ufeff" not in cell for row in rows for cell in row))
            self.table = with_times(table_of(Sheet([], list(enumerate(rows, 1)), True), path, dialect))
            self._time_column = self.table.time_column
            _require(stamping(self.table) != "end" and not self.table.publisher.name)
        except (UnicodeDecodeError, InputError):
            raise NotClean from None
        self._width = len(rows[0])
        self._index_columns = int(rows[0][0] == "")  # as pandas writes one
        _require(self.table.header == rows[0][self._index_columns :])
        _require(time_note(self.table, self._time_column) in ("", "s", "ms", "utc"))
        self._in_utc = str(zone_of(self.table, self._time_column, clock)) == "UTC"

    def blocks(
        self, numbers: Sequence[int], constants: Sequence[int], findings: Findings
    ) -> Iterator[tuple[Floats, Floats]]:
        """Rising times, and a row of values for each column of `numbers`. The `constants` must not change."""
        _require(len({self._time_column, *numbers, *constants}) == len(self.table.header))
        expected = pa.array([self.table.columns[column][0] for column in constants], pa.string())
        numeric, constant = np.array(numbers, dtype=np.int32), np.array(constants, dtype=np.int32)
        block, before = self._first_row + self._read(_BLOCK_BYTES), -np.inf
        while block := block.rstrip(b"\n"):
            cells = _Cells(block, self._width)
            starts = np.arange(self._index_columns, cells.count, self._width, dtype=np.int32)
            try:
                times = self._times(cells.take(starts + self._time_column))
                values = cells.take(np.add.outer(numeric, starts).ravel()).cast(pa.float64()).to_numpy()
            except pa.ArrowInvalid:
                raise NotClean from None
            _require(np.isfinite(values).all() and (np.diff(times, prepend=before) > 0).all())
            same = expected.take(np.tile(np.arange(len(constant), dtype=np.int32), len(starts)))
            _require(cells.take(np.add.outer(starts, constant).ravel()).equals(same))
            _require(not self._index_columns or _all(pc.ascii_is_decimal(cells.take(starts - 1))))
            yield times, values.reshape(len(numeric), len(starts))
            block, before = self._read(_BLOCK_BYTES), times[-1]
        _require(not self._file.read(1))
        findings.hashes[self._path.resolve()] = self._hash.hexdigest()

    def _read(self, size: int) -> bytes:
        """So many bytes, and the rest of the line."""
        data, rest = self._file.read(size), self._file.readline(_LONGEST_LINE)
        data += rest
        self._hash.update(data)
        if b"\r" in data:
            data = data.replace(b"\r\n", b"\n")
        _require(len(rest) < _LONGEST_LINE and not any(mark in data for mark in (b'"', b"\r", b"\x00", b"\x1a")))
        _require(not data.endswith(b"\n\n") or not self._file.peek(1))  # type: ignore[attr-defined]
        return data

    def _times(self, cells: Any) -> Floats:
        def all_are(pattern: str) -> bool:
            return all(_all(pc.match_substring_regex(part, pattern)) for part in (cells[:1], cells))

        are_whole_seconds = _all(pc.ascii_is_decimal(cells)) and _all(pc.equal(pc.binary_length(cells), 10))
        if are_whole_seconds or all_are(r"^[1-9]\d{9}(\.\d{1,6})?$"):
            times = cells.cast(pa.float64()).to_numpy()
        elif all_are(r"^[1-9]\d{12}$"):
            times = cells.cast(pa.float64()).to_numpy() / 1000
        else:
            has_offset = all_are(f"{_ISO}{_OFFSET}$")
            _require(has_offset or (self._in_utc and all_are(f"{_ISO}$")))
            times = cells.cast(pa.timestamp("us", "UTC" if has_offset else None)).cast(pa.int64()).to_numpy() / 1e6
        _require(times[0] > 1e9)
        return np.asarray(np.round(times, 6))


class _Cells:
    """The cells of a block, row after row, where they lie in its bytes.

    pyarrow.csv makes an array for each column of each block, which is several times slower for a wide file.
    """

    def __init__(self, block: bytes, width: int) -> None:
        data = np.frombuffer(block, np.uint8)
        ends_row = data == ord("\n")
        marks = np.flatnonzero(ends_row | (data == ord(",")))
        self.count = len(marks) + 1
        _require(self.count == (np.count_nonzero(ends_row) + 1) * width and ends_row[marks[width - 1 :: width]].all())
        # An Arrow array has no gaps, so the marks between the cells are its odd entries.
        offsets = np.empty(2 * self.count, np.int32)
        offsets[0], offsets[1:-1:2], offsets[2::2], offsets[-1] = 0, marks, marks + 1, len(block)
        self._entries = pa.StringArray.from_buffers(len(offsets) - 1, pa.py_buffer(offsets), pa.py_buffer(block))

    def take(self, positions: NDArray[np.int32]) -> Any:
        return self._entries.take(2 * positions)


def _all(flags: Any) -> bool:
    return bool(flags.true_count == len(flags))


def _require(holds: object) -> None:
    if not holds:
        raise NotClean
