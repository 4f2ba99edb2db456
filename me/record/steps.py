"""Named arrays and texts for each step, kept to the last bit, as their changes from the step before.

A part is an Arrow file with a row for each name. An array is cut into tiles of a few channels over all of the part's
steps, so that one channel of a long run is read without the others.
"""

import bisect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from me.arrays import Floats, Indices
from me.errors import InputError
from me.phrases import short_path
from me.record.parts import PartWriter

Value = NDArray[Any] | bytes  # a name keeps its type, and an array its length, for the whole run
Step = Callable[[], Mapping[str, Value]]  # worked out on the writer's thread

_PART_BYTES = 32e6  # which bounds the memory of the writer and of a reader
_PART_STEPS = (8, 2000)  # the least and the most
_TILE_CHANNELS = 256
_CODEC = pa.Codec("zstd", -1)
_SCHEMA = pa.schema(
    [
        ("name", pa.string()),
        ("dtype", pa.string()),  # null for a text
        ("channels", pa.int64()),
        ("versions", pa.list_(pa.int32())),  # for each step, which of the name's values it has; -1 is none
        ("sizes", pa.list_(pa.int64())),  # of each blob, unpacked
        ("blobs", pa.large_list(pa.large_binary())),  # an array's tiles, or a text's versions
    ]
)


class StepWriter(PartWriter[tuple[float, Mapping[str, Value]]]):
    """The writer of the steps."""

    suffix = ".arrow"

    def __init__(self, folder: Path, write_others: Callable[[], None]) -> None:
        """`write_others` writes what a reader of a step expects to find beside it."""
        super().__init__(folder)
        self._write_others = write_others

    def add_steps(self, steps: Sequence[tuple[float, Step]], last: bool) -> None:
        for time, step in steps:
            self._entries.append((time, step()))
            if self._is_full():
                self.add([], last=False)
        self.add([], last)

    def _is_full(self) -> bool:
        if (steps := len(self._entries)) < _PART_STEPS[0] or steps % 4:
            return False
        step_bytes = sum(
            len(each) if isinstance(each, bytes) else each.nbytes for each in self._entries[-1][1].values()
        )
        return steps >= _PART_STEPS[1] or steps * step_bytes >= _PART_BYTES

    def _write(self, file: pa.OSFile) -> None:
        self._write_others()
        steps = [values for _, values in self._entries]
        rows = [_row(name, [step.get(name) for step in steps]) for name in set().union(*steps)]
        times = np.array([time for time, _ in self._entries], dtype="<f8")
        schema = _SCHEMA.with_metadata({"times": times.tobytes().hex()})
        with pa.ipc.new_file(file, schema) as writer:
            writer.write_batch(pa.RecordBatch.from_pylist(sorted(rows, key=lambda row: row["name"]), schema))


def _row(name: str, values: Sequence[Value | None]) -> dict[str, Any]:
    kept: list[Any] = []
    versions = []
    for value in values:
        if value is not None and not (kept and (value is kept[-1] or (type(value) is bytes and value == kept[-1]))):
            kept.append(value)
        versions.append(-1 if value is None else len(kept) - 1)
    row: dict[str, Any] = {"name": name, "versions": np.array(versions, dtype=np.int32)}
    if not isinstance(kept[0], bytes):
        matrix = np.array(kept)
        bits = matrix.view(f"u{matrix.itemsize}")
        changes = np.empty_like(bits)
        changes[0] = bits[0]
        np.subtract(bits[1:], bits[:-1], out=changes[1:])
        if not (is_new := np.append(True, changes[1:].any(axis=1))).all():
            changes = changes[is_new]
            row["versions"] = np.append(np.cumsum(is_new) - 1, -1).astype(np.int32)[row["versions"]]
        row |= {"dtype": matrix.dtype.str, "channels": matrix.shape[1]}
        kept = [_tile(changes[:, first : first + _TILE_CHANNELS]) for first in range(0, bits.shape[1], _TILE_CHANNELS)]
    return row | {"sizes": list(map(len, kept)), "blobs": [_CODEC.compress(each, asbytes=True) for each in kept]}


def _tile(changes: NDArray[Any]) -> NDArray[np.uint8]:
    """Byte by byte, since the upper bytes of a small change are all alike."""
    return np.ascontiguousarray(changes).view(np.uint8).reshape(-1, changes.itemsize).T.ravel()


class _Part:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._damage(), pa.memory_map(str(path)) as file:
            reader = pa.ipc.open_file(file)
            self.times: Floats = np.frombuffer(bytes.fromhex(reader.schema.metadata[b"times"].decode()), "<f8")
            self._batch = batch = reader.get_batch(0)
            batch.validate(full=True)
            self.rows = {name: row for row, name in enumerate(batch["name"].to_pylist())}
        self._matrices: dict[str, NDArray[Any]] = {}

    def value(self, name: str, step: int) -> Value | None:
        with self._damage():
            if name not in self.rows or (version := self._cell("versions", name)[step].as_py()) < 0:
                return None
            if not self._cell("dtype", name).is_valid:
                return self._blob(name, version)
            if name not in self._matrices:
                tiles = [self._tile(name, tile) for tile in range(len(self._cell("blobs", name)))]
                self._matrices[name] = np.hstack(tiles) if tiles else np.empty((1, 0), self._dtype(name))
            return np.array(self._matrices[name][version])

    def channel(self, name: str, channel: int) -> Floats:
        if name not in self.rows:
            return np.full(len(self.times), np.nan)
        with self._damage():
            tile, column = divmod(channel, _TILE_CHANNELS)
            values = self._tile(name, tile, slice(column, column + 1))
            versions: Indices = self._cell("versions", name).values.to_numpy()
            return np.append(values.astype(float), np.nan)[versions]

    def _tile(self, name: str, tile: int, columns: slice = slice(None)) -> NDArray[Any]:
        dtype, width = self._dtype(name), self._cell("channels", name).as_py() - tile * _TILE_CHANNELS
        planes = np.frombuffer(self._blob(name, tile), np.uint8).reshape(dtype.itemsize, -1, min(width, _TILE_CHANNELS))
        changes = np.ascontiguousarray(planes[:, :, columns].transpose(1, 2, 0)).view(f"u{dtype.itemsize}")[:, :, 0]
        return np.asarray(np.cumsum(changes, axis=0, dtype=changes.dtype).view(dtype))

    def _blob(self, name: str, place: int) -> bytes:
        size, blob = self._cell("sizes", name)[place].as_py(), self._cell("blobs", name)[place]
        return bytes(_CODEC.decompress(blob.as_buffer(), size, asbytes=True))

    def _dtype(self, name: str) -> np.dtype[Any]:
        return np.dtype(str(self._cell("dtype", name).as_py()))

    def _cell(self, column: str, name: str) -> Any:
        return self._batch[column][self.rows[name]]

    @contextmanager
    def _damage(self) -> Iterator[None]:
        try:
            yield
        except (OSError, LookupError, TypeError, ValueError, MemoryError, pa.ArrowException) as error:
            raise InputError(f"{short_path(self._path)} is damaged: {error}") from error


class StepReader:
    """The steps that were on the disk when it was made."""

    def __init__(self, folder: Path) -> None:
        paths = sorted(folder.glob(f"[0-9]*{StepWriter.suffix}"))
        if [path.stem for path in paths] != [f"{number:07d}" for number in range(len(paths))]:
            raise InputError(
                f"{short_path(folder)} lacks one of its numbered files, or has a stray one. Copy it again."
            )
        self._paths, self._part = paths, lru_cache(2)(lambda number: _Part(paths[number]))
        times = [self._part(number).times.copy() for number in range(len(paths))]
        self.times: Floats = np.concatenate([np.empty(0), *times])
        self._firsts = np.cumsum([0, *map(len, times)]).tolist()

    def value(self, step: int, name: str) -> Any:
        """None if the step has no such name."""
        number = bisect.bisect_right(self._firsts, step) - 1
        return self._part(number).value(name, step - self._firsts[number])

    def channels(self, wanted: Sequence[tuple[str, int]]) -> list[Floats]:
        """Each as a name and a place in its array, over all steps. It is NaN where the step lacks the name."""
        pieces: list[list[Floats]] = [[np.empty(0)] for _ in wanted]
        for part in map(_Part, self._paths):
            for own, (name, channel) in zip(pieces, wanted, strict=True):
                own.append(part.channel(name, channel))
        return [np.concatenate(own)[: len(self.times)] for own in pieces]  # the last part may have grown
