"""Checks what a DERMS sends. Each DER's command is taken or refused by itself, and a refusal is an event."""

import math
from collections.abc import Collection, Mapping
from itertools import compress, pairwise, repeat
from numbers import Real
from operator import is_not
from types import NoneType
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.clock import DAY_S, UNIX_TIME_ABOVE, Clock
from me.derms.interface import Setpoints
from me.inputs.controls import COLUMNS, SETTINGS, Controls
from me.inputs.identification import DERIdentificationManager
from me.phrases import count, quote, suggest
from me.record.journal import Journal

Refusals = dict[str, str]  # the reason, by the id that was sent
Control = dict[str, float]  # by the names in COLUMNS

MAX_POWER_W = 1e15
MAX_CONTROLS = 100  # in one DER's command
_POWERS = ("p_w", "q_var")
_FORM = f"Send null, or some of the keys {', '.join(COLUMNS)}."
_MOST_EVENTS = 100  # for one message


class CommandReader:
    """The reader of a DERMS's answers, by whichever way they came. It makes controls of them."""

    def __init__(self, identification: DERIdentificationManager, clock: Clock, journal: Journal) -> None:
        self._identification, self._controllable, self._journal = identification, identification.controllable, journal
        self._takes_commands = self._controllable.tolist()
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
        for der, reason in list(refusals.items())[:_MOST_EVENTS]:
            self.refuse(der[:200], f"The command for {quote(der)} is refused: {reason}")
        if len(refusals) > _MOST_EVENTS:
            self.refuse("DERMS", f"{count(len(refusals) - _MOST_EVENTS, 'more command')} of that message are refused.")
        return controls, refusals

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
                    taken[position] = self.controls_in(command)
                except ValueError as error:
                    refusals[str(der)] = str(error)
        rows = [control for controls in taken.values() for control in controls]
        ders = np.repeat(np.array(list(taken), dtype=np.intp), list(map(len, taken.values())))
        used = set(_POWERS).union(*rows)
        return Controls(ders, {n: np.array([row.get(n, math.nan) for row in rows]) for n in COLUMNS if n in used})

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
        control = {} if command is None else numbers_in(command, COLUMNS, _FORM)
        if control.keys() - _POWERS:
            for reason, wrong in self._contradictions(dict.fromkeys(COLUMNS, math.nan) | control).items():
                if wrong:
                    raise ValueError(reason)
        return control

    def _contradictions(self, columns: Mapping[str, Any]) -> dict[str, Any]:
        """By reason, where a control has one. It takes numbers or arrays, with NaN for what is left out."""
        return {
            "its min_p_w is above its max_p_w.": columns["min_p_w"] > columns["max_p_w"],
            "its duration_s is not above 0.": columns["duration_s"] <= 0,
            "its begins is not a time of this run, in Unix seconds. Count it from the observation's time.": (
                (columns["begins"] < self._earliest) | (columns["begins"] > self._latest)
            ),
        }

    def _from_arrays(self, setpoints: Setpoints, refusals: Refusals) -> Controls:
        where = self._controllable if setpoints.where is None else self._column(setpoints.where, "where", "b") != 0
        causes: dict[str, Flags] = {"this DER takes no commands.": where & ~self._controllable}
        columns = {
            name: np.where(where, self._column(given, name, "iuf"), np.nan)
            for name in COLUMNS
            if (given := getattr(setpoints, name)) is not None
        }
        # NaN is "none for this DER", but as the set point of a DER that has no limit it is a sum that went wrong.
        needs_power = where
        for limit in columns.keys() & {"min_p_w", "max_p_w"}:
            needs_power = needs_power & np.isnan(columns[limit])
        for name, values in columns.items():
            wrong = np.abs(values) > MAX_POWER_W
            causes[f"its {name} is not a finite number."] = (
                wrong | (np.isnan(values) & needs_power) if name in _POWERS else wrong
            )
        if columns.keys() - _POWERS:
            causes |= self._contradictions(dict.fromkeys(COLUMNS, np.full(len(where), np.nan)) | columns)
        refused = np.logical_or.reduce(list(causes.values()))
        if not refused.any():
            return Controls(slice(None), columns)
        for position in np.flatnonzero(refused).tolist():
            refusals[self._identification.ids[position]] = next(each for each in causes if causes[each][position])
        return Controls(np.flatnonzero(~refused), {name: values[~refused] for name, values in columns.items()})

    def _column(self, given: Any, name: str, kinds: str) -> Floats:
        values = np.asarray(given)
        if values.shape not in ((), self._controllable.shape) or values.dtype.kind not in kinds:
            each = "True or False" if kinds == "b" else "a number"
            raise ValueError(f"Setpoints.{name} must have {each} for each of the {len(self._controllable):,} DERs.")
        return np.broadcast_to(values, self._controllable.shape)


def numbers_in(sent: Any, keys: Collection[str], form: str) -> dict[str, float]:
    """The numbers of a command or a report, less those that are null. Raises ValueError, which ends in `form`."""
    if type(sent) is not dict and not isinstance(sent, Mapping):
        raise ValueError(f"{quote(sent)} is not a command. {form}")
    for key in (key for key in sent if key not in keys):
        raise ValueError(f"{quote(dict(sent))} has an unknown key, {quote(key)}. {suggest(str(key), keys, form)}")
    return {key: _number(key, value) for key, value in sent.items() if value is not None}


def _number(key: str, value: Any) -> float:
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not (is_number and -MAX_POWER_W <= value <= MAX_POWER_W):
        raise ValueError(f"its {key}, {quote(repr(value))}, is not a finite number.")
    return float(value)
