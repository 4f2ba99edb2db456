"""Values that change over time, taken in any order and played back in order of time, in bounded memory.

It is an external sort. Changes are sorted a batch at a time into a temporary file that has no name, so that not even
a killed run leaves it behind. Playing back merges the batches, one window of time after another.
"""

import math
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np

from me.arrays import Complexes, Floats
from me.errors import MEError

_BATCH = 2**17  # changes that are sorted at once, and about as many as a window has
_STRIDE = 256  # changes between two whose time is kept in memory
_TIME, _POSITION, _FIELDS = 0, 1, 4  # a change is a row of floats. The last two are its value.
_BYTES = 8 * _FIELDS


@dataclass
class _Batch:
    """A stretch of the temporary file whose changes are in order of time."""

    offset: int  # in the file
    size: int
    marks: Floats  # the time of every _STRIDE-th change
    positions_below: float = math.inf  # the others have been withdrawn
    played: int = 0


class Changes:
    """The changes of many values over time, kept in a temporary file and played back in order.

    `add` them all, `start`, and then ask for the values `at` times that do not go back. Values begin at 0.
    """

    def __init__(self) -> None:
        self._file: BinaryIO | None = None
        self._batches: list[_Batch] = []
        self._pending = [np.empty((0, _FIELDS))]
        self._pending_size = self._applied = 0

    def add(self, times: Floats, values: Complexes, first: int, before: Complexes | None = None) -> None:
        """`values` has a row for each time, and a column for each position from `first` on."""
        changed = np.empty(values.shape, dtype=bool)
        changed[:1], changed[1:] = values[:1] != (0 if before is None else before), values[1:] != values[:-1]
        rows, columns = np.nonzero(changed)
        changes = np.empty((len(rows), _FIELDS))
        changes[:, _TIME], changes[:, _POSITION] = times[rows], columns + first
        changes.view(complex)[:, 1] = values[changed]
        self._pending.append(changes)
        self._pending_size += len(changes)
        if self._pending_size >= _BATCH:
            self._spill()

    def withdraw(self, first: int) -> None:
        """Forget what has been added for the positions from `first` on."""
        while len(self._pending) > 1 and (self._pending[-1][:, _POSITION] >= first).all():
            self._pending_size -= len(self._pending.pop())
        for batch in reversed(self._batches):
            if batch.positions_below <= first:
                break
            batch.positions_below = first

    def start(self, positions: int) -> None:
        self._values = np.zeros(positions, dtype=complex)
        if self._batches:
            self._spill()
        marks = np.sort(np.concatenate([[], *(batch.marks for batch in self._batches)]))
        # A window reads from every batch, so with very many it is made longer, to keep the cost linear.
        marks_in_window = max(_BATCH // _STRIDE, 4 * len(self._batches))
        self._ends = iter([*marks[marks_in_window::marks_in_window].tolist(), math.inf])
        self._next_window()

    def at(self, time: float) -> Complexes:
        while True:
            due = slice(self._applied, int(self._times.searchsorted(time, side="right")))
            self._values[self._positions[due]] = self._new[due]  # of several values for one position, the last stays
            self._applied = due.stop
            if time <= self._end:
                return self._values
            self._next_window()

    def close(self) -> None:
        if self._file:
            with suppress(OSError):  # what a full disk left unwritten is not needed
                self._file.close()

    def _take_pending(self) -> Floats:
        changes = np.concatenate(self._pending)
        self._pending, self._pending_size = [np.empty((0, _FIELDS))], 0
        return changes.take(np.argsort(changes[:, _TIME], kind="stable"), axis=0)

    def _spill(self) -> None:
        changes = self._take_pending()
        with _disk_faults():
            self._file = self._file or tempfile.TemporaryFile(prefix="me-")  # noqa: SIM115 - closed by close()
            self._batches.append(_Batch(self._file.tell(), len(changes), changes[::_STRIDE, _TIME].copy()))
            self._file.write(changes.ravel().data)
            self._file.flush()

    def _next_window(self) -> None:
        self._end = next(self._ends)
        self._pending += map(self._read_to_end_of_window, self._batches)
        changes = self._take_pending()
        self._times, self._positions = changes[:, _TIME].copy(), changes[:, _POSITION].astype(np.intp)
        self._new, self._applied = changes.view(complex)[:, 1].copy(), 0

    def _read_to_end_of_window(self, batch: _Batch) -> Floats:
        assert self._file
        stop = min(int(batch.marks.searchsorted(self._end, side="right")) * _STRIDE, batch.size)
        with _disk_faults():
            self._file.seek(batch.offset + batch.played * _BYTES)
            changes = np.frombuffer(self._file.read((stop - batch.played) * _BYTES)).reshape(-1, _FIELDS)
        changes = changes[: changes[:, _TIME].searchsorted(self._end, side="right")]
        batch.played += len(changes)
        return changes if batch.positions_below == math.inf else changes[changes[:, _POSITION] < batch.positions_below]


@contextmanager
def _disk_faults() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise MEError(
            f"ME could not keep its input in a temporary file: {error.strerror or error}. "
            "Make room, or set TMPDIR to a folder that has some."
        ) from error
