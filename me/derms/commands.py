"""Checks what a DERMS sends. Each DER's command is taken or refused by itself, and a refusal is an event."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import reduce
from itertools import compress, pairwise, repeat
from operator import is_not
from types import NoneType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from me.arrays import Flags, Floats
from me.clock import DAY_S, UNIX_TIME_ABOVE, Clock
from me.derms.interface import Setpoints
from me.devices.curves import pushes_voltage_away
from me.inputs.control_keys import (
    IEEE_SIGN,
    MAX_POWER_W,
    OUT_OF_RANGE,
    Control,
    checked_curve,
    checked_value,
    unable_ders,
)
from me.inputs.controls import COLUMNS, SETTINGS, Controls
from me.inputs.curve_table import CURVES, CurveTable
from me.inputs.identification import DERIdentificationManager
from me.phrases import count, quote, suggest
from me.record.journal import Journal
from me.record.tables import ALL_DERS

Refusals = dict[str, str]  # the reason, by the id that was sent

MAX_CONTROLS = 100  # in one DER's command
_POWERS = ("p_w", "q_var")
_FORM = f"Send null, or some of the keys {', '.join(COLUMNS)}."
_MOST_EVENTS = 100  # for one message


class CommandReader:
    """The reader of a DERMS's answers, by whichever way they came. It makes controls of them."""

    def __init__(self, identification: DERIdentificationManager, clock: Clock, journal: Journal) -> None:
        self.on_refusals: Callable[[Any, Refusals], None] = lambda answer, refusals: None
        self.on_report: Callable[[int, complex], None] = lambda position, power: None  # of a DER emulated elsewhere
        self._identification, self._controllable, self._journal = identification, identification.controllable, journal
        self._takes_commands = self._controllable.tolist()
        self._unable, self._has_warned = unable_ders(identification), False
        # A `begins` outside these was meant as a duration, is in milliseconds, or was read from the wall clock.
        self._earliest, self._latest = min(UNIX_TIME_ABOVE, clock.start_time), clock.end_time + 31 * DAY_S

    def read(self, answer: Any) -> tuple[Controls | None, Refusals]:
        refusals: Refusals = {}
        controls = None
        try:
            if isinstance(answer, Setpoints):
                controls = self._from_arrays(answer, refusals)
            elif isinstance(answer, Mapping):
                controls = self.from_plain_mapping(answer) or self.from_mapping(answer, refusals)
            elif answer is not None:
                raise ValueError(f"{quote(repr(answer))} is neither commands by DER id nor Setpoints.")
        except ValueError as error:
            self.refuse("DERMS", f"Its answer is refused: {error}")
            self.on_refusals(None, {ALL_DERS: str(error)})
        if refusals:
            self.on_refusals(answer, refusals)
        for der, reason in list(refusals.items())[:_MOST_EVENTS]:
            self.refuse(der[:200], f"The command for {quote(der)} is refused: {reason}")
        if len(refusals) > _MOST_EVENTS:
            self.refuse("DERMS", f"{count(len(refusals) - _MOST_EVENTS, 'more command')} of that message are refused.")
        if controls and "volt_var" in controls.columns and not self._has_warned:
            self._warn_of_sign(controls)
        return controls, refusals

    def _warn_of_sign(self, controls: Controls) -> None:
        places = [place for place, curve in enumerate(controls.curves) if pushes_voltage_away(curve)]
        if (wrong := np.isin(controls.columns["volt_var"], places)).any():
            der = self._identification.ids[np.arange(len(self._controllable))[controls.ders][wrong.argmax()]]
            self._journal.warn(f"The volt_var curve that {der} was sent {IEEE_SIGN}")
            self._has_warned = True

    def refuse(self, subject: str, message: str) -> None:
        self._journal.event("refused", subject, message)

    def from_plain_mapping(self, answer: Mapping[Any, Any]) -> Controls | None:
        """The quick way, column by column, through a message of set points with nothing to refuse. Else None."""
        try:
            ders = np.fromiter(map(self._identification.positions.__getitem__, answer), np.intp, len(answer))
            named = np.fromiter(map(is_not, answer.values(), repeat(None)), bool, len(answer))
            commands = list(compress(answer.values(), named.tolist()))
            columns = [list(map(dict.get, commands, repeat(name))) for name in _POWERS]
            if not {*map(type, columns[0]), *map(type, columns[1])} <= {float, int, NoneType}:
                return None
            given = np.array(columns, dtype=float)
        except (KeyError, TypeError, OverflowError):
            return None
        sound = (np.abs(given) <= MAX_POWER_W).sum(axis=0)
        if not (sound.all() and sound.sum() == sum(map(len, commands)) and self._controllable[ders[named]].all()):
            return None
        powers = np.full((2, len(ders)), np.nan)
        powers[:, named] = given
        return Controls(ders, dict(zip(_POWERS, powers, strict=True)))

    def from_mapping(self, answer: Mapping[Any, Any], refusals: Refusals) -> Controls:
        positions = self._identification.positions
        taken: dict[int, list[Control]] = {}
        for der, command in answer.items():
            position = positions.get(der)
            if position is None and (position := positions.get(str(der).lower())) is None:
                refusals[str(der)] = "there is no such DER."
            elif command is not None and not self._takes_commands[position]:
                refusals[str(der)] = "this DER takes no commands."
            else:
                try:
                    taken[position] = self._followed_by(position, self.controls_in(command))
                except ValueError as error:
                    refusals[str(der)] = str(error)
        rows = [control for controls in taken.values() for control in controls]
        ders = np.repeat(np.array(list(taken), dtype=np.intp), list(map(len, taken.values())))
        used = set(_POWERS).union(*rows)
        table = CurveTable()
        for name in (name for name in CURVES if name in used):
            rows = [row | {name: table.place(row[name])} if name in row else row for row in rows]
        columns = {n: np.array([row.get(n, math.nan) for row in rows], dtype=float) for n in COLUMNS if n in used}
        return Controls(ders, columns, table.curves)

    def _followed_by(self, position: int, controls: list[Control]) -> list[Control]:
        for name in (name for control in controls for name in control if name in self._unable):
            if self._unable[name][0][position]:
                raise ValueError(self._cannot_follow(name))
        return controls

    def _cannot_follow(self, name: str) -> str:
        return f"it cannot follow {name}, since it {self._unable[name][1]}."

    def controls_in(self, command: Any) -> list[Control]:
        """Those of one DER's command, in turn. Raises ValueError."""
        if not isinstance(command, list | tuple):
            control = self._control(command)
            if command is not None and control.keys().isdisjoint(SETTINGS):
                raise ValueError(
                    f"{quote(dict(command))} has no set point and no limit. Add one of {', '.join(SETTINGS)}."
                )
            return [control]
        if not 0 < len(command) <= MAX_CONTROLS:
            raise ValueError(f"a list has 1 to {MAX_CONTROLS} controls, and this one has {len(command):,}.")
        controls = list(map(self._control, command))
        for earlier, later in pairwise(controls):
            if "duration_s" not in earlier and "begins" not in later:
                raise ValueError("in a list, each control needs a duration_s, or the next one needs a begins.")
        if any(
            earlier >= later for earlier, later in pairwise(each["begins"] for each in controls if "begins" in each)
        ):
            raise ValueError("the controls of a list must begin in its order.")
        return controls

    def _control(self, command: Any) -> Control:
        control = {} if command is None else values_in(command, COLUMNS, _FORM)
        if control.keys() - _POWERS:
            for reason, wrong in self._contradictions(dict.fromkeys(COLUMNS, math.nan) | control).items():
                if wrong:
                    raise ValueError(reason)
        return control

    def _contradictions(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """By reason, where a control has one. It takes numbers or arrays, with NaN for what is left out."""
        return {
            "its min_p_w is above its max_p_w.": columns["min_p_w"] > columns["max_p_w"],
            "its begins is not a time of this run, in Unix seconds. Count it from the observation's time.": (
                (columns["begins"] < self._earliest) | (columns["begins"] > self._latest)
            ),
        }

    def _from_arrays(self, setpoints: Setpoints, refusals: Refusals) -> Controls:
        where = self._controllable if setpoints.where is None else self._column(setpoints.where, "where", "b")
        causes: dict[str, Flags] = {"this DER takes no commands.": where & ~self._controllable}
        table, columns = CurveTable(), {}
        for name in (name for name in COLUMNS if getattr(setpoints, name) is not None):
            if name in CURVES:
                values = self._curve_column(getattr(setpoints, name), name, where, table, causes)
            else:
                values = self._column(getattr(setpoints, name), name, "b" if name == "connected" else "iuf")
            columns[name] = np.where(where, values, np.nan)
        # NaN is "none for this DER", but as the set point of a DER that is told nothing else it is a sum gone wrong.
        needs_power = where
        for name in (name for name in columns if name in SETTINGS and name not in _POWERS):
            needs_power = needs_power & np.isnan(columns[name])
        for name, values in columns.items():
            wrong = np.abs(values) > MAX_POWER_W
            causes[f"its {name} is not a finite number."] = (
                wrong | (np.isnan(values) & needs_power) if name in _POWERS else wrong
            )
            if name in OUT_OF_RANGE:
                causes[f"its {name} {OUT_OF_RANGE[name][1]}"] = OUT_OF_RANGE[name][0](values)
            if name in self._unable:
                causes[self._cannot_follow(name)] = self._unable[name][0] & ~np.isnan(values)
        if not columns.keys().isdisjoint(("min_p_w", "begins")):
            causes |= self._contradictions(dict.fromkeys(COLUMNS, np.full(len(where), np.nan)) | columns)
        refused = reduce(np.logical_or, causes.values())
        if not refused.any():
            return Controls(slice(None), columns, table.curves)
        for position in np.flatnonzero(refused).tolist():
            refusals[self._identification.ids[position]] = next(each for each in causes if causes[each][position])
        columns = {name: values[~refused] for name, values in columns.items()}
        return Controls(np.flatnonzero(~refused), columns, table.curves)

    def _curve_column(self, given: Any, name: str, where: Flags, table: CurveTable, causes: dict[str, Flags]) -> Floats:
        """Places in `table`. The DERs whose curve is refused are added to `causes`."""
        given = given.tolist() if isinstance(given, np.ndarray) else given
        if _is_one_curve(given):
            curves, chosen = [given], np.zeros(len(where), dtype=np.intp)
        elif len(given) == len(where):  # a curve that many DERs share is read once
            _, firsts, chosen = np.unique(list(map(id, given)), return_index=True, return_inverse=True)
            curves = [given[first] for first in firsts.tolist()]
        else:
            each = f"a curve or None for each of the {len(where):,} DERs"
            raise ValueError(f"Setpoints.{name} must be one curve, as a list of points, or have {each}.")
        places = np.full(len(curves), np.nan)
        for number in (number for number, curve in enumerate(curves) if curve is not None):
            try:
                places[number] = table.place(checked_curve(name, curves[number]))
            except ValueError as error:
                causes[str(error)] = causes.get(str(error), False) | (where & (chosen == number))
        return places[chosen]

    def _column(self, given: Any, name: str, kinds: str) -> NDArray[Any]:
        values = np.asarray(given)
        if values.shape not in ((), self._controllable.shape) or values.dtype.kind not in kinds:
            each = "True or False" if kinds == "b" else "a number"
            raise ValueError(f"Setpoints.{name} must have {each} for each of the {len(self._controllable):,} DERs.")
        return values if values.shape else np.full(self._controllable.shape, values)


def _is_one_curve(given: Any) -> bool:
    """The entries of a curve are points, which begin with a number. Those of a sequence of curves do not."""
    if not (isinstance(given, list | tuple) and given):
        return True
    first = given[0]
    return isinstance(first, list | tuple | np.ndarray) and len(first) > 0 and np.isscalar(first[0])


def values_in(sent: Any, keys: Collection[str], form: str) -> Control:
    """The values of a command or a report, less those that are null. Raises ValueError, which ends in `form`."""
    if type(sent) is not dict and not isinstance(sent, Mapping):
        raise ValueError(f"{quote(sent)} is not a command. {form}")
    for key in (key for key in sent if key not in keys):
        raise ValueError(f"{quote(dict(sent))} has an unknown key, {quote(key)}. {suggest(str(key), keys, form)}")
    return {key: checked_value(key, value) for key, value in sent.items() if value is not None}
