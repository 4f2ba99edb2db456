"""The evidence of a `matches` verdict: the value that first differed, or else the one that came nearest to that."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field

import numpy as np

from me.arrays import Floats
from me.checks.comparison import Comparison
from me.checks.running_total import running_total
from me.clock import Clock
from me.deferred import pd
from me.fields import Column
from me.record.chart import Chart


@dataclass
class ChartedComparison(Comparison):
    """A comparison that follows one column of one row, from the block in which that was singled out."""

    _by_time: Counter[float] = field(default_factory=Counter)  # the number of differences
    _followed: tuple[str, str, Column] | None = None  # the table, the row's subject and the column
    _rank: tuple[float, float] = (np.inf, 0)  # when it first differed, and minus the share of the tolerance it used
    _pieces: list[pd.DataFrame] = field(default_factory=list)

    def charts(self, clock: Clock) -> list[Chart]:
        total = running_total(clock, list(self._by_time), list(self._by_time.values()))
        counted = Chart("Differences from the reference", "differences so far", {"found": total, "allowed": 0})
        if self._followed is None:
            return [counted] * bool(self.differences)
        (table, subject, column), rows = self._followed, pd.concat(self._pieces)
        name, unit = f"{table}, {subject}: {column.name}", str(column.unit)
        lines = {"the run less the reference": rows.difference, "at most": rows.allowed, "at least": -rows.allowed}
        which = "the first value to differ" if np.isfinite(self._rank[0]) else "the nearest to its tolerance"
        charts = [
            Chart(f"{name}, {which}", unit, lines, dashed=("at most", "at least")),
            Chart(name, unit, {"the run": rows.ours, "the reference": rows.theirs}, dashed=("the reference",)),
        ]
        if self.first is None:
            return charts
        return [*charts, counted] if self.first[0] == self._rank[0] else [counted, *charts]

    def _compared(self, table: str, column: Column, rows: pd.DataFrame, gap: Floats, allowed: float | Floats) -> None:
        if not np.isfinite(gap).any():
            return
        times, allowed = rows["time"].to_numpy(float), np.broadcast_to(allowed, gap.shape)
        if (beyond := np.flatnonzero(gap > allowed)).size:
            row = int(beyond[times[beyond].argmin()])
            rank = float(times[row]), 0.0
        else:
            used = gap / np.maximum(allowed, 1e-300)
            row = int(np.nanargmax(used))
            rank = np.inf, -float(used[row])
        cell = table, rows["subject"].iloc[row], column
        if rank < self._rank or self._followed is None:
            self._rank, self._followed, self._pieces = rank, cell, self._pieces if cell == self._followed else []
        if self._followed[::2] == (table, column):
            own = (rows["subject"] == self._followed[1]).to_numpy()
            ours, theirs = (rows[name].to_numpy(float)[own] for name in (column.name, f"{column.name}_theirs"))
            values = {"ours": ours, "theirs": theirs, "difference": np.copysign(gap[own], ours - theirs)}
            self._pieces.append(pd.DataFrame(values | {"allowed": allowed[own]}, times[own]))

    def _note(self, table: str, rows: pd.DataFrame, cause: str, column: str = "") -> None:
        super()._note(table, rows, cause, column)
        if len(rows):
            self._by_time.update(rows["time"].value_counts().to_dict())
