"""Forecasts of price and load: a value for each of a row of equal intervals, with none left out."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from me.arrays import Floats
from me.clock import Clock
from me.errors import InputError
from me.files.dialect import Dialect
from me.files.limits import MAX_ERRORS
from me.files.table import Table, is_time_header, read_table
from me.files.time_column import times_in
from me.findings import Findings
from me.phrases import count, number, quote, some

Quantity = Literal["price", "load"]

LARGEST = 1e15  # of any figure, so that no product of them overflows

_WORDS = {"price": {"price", "prices", "tis", "lmp"}, "load": {"load", "demand"}}
_NOT_PER_MWH = re.compile(r"(?<!m)wh(?![a-z]{2})|kw(?!a)|(?<!mega)watt|(?<![a-z])(cents?|ct)(?![a-z])|¢", re.IGNORECASE)


@dataclass(frozen=True)
class Forecast:
    """A price or a load for each of a row of equal intervals, with the table that it was read from."""

    table: Table
    clock_column: int
    numbered: bool  # if so, `starts` are the intervals' numbers
    starts: Floats
    values: Floats  # per MWh, or W
    rows: list[int]  # of the table

    @property
    def step(self) -> float | None:
        return round(float(self.starts[1] - self.starts[0]), 3) if len(self.starts) > 1 else None

    def place(self, interval: int) -> str:
        row = self.rows[interval]
        return f"{self.table.place(row, self.clock_column)}: {quote(self.table.columns[self.clock_column][row])}"


def words_of(header: str) -> list[str]:
    """Of `costIncreasePerUse`, `size_kw` or `Price ($/MWh)`."""
    return re.findall(r"[a-z]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", header).lower())


def price_unit(table: Table, column: int) -> float:
    if _NOT_PER_MWH.search(table.header[column]):
        raise InputError(f"{table.place(None, column)}: prices are per MWh. Convert them, and rename the column.")
    return 1.0


def power_unit(table: Table, column: int) -> float:
    unit = table.unit(column)
    if unit.base not in ("", "W"):
        raise InputError(f"{table.place(None, column)}: this must be a power in W, kW or MW. Convert and rename it.")
    return unit.factor


def read_forecast(
    path: Path, quantity: Quantity, dialect: Dialect, findings: Findings, clock: Clock | None = None
) -> Forecast:
    def is_header(cells: list[str]) -> bool:
        return any(map(_counts_time, cells)) and any(_holds(cell, quantity) for cell in cells)

    example = "price_per_mwh" if quantity == "price" else "load_kw"
    table = read_table(path, findings, dialect, is_header, f"a column Time or Interval, and one such as {example}")
    column, *others = (column for column, name in enumerate(table.header) if _holds(name, quantity))
    if others:
        names = some([table.header[each] for each in (column, *others)])
        raise InputError(f"{table.place(None, others[0])}: {names} could each be the {quantity}. Keep one.")
    unit = price_unit(table, column) if quantity == "price" else power_unit(table, column)
    numbered = not any(map(is_time_header, table.header))
    clock_column = list(map(_counts_time, table.header)).index(True) if numbered else table.time_column
    starts = _filled(table, clock_column) if numbered else times_in(table, clock_column, clock, from_start=True)
    order = np.argsort(starts, kind="stable")
    values = _filled(table, column)[order] * unit
    forecast = Forecast(table, clock_column, numbered, starts[order], values, order.tolist())
    _refuse_gaps(forecast)
    return forecast


def _counts_time(header: str) -> bool:
    return is_time_header(header) or header.lower() == "interval"


def _holds(header: str, quantity: Quantity) -> bool:
    """A "demand price" is a price."""
    return next((each for each, words in _WORDS.items() if words.intersection(words_of(header))), None) == quantity


def _filled(table: Table, column: int) -> Floats:
    values = table.numbers([column])[0]
    errors = [
        f"{table.place(row, column)}: "
        + (
            "the cell is empty, and a forecast has no gaps. Fill it in."
            if np.isnan(values[row])
            else "it is too large."
        )
        for row in np.flatnonzero(~(np.abs(values) <= LARGEST))[:MAX_ERRORS].tolist()
    ]
    if errors:
        raise InputError(*errors)
    return np.asarray(values)


def _refuse_gaps(forecast: Forecast) -> None:
    steps = np.round(np.diff(forecast.starts), 3)
    lengths, times_seen = np.unique(steps[steps > 0], return_counts=True)
    usual = 1 if forecast.numbered or not len(lengths) else lengths[np.argmax(times_seen)]
    errors = []
    for before in np.flatnonzero(steps != usual)[:MAX_ERRORS].tolist():
        line, step = forecast.table.lines[forecast.rows[before]], steps[before]
        if step == 0:
            cause = f"is also on line {line}. Keep one of the rows."
        elif step % usual == 0:
            cause = f"follows a gap of {count(int(step / usual) - 1, 'interval')} after line {line}. Add the rows."
        else:
            unit = "" if forecast.numbered else " s"
            cause = f"is {number(step)}{unit} after line {line}, not {number(usual)}{unit}. Make the intervals equal."
        errors.append(f"{forecast.place(before + 1)} {cause}")
    if errors:
        raise InputError(*errors)
