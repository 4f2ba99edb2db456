"""Checks what a DERMS sends. Each command is taken or refused by itself, and a refusal is an event."""

import math
from collections.abc import Mapping
from itertools import compress, repeat
from numbers import Real
from operator import is_not
from types import NoneType
from typing import Any

import numpy as np

from me.arrays import Floats
from me.derms.interface import Setpoints
from me.inputs.dispatch import Commands
from me.inputs.identification import DERIdentificationManager
from me.phrases import count, quote
from me.record.journal import Journal

Refusals = dict[str, str]  # the reason, by the id that was sent

MAX_POWER_W = 1e15
_FORM = 'Send {"p_w": W, "q_var": var}, either of the two, or null.'
_MOST_EVENTS = 100  # for one message


class CommandReader:
    def __init__(self, identification: DERIdentificationManager, journal: Journal) -> None:
        self._identification, self._controllable, self._journal = identification, identification.controllable, journal
        self._takes_commands = self._controllable.tolist()

    def read(self, answer: Any) -> tuple[Commands | None, Refusals]:
        refusals: Refusals = {}
        commands = None
        try:
            if isinstance(answer, Setpoints):
                commands = self._from_arrays(answer, refusals)
            elif isinstance(answer, Mapping):
                commands = self._from_plain_mapping(answer) or self._from_mapping(answer, refusals)
            elif answer is not None:
                raise ValueError(f"{quote(repr(answer))} is neither commands by DER id nor Setpoints.")
        except ValueError as error:
            self.refuse("DERMS", f"Its answer is refused: {error}")
        for der, reason in list(refusals.items())[:_MOST_EVENTS]:
            self.refuse(der[:200], f"The command for {quote(der)} is refused: {reason}")
        if len(refusals) > _MOST_EVENTS:
            self.refuse("DERMS", f"{count(len(refusals) - _MOST_EVENTS, 'more command')} of that message are refused.")
        return commands, refusals

    def refuse(self, subject: str, message: str) -> None:
        self._journal.event("refused", subject, message)

    def _from_plain_mapping(self, answer: Mapping[Any, Any]) -> Commands | None:
        """The quick way, column by column, through a message with nothing to refuse. None for any other."""
        try:
            ders = np.fromiter(map(self._identification.positions.__getitem__, answer), np.intp, len(answer))
            named = np.fromiter(map(is_not, answer.values(), repeat(None)), bool, len(answer))
            commands = list(compress(answer.values(), named.tolist()))
            columns = [list(map(dict.get, commands, repeat(name))) for name in ("p_w", "q_var")]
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
        return Commands(ders, *powers)

    def _from_mapping(self, answer: Mapping[Any, Any], refusals: Refusals) -> Commands:
        positions = self._identification.positions
        rows = []
        for der, command in answer.items():
            position = positions.get(der)
            if position is None and (position := positions.get(str(der).lower())) is None:
                refusals[str(der)] = "there is no such DER."
            elif command is None:
                rows.append((position, math.nan, math.nan))
            elif not self._takes_commands[position]:
                refusals[str(der)] = "this DER takes no commands."
            else:
                try:
                    rows.append((position, *powers_in(command)))
                except ValueError as error:
                    refusals[str(der)] = str(error)
        ders, p_w, q_var = np.array(rows, dtype=float).reshape(-1, 3).T
        return Commands(ders.astype(np.intp), p_w, q_var)

    def _from_arrays(self, setpoints: Setpoints, refusals: Refusals) -> Commands:
        where = self._controllable if setpoints.where is None else self._column(setpoints.where, "where", "b") != 0
        columns: list[Floats] = []
        refused = where & ~self._controllable
        for name in ("p_w", "q_var"):
            given = getattr(setpoints, name)
            if given is None:
                columns.append(np.full(len(where), np.nan))
            else:
                values = self._column(given, name, "iuf")
                refused |= where & ~(np.abs(values) <= MAX_POWER_W)
                columns.append(np.where(where, values, np.nan))
        if not refused.any():
            return Commands(slice(None), columns[0], columns[1])
        for position in np.flatnonzero(refused).tolist():
            reason = (
                "its power is not a finite number." if self._takes_commands[position] else "this DER takes no commands."
            )
            refusals[self._identification.ids[position]] = reason
        return Commands(np.flatnonzero(~refused), columns[0][~refused], columns[1][~refused])

    def _column(self, given: Any, name: str, kinds: str) -> Floats:
        values = np.asarray(given)
        if values.shape not in ((), self._controllable.shape) or values.dtype.kind not in kinds:
            each = "True or False" if kinds == "b" else "a number"
            raise ValueError(f"Setpoints.{name} must have {each} for each of the {len(self._controllable):,} DERs.")
        return np.broadcast_to(values, self._controllable.shape)


def powers_in(command: Any) -> tuple[float, float]:
    """P and Q of a command or a report, with NaN for the one that it leaves out."""
    if type(command) is not dict and not isinstance(command, Mapping):
        raise ValueError(f"{quote(command)} is not a command. {_FORM}")
    p_w, q_var = command.get("p_w"), command.get("q_var")
    if len(command) != ("p_w" in command) + ("q_var" in command) or (p_w is None and q_var is None):
        raise ValueError(f"{quote(dict(command))} has an unknown key, or no power. {_FORM}")
    return math.nan if p_w is None else _power(p_w), math.nan if q_var is None else _power(q_var)


def _power(value: Any) -> float:
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not (is_number and -MAX_POWER_W <= value <= MAX_POWER_W):
        raise ValueError(f"{quote(repr(value))} is not a finite number.")
    return float(value)
