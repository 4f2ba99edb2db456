"""Controls: what DERs are told, as columns. Python, HTTP and every protocol make the same, and links carry them."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.devices.curves import Curve
from me.devices.fields import ControlFields
from me.fields import fields_of
from me.inputs.curve_table import CURVES, CurveTable

COLUMNS = tuple(fields_of(ControlFields))
TIMERS = ("begins", "duration_s")
SETTINGS = tuple(name for name in COLUMNS if name not in TIMERS)
METER_LIMITS = ("export_limit_w", "import_limit_w")
REACTIVE = ("q_var", "power_factor", "volt_var", "watt_var")  # a DER follows the first that it has
INVERTER_MODES = (*REACTIVE[1:], "volt_watt", "ramp_w_per_s")

INSTANT_S = 1e-6


@dataclass(frozen=True)
class Controls:
    """One message to DERs: a row for each control, and the position of its DER.

    NaN, or a column that is left out, leaves that to the DER's own control. Where there are timers, a DER may have
    several rows one after another, and a row with no `begins` follows the end of the row before it.
    """

    ders: Indices | slice
    columns: Mapping[str, Floats]  # a flag is 0 or 1, and a curve is a place in `curves`
    curves: Sequence[Curve] = ()
    sent_at: Floats | None = None  # of each row, once it has crossed a link

    @property
    def has_timers(self) -> bool:
        return any(name in self.columns for name in TIMERS)

    def names_any(self, positions: Indices) -> bool:
        """Whether it tells one of these DERs anything."""
        rows = positions if isinstance(self.ders, slice) else np.isin(self.ders, positions)
        return any(not np.isnan(values[rows]).all() for values in self.columns.values())


def ranks(ders: Indices) -> Indices:
    """The place of each row among those of its DER, from 0."""
    rows = np.arange(len(ders))
    return rows - np.maximum.accumulate(rows * (np.diff(ders, prepend=-1) != 0))


class ControlsInForce:
    """The control that each DER is under, and those that wait in it for their time.

    The timers run on the DERs' side of the links, so a broken link cannot keep a control from ending.
    """

    def __init__(self, count: int) -> None:
        # A column is added when it is first used, so that a run pays only for the keys that its DERMS sends.
        self.columns: dict[str, Floats] = {name: np.full(count, np.nan) for name in ("p_w", "q_var")}
        self.p_w, self.q_var = self.columns.values()
        self._used: set[str] = set()  # the other columns are all NaN
        self.curves = CurveTable(self._curve_columns)
        self._others: list[Mapping[str, Floats]] = []
        self._ends: Floats | None = None
        self._lapsed: Flags | None = None
        self._waiting_ders: Indices = np.empty(0, dtype=np.intp)
        self._waiting = np.empty((4, 0))  # the start, the end, and then the columns

    def keep_curves_of(self, columns: Mapping[str, Floats]) -> None:
        """Other columns that point into `curves`."""
        self._others.append(columns)

    def take(self, controls: Controls, time: float) -> Indices:
        """A message replaces all that waits in its DERs. It returns as `move_to` does."""
        self.curves.tidy()
        ders, count, given = controls.ders, len(self.p_w), self.curves.adopt(controls.columns, controls.curves)
        for name in (name for name in given if name not in self.columns and name not in TIMERS):
            self.columns[name] = np.full(count, np.nan)
            self._waiting = np.vstack([self._waiting, np.full(len(self._waiting_ders), np.nan)])
        self._used.update(given.keys() - TIMERS)
        if len(self._waiting_ders):
            named = np.zeros(count, dtype=bool)
            named[ders] = True
            self._keep(~named[self._waiting_ders])
        if not controls.has_timers:
            for name in self._used:
                self.columns[name][ders] = given.get(name, np.nan)
            if self._ends is not None:
                self._ends[ders] = np.inf
            if self._lapsed is not None:
                self._lapsed[ders] = False
            return self._waiting_ders[:0]
        ders = np.arange(count)[ders]
        none = np.full(len(ders), np.nan)
        rows = np.array([given.get(name, none) for name in (*TIMERS, *self.columns)])
        rows[:2] = _windows(ders, rows[0], rows[1], time)
        self._ends = np.full(count, np.inf) if self._ends is None else self._ends
        self._waiting_ders, self._waiting = np.append(self._waiting_ders, ders), np.hstack([self._waiting, rows])
        return self.move_to(time)

    def move_to(self, time: float) -> Indices:
        """Returns the DERs whose newest control is over by the first step at which it could act."""
        missed = self._waiting_ders[:0]
        if self._ends is None:
            return missed
        if (due := self._waiting[0] <= time + INSTANT_S).any():
            ders, from_the_end = np.unique(self._waiting_ders[due][::-1], return_index=True)
            latest = np.flatnonzero(due)[::-1][from_the_end]
            for values, waiting in zip((self._ends, *self.columns.values()), self._waiting[1:], strict=True):
                values[ders] = waiting[latest]
            missed = ders[self._ends[ders] <= time + INSTANT_S]
            self._keep(~due)
            if self._lapsed is not None:
                self._lapsed[ders] = False
        if (over := self._ends <= time + INSTANT_S).any():
            self._clear(over)
            self._lapsed = over if self._lapsed is None else self._lapsed | over
        return missed

    def commanded(self) -> Flags:
        """The DERs that are under a control."""
        commanded = np.zeros(len(self.p_w), dtype=bool)
        for name in self._used:
            commanded |= ~np.isnan(self.columns[name])
        return commanded

    def waiting(self) -> Flags:
        """The DERs in which a control waits for its time."""
        waiting = np.zeros(len(self.p_w), dtype=bool)
        waiting[self._waiting_ders] = True
        return waiting

    def take_lapsed(self) -> Flags | None:
        """The DERs whose control has run out since the last call, with no other in its place."""
        lapsed, self._lapsed = self._lapsed, None
        return lapsed

    def cancel(self, ders: Flags) -> None:
        """Drop their controls, and all that waits in them."""
        self._clear(ders)
        self._keep(~ders[self._waiting_ders])

    def _clear(self, ders: Flags) -> None:
        for values in self.columns.values():
            values[ders] = np.nan
        if self._ends is not None:
            self._ends[ders] = np.inf

    def _keep(self, rows: Flags) -> None:
        self._waiting_ders, self._waiting = self._waiting_ders[rows], self._waiting[:, rows]

    def _curve_columns(self) -> Iterator[Floats]:
        for columns in (self.columns, dict(zip(self.columns, self._waiting[2:], strict=True)), *self._others):
            yield from (columns[name] for name in CURVES if name in columns)


def _windows(ders: Indices, begins: Floats, duration_s: Floats, arrival: float) -> tuple[Floats, Floats]:
    """The start and the end of each row."""
    rank, duration_s = ranks(ders), np.where(np.isnan(duration_s), np.inf, duration_s)
    starts = np.where(np.isnan(begins), arrival, begins)
    later = [np.flatnonzero(rank == each) for each in range(1, rank.max(initial=0) + 1)]
    for rows in later:
        starts[rows] = np.where(np.isnan(begins[rows]), starts[rows - 1] + duration_s[rows - 1], begins[rows])
    ends = starts + duration_s
    for rows in reversed(later):  # a control whose successor has begun has lost its turn
        starts[rows - 1] = np.minimum(starts[rows - 1], starts[rows])
    return starts, ends


def within_limits(p_w: Floats, own_w: Floats, least_w: Floats, most_w: Floats, least_on_w: Floats) -> Floats:
    """The set points within the limits. A limit that does not bind leaves a DER to its own control, as NaN.

    A DER that draws either nothing or at least `least_on_w` is told a power that it can draw. If no such power lies
    between the limits, the upper limit wins.
    """
    least_w = np.where(least_w > 0, np.maximum(least_w, least_on_w), least_w)
    most_w = np.where(most_w < least_on_w, np.minimum(most_w, 0), most_w)
    wanted_w = np.where(np.isnan(p_w), own_w, p_w)
    held_w = np.fmin(np.fmax(wanted_w, least_w), most_w)
    return np.where(held_w == wanted_w, p_w, held_w)


def possible_w(p_w: Floats, nameplate: Mapping[str, Any], state: Mapping[str, Floats]) -> Floats:
    """The nearest power that each DER of a fleet can draw in this step."""
    most_w = state["max_p_w"]
    within_w = np.minimum(np.maximum(p_w, state["min_p_w"]), most_w)
    if "on_off" not in nameplate and "least_w" not in nameplate:
        return within_w
    least_w = np.where(nameplate.get("on_off", False), most_w, nameplate.get("least_w", 0))
    return np.where(within_w > 0, drawable_w(within_w, least_w, most_w), within_w)


def drawable_w(p_w: Floats, least_w: Floats, most_w: Floats) -> Floats:
    """The nearest power for a DER that draws either nothing or from `least_w` up, and now at most `most_w`."""
    return np.where(p_w >= most_w, most_w, np.where(p_w < least_w / 2, 0, np.minimum(np.maximum(p_w, least_w), most_w)))


def least_on_w(on_off: Flags | bool, least_w: Floats | float, most_w: Floats | float) -> Floats:
    """The least that a DER draws while it is on, from its nameplate and the most that it can draw now."""
    return np.where(on_off, most_w, np.minimum(np.nan_to_num(least_w), most_w))
