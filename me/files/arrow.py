"""Arrays to and from Arrow. `pa.array` and `to_numpy` import pandas, which takes longer than a short run."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray


def arrow_numbers(numbers: NDArray[Any]) -> pa.Array:
    """In the same memory, if that is in one piece. NaN is null."""
    numbers, validity = np.ascontiguousarray(numbers), None
    if numbers.dtype.kind == "f" and (unknown := np.isnan(numbers)).any():
        validity = pa.py_buffer(np.packbits(~unknown, bitorder="little"))
    return pa.Array.from_buffers(pa.from_numpy_dtype(numbers.dtype), len(numbers), [validity, pa.py_buffer(numbers)])


def arrow_texts(texts: Iterable[str]) -> pa.Array:
    encoded = list(map(str.encode, texts))
    offsets = np.array(np.cumsum([0, *map(len, encoded)]).tolist(), dtype=np.int32)  # which refuses an overflow
    return pa.Array.from_buffers(pa.string(), len(encoded), [None, *map(pa.py_buffer, (offsets, b"".join(encoded)))])


def coded_texts(texts: Iterable[str]) -> tuple[NDArray[np.int32], pa.Array]:
    """The place of each text among the distinct ones, and those."""
    places: dict[str, int] = {}
    return np.array([places.setdefault(text, len(places)) for text in texts], dtype=np.int32), arrow_texts(places)


def numpy_of(column: pa.ChunkedArray) -> NDArray[Any]:
    """Null is NaN. The array may be Arrow's own memory, and so not writeable."""
    if column.num_chunks != 1 or column.type not in (pa.float64(), pa.int64()) or not len(column):
        return np.asarray(column.to_numpy())
    chunk = column.chunk(0)
    (validity, data), end = chunk.buffers(), chunk.offset + len(chunk)
    numbers = np.frombuffer(data, np.float64 if chunk.type == pa.float64() else np.int64, end)[chunk.offset :]
    numbers.flags.writeable = False
    if not chunk.null_count:
        return numbers
    known = np.unpackbits(np.frombuffer(validity, np.uint8), count=end, bitorder="little")[chunk.offset :]
    return np.where(known.view(bool), numbers, np.nan)
