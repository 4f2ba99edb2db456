"""The DERs in one step: what each drew, what it could have drawn, and why it did no more."""

import math
from collections import defaultdict
from itertools import islice
from types import SimpleNamespace
from typing import Any

import numpy as np
import orjson

from me.arrays import Flags, Floats, Indices
from me.checks.causes.explanation import MOST_ROWS, Listing, shown
from me.components.evidence.owners import sparing_owners
from me.derms.recording.command_table import Command
from me.derms.recording.reader import NotRecorded, Recording
from me.devices.inverter import remainder
from me.phrases import iso, iso_beside, number
from me.services.request import UNITS

OFFLINE, TRIPPED, EMPTY, FULL = "offline", "tripped", "empty", "full"
LOST, REFUSED, IN_TRANSIT = "command lost", "command refused", "command on its way"
NOT_COMMANDED, CLIPPED, WRONG_WAY = "not commanded", "clipped", "commanded the wrong way"
FOLLOWED, AT_ITS_MOST, NO_ROOM = "followed its command", "gave all that it could", "had nothing to give"

_LAST = (FOLLOWED, NOT_COMMANDED, AT_ITS_MOST, NO_ROOM)  # in a listing
_NOTHING = 1.0  # W or var
_DRIFT = 0.02
_MOST_STEPS_BACK = 2000
_NEAR_AN_END = 0.005  # of a battery's capacity


class DERsAt:
    """Powers here are of one quantity, active or reactive."""

    def __init__(self, recording: Recording, time: float, quantity: str) -> None:
        if (truth := recording.truth(time)) is None or truth.time < time - recording.run.site.clock.timestep_s:
            raise NotRecorded(f"The record of the DERs does not reach {iso(time)}.")
        self._recording, self._quantity, self.unit, self.time = recording, quantity, UNITS[quantity], truth.time
        self.state, self.standing, self.nameplate = truth.state, truth.standing, recording.site.arrays
        self.ids, state = list(recording.run.site.ders), truth.state
        self.drawn: Floats = truth.drawn[quantity]
        self.is_in_service: Flags = state.online & ~(state.tripped > 0)
        if quantity == "p_w":
            self.own, self.low, self.high = state.own_p_w, state.min_p_w, state.max_p_w
        else:
            rated_va = np.nan_to_num(self.nameplate.rated_va) * self.is_in_service
            most = np.where(self.nameplate.smart_inverter, rated_va, remainder(rated_va, truth.drawn.p_w))
            self.own = np.nan_to_num(state.own_q_var) * self.is_in_service
            self.low, self.high = np.fmax(state.min_q_var, -most), np.fmin(state.max_q_var, most)
        self.moved: Floats = np.nan_to_num(self.drawn - self.own) * self.standing["commanded"]

    def room(self, sign: float, for_owners: bool = False) -> Floats:
        """How much further a command could have moved each DER this way, `for_owners` without letting one down."""
        low = self._sparing_owners() if for_owners and self._quantity == "p_w" else self.low
        room = np.maximum(np.nan_to_num(self.high - self.drawn if sign > 0 else self.drawn - low), 0)
        return np.asarray(room * (self.nameplate.controllable & self.is_in_service & ~self.standing["cut_off"]))

    def _sparing_owners(self) -> Floats:
        fleets: list[Any] = [
            (SimpleNamespace(nameplate=own, state=self._state_of(span), count=span.stop - span.start), span)
            for span, own in self._recording.fleets.nameplates
        ]
        return sparing_owners(self.low, fleets, self.time, self._recording.run.site.clock.timestep_s)

    def _state_of(self, span: slice) -> dict[str, Floats]:
        names = ("soc", "temperature_c", "departs", "needed_wh", "max_p_w")
        return {name: self.state[name][span] for name in names if not np.isnan(self.state[name][span]).all()}

    def listings(self, chosen: Flags, sign: float = 0, by_customer: bool = False) -> list[Listing]:
        """Of the chosen DERs that take commands. `sign` is the way in which more was needed, or 0 if less was."""
        rows = np.flatnonzero(chosen & self.nameplate.controllable)
        room = self.room(sign) if sign else np.zeros(len(self.ids))
        rated = np.fmax(self.nameplate.max_p_w, -self.nameplate.min_p_w)
        rows = rows[np.lexsort((-rated[rows], -(room if sign else np.abs(self.moved))[rows]))]
        commands = {each.der: each for each in self._recording.last_commands(self.time, [self.ids[r] for r in rows])}
        arrived = self._arrived(rows)
        by_cause: dict[str, list[int]] = defaultdict(list)
        for row in rows.tolist():
            by_cause[self._cause(row, commands.get(self.ids[row]), arrived.get(self.ids[row]), sign)].append(row)
        if not by_cause:
            return []
        causes = sorted(by_cause, key=lambda cause: _LAST.index(cause) if cause in _LAST else -1)
        sums = [
            [cause, f"{len(own):,}", shown(self.moved[own].sum(), self.unit), shown(sign * room[own].sum(), self.unit)]
            for cause in causes
            for own in [by_cause[cause]]
        ]
        header = ["why", "DERs", "moved by commands", "room left"][: 4 if sign else 3]
        summary = Listing("The DERs, by cause", header, [each[: len(header)] for each in sums], is_summary=True)
        of_each = max(MOST_ROWS // len(causes), 3)
        listed = [
            (row, cause) for cause in causes for row in islice(by_cause[cause], 2 if cause == NO_ROOM else of_each)
        ]
        header = ["DER", "why", "its last command", "drew", "with no command", "could draw", "state"]
        own = [commands[self.ids[row]] for row, _ in listed if self.ids[row] in commands]
        since = self._recording.table.first_sent(own)
        told = {each.der: self._described(each, since[each.der]) for each in own}
        lines = [self._line(row, cause, told.get(self.ids[row], "none so far")) for row, cause in listed]
        if by_customer:
            header.insert(1, "customer")
            for line in lines:
                line.insert(1, self._recording.run.site.der_customers[line[0]])
        return [summary, Listing("The DERs", header, lines, len(rows) - len(listed))]

    def _arrived(self, rows: Indices) -> dict[str, Command]:
        """For the DERs that their newest command has not reached, the last that did."""
        behind, table = self.standing["behind"][rows], self._recording.table
        return {
            each.der: each
            for time in np.unique(behind[np.isfinite(behind)]).tolist()
            for each in table.latest(time, [self.ids[row] for row in rows[behind == time]], refused=False)
        }

    def _cause(self, row: int, command: Command | None, arrived: Command | None, sign: float) -> str:
        standing = {name: values[row] for name, values in self.standing.items()}
        if not self.is_in_service[row]:
            return TRIPPED if self.state.online[row] else OFFLINE
        has_room = not sign or sign * ((self.high if sign > 0 else self.low)[row] - self.drawn[row]) > _NOTHING
        soc = self.state.soc[row] if self._quantity == "p_w" else math.nan
        if not has_room:
            if (1 - soc if sign > 0 else soc) < _NEAR_AN_END:
                return FULL if sign > 0 else EMPTY
            return CLIPPED if standing["clipped"] else AT_ITS_MOST if abs(self.moved[row]) > _NOTHING else NO_ROOM
        if command and (fate := _fate(command, arrived, standing, self.time)):
            return fate
        if standing["clipped"]:
            return CLIPPED
        if not standing["commanded"]:
            return "cut off by an outage" if standing["cut_off"] else NOT_COMMANDED
        if standing["on_its_way"]:
            return "still ramping"
        return WRONG_WAY if sign * self.moved[row] < -_NOTHING else FOLLOWED

    def _line(self, row: int, cause: str, command: str) -> list[str]:
        powers = [shown(each[row], self.unit) for each in (self.drawn, self.own, self.low, self.high)]
        return [self.ids[row], cause, command, *powers[:2], " to ".join(powers[2:]), self._state(row)]

    def _described(self, command: Command, since: float) -> str:
        controls = (
            ", ".join(f"{key} {_value(key, value)}" for key, value in each.items()) or "own control"
            for each in command.controls
        )
        what, status = "; then ".join(controls)[:300] or "released", command.status
        if status == "lost" and since == command.time and not self._was_repeated(command):
            status += ", and not sent again"
        first = iso_beside(since, self.time)
        return f"{what}, first sent {first}: {status}" + f". {command.reason}" * bool(command.reason)

    def _was_repeated(self, command: Command) -> bool:
        recording, row = self._recording, self.ids.index(command.der)
        steps = range(recording.step_at(command.time) + 1, recording.step_at(self.time) + 1)
        return len(steps) > _MOST_STEPS_BACK or any(recording.named(step)[row] for step in steps)

    def _state(self, row: int) -> str:
        state = {
            name: self.state[name][row] for name in ("soc", "temperature_c", "needed_wh", "departs", "available_w")
        }
        nameplate = {name: self.nameplate[name][row] for name in ("reserve", "cold_c")}
        if not math.isnan(state["soc"]):
            reserve = f", reserve {nameplate['reserve']:.0%}" if nameplate["reserve"] > 0 else ""
            return f"{state['soc']:.1%} charged{reserve}"
        if not math.isnan(state["temperature_c"]):
            cold = f", cold below {nameplate['cold_c']:g} °C" if nameplate["cold_c"] > 0 else ""
            return f"{state['temperature_c']:.1f} °C{cold}"
        if not math.isnan(state["departs"]):
            return f"needs {shown(state['needed_wh'], 'Wh')} in {number(round(state['departs'] - self.time))} s"
        rated = shown(-self.nameplate.min_p_w[row])
        return "" if math.isnan(state["available_w"]) else f"{shown(state['available_w'])} of sun, rated {rated}"


def _fate(command: Command, arrived: Command | None, standing: dict[str, Any], time: float) -> str:
    """What keeps a DER from being under its last command, if anything does."""
    if command.status == "refused":
        return REFUSED
    has_lapsed = bool(command.controls) and not (standing["commanded"] or standing["waiting"])
    if not math.isnan(standing["behind"]):
        if has_lapsed or not _are_alike(command.controls, arrived.controls if arrived else []):
            return LOST if command.status == "lost" else IN_TRANSIT
    elif command.status == "lost":
        return "its command was over when it arrived"
    if command.controls and command.controls[0].get("begins", time) > time + 1e-6:
        return "its command has not begun"
    if standing["silent"] and has_lapsed:
        return "fell back on its default"
    return "its command ran out" if has_lapsed else ""


def _are_alike(first: list[dict[str, Any]], second: list[dict[str, Any]]) -> bool:
    """A DERMS's commands drift from step to step, and a link that holds up such a change is not to blame."""
    return [each.keys() for each in first] == [each.keys() for each in second] and all(
        key == "begins"
        or (math.isclose(value, other[key], rel_tol=_DRIFT) if type(value) is float else value == other[key])
        for own, other in zip(first, second, strict=True)
        for key, value in own.items()
    )


def _value(key: str, value: Any) -> str:
    if isinstance(value, float):
        return iso(value) if key == "begins" and 0 < value < 1e11 else f"{value:.6g}"
    return orjson.dumps(value).decode()
