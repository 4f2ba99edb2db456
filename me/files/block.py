"""Some rows of a long table, as Arrow arrays. Python sees each distinct cell once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from me.arrays import Floats, Indices
from me.deferred import pc
from me.files.sheets import cell_text
from me.files.table import Table


@dataclass
class Block:
    """Rows of a table, as an Arrow array for each column of its `top`."""

    top: Table
    lines: Indices
    columns: Sequence[Any]

    def distinct(self, columns: Sequence[int]) -> tuple[Indices, Indices, list[list[str]]]:
        """Which combination of these columns' cells each row has; and the first row and the cells of each."""
        codes, coded = np.zeros(len(self.lines), dtype=np.intp), [_coded(self.columns[each]) for each in columns]
        for position, (own, texts) in enumerate(coded):
            codes = _coded_numbers(codes * len(texts) + own) if position else own
        first = np.flatnonzero(np.diff(np.maximum.accumulate(codes), prepend=-1))  # codes count up as they appear
        return codes, first, [[texts[code] for code in own[first].tolist()] for own, texts in coded]

    def numbers(self, column: int) -> Floats:
        """NaN for an empty cell."""
        cells, top = self.columns[column], self.top
        is_text = pa.types.is_string(cells.type)
        if not is_text or top.mark == "." or (top.mark is None and top.point_is_decimal):
            try:
                filled = pc.if_else(pc.equal(cells, ""), None, cells) if is_text else cells
                values = filled.cast(pa.float64()).to_numpy(zero_copy_only=False)
                if not np.isinf(values).any():
                    return np.asarray(values)
            except pa.ArrowException:
                pass
        codes, first, texts = self.distinct([column])
        table = replace(top, header=[top.header[column]], columns=[*texts], lines=self.lines[first].tolist())
        return np.asarray(table.numbers([0])[0][codes])

    def row(self, row: int) -> list[str]:
        return [cell_text(cells[row].as_py()) for cells in self.columns]

    def take(self, rows: Indices) -> "Block":
        return Block(self.top, self.lines[rows], [cells.take(rows) for cells in self.columns])


def cell_texts(cells: Any) -> list[str]:
    try:
        return list(map(cell_text, cells.to_pylist()))
    except (ValueError, OverflowError, LookupError) as error:
        raise pa.ArrowInvalid(str(error)) from None


def _coded(cells: Any) -> tuple[Indices, list[str]]:
    coded = (cells.cast(pa.string()) if pa.types.is_null(cells.type) else cells).dictionary_encode("encode")
    return coded.indices.to_numpy().astype(np.intp), cell_texts(coded.dictionary)


def _coded_numbers(numbers: Indices) -> Indices:
    return np.asarray(pa.array(numbers).dictionary_encode().indices.to_numpy(), dtype=np.intp)
