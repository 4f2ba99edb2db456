"""What DERs make of controls that are in force together. docs/commands.md has the order as a table."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.inputs.controls import INVERTER_MODES, METER_LIMITS, REACTIVE, least_on_w, within_limits
from me.inputs.identification import DERIdentificationManager
from me.inputs.meter_limits import MeterLimits, Surroundings
from me.model.customers import Customers
from me.phrases import some
from me.record.journal import Journal

Columns = Mapping[str, Floats]  # of all DERs, with p_w and q_var and whichever others are in use

_ROUNDING_W = 1e-3


class Clash(NamedTuple):
    """Two controls, of which the first wins."""

    winner: str
    loser: str
    both: Flags  # the DERs that have both
    now: Flags  # those in which they ask for different things in this step


class Orders(NamedTuple):
    """Controls with no contradiction left in them. NaN leaves that to the DER."""

    asked: Columns  # the controls that they were made from
    p_w: Floats
    q_var: Floats
    modes: Columns  # those of an inverter that are in use
    stopped: Flags | None  # disconnected; None if none is
    by_meter: Flags | None  # where a limit at the meter decides p_w
    clashes: list[Clash]


class Precedence:
    """The maker of orders from controls."""

    def __init__(self, ders: DERIdentificationManager, customers: Customers, step_s: float) -> None:
        self._ders, self._customers, self._step_s = ders, customers, step_s
        self._holds_meters = False

    @cached_property
    def _meter_limits(self) -> MeterLimits:
        self._holds_meters = True
        return MeterLimits(self._ders, self._customers, self._step_s)

    def end_step(self) -> None:
        if self._holds_meters:
            self._meter_limits.end_step()

    def orders(self, columns: Columns, surroundings: Callable[[], Surroundings]) -> Orders:
        """`surroundings` is called only if a DER has a limit at its meter."""
        p_w, q_var, by_meter, stopped = columns["p_w"], columns["q_var"], None, None
        clashes: list[Clash] = []
        if len(columns) == 2:
            return Orders(columns, p_w, q_var, {}, stopped, by_meter, clashes)
        if "connected" in columns and not (stopped := columns["connected"] == 0).any():
            stopped = None
        if "min_p_w" in columns or "max_p_w" in columns:
            p_w = self._within_limits(columns, clashes)
        if any(name in columns and not np.isnan(columns[name]).all() for name in METER_LIMITS):
            now = surroundings()
            held_w = self._meter_limits.hold(
                p_w, columns, now.online if stopped is None else now.online & ~stopped, now
            )
            by_meter = ~np.isnan(held_w)
            clashes += _against_meter(columns, held_w)
            p_w = np.where(by_meter, held_w, p_w)
        modes = {name: columns[name] for name in INVERTER_MODES if name in columns}
        _keep_one_reactive(q_var, modes, clashes)
        if stopped is not None:
            clashes += _against_disconnect(columns, stopped)
            p_w, q_var = np.where(stopped, 0, p_w), np.where(stopped, 0, q_var)
            modes |= {name: np.where(stopped, np.nan, modes[name]) for name in REACTIVE if name in modes}
        return Orders(columns, p_w, q_var, modes, stopped, by_meter, clashes)

    def _within_limits(self, columns: Columns, clashes: list[Clash]) -> Floats:
        asked_w = columns["p_w"]
        p_w = np.full(len(asked_w), np.nan)
        least_w, most_w = (columns[name] if name in columns else p_w.copy() for name in ("min_p_w", "max_p_w"))
        for fleet, span in self._ders.fleets:
            nameplate, state = fleet.nameplate, fleet.source_state
            on_w = least_on_w(nameplate.get("on_off", False), nameplate.get("least_w", 0), state["max_p_w"])
            p_w[span] = within_limits(asked_w[span], state["own_p_w"], least_w[span], most_w[span], on_w)
        for name, beyond in (("min_p_w", asked_w < least_w), ("max_p_w", asked_w > most_w)):
            if beyond.any():
                clashes.append(Clash(name, "p_w", beyond, beyond))
        if (crossed := least_w > most_w).any():  # one is a default's, and the other a command's
            clashes.append(Clash("max_p_w", "min_p_w", crossed, crossed))
        return p_w


def _against_meter(columns: Columns, held_w: Floats) -> list[Clash]:
    """A meter's load comes and goes, so a clash lasts for as long as the DER has both controls."""
    clashes = []
    for limit, sign, bound in (("export_limit_w", 1, "max_p_w"), ("import_limit_w", -1, "min_p_w")):
        for name in ("p_w", bound):
            if limit in columns and name in columns and (both := ~np.isnan(columns[limit] + columns[name])).any():
                clashes.append(Clash(limit, name, both, sign * (held_w - columns[name]) > _ROUNDING_W))
    return clashes


def _against_disconnect(columns: Columns, stopped: Flags) -> list[Clash]:
    """Limits and curves that a DER at rest keeps anyway do not contradict a disconnect."""
    asks = {name: np.abs(columns[name]) > 0 for name in ("p_w", "q_var")}
    asks |= {name: sign * columns[name] > 0 for name, sign in (("min_p_w", 1), ("max_p_w", -1)) if name in columns}
    return [Clash("connected: false", name, stopped & ders, stopped & ders) for name, ders in asks.items()]


def _keep_one_reactive(q_var: Floats, modes: dict[str, Floats], clashes: list[Clash]) -> None:
    """The first of REACTIVE that a DER has."""
    if modes.keys().isdisjoint(REACTIVE):
        return
    winners = {"q_var": ~np.isnan(q_var)}
    for name in (name for name in REACTIVE if name in modes):
        has = ~np.isnan(modes[name])
        for winner, ders in winners.items():
            if (both := has & ders).any():
                clashes.append(Clash(winner, name, both, both))
                modes[name], has = np.where(both, np.nan, modes[name]), has & ~both
        winners[name] = has


class ClashLog:
    """An event when a control begins to overrule another, for all the DERs in which that begins at the same step."""

    def __init__(self, ids: list[str], journal: Journal) -> None:
        self._ids, self._journal = ids, journal
        self._going: dict[tuple[str, str], Flags] = {}

    def note(self, clashes: list[Clash]) -> None:
        before, self._going = self._going, {}
        for winner, loser, both, now in clashes:
            new = now & both
            if (winner, loser) in before:
                new, now = new & ~before[winner, loser], now | before[winner, loser]
            self._going[winner, loser] = now & both
            if new.any():
                ders = some([self._ids[position] for position in np.flatnonzero(new).tolist()])
                self._journal.event("overruled", ders, f"In {ders}, {winner} overrules {loser}.")
