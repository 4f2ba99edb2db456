"""Arrays as the JSON of a record for each row, three times as fast as by way of dictionaries."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from me.arrays import Flags

Columns = Mapping[str, NDArray[Any]]  # of numbers or flags


class ColumnJSON:
    """A writer of the DERs' records, from their arrays."""

    def __init__(self, ids: Sequence[str]) -> None:
        self._openings = [b"}," + orjson.dumps(each) + b":{" for each in ids]  # each closes the record before it

    def only(self, rows: Flags) -> "ColumnJSON":
        writer = ColumnJSON([])
        writer._openings = list(compress(self._openings, rows.tolist()))
        return writer

    def of(self, blocks: Sequence[tuple[slice, Columns]]) -> bytes:
        """An object of records by id. NaN is null."""
        pieces = []
        for span, columns in blocks:
            if not (openings := self._openings[span]):
                continue
            row = [b""]
            for position, name in enumerate(columns):
                row += [b"," * bool(position) + orjson.dumps(name) + b":", b""]
            rows = row * len(openings)
            rows[:: len(row)] = openings
            for position, values in enumerate(columns.values()):
                listed = orjson.dumps(np.ascontiguousarray(values), option=orjson.OPT_SERIALIZE_NUMPY)
                rows[2 + 2 * position :: len(row)] = listed[1:-1].split(b",")
            pieces.append(b"".join(rows))
        return b"{" + b"".join(pieces)[2:] + b"}}" if pieces else b"{}"
