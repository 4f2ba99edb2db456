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

_PART_BYTES = 32e6  # which bounds the memory of the writer and of a reader
_PART_STEPS = (8, 2000)  # the least and the most
_TILE_CHANNELS = 256
_HIGHEST_ORDER = 3
_WORTH_AN_ORDER = 1.1  # the saving for which the changes of the changes are taken
_SAMPLE_CHANNELS = 64
_NO_CHANGE = 0x80  # as a byte is stored
_CODEC = pa.Codec("zstd", -1)


class _Series(NamedTuple):
    """One name's entry in the index of a part."""

    dtype: str | None  # None for a text
    channels: int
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
        steps, blobs = [values for _, values in self._entries], list[bytes]()
        names = {name: [*_series([step.get(name) for step in steps], blobs)] for name in sorted(set().union(*steps))}
        index = orjson.dumps({"times": [float(time) for time, _ in self._entries], "names": names})
        batch = pa.record_batch({"blob": pa.array(blobs, pa.large_binary())}, metadata={"index": zlib.compress(index)})
        with pa.ipc.new_file(file, batch.schema) as writer:
            writer.write_batch(batch)


def _series(values: Sequence[Value | None], blobs: list[bytes]) -> _Series:
    """It adds to `blobs`."""
    kept: list[Any] = []
    versions = []
    for value in values:
        if value is not None and not (kept and (value is kept[-1] or (type(value) is bytes and value == kept[-1]))):
            kept.append(value)
        versions.append(-1 if value is None else len(kept) - 1)
    series, contents = _Series(None, 0, 0, versions, []), iter(kept)
    if not isinstance(kept[0], bytes):
        matrix = np.array(kept)
        changes = _changes(matrix.view(f"u{matrix.itemsize}"))
        if not (is_new := np.append(True, changes[1:].max(axis=1, initial=0) > 0)).all():
            changes, versions = changes[is_new], np.append(np.cumsum(is_new) - 1, -1)[versions].tolist()
        series = _Series(matrix.dtype.str, matrix.shape[1], _best_order(changes), versions, [])
        for _ in range(series.order - 1):
            changes = _changes(changes)
        changes += _bias(changes)
        contents = _tiles(changes)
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


def _best_order(changes: NDArray[Any]) -> int:
    """By the bytes that are left in a sample. The changes of what moves smoothly, as a tank cools, barely change."""
    sample, left = np.ascontiguousarray(changes[:, :: changes.shape[1] // _SAMPLE_CHANNELS + 1]), []
    for order in range(_HIGHEST_ORDER):
        left.append(np.count_nonzero((sample + _bias(sample)).view(np.uint8) != _NO_CHANGE) * _WORTH_AN_ORDER**order)
        sample = _changes(sample)
    return left.index(min(left)) + 1


def _tiles(changes: NDArray[Any]) -> Iterator[NDArray[np.uint8]]:
    """Byte by byte, since the upper bytes of a small change are all alike."""
    steps, channels = changes.shape
    octets, whole = changes.view(np.uint8).reshape(steps, channels, changes.itemsize), channels // _TILE_CHANNELS
    tiled = octets[:, : whole * _TILE_CHANNELS].reshape(steps, whole, _TILE_CHANNELS, changes.itemsize)
    for tile in np.ascontiguousarray(tiled.transpose(1, 3, 0, 2)):
        yield tile.ravel()
    if channels % _TILE_CHANNELS:
        yield octets[:, whole * _TILE_CHANNELS :].transpose(2, 0, 1).ravel()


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
        tile, column = divmod(channel, _TILE_CHANNELS)
        return np.append(self._tile(series, tile, slice(column, column + 1)).astype(float), np.nan)[series.versions]

    def _tile(self, series: _Series, tile: int, columns: slice = slice(None)) -> NDArray[Any]:
        dtype, width = np.dtype(series.dtype), min(series.channels - tile * _TILE_CHANNELS, _TILE_CHANNELS)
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
