"""A table of any size, a block of rows at a time. CSV and Parquet are never held whole."""

import codecs
import gzip
import hashlib
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from me.arrays import Indices
from me.deferred import pc
from me.errors import InputError
from me.files.block import Block, cell_texts
from me.files.dialect import Dialect
from me.files.read_table import header_test, is_data, no_header, table_of, unnamed
from me.files.sheets import IsHeader, Row, Sheet, Typed, csv_rows, read_sheet, sheet_from, sheet_of
from me.files.table import Table
from me.files.text import decode, text_of
from me.findings import Findings
from me.phrases import short_path

_TOP_BYTES, _TOP_ROWS = 2**14, 100  # at least so much is read to find the header and the meaning of the columns
_BLOCK_BYTES = 2**24
_BLOCK_CELLS = 2**21
_LONGEST_LINE = 2**24
_READ_WHOLE = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE, codecs.BOM_UTF32_BE)


@contextmanager
def open_blocks(
    path: Path, findings: Findings, dialect: Dialect, is_header: IsHeader, expected: str
) -> Iterator[tuple[Table, Iterator[Block]]]:
    """The top of the table, and all its rows. Rows that are no data, such as a footer, may be among them."""
    is_header = header_test(dialect, is_header)
    try:
        with gzip.open(path) if _begins(path).startswith(b"\x1f\x8b") else path.open("rb") as file:
            data, parquet = _top_bytes(file, path), None
            whole = data.startswith(_READ_WHOLE) or data.count(b"\r") > 2 * data.count(b"\n") or data.count(b'"') % 2
            if data.startswith(b"PAR1"):
                parquet = pq.ParquetFile(file)

            def sheet_below(test: IsHeader) -> Sheet | None:
                if parquet:
                    return sheet_from(_parquet_top(parquet), test, True)
                return read_sheet(path, findings, test) if whole else sheet_of(data, path, test)

            if not (sheet := sheet_below(is_header)):
                raise no_header(path, sheet_below(is_data), dialect, expected)
            top = table_of(sheet, path, dialect)
            if parquet:
                yield top, _hashed(_parquet_blocks(parquet, top), path, findings)
            elif whole:
                yield top, _top_block(top)
            else:
                yield top, _hashed(_csv_blocks(file, top, sheet, decode(data).count("\n") + 1), path, findings)
    except (OSError, EOFError, zlib.error, pa.ArrowException) as error:
        raise InputError(f"{short_path(path)} cannot be read: {getattr(error, 'strerror', '') or error}.") from error


def _begins(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{short_path(path)} is not a file. Check the path.")
    with path.open("rb") as file:
        return file.read(2)


def _hashed(blocks: Iterator[Block], path: Path, findings: Findings) -> Iterator[Block]:
    yield from blocks
    with path.open("rb") as file:
        findings.hashes[path.resolve()] = hashlib.file_digest(file, "sha256").hexdigest()


def _top_bytes(file: Any, path: Path) -> bytes:
    data = bytearray(file.read(_TOP_BYTES))
    is_text = not data.startswith((b"PAR1", *_READ_WHOLE)) and (b"\n" in data or b"\r" not in data)
    for _ in range(_TOP_ROWS * is_text):
        if len(data) < _BLOCK_BYTES or not data.endswith(b"\n"):
            data += _line(file, path)
    return bytes(data)


def _line(file: Any, path: Path) -> bytes:
    line: bytes = file.readline(_LONGEST_LINE)
    if len(line) == _LONGEST_LINE:
        raise InputError(f"{short_path(path)} has a line of more than {_LONGEST_LINE >> 20} MiB. Check the path.")
    return line


def _top_block(top: Table) -> Iterator[Block]:
    """A workbook's own numbers are written with the decimal mark of its text."""
    columns = top.columns
    if top.mark == ",":
        columns = [[cell.replace(".", ",") if isinstance(cell, Typed) else cell for cell in cells] for cells in columns]
    yield Block(top, np.array(top.lines), [pa.array(cells, pa.string()) for cells in columns])


def _csv_blocks(file: Any, top: Table, sheet: Sheet, line: int) -> Iterator[Block]:
    yield from _top_block(top)
    width = max(len(sheet.rows[0][1]), len(sheet.rows[-1][1]))
    while data := file.read(_BLOCK_BYTES) + _line(file, top.path):
        count = data.count(b"\n") + (not data.endswith(b"\n"))
        block = _plain_block(data, top, sheet.separator, width, np.arange(line, line + count))
        if block is None:
            text = text_of(data, top.path)
            block = _any_block(list(csv_rows(text, sheet.separator, top.path, True, line)), top)
            count = text.count("\n")
        line += count
        if len(block.lines):
            yield block


def _plain_block(data: bytes, top: Table, separator: str, width: int, lines: Indices) -> Block | None:
    """None unless each line is a row of UTF-8 with all its cells."""
    if data.count(b'"') % 2 or any(
        mark in data for mark in (b"\x00", b"\x1a", codecs.BOM_UTF8, f'{separator} "'.encode())
    ):
        return None
    names = [str(column) for column in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    unnamed_columns = set(range(1, width)) - set(top.positions)
    if len(table) != len(lines) or any(pc.any(pc.not_equal(table[each], "")).as_py() for each in unnamed_columns):
        return None
    return Block(top, lines, [table[column].combine_chunks() for column in top.positions])


def _any_block(rows: list[Row], top: Table) -> Block:
    width = top.positions[-1] + 1
    for line, cells in rows:
        if not cells[0].startswith("#") and (cell := next(filter(None, cells[width:]), "")):
            raise unnamed(top.shown, line, cell)
    columns = ([cells[column] if column < len(cells) else "" for _, cells in rows] for column in top.positions)
    return Block(top, np.array([line for line, _ in rows]), [pa.array(cells, pa.string()) for cells in columns])


def _parquet_top(file: Any) -> Iterator[Row]:
    header = [name.strip() for name in file.schema_arrow.names]
    if any(pa.types.is_nested(each.type) for each in file.schema_arrow):
        raise pa.ArrowInvalid("it has lists or records in a column")
    batch = next(file.iter_batches(_TOP_ROWS, use_threads=False), None)
    columns = [cell_texts(cells) for cells in batch.columns] if batch else []
    return enumerate([header, *map(list, zip(*columns, strict=True))], 1)


def _parquet_blocks(file: Any, top: Table) -> Iterator[Block]:
    line = 2
    for batch in file.iter_batches(max(_BLOCK_CELLS // len(top.header), 1), use_threads=False):
        columns = (batch.column(position) for position in top.positions)
        plain = [each.dictionary_decode() if pa.types.is_dictionary(each.type) else each for each in columns]
        yield Block(
            top,
            np.arange(line, line + len(batch)),
            [each.cast(pa.string()) if pa.types.is_large_string(each.type) else each for each in plain],
        )
        line += len(batch)
