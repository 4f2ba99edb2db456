"""Holds a run's tables against another's, or against a table of expected values."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from me.arrays import Floats
from me.deferred import pd
from me.errors import InputError
from me.fields import Column
from me.phrases import count, iso, quote, some, suggest
from me.record.rounding import RoundedColumn
from me.record.run import Run
from me.record.tables import MEASURED, NOT_COMPARED, Table

Tolerance = float | Mapping[str, float]  # one figure in per unit, or a figure for a column in that column's unit

DEFAULT_TOLERANCE = 0.001
VALUE_COLUMNS = sorted({column for layout in MEASURED.values() for column in layout.values})

# What a tolerance of 1 per unit allows, by a column's unit. In a unit that is in neither table it allows 1.
_FIXED = {"°": math.degrees(1), "°C": 100.0, "count": 0.0}
_SHARE_OF_AT_LEAST = {"W": 100.0, "var": 100.0, "VA": 100.0, "Wh": 100.0, "A": 1.0, "V": 1.0}  # of the reference
_SHARE_OF_AT_LEAST |= {"money": 1.0, "per MWh": 1.0}
_ANGLE_NEEDS_PU = 0.01


def check_tolerance(tolerance: Tolerance, place: str, runs: Sequence[Run] = ()) -> None:
    """`runs` may have further tables."""
    known = sorted(
        {*VALUE_COLUMNS, *(name for run in runs for table in run.tables for name in run.layout(table).values)}
    )
    figures = tolerance if isinstance(tolerance, Mapping) else {VALUE_COLUMNS[0]: tolerance}
    for column, figure in figures.items():
        if column not in known:
            hint = suggest(column, known, f"Choose from {', '.join(known)}.")
            raise InputError(f"{place}: there is no column {quote(column)}. {hint}")
        if not 0 <= figure < math.inf:
            raise InputError(f"{place}: a tolerance is a number of 0 or more.")


def shared_tables(first: Run, second: Run, asked: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """The tables to compare, and those left out because only one run has them."""
    known = [table for table in dict.fromkeys([*MEASURED, *first.tables, *second.tables]) if table not in NOT_COMPARED]
    if asked:
        for table in (table for table in asked if table not in known):
            raise InputError(f"The table {quote(table)} cannot be compared. Choose from {', '.join(known)}.")
        return list(dict.fromkeys(asked)), []
    runs_with = {table: (table in first.tables) + (table in second.tables) for table in known}
    return [t for t in known if runs_with[t] == 2], [t for t in known if runs_with[t] == 1]


@dataclass
class Comparison:
    """The differences that have been found so far. `names` are what to call the run and the reference."""

    tolerance: Tolerance
    names: tuple[str, str] = ("the run", "the reference")
    tables: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)  # columns that only one of the runs has written
    values: int = 0  # that both sides have
    differences: int = 0
    first: tuple[float, str] | None = None
    largest: dict[str, float] = field(default_factory=dict)

    @property
    def agrees(self) -> bool:
        return self.values > 0 and self.differences == 0

    def sentence(self) -> str:
        if self.first:
            return f"{count(self.differences, 'difference')}; the first is at {iso(self.first[0])} in {self.first[1]}."
        if not self.values:
            return "there is no value to compare."
        aside = f" Only one of the runs has {some(self.left_out)}." if self.left_out else ""
        return f"{count(self.values, 'value')} of {', '.join(self.tables)} agree within the tolerance.{aside}"

    def add_runs(self, run: Run, reference: Run, tables: Sequence[str]) -> None:
        """Each run must have the other's rows."""
        for table in tables:
            self.tables.append(table)
            layout, both = run.layout(table), set(run.stored_columns(table)) & set(reference.stored_columns(table))
            if lacking := [name for name in {*layout.values, *reference.layout(table).values} if name not in both]:
                if table in MEASURED:  # which an older release wrote with fewer columns
                    self.left_out += [f"{table}.{name}" for name in sorted(lacking)]
                else:
                    self.differences += len(lacking)
                    self.first = run.site.clock.start_time, f"{table}: only one of the runs has {some(sorted(lacking))}"
                layout = replace(layout, columns=[column for column in layout.columns if column.name in both])
            rounded = layout.rounded if run.is_rounded(table) or reference.is_rounded(table) else {}
            for ours, theirs in side_by_side(frames(run, table), frames(reference, table)):
                self._add(layout, ours, theirs, "outer", rounded)

    def add_expected(self, run: Run, table: str, expected: pd.DataFrame) -> None:
        """The run must have the expected rows, and may have more. Rows with no time are expected at every time."""
        self.tables.append(table)
        if "time" in expected:
            pairs = side_by_side(frames(run, table), [expected.sort_values("time", kind="stable")])
        else:
            pairs = (
                (ours, ours[["time"]].drop_duplicates().merge(expected, how="cross")) for ours in frames(run, table)
            )
        layout = run.layout(table)
        exported = {
            name: column
            for name, column in layout.rounded.items()
            if name in expected and column.has_rounded(expected[name].to_numpy(float))
        }
        for ours, theirs in pairs:
            self._add(layout, ours, theirs, "right", exported)

    def _add(
        self, layout: Table, ours: pd.DataFrame, theirs: pd.DataFrame, how: str, rounded: Mapping[str, RoundedColumn]
    ) -> None:
        """A column that one side has `rounded` is rounded in both. That may part close values, but never equal ones."""
        table = layout.name
        ours, theirs = (side.reindex(columns=layout.header) if side.empty else side for side in (ours, theirs))
        sides = [_keyed(side, layout.keys) for side in (ours, theirs)]
        rows = sides[0].merge(sides[1], on=["time", "key"], how=how, suffixes=("", "_theirs"), indicator="side")
        for side, (has, lacks) in (("left_only", self.names), ("right_only", self.names[::-1])):
            self._note(table, rows[rows["side"] == side], f"{has} has this row and {lacks} does not")
        rows = rows[rows["side"] == "both"]
        for label in set(layout.labels).difference(layout.keys).intersection(theirs):
            moved = rows[rows[label].astype(str).str.lower() != rows[f"{label}_theirs"].astype(str).str.lower()]
            self._note(table, moved, "", label)
        for column, declared in ((each.name, each) for each in layout.columns if each.name in theirs):
            mine, other = (rows[name].to_numpy(float) for name in (column, f"{column}_theirs"))
            allowed = self._allowed(declared, rows)
            if rounding := rounded.get(column):
                mine, other = rounding.rounded(mine), rounding.rounded(other)
                allowed = allowed + rounding.most_apart * (allowed > 0)
            gap = np.abs((mine - other + 180) % 360 - 180 if declared.unit == "°" else mine - other)
            if table == "voltages" and column == "angle_deg":
                gap[rows["voltage_pu"].to_numpy(float) < _ANGLE_NEEDS_PU] = 0
            self.values += int(np.isfinite(gap).sum())
            if np.isfinite(gap).any():
                name = f"{table}.{column}"
                self.largest[name] = max(self.largest.get(name, 0.0), float(np.nanmax(gap)))
            self._compared(table, declared, rows, gap, allowed)
            self._note(table, rows[(gap > allowed) | (np.isnan(mine) != np.isnan(other))], "", column)

    def _compared(self, table: str, column: Column, rows: pd.DataFrame, gap: Floats, allowed: float | Floats) -> None:
        """For a subclass that keeps evidence: how far apart one column is in a block of rows, and may be."""

    def _allowed(self, column: Column, rows: pd.DataFrame) -> float | Floats:
        if isinstance(self.tolerance, Mapping) and column.name in self.tolerance:
            return self.tolerance[column.name]
        per_unit = DEFAULT_TOLERANCE if isinstance(self.tolerance, Mapping) else self.tolerance
        if column.unit not in _SHARE_OF_AT_LEAST:
            return per_unit * _FIXED.get(column.unit, 1)
        # P and Q are each held to a share of the apparent power.
        names = {re.sub(r"(p_w|q_var)$", each, column.name) for each in ("p_w", "q_var")}
        parts = [rows[f"{name}_theirs"].to_numpy(float) for name in names if f"{name}_theirs" in rows]
        size = np.linalg.norm(np.nan_to_num(parts), axis=0)
        return np.asarray(per_unit * np.maximum(size, _SHARE_OF_AT_LEAST[column.unit]))

    def _note(self, table: str, rows: pd.DataFrame, cause: str, column: str = "") -> None:
        self.differences += len(rows)
        if len(rows) and (self.first is None or rows["time"].min() < self.first[0]):
            row = rows.loc[rows["time"].idxmin()]
            if column:
                values = row[column], row[f"{column}_theirs"]
                mine, other = map(str if _shown(values[0]) == _shown(values[1]) else _shown, values)
                cause = f"{column} is {mine} in {self.names[0]} and {other} in {self.names[1]}"
            subject = row["subject"] if isinstance(row["subject"], str) else row["subject_theirs"]
            self.first = float(row["time"]), f"{table}, {subject}: {cause}"


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else "empty" if math.isnan(value) else f"{value:.8g}"


def _keyed(frame: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    subject = frame[keys[0]].astype(str)
    for key in keys[1:]:
        subject = subject + "." + frame[key].astype(str)
    return frame.drop(columns=list(keys)).assign(
        time=frame["time"].astype(float), subject=subject, key=subject.str.lower()
    )


def frames(run: Run, table: str) -> Iterator[pd.DataFrame]:
    return (block.to_pandas() for block in run.blocks(table) if len(block))


def side_by_side(*sides: Iterable[pd.DataFrame]) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """Pieces of two tables that cover the same times, however each was cut into blocks."""
    sources = [iter(side) for side in sides]
    held = [pd.DataFrame({"time": []})] * 2
    while True:
        held = [frame if len(frame) else next(source, frame) for frame, source in zip(held, sources, strict=True)]
        if not any(map(len, held)):
            return
        until = min(frame["time"].iloc[-1] for frame in held if len(frame))
        ours, theirs = (frame[frame["time"] <= until] for frame in held)
        yield ours, theirs
        held = [frame[frame["time"] > until] for frame in held]
