"""The first command in which two runs differ."""

import math
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from me.checks.comparison import frames, side_by_side
from me.phrases import count, iso
from me.record.run import Run

COMMANDS = "commands"
_KEYS = ["time", "der", "field", "turn"]
_ROUNDING = 1e-9  # of a value, and in its unit
_LONGEST_VALUE = 80  # characters


def first_difference(a: Run, b: Run, zone: tzinfo) -> str:
    """A sentence. Both runs must have the table."""
    until, rows = min(_recorded_until(a), _recorded_until(b)), 0
    for pieces in side_by_side(_commands(a, until), _commands(b, until)):
        other = max(pieces, key=len)
        of_a, of_b = (piece if len(piece) else other.iloc[:0] for piece in pieces)
        both = of_a.merge(of_b, on=_KEYS, how="outer", suffixes=("_a", "_b"), indicator="side")
        differing = both[(both.side != "both") | ~_alike(both.value_a, both.value_b) | (both.status_a != both.status_b)]
        if len(differing):
            return _sentence(differing[differing.time == differing.time.min()], zone)
        rows += len(both)
    ends_alike = a.summary["steps"] == b.summary["steps"] and "running" not in (a.status, b.status)
    extent = "" if ends_alike else ", as far as both runs recorded them"
    return f"The commands are the same{extent}: {count(rows, 'change')} in each run."


def _recorded_until(run: Run) -> float:
    """A run that broke off may lack its last rows, which is no difference in what its DERMS sent."""
    if run.summary["steps"] == run.summary["planned_steps"]:
        return run.site.clock.last_time
    return max((frame.time.iloc[-1] for frame in frames(run, COMMANDS)), default=-math.inf)


def _commands(run: Run, until: float) -> Iterator[pd.DataFrame]:
    for frame in frames(run, COMMANDS):
        if len(frame := frame[frame.time <= until]):
            frame = frame.astype({"time": float, "der": object, "field": object, "status": object, "value": object})
            frame = frame.fillna({"der": "", "field": "", "status": ""})
            yield frame.assign(turn=frame.groupby(_KEYS[:-1]).cumcount())


def _alike(a: pd.Series, b: pd.Series) -> Any:
    numbers = [pd.to_numeric(side, errors="coerce").to_numpy(float) for side in (a, b)]
    return (a == b) | (a.isna() & b.isna()) | np.isclose(numbers[0], numbers[1], _ROUNDING, _ROUNDING)


def _sentence(rows: pd.DataFrame, zone: tzinfo) -> str:
    row, others = rows.iloc[0], rows.der.nunique() - 1
    in_a = "unchanged" if row.side == "right_only" else _sent(row.value_a, row.status_a)
    in_b = "unchanged" if row.side == "left_only" else _sent(row.value_b, row.status_b)
    more = f" They differ for {count(others, 'more DER')} at that time." * bool(others)
    return (
        f"The commands first differ at {iso(row.time, zone)}, to {row.der}: "
        f"{row.field or 'the command'} is {in_a} in A and {in_b} in B.{more}"
    )


def _sent(value: Any, status: str) -> str:
    shown = "null" if pd.isna(value) or value == "" else f"{value:.10g}" if isinstance(value, float) else str(value)
    return shown[:_LONGEST_VALUE] + "…" * (len(shown) > _LONGEST_VALUE) + f" ({status})" * bool(status)
