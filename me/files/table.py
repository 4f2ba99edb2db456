"""Tables with a header: their numbers and names, and the place of any cell that is wrong."""

import itertools
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from me.arrays import Floats
from me.errors import InputError
from me.files.dialect import Dialect
from me.files.limits import MAX_ERRORS, MAX_NAME
from me.files.numbers import SET_DECIMAL, InDoubt, evident_mark, is_missing, parse_number, readings
from me.files.sheets import IsHeader, Sheet, Typed, check_cells, read_sheet
from me.files.times import parse_time_of_day
from me.files.units import Unit, names_a_multiple, unit_of
from me.findings import Findings
from me.phrases import quote, short_path, some

_INDEX_HEADER = re.compile(r"|unnamed: \d+|index|__index_level_\d+__")
_TIME_HEADER = re.compile(r"(?:time|time ?stamp|date[ _/]?time)(?:_(s|ms|utc)|\s*[(\[](.*)[)\]])?")
_SPREADSHEET_ERROR = re.compile(r"#{3,}|#N/A|#[A-Z/0]+[!?]")
_SAVED_AS_FLOAT = re.compile(r"(\d+)[.,]0+")
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


@dataclass
class Table:
    """The named columns of a file as text, with the line that each row came from."""

    path: Path
    header_line: int
    header: list[str]
    columns: list[Sequence[str]]
    lines: Sequence[int]
    dialect: Dialect
    point_is_decimal: bool

    @cached_property
    def shown(self) -> str:
        return short_path(self.path)

    @cached_property
    def time_column(self) -> int:
        first, *others = (column for column, name in enumerate(self.header) if is_time_header(name))
        if others:
            raise InputError(f"{self.place(None, others[0])}: {self.header[first]} already gives the time. Keep one.")
        return first

    def place(self, row: int | None, column: int) -> str:
        """'homes.csv, line 14, column DER2_loc'. Row None is the header."""
        return (
            f"{self.shown}, line {self.header_line if row is None else self.lines[row]}, column {self.header[column]}"
        )

    def names(self, column: int) -> list[str]:
        spellings = {cell: plain_name(cell) for cell in set(self.columns[column])}
        return [spellings[cell] for cell in self.columns[column]]

    def unit(self, column: int) -> Unit:
        try:
            return unit_of(self.header[column])
        except ValueError as error:
            raise InputError(f"{self.place(None, column)}: the header {error}") from None

    def has_numbers(self, column: int) -> bool:
        return any(map(readings, set(self.columns[column])))

    def pass_over(self, columns: Sequence[int], findings: Findings) -> None:
        if columns:
            names = some([self.header[column] for column in columns])
            findings.warn(f"{self.shown} has no number in the column {names}, which ME passes over.")

    def only_values(self, what: str, findings: Findings) -> int:
        """The one column beside the time, but for remarks."""
        others = [column for column in range(len(self.header)) if column != self.time_column]
        numeric = others if len(others) == 1 else list(filter(self.has_numbers, others))
        if len(numeric) != 1:
            raise InputError(f"{self.shown} has the columns {some(self.header)}. Keep Time and one column of {what}.")
        self.pass_over([column for column in others if column not in numeric], findings)
        return numeric[0]

    def numbers(self, columns: Sequence[int]) -> Floats:
        """A row for each of the columns, with NaN for an empty cell. They share one decimal mark."""
        cells = [self.columns[column] for column in columns]
        values = np.empty((len(columns), len(self.lines)))
        mark = self.dialect.decimal
        if (mark == "." or (mark is None and self.point_is_decimal)) and _convert(cells, values):
            return values
        mark = mark or evident_mark(cell for cell in itertools.chain(*cells) if not isinstance(cell, Typed))
        if mark == "." or not any("." in "".join(column) for column in cells):
            pointed = [[cell.replace(",", ".") for cell in column] for column in cells] if mark == "," else cells
            if _convert([[cell or "nan" for cell in column] for column in pointed], values):
                return values
        errors = []
        for position, column in enumerate(columns):
            for row, cell in enumerate(self.columns[column]):
                try:
                    own_mark = "." if isinstance(cell, Typed) else mark
                    values[position, row] = (
                        np.nan if is_missing(cell) else parse_number(cell, own_mark, self.point_is_decimal)
                    )
                except ValueError as error:
                    hint = SET_DECIMAL if isinstance(error, InDoubt) else "Correct the cell."
                    errors.append(f"{self.place(row, column)}: {quote(cell)} {error} {hint}")
                    if len(errors) == MAX_ERRORS:
                        raise InputError(*errors) from None
        if errors:
            raise InputError(*errors)
        return values


def _convert(cells: Sequence[Sequence[str]], values: Floats) -> bool:
    """Fill `values` at one go, if all cells are plain numbers with a decimal point."""
    try:
        values[:] = np.array(cells, dtype=np.float64).reshape(values.shape)
    except ValueError:
        return False
    return not np.isinf(values).any()


def read_table(path: Path, findings: Findings, dialect: Dialect, is_header: IsHeader, expected: str) -> Table:
    """The table below the first row that `is_header` accepts. `expected` describes that row to a user."""
    sheet = read_sheet(path, findings, is_header)
    if sheet is None:
        raise InputError(f"{short_path(path)} has no header row. It needs {expected}.")
    table = table_of(sheet, path, dialect)
    with_unit = [line for line, cells in sheet.title if any(map(names_a_multiple, cells))]
    if with_unit and not any(map(names_a_multiple, table.header)):
        findings.warn(
            f"{table.shown}, line {with_unit[0]}: a unit above the header is passed over. "
            "If the values are not in W, name the unit in their column's header: DER1 (kW)."
        )
    return table


def table_of(sheet: Sheet, path: Path, dialect: Dialect) -> Table:
    (header_line, header), *rows = sheet.rows
    shown = short_path(path)
    rows = [row for row in rows if row[1] != header and not (row[1][0][:1] == "#" and _is_comment(row[1], header))]
    if not rows:
        raise InputError(f"{shown} has no rows below its header. Add them, or leave the file out.")
    check_cells(len(rows) * max(len(header), *(len(cells) for _, cells in rows)), path)
    columns = list(itertools.zip_longest(*(cells for _, cells in rows), fillvalue=""))
    columns += [("",) * len(rows)] * (len(header) - len(columns))
    lines = [line for line, _ in rows]
    kept: dict[str, tuple[str, Sequence[str]]] = {}
    for column, (name, cells) in enumerate(itertools.zip_longest(header, columns, fillvalue="")):
        if _INDEX_HEADER.fullmatch(name.lower()):
            is_index = (column == 0 or name != "") and all(cell.isdigit() for cell in cells if cell)
            if is_index or not any(cells):
                continue
            line, cell = next(pair for pair in zip(lines, cells, strict=True) if pair[1])
            hint = "Name the column, or quote a number that holds the separator."
            raise InputError(f"{shown}, line {line}: {quote(cell)} is in a column with no name. {hint}")
        if len(name) > MAX_NAME:
            raise InputError(f"{shown}, line {header_line}: {quote(name)} is over {MAX_NAME:,} characters. Shorten it.")
        if name.lower() in kept:
            raise InputError(f"{shown}, line {header_line}: two columns are named {quote(name)}. Rename one.")
        kept[name.lower()] = name, cells
    _join_date_and_time(kept)
    names, kept_columns = [name for name, _ in kept.values()], [cells for _, cells in kept.values()]
    return Table(path, header_line, names, kept_columns, lines, dialect, sheet.point_is_decimal)


def _is_comment(cells: list[str], header: list[str]) -> bool:
    """A row that begins with # is data if that is a spreadsheet's #REF!, or a name in a whole row."""
    if not any(cells[1:]):
        return True
    return not _SPREADSHEET_ERROR.fullmatch(cells[0]) and (is_time_header(header[0]) or len(cells) != len(header))


def _join_date_and_time(columns: dict[str, tuple[str, Sequence[str]]]) -> None:
    time = next(filter(is_time_header, columns), None)
    if time and "date" in columns and any(parse_time_of_day(cell) is not None for cell in columns[time][1][:2]):
        days = (day.removesuffix(" 00:00:00") for day in columns.pop("date")[1])  # a workbook's date has a midnight
        name, hours = columns[time]
        columns[time] = name, tuple(f"{day} {hour}" if hour else "" for day, hour in zip(days, hours, strict=True))


def is_time_header(name: str) -> bool:
    return len(name) < 100 and _TIME_HEADER.fullmatch(name.lower()) is not None


def note_of_time_header(name: str) -> str:
    """'ms' of `time_ms`, and 'pst' of `Time (PST)`."""
    match = _TIME_HEADER.fullmatch(name.lower())
    return (match[1] or match[2] or "").strip() if match else ""


def has_time_column(cells: list[str]) -> bool:
    return sum(map(bool, cells)) > 1 and any(map(is_time_header, cells))


def plain_name(cell: str) -> str:
    """A name without what spreadsheets do to one: 675.0 is 675, and '=x is =x."""
    if match := _SAVED_AS_FLOAT.fullmatch(cell):
        return match[1]
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def spreadsheet_text(name: str) -> str:
    """The name in a form that a spreadsheet does not take for a formula."""
    return f"'{name}" if _FORMULA.match(name) else name
