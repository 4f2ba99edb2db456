"""A table of limits by customer and time."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from me.arrays import Floats, Indices
from me.clock import Clock
from me.errors import InputError
from me.files.dialect import ColumnDialect
from me.files.meter_data.words import flow_of, id_rank, named
from me.files.read_table import read_table
from me.files.series import series_spans
from me.files.table import Table, plain_name
from me.files.time_header import has_time_column, time_name
from me.files.units import foreign_unit
from me.findings import Findings
from me.phrases import count, quote, some

EVERY_CUSTOMER = ""  # the name, in a table that has only a time and a limit

_A_LIMIT = re.compile(r"(?i)(?<![a-z])(limit|lim|export|import|max|value|power|envelope|p|[km]?w)(?![a-z])")
LIKE_KW_BELOW = 100
_EXPECTED = "the columns time, customer and limit_w"


class LimitRows(NamedTuple):
    """One entry for each limit in the table."""

    names: list[str]  # of the customers, each once
    customers: Indices  # into `names`
    starts: Floats  # -inf in a table with no times
    ends: Floats  # infinite, unless the table says when its rows end
    limits_w: Floats
    place: Callable[[int], str]  # of an entry


def read_limits(
    path: Path, dialect: ColumnDialect, direction: str, clock: Clock | None, findings: Findings
) -> LimitRows:
    """`direction` is export or import. Raises InputError."""
    table = read_table(path, findings, dialect, _is_header, _EXPECTED)
    rows = len(table.lines)
    starts, ends = np.full(rows, -np.inf), np.full(rows, np.inf)
    free = list(range(len(table.header)))
    if table.timing or has_time_column(table.header):
        starts, lengths = series_spans(table, dialect, clock, from_start=True)
        ends = ends if lengths is None else np.round(starts + lengths, 6)
        free.remove(table.time_column)
        if lengths is None:
            _refuse_unread_ends(table, free)
    ranks = {column: rank for column in free if (rank := id_rank(table.header[column])) is not None}
    if ranks:
        free.remove(by := min(ranks, key=lambda column: (table.header[column].lower() != "customer", ranks[column])))
        columns = [_limit_column(table, dialect, [each for each in free if each not in ranks], direction)]
        names = table.names(by)
        if not all(names):
            raise InputError(f"{table.place(names.index(''), by)}: this row names no customer. Add the name.")
        if not np.isfinite(starts[0]):
            _refuse_unknown_times(table, [each for each in free if each not in columns])
    else:
        columns, headers = _wide_columns(table, dialect, free, direction, findings)
        names = [name for name in headers for _ in range(rows)]
    limits_w = (table.numbers(columns) * [[_to_watts(table, column)] for column in columns]).ravel() + 0
    entries = _filled(table, columns, limits_w, direction, findings)

    def place(entry: int) -> str:
        column, row = divmod(int(entries[entry]), rows)
        return table.place(row, columns[column])

    distinct, customers = np.unique(np.array(names, dtype=object)[entries], return_inverse=True)
    return LimitRows(list(distinct), customers, starts[entries % rows], ends[entries % rows], limits_w[entries], place)


def _is_header(cells: list[str]) -> bool:
    names_customers = any(id_rank(cell) is not None for cell in cells) and any(map(_A_LIMIT.search, cells))
    return has_time_column(cells) or (names_customers and sum(map(bool, cells)) > 1)


def _refuse_unread_ends(table: Table, others: list[int]) -> None:
    for column in others:
        if table.header[column].lower().startswith("end") and time_name(table.header[column]):
            hint = "Write starts and ends as dates with times or as Unix seconds, or give a column duration."
            raise InputError(f"{table.place(None, column)}: ME cannot read these as the rows' ends. {hint}")


def _refuse_unknown_times(table: Table, others: list[int]) -> None:
    for column in others:
        if any(re.search(r"\d[:/-]\d", cell) for cell in table.columns[column]):
            hint = f"If it holds the times, set time_column: {quote(table.header[column])}. Otherwise remove it."
            raise InputError(f"{table.place(None, column)}: ME does not know this column. {hint}")


def _limit_column(table: Table, dialect: ColumnDialect, free: list[int], direction: str) -> int:
    if dialect.value_column:
        return table.named("value_column", dialect.value_column)
    numeric = free if len(free) == 1 else list(filter(table.has_numbers, free))
    own = [column for column in numeric if flow_of(table.header[column]) == direction]
    own = own or [column for column in numeric if not flow_of(table.header[column])]
    own = [column for column in own if "limit" in table.header[column].lower()] or own
    if len(own) != 1:
        hint = f"Set value_column to the one of {direction} limits." if numeric else "Add a column limit_w."
        raise InputError(f"{table.shown} has the columns {some(table.header)}. {hint}")
    return own[0]


def _wide_columns(
    table: Table, dialect: ColumnDialect, free: list[int], direction: str, findings: Findings
) -> tuple[list[int], list[str]]:
    """A column for each customer, or one for all of them."""
    numeric = list(filter(table.has_numbers, free))
    if dialect.value_column or all(_names_no_one(table.header[column]) for column in numeric):
        return [_limit_column(table, dialect, free, direction)], [EVERY_CUSTOMER]
    table.pass_over([column for column in free if column not in numeric], findings)
    headers = {column: named(table.header[column]) for column in numeric}
    columns = [column for column in numeric if headers[column].flow in ("", direction)]
    if not columns:
        raise InputError(f"{table.shown} has the columns {some(table.header)}, and none of {direction} limits.")
    return columns, [plain_name(headers[column].meter) for column in columns]


def _names_no_one(header: str) -> bool:
    return not re.search(r"[^\W_]", _A_LIMIT.sub("", header))


def _to_watts(table: Table, column: int) -> float:
    unit = table.unit(column)
    if base := foreign_unit(table.header[column]) or ("" if unit.base == "W" else unit.base):
        what = "shares" if base == "share" else base
        raise InputError(f"{table.place(None, column)}: these are {what}, and a limit is a power. Give it in W or kW.")
    return unit.factor


def _filled(table: Table, columns: list[int], limits_w: Floats, direction: str, findings: Findings) -> Indices:
    """The cells that have a limit, column after column."""

    def place(cell: np.intp) -> str:
        column, row = divmod(int(cell), len(table.lines))
        return table.place(row, columns[column])

    empty = np.isnan(limits_w)
    if empty.all():
        raise InputError(f"{table.shown} has no limit. It needs {_EXPECTED}.")
    if (negative := limits_w < 0).any():
        hint = f"Write the most that may be {direction}ed, as 0 W or more."
        raise InputError(f"{place(negative.argmax())}: the limit is negative. {hint}")
    if empty.any():
        cells = count(int(empty.sum()), "empty cell")
        findings.warn(f"{place(empty.argmax())}: the cell is empty, so it changes no limit ({cells} in the file).")
    if 0 < np.nanmax(limits_w) < LIKE_KW_BELOW and not any(table.unit(column).base for column in columns):
        cause = f"the limits name no unit, and would all be below {LIKE_KW_BELOW} W."
        raise InputError(f"{table.place(None, columns[0])}: {cause} Set unit: kW, or unit: W.")
    return np.flatnonzero(~empty)
