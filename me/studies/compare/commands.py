"""The first command in which two runs differ."""

import math
from collections.abc import Iterator
from datetime import tzinfo
from typing import Any

import numpy as np
import pandas as pd

from me.checks.comparison import frames, side_by_side
from me.derms.recording.command_table import CommandTable
from me.inputs.curve_table import CURVES
from me.phrases import count, iso, some
from me.record.run import Run

COMMANDS = "commands"
_KEYS = ["time", "der", "field", "status", "curve"]
_ROUNDING = 1e-9  # as a share of a value, and in its unit
_MOST_FIELDS = 6  # that are shown of a command


def first_difference(a: Run, b: Run, zone: tzinfo) -> str:
    """A sentence. Both runs must have the table."""
    until, changes = min(_recorded_until(a), _recorded_until(b)), 0
    for pieces in side_by_side(_commands(a, until), _commands(b, until)):
        of_a, of_b = (piece if len(piece) else max(pieces, key=len).iloc[:0] for piece in pieces)
        both = of_a.merge(of_b, on=_KEYS, how="outer", suffixes=("_a", "_b"), indicator="side")
        alike = np.isclose(both.value_a, both.value_b, _ROUNDING, _ROUNDING, equal_nan=True)
        if len(differing := both[(both.side != "both") | ~alike]):
            time = differing.time.min()
            first = set(differing.der[differing.time == time])
            der = next((each for each in a.site.ders if each in first), min(first))
            sent = [_sent(side[(side.time == time) & (side.der == der)]) for side in (of_a, of_b)]
            more = f" and {count(len(first) - 1, 'more DER')}" * (len(first) > 1)
            return f"The commands first differ at {iso(time, zone)}, to {der}{more}: A {sent[0]}; B {sent[1]}."
        changes += len(both.drop_duplicates(["time", "der"]))
    extent = "" if until == a.site.clock.last_time == b.site.clock.last_time else ", as far as both runs recorded them"
    return f"The commands are the same{extent}: {count(changes, 'change')} in each run."


def _recorded_until(run: Run) -> float:
    """A run that broke off may lack its last rows, which is no difference in what its DERMS sent."""
    if run.summary["steps"] == run.summary["planned_steps"]:
        return run.site.clock.last_time
    return max((frame.time.iloc[-1] for frame in frames(run, COMMANDS)), default=-math.inf)


def _commands(run: Run, until: float) -> Iterator[pd.DataFrame]:
    """A curve's points take the place of its number, which each run gives out by itself."""
    points = {
        number: " ".join(f"({x:.10g}, {y:.10g})" for x, y in curve)
        for number, curve in CommandTable(run).curves.items()
    }
    for frame in frames(run, COMMANDS):
        if len(frame := frame[frame.time <= until]):
            frame = frame.astype({"time": float, "der": object, "field": object, "status": object, "value": float})
            of_curves = [name for name in frame.field.unique() if name.endswith(tuple(CURVES))]
            is_curve = frame.field.isin(of_curves) & frame.value.isin(points) & (frame.status != "refused")
            curve = frame.value.map(points).astype(object).where(is_curve, "")
            yield frame.assign(curve=curve, value=frame.value.mask(is_curve, 0))


def _sent(rows: Any) -> str:
    if rows.empty:
        return "sent nothing new"
    phrases = []
    for status, own in rows.groupby("status"):
        fields = [
            row.field if math.isnan(row.value) else f"{row.field} = {row.curve or f'{row.value:.10g}'}"
            for row in own.itertuples()
            if status == "refused" or not math.isnan(row.value)
        ]
        phrases.append(f"{some(fields, _MOST_FIELDS) or ('a command' if status == 'refused' else 'null')} ({status})")
    return f"sent {' and '.join(phrases)}"
