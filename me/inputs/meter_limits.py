"""How DERs keep their customer's meter within an export or import limit by themselves.

The DERs behind a meter work out what the rest of the customer drew in the step before, and share what that leaves.
Their own power is no part of that figure, so they do not chase each other.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.inputs.controls import INVERTER_MODES, least_on_w, possible_w
from me.inputs.identification import DERIdentificationManager
from me.inputs.inverters.source import InverterSource
from me.model.customers import Customers

STAYS_OFF_S = 60  # so that a load that hovers about the limit does not make a heater or a charger chatter

_FELL_SHORT_W = 1.0
_ROUNDING_W = 1e-3


class Surroundings(NamedTuple):
    """What DERs know when they choose their power for a step."""

    time: float
    online: Flags
    drawn_w: Floats  # by each DER in the step before
    loads_w: Floats  # by each customer in the step before, but for its DERs
    at_once: bool = False  # before the run, when they have had all the time that they need


class MeterLimits:
    """The export and import limits of all DERs."""

    def __init__(self, ders: DERIdentificationManager, customers: Customers, step_s: float) -> None:
        self._fleets, self._step_s, count = ders.fleets, step_s, len(ders.ids)
        nobody = len(customers)  # a last row, for the DERs that have no customer
        rows = np.array([customers.rows.get(ders.customers.get(der, ""), nobody) for der in ders.ids], dtype=np.intp)
        self._is_load, self._pace_w = np.zeros(count, dtype=bool), np.zeros(count)
        for source, span in ders.spans:
            if source.fleet:
                nameplate = source.fleet.nameplate
                self._is_load[span] = nameplate["min_p_w"] >= 0
                share = step_s / max(source.part.shared.limit_response_time, step_s)
                self._pace_w[span] = (nameplate["max_p_w"] - nameplate["min_p_w"]) * share if share < 1 else np.inf
        self._exports = _OneWay(rows, nobody + 1, ders.flagged("curtailable"))
        self._imports = _OneWay(rows, nobody + 1, self._is_load)

    def hold(self, p_w: Floats, columns: Mapping[str, Floats], active: Flags, now: Surroundings) -> Floats:
        """How far the limits move each DER from its set point `p_w`, or where that is NaN from its own power.

        It may be called more than once in a step, and the last call counts.
        """
        wanted_w, moved_w = self._wanted_w(p_w, columns), np.zeros(len(p_w))
        pace_w, loads_w = np.inf if now.at_once else self._pace_w, np.append(now.loads_w, 0)
        if "import_limit_w" in columns:
            bottom_w, on_w = self._bottom_w()
            if "min_p_w" in columns:
                bottom_w = np.fmax(bottom_w, np.minimum(columns["min_p_w"], 0))
            limit_w = np.where(active, columns["import_limit_w"], np.nan)
            need = _Need(limit_w, -wanted_w, -bottom_w, -now.drawn_w, -loads_w)
            moved_w -= self._imports.moves_w(need, pace_w, on_w, now.time)
        if "export_limit_w" in columns:
            # After the import limit, since a load that it switches off may leave too much to export.
            so_far_w = wanted_w + moved_w
            # A load is never made to draw more than it would, since that is not for a limit to decide.
            top_w = np.where(self._is_load, so_far_w, self._state("max_p_w"))
            if "max_p_w" in columns:
                top_w = np.fmin(top_w, np.maximum(columns["max_p_w"], 0))
            need = _Need(np.where(active, columns["export_limit_w"], np.nan), so_far_w, top_w, now.drawn_w, loads_w)
            more_w = self._exports.moves_w(need, pace_w, None, now.time)
            self._imports.amend(-more_w)
            moved_w += more_w
        return np.where(np.abs(moved_w) > _ROUNDING_W, wanted_w + moved_w, np.nan)

    def end_step(self) -> None:
        self._exports.end_step()
        self._imports.end_step()

    def _wanted_w(self, p_w: Floats, columns: Mapping[str, Floats]) -> Floats:
        """What each DER would draw with no limit at its meter."""
        wanted_w = np.zeros(len(p_w))
        for fleet, span in self._fleets:
            wanted_w[span] = fleet.source_state["own_p_w"]
            if (told := ~np.isnan(p_w[span])).any():
                np.copyto(wanted_w[span], possible_w(p_w[span], fleet.nameplate, fleet.state), where=told)
            if isinstance(fleet.source, InverterSource) and (freed := _has_a_mode(columns, span)).any():
                free_w = np.fmax(
                    fleet.source.inverters.free_w, columns["min_p_w"][span] if "min_p_w" in columns else np.nan
                )
                free_w = np.fmin(free_w, columns["max_p_w"][span] if "max_p_w" in columns else np.nan)
                free_w = np.where(np.isnan(columns["p_w"][span]), free_w, p_w[span])
                np.copyto(wanted_w[span], np.clip(free_w, *fleet.source.inverters.free_range_w), where=freed)
        return wanted_w

    def _state(self, name: str) -> Floats:
        values = np.zeros(len(self._is_load))
        for fleet, span in self._fleets:
            values[span] = fleet.state[name]
        return values

    def _bottom_w(self) -> tuple[Floats, Floats | None]:
        """The least that each DER may draw with its reserve kept, and a load while it is on, if any switches."""
        bottom_w, on_w = self._state("min_p_w"), np.zeros(len(self._is_load))
        for fleet, span in self._fleets:
            nameplate, state = fleet.nameplate, fleet.state
            if "reserve" in nameplate:
                spare_wh = np.maximum(state["soc"] - nameplate["reserve"], 0) * nameplate["capacity_wh"]
                bottom_w[span] = np.fmax(bottom_w[span], spare_wh * nameplate["efficiency"] * (-3600 / self._step_s))
            if "on_off" in nameplate or "least_w" in nameplate:
                on_w[span] = least_on_w(nameplate.get("on_off", False), nameplate.get("least_w", 0), state["max_p_w"])
        on_w *= self._is_load & (bottom_w <= 0)
        return bottom_w, on_w if on_w.any() else None


def _has_a_mode(columns: Mapping[str, Floats], span: slice) -> Flags:
    """The DERs that a control may free of a setting of their own, which holds back their `own_p_w`."""
    return np.asarray(
        np.logical_or.reduce([~np.isnan(columns[name][span]) for name in ("q_var", *INVERTER_MODES) if name in columns])
    )


class _Need(NamedTuple):
    """A limit as one on export, which DERs keep by drawing more. For import, every power has the other sign."""

    limit_w: Floats  # NaN for a DER that holds none
    wanted_w: Floats
    top_w: Floats  # as far as it may go
    drawn_w: Floats
    loads_w: Floats


class _Memory(NamedTuple):
    told_w: Floats  # NaN for a DER that held no limit
    stopping_w: Floats  # how far a load that is still on has come toward switching off; else NaN
    off_until: Floats
    held_off: Floats  # 1 for a load that the limit keeps off


class _OneWay:
    """The limits of one direction. DERs that lose nothing by it move first, and the `last` only for what is left."""

    def __init__(self, rows: Indices, customers: int, last: Flags) -> None:
        self._rows, self._customers, self._last = rows, customers, last
        self._slots = rows + customers * last
        self._blank = _Memory(*np.full((4, len(rows)), np.nan))
        self._before = self._now = self._blank

    def end_step(self) -> None:
        self._before, self._now = self._now, self._blank

    def amend(self, moves_w: Floats | float) -> None:
        """What the other direction has moved a DER by is no sign that it falls short."""
        self._now = self._now._replace(told_w=self._now.told_w + moves_w)

    def moves_w(self, need: _Need, pace_w: Floats | float, on_w: Floats | None, time: float) -> Floats | float:
        holds, before, drawn_w = ~np.isnan(need.limit_w), self._before, need.drawn_w
        if not holds.any():
            self._now = self._blank
            return 0.0
        wanted_w = np.where(holds, need.wanted_w, drawn_w)
        room_w = np.maximum(need.top_w - wanted_w, 0) * holds
        limits_w = np.full(2 * self._customers, np.inf)
        np.fmin.at(limits_w, self._slots, need.limit_w)
        first_limit_w, last_limit_w = limits_w.reshape(2, -1)
        # One that did not draw what it was told is held back by something else, so the others count on what it drew.
        error_w = drawn_w - before.told_w
        free_w = np.where(error_w > _FELL_SHORT_W, np.maximum(wanted_w, drawn_w), wanted_w)
        reach_w = np.where(error_w < -_FELL_SHORT_W, drawn_w, wanted_w + room_w)
        wanted_sums_w, room_sums_w = self._sums(wanted_w), self._sums(room_w)

        left_w = -last_limit_w - need.loads_w - self._sums(reach_w)[0] - wanted_sums_w[1]
        last_moves_w, off_until = None, before.off_until
        if on_w is not None:
            resting = holds & (time < before.off_until)
            last_moves_w = room_w - self._kept_w(room_w * self._last * ~resting, on_w, room_sums_w[1] - left_w)
            stops = self._last & (on_w > 0) & (room_w > 0) & (last_moves_w == room_w)
            free_w = np.where(stops, wanted_w + room_w, free_w)
            if (resumes := (before.held_off == 1) & ~stops & (room_w > 0)).any():  # the others make way at once
                pace_w = np.where(np.isin(self._rows, self._rows[resumes]), np.inf, pace_w)
        excess_w = -np.minimum(first_limit_w, last_limit_w) - need.loads_w - wanted_sums_w[0] - self._sums(free_w)[1]
        moves_w = room_w * _shares(np.array([excess_w, left_w]), room_sums_w).ravel()[self._slots]
        if last_moves_w is not None:
            moves_w = np.where(self._last, last_moves_w, moves_w)

        told_w = np.maximum(wanted_w, np.minimum(wanted_w + moves_w, np.fmax(drawn_w, before.stopping_w) + pace_w))
        stopping_w, held_off = self._blank.stopping_w, self._blank.held_off
        if on_w is not None:
            still_on = stops & (told_w < -_ROUNDING_W)
            stopping_w, told_w = np.where(still_on, told_w, np.nan), np.where(stops, 0, told_w)
            told_w = np.where(still_on, np.maximum(wanted_w, np.minimum(stopping_w, -on_w)), told_w)
            held_off = (stops & ~still_on).astype(float)
            switched_off = stops & ~still_on & (drawn_w < -_FELL_SHORT_W) & (error_w > -_FELL_SHORT_W) & ~resting
            off_until = np.where(switched_off, time + STAYS_OFF_S, np.where(holds, off_until, np.nan))
        self._now = _Memory(np.where(holds, told_w, np.nan), stopping_w, off_until, held_off)
        return np.asarray(told_w - wanted_w)

    def _sums(self, values: Floats) -> Floats:
        """By customer, in a row for the first DERs and one for the last."""
        return np.bincount(self._slots, values, 2 * self._customers).astype(float, copy=False).reshape(2, -1)

    def _kept_w(self, room_w: Floats, on_w: Floats, spare_w: Floats) -> Floats:
        """What loads keep of their `room_w`, with `spare_w` for each customer. In turn, each that fits is on."""
        waiting = np.flatnonzero((on_w > 0) & (room_w > 0))
        waiting = waiting[np.argsort(self._rows[waiting], kind="stable")]
        on_w, is_on = np.minimum(on_w, room_w), on_w == 0
        while len(waiting := waiting[on_w[waiting] <= spare_w[self._rows[waiting]] + _ROUNDING_W]):
            rows, sizes_w = self._rows[waiting], on_w[waiting]
            ahead_w = np.cumsum(sizes_w) - sizes_w
            ahead_w -= np.maximum.accumulate(ahead_w * (np.diff(rows, prepend=-1) != 0))
            fits = ahead_w + sizes_w <= spare_w[rows] + _ROUNDING_W
            is_on[waiting[fits]], waiting = True, waiting[~fits]
            spare_w = spare_w - np.bincount(rows, sizes_w * fits, self._customers)
        above_w = (room_w - on_w) * is_on
        return np.asarray(on_w * is_on + above_w * _shares(spare_w, self._sums(above_w)[1])[self._rows])


def _shares(part_w: Floats, whole_w: Floats) -> Floats:
    return np.asarray(np.minimum(np.maximum(part_w, 0), whole_w) / np.maximum(whole_w, 1e-9))
