"""Streams a run's tables to its folder, off the step's thread and in bounded memory."""

import threading
from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from me.arrays import Floats
from me.errors import MEError
from me.files.arrow import arrow_numbers, arrow_texts, coded_texts
from me.phrases import printable, short_path
from me.record.folder import OBSERVATIONS, table_folder
from me.record.journal import Journal
from me.record.parts import FLUSH_S, Entry, PartWriter
from me.record.rounding import RoundedColumn
from me.record.site import SiteModel
from me.record.steps import Step, StepWriter
from me.record.tables import CODED, JOURNALED, TABLES, Table

_BLOCK_ROWS = 500_000  # over all tables, before the writer is woken
_BLOCK_MEASUREMENTS = 5000  # and in one part
_PART_ROWS = 300_000
_PAGE_BYTES = 2**22
_CACHED_VALUES = 40_000  # that are worked on at once, so that they stay in the processor's cache

Values = Mapping[str, Sequence[Floats]]  # for each table, an array for each of its value columns


@dataclass(frozen=True)
class CodedRows:
    """Rows of one time, as an array for each column. A label is a place in its `names`, which may only grow."""

    time: float
    columns: Mapping[str, np.ndarray]
    names: Mapping[str, pa.Array]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


class MCOutputLog:
    """The writer of a run's tables, and of what its DERMS was told."""

    def __init__(
        self, folder: Path, site: SiteModel, tables: Collection[str], journal: Journal, rounded: Collection[str] = ()
    ) -> None:
        self._folder, self._journal = folder, journal
        time_type = np.int64 if site.clock.whole_seconds else np.float64
        layouts = TABLES | site.own_tables
        self._tables = {
            table: _MeasuredTable(folder, layouts[table], time_type, site, table in rounded)
            for table in tables
            if table not in JOURNALED and table not in CODED
        }
        self._coded = {table: _CodedTable(folder, CODED[table], time_type) for table in tables if table in CODED}
        self._steps: StepWriter | None = None
        self._journaled = {
            table: _JournaledTable(folder, layouts[table], time_type)
            for table in (*tables, "events")
            if table in JOURNALED
        }

        self._pending: list[tuple[float, Mapping[str, Any]]] = []
        self._pending_rows = 0
        # The lock is taken by itself: a Ctrl-C within the Condition's own `with` could leave it held for good.
        self._lock = threading.RLock()
        self._changed = threading.Condition(self._lock)
        self._closing = False
        self._failure: Exception | None = None
        self._writer = threading.Thread(target=self._write_until_closed, name="MCOutputLog", daemon=True)
        self._writer.start()

    def append(self, time: float, values: Values) -> None:
        """Log some of the tables at one time. Its arrays are written later, so they must not be changed."""
        self._append(time, values, sum(len(columns[0]) for columns in values.values()))

    def append_rows(self, table: str, rows: CodedRows) -> None:
        self._append(rows.time, {table: rows}, len(rows))

    def append_observation(self, time: float, step: Step, rows: int) -> None:
        """It takes about as much memory as so many rows of a table."""
        self._steps = self._steps or StepWriter(self._folder / OBSERVATIONS, self._write_commands)
        self._append(time, {OBSERVATIONS: step}, rows)

    def _append(self, time: float, values: Mapping[str, Any], rows: int) -> None:
        with self._lock:
            self._pending.append((time, values))
            self._pending_rows += rows
            if self._is_full():
                self._changed.notify_all()
                self._changed.wait_for(lambda: not self._is_full() or self._failure)
        self._raise_failure()

    def close(self) -> None:
        self._journal.messages.close()
        with self._lock:
            self._closing = True
            self._changed.notify_all()
        self._writer.join()
        self._raise_failure()

    def _is_full(self) -> bool:
        return self._pending_rows >= _BLOCK_ROWS or len(self._pending) >= _BLOCK_MEASUREMENTS

    def _raise_failure(self) -> None:
        if self._failure:
            cause = getattr(self._failure, "strerror", None) or self._failure
            raise MEError(f"The tables cannot be written to {short_path(self._folder)}: {cause}.") from self._failure

    def _write_until_closed(self) -> None:
        last = False
        while not last:
            with self._lock:
                self._changed.wait_for(lambda: self._closing or self._is_full(), FLUSH_S)
                block, self._pending, last = self._pending, [], self._closing
                self._pending_rows = 0
                self._changed.notify_all()
            try:
                self._write_block(block, last)
            except Exception as error:
                with self._lock:
                    self._failure = error
                    self._changed.notify_all()
                return

    def _write_commands(self) -> None:
        self._coded["commands"].add([], last=True)
        self._journaled["curves"].add([], last=True)

    def _write_block(self, block: list[tuple[float, Mapping[str, Any]]], last: bool) -> None:
        for name, journaled in self._journaled.items():
            journaled.add(self._journal.take_unwritten(name), last)
        for name, table in self._tables.items():
            table.add([(time, values[name]) for time, values in block if name in values], last)
        for name, coded in self._coded.items():
            coded.add([values[name] for _, values in block if name in values], last)
        if self._steps:
            self._steps.add_steps([(time, each[OBSERVATIONS]) for time, each in block if OBSERVATIONS in each], last)


class _Table(PartWriter[Entry]):
    """A table on disk, as a folder of Parquet files."""

    def __init__(self, folder: Path, layout: Table, time_type: type) -> None:
        super().__init__(table_folder(folder, layout.name))
        self._layout, self._time_type = layout, time_type
        self._rows_per_entry = 1
        self._rounded: dict[str, RoundedColumn] = {}

    def _filled(self) -> float:
        return max(self._rows() / _PART_ROWS, len(self._entries) / _BLOCK_MEASUREMENTS)

    def _rows(self) -> int:
        return len(self._entries) * self._rows_per_entry

    @abstractmethod
    def _columns(self) -> list[Any]:
        """Of the open part."""

    def _write(self, file: pa.OSFile) -> None:
        layout, table = self._layout, pa.table(list(map(_in_arrow, self._columns())), names=self._layout.header)
        schema = pa.schema([field.with_nullable(field.name in layout.values) for field in table.schema])
        pq.write_table(
            pa.Table.from_arrays(table.columns, schema=schema),
            file,
            compression="zstd",
            compression_level={name: 1 if name in self._rounded else -1 for name in layout.header},
            use_dictionary=list(layout.labels),
            use_byte_stream_split=list(self._rounded),
            data_page_size=_PAGE_BYTES,  # a page is packed alone, so what repeats the step before must be in the same
            max_rows_per_page=_PAGE_BYTES,
            write_statistics=False,
            write_batch_size=65_536,
            store_schema=False,  # so that the labels read back as plain text
        )


class _CodedTable(_Table[CodedRows]):
    """A table whose entries are any number of rows of one time."""

    def _rows(self) -> int:
        return sum(map(len, self._entries))

    def _columns(self) -> list[Any]:
        entries, layout = self._entries, self._layout
        times: np.ndarray = np.array([rows.time for rows in entries], self._time_type)
        columns = {"time": np.repeat(times, np.array(list(map(len, entries)), dtype=np.intp))}
        for name in layout.labels:
            codes = np.concatenate([np.empty(0, np.intp), *(rows.columns[name] for rows in entries)], dtype=np.intp)
            names = entries[-1].names[name] if entries else arrow_texts([])
            used = np.zeros(len(names), dtype=bool)  # a name costs the writer far more than a row
            used[codes] = True
            places = np.cumsum(used, dtype=np.int32) - 1
            names = names if used.all() else names.take(arrow_numbers(np.flatnonzero(used)))
            columns[name] = pa.DictionaryArray.from_arrays(arrow_numbers(places.take(codes)), names, safe=False)
        for name in layout.values:
            columns[name] = np.concatenate([np.empty(0), *(rows.columns[name] for rows in entries)])
        return [columns[name] for name in layout.header]


class _JournaledTable(_Table[tuple[Any, ...]]):
    """A table whose entries are single rows."""

    def _columns(self) -> list[Any]:
        labels = len(self._layout.labels)
        times, *columns = zip(*self._entries, strict=True) if self._entries else ((),) * len(self._layout.header)
        return [
            np.array(times, self._time_type),
            *(arrow_texts(map(printable, each)) for each in columns[:labels]),
            *(np.array(each, dtype=float) for each in columns[labels:]),
        ]


class _MeasuredTable(_Table[tuple[float, Sequence[Floats]]]):
    """A table whose entries are all the rows of one time."""

    def __init__(self, folder: Path, layout: Table, time_type: type, site: SiteModel, is_rounded: bool) -> None:
        super().__init__(folder, layout, time_type)
        self._rounded = layout.rounded if is_rounded else {}
        # The voltage between two phases is worked out from magnitudes and angles, and then held to limits.
        self._exact_rows = site.feeder.three_wire_rows if layout.name == "voltages" else np.empty(0, np.intp)
        rows = site.labels(layout.name)
        self._rows_per_entry = len(rows)
        positions = range(len(self._layout.labels))
        self._labels = [coded_texts(row[at] for row in rows) for at in positions]
        self._make_room(0)

    def _make_room(self, entries: int) -> None:
        """One part after another is laid out in the same memory, since fresh pages cost as much as the writing."""
        self._times: np.ndarray = np.empty((entries, self._rows_per_entry), self._time_type)
        self._numbers = np.empty((len(self._layout.values), self._times.size))
        self._codes = [np.tile(codes, entries) for codes, _ in self._labels]

    def _columns(self) -> list[Any]:
        entries, size = self._entries, self._rows()
        if len(entries) > len(self._times):
            self._make_room(len(entries) + len(entries) // 4)
        self._times[: len(entries)] = np.array([moment for moment, _ in entries])[:, None]
        columns: list[Any] = [self._times.ravel()[:size]]
        for (_, names), codes in zip(self._labels, self._codes, strict=True):
            columns.append(pa.DictionaryArray.from_arrays(arrow_numbers(codes[:size]), names, safe=False))
        for position, (name, room) in enumerate(zip(self._layout.values, self._numbers, strict=True)):
            numbers = np.concatenate([room[:0], *(values[position] for _, values in entries)], out=room[:size])
            if name in self._rounded:
                self._round(numbers, self._rounded[name])
            columns.append(numbers)
        return columns

    def _round(self, numbers: Floats, column: RoundedColumn) -> None:
        matrix = numbers.reshape(len(self._entries), self._rows_per_entry)
        exact = matrix[:, self._exact_rows]
        for first in range(0, len(numbers), _CACHED_VALUES):
            piece = numbers[first : first + _CACHED_VALUES]
            piece[:] = column.rounded(piece)
        matrix[:, self._exact_rows] = exact


def _in_arrow(column: Any) -> pa.Array:
    return arrow_numbers(column) if isinstance(column, np.ndarray) else column
