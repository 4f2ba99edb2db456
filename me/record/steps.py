"""Named arrays and texts for each step, kept to the last bit, as their changes from the step before.

A part is an Arrow file of packed blobs, with an index in its metadata. An array is cut into tiles of a few channels
over all of the part's steps, so that one channel of a long run is read without the others.
"""

import bisect
import zlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import orjson
import pyarrow as pa
from numpy.typing import NDArray

from me.arrays import Floats
from me.errors import InputError
from me.phrases import short_path
from me.record.parts import PartWriter

Value = NDArray[Any] | bytes  # a name keeps its type, and an array its length, for the whole run
Step = Callable[[], Mapping[str, Value]]  # worked out on the writer's thread

_PART_BYTES = 24e6  # which bounds the memory of the writer and of a reader
_PART_STEPS = (8, 2000)  # the least and the most
_TILE_VALUES = 32_768  # few enough for the processor's cache, and enough to be worth a call
_LEAST_TILE_CHANNELS = 128
_HIGHEST_ORDER = 3
_WORTH_AN_ORDER = 1.1  # the saving for which the changes of the changes are taken
_SAMPLE_CHANNELS = 64
_NO_CHANGE = 0x80  # as a byte is stored
_CODEC = pa.Codec("zstd", -1)


class _Series(NamedTuple):
    """One name's entry in the index of a part."""

    dtype: str | None  # None for a text
    channels: int
    width: int  # the channels in a tile
    order: int  # 1 if the changes are kept, 2 if their changes are, and so on
    versions: list[int]  # for each step, which of the name's values it has; -1 is none
    blobs: list[tuple[int, int, int]]  # an array's tiles or a text's versions: the row, the size unpacked, the CRC


class StepWriter(PartWriter[tuple[float, Mapping[str, Value]]]):
    """The writer of the steps."""

    suffix = ".arrow"

    def __init__(self, folder: Path, write_others: Callable[[], None]) -> None:
        """`write_others` writes what a reader of a step expects to find beside it."""
        super().__init__(folder)
        self._write_others = write_others
        self._latest: dict[str, Value] = {}  # in the open part
        self._bytes = 0  # of its values that differ from the one before

    def add_steps(self, steps: Sequence[tuple[float, Step]], last: bool) -> None:
        for time, step in steps:
            if not self._entries:
                self._latest, self._bytes = {}, 0
            self._entries.append((time, {name: self._once(name, value) for name, value in step().items()}))
            if self._filled() >= 1:
                self.add([], last=False)
        self.add([], last)

    def _once(self, name: str, value: Value) -> Value:
        """The very object that the name had before, if it has the same bits."""
        if value is (before := self._latest.get(name)):
            return value
        value = value if isinstance(value, bytes) else np.ascontiguousarray(value)
        if before is None or not pa.py_buffer(value).equals(pa.py_buffer(before)):
            self._latest[name] = value
            self._bytes += memoryview(value).nbytes  # type: ignore[arg-type]
        return self._latest[name]

    def _filled(self) -> float:
        least, most = _PART_STEPS
        return max(min(len(self._entries) / least, self._bytes / _PART_BYTES), len(self._entries) / most)

    def _write(self, file: pa.OSFile) -> None:
        self._write_others()
        steps, blobs = [values for _, values in self._entries], list[bytes]()
        names, known = {}, dict[tuple[int, ...], _Series]()
        for name in sorted(set().union(*steps)):
            values = [step.get(name) for step in steps]
            key = tuple(map(id, values))  # two names may have the very same arrays
            known[key] = known.get(key) or _series(values, blobs)
            names[name] = [*known[key]]
        index = orjson.dumps({"times": [float(time) for time, _ in self._entries], "names": names})
        batch = pa.record_batch({"blob": pa.array(blobs, pa.large_binary())}, metadata={"index": zlib.compress(index)})
        with pa.ipc.new_file(file, batch.schema) as writer:
            writer.write_batch(batch)


def _series(values: Sequence[Value | None], blobs: list[bytes]) -> _Series:
    """It adds to `blobs`."""
    kept: list[Any] = []
    versions = []
    for value in values:
        if value is not None and not (kept and value is kept[-1]):
            kept.append(value)
        versions.append(-1 if value is None else len(kept) - 1)
    series, contents = _Series(None, 0, 0, 0, versions, []), iter(kept)
    if not isinstance(kept[0], bytes):
        rows = [each.view(f"u{each.itemsize}") for each in kept]
        width, order = max(_TILE_VALUES // len(rows), _LEAST_TILE_CHANNELS), _best_order(rows)
        series = _Series(kept[0].dtype.str, len(kept[0]), width, order, versions, [])
        contents = _tiles(rows, width, order)
    for content in contents:
        blobs.append(_CODEC.compress(content, asbytes=True))
        series.blobs.append((len(blobs) - 1, len(content), zlib.crc32(blobs[-1])))
    return series


def _changes(bits: NDArray[Any]) -> NDArray[Any]:
    changes = np.empty_like(bits)
    changes[0] = bits[0]
    np.subtract(bits[1:], bits[:-1], out=changes[1:])
    return changes


def _bias(bits: NDArray[Any]) -> Any:
    """With it added, a small change has the same upper bytes whatever its sign."""
    return np.frombuffer(bytes([_NO_CHANGE] * bits.itemsize), bits.dtype)[0]


def _best_order(rows: Sequence[NDArray[Any]]) -> int:
    """By the bytes that are left in a sample. The changes of what moves smoothly, as a tank cools, barely change."""
    every = len(rows[0]) // _SAMPLE_CHANNELS + 1
    sample, left = np.array([row[::every] for row in rows]), []
    for order in range(min(_HIGHEST_ORDER, len(rows))):
        sample = _changes(sample)
        left.append(np.count_nonzero((sample + _bias(sample)).view(np.uint8) != _NO_CHANGE) * _WORTH_AN_ORDER**order)
    return left.index(min(left)) + 1


def _tiles(rows: Sequence[NDArray[Any]], width: int, order: int) -> Iterator[NDArray[np.uint8]]:
    """Byte by byte, since the upper bytes of a small change are all alike."""
    matrix = np.array(rows)
    for first in range(0, matrix.shape[1], width):
        changes = matrix[:, first : first + width]
        for _ in range(order):
            changes = _changes(changes)
        changes += _bias(changes)
        yield changes.view(np.uint8).reshape(-1, changes.itemsize).T.ravel()


class _Part:
    def __init__(self, path: Path) -> None:
        self._path = path
        with self._damage(), pa.memory_map(str(path)) as file:
            reader = pa.ipc.open_file(file)
            index, self._blobs = orjson.loads(zlib.decompress(reader.schema.metadata[b"index"])), reader.get_batch(0)[0]
            self._blobs.validate(full=True)
            self.times: Floats = np.array(index["times"], dtype=float)
            self._names = {name: _Series(*each) for name, each in index["names"].items()}
        self._matrices: dict[str, NDArray[Any]] = {}

    def value(self, name: str, step: int) -> Value | None:
        if (series := self._names.get(name)) is None or (version := series.versions[step]) < 0:
            return None
        if series.dtype is None:
            return self._blob(series, version)
        if name not in self._matrices:
            tiles = [self._tile(series, tile) for tile in range(len(series.blobs))]
            self._matrices[name] = np.hstack(tiles) if tiles else np.empty((1, 0), series.dtype)
        return np.array(self._matrices[name][version])

    def channel(self, name: str, channel: int) -> Floats:
        if (series := self._names.get(name)) is None:
            return np.full(len(self.times), np.nan)
        tile, column = divmod(channel, series.width)
        return np.append(self._tile(series, tile, slice(column, column + 1)).astype(float), np.nan)[series.versions]

    def _tile(self, series: _Series, tile: int, columns: slice = slice(None)) -> NDArray[Any]:
        dtype, width = np.dtype(series.dtype), min(series.channels - tile * series.width, series.width)
        planes = np.frombuffer(self._blob(series, tile), np.uint8).reshape(dtype.itemsize, -1, width)
        changes = np.ascontiguousarray(planes[:, :, columns].transpose(1, 2, 0)).view(f"u{dtype.itemsize}")[:, :, 0]
        bits = changes - _bias(changes)
        for _ in range(series.order):
            np.cumsum(bits, axis=0, out=bits)
        return np.asarray(bits.view(dtype))

    def _blob(self, series: _Series, place: int) -> bytes:
        row, size, crc = series.blobs[place]
        with self._damage():
            if zlib.crc32(blob := self._blobs[row].as_buffer()) != crc:
                raise ValueError("a checksum is wrong")
            return bytes(_CODEC.decompress(blob, size, asbytes=True))

    @contextmanager
    def _damage(self) -> Iterator[None]:
        try:
            yield
        except (OSError, LookupError, TypeError, ValueError, AttributeError, zlib.error, pa.ArrowException) as error:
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
        times = [self._part(number).times for number in range(len(paths))]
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
