"""The `commands` table: each command that differs from the DER's last, and what became of it."""

import math
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator, Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from me.arrays import Flags, Floats
from me.derms.commands import Refusals
from me.derms.interface import Setpoints
from me.derms.recording.sent import Sent, field_name, sent_in
from me.devices.curves import Curve
from me.files.arrow import arrow_texts
from me.inputs.controls import COLUMNS, INSTANT_S, Controls, ranks
from me.inputs.curve_table import CURVES
from me.phrases import printable
from me.record.journal import Journal
from me.record.output_log import CodedRows, MCOutputLog
from me.record.redaction import HIDDEN
from me.record.tables import ALL_DERS

STATUSES = ("applied", "clipped", "refused", "lost")
APPLIED, CLIPPED, REFUSED, LOST = range(4)

_STATUS_NAMES = arrow_texts(STATUSES)
_MOST_NAMES = 10_000  # of DERs and of fields that do not exist; further ones share one name
_MOST_CURVES = 100_000  # that are remembered; one that is forgotten gets a new number
_LONGEST_NAME = 200
_MOST_FIELDS = 20  # of a command that is refused

Refused = dict[str, tuple[tuple[str, float | None], ...]]  # the fields and their values, by the id that was sent


class _Step(NamedTuple):
    time: float
    sent: Sent
    status: np.ndarray  # of every DER
    refused: Refused


class _Names:
    """Texts, each with a number that it keeps."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names, self._most = list(names), len(names) + _MOST_NAMES
        self._codes = {name: code for code, name in enumerate(names)}
        self._array: pa.Array | None = None

    def code(self, name: str) -> int:
        if name not in self._codes and (name := name if len(self._names) < self._most else "…") not in self._codes:
            self._codes[name], self._array = len(self._names), None
            self._names.append(name)
        return self._codes[name]

    @property
    def array(self) -> pa.Array:
        if self._array is None:
            self._array = arrow_texts(self._names)
        return self._array


class CommandLog:
    """A step's rows wait until no link holds a command of that step or an earlier one, so that they are in order."""

    def __init__(self, ids: Sequence[str], positions: Callable[[], Mapping[str, int]], journal: Journal) -> None:
        self._ids, self._positions, self._journal = ids, positions, journal
        self._ders, self._fields, self._everyone = _Names(ids), _Names(COLUMNS), np.arange(len(ids))
        self._curves: dict[Curve, int] = {}
        self._curve_count = 0
        self._waiting: OrderedDict[float, _Step] = OrderedDict()
        self._until_look = 0
        self._refused: Refused = {}
        self._reasons: Refusals = {}
        self._lock = threading.Lock()
        # As the table has it so far.
        self._values: dict[str, Floats] = {"p_w": np.full(len(ids), np.nan)}
        self._shown: dict[str, Flags] = {
            "p_w": np.zeros(len(ids), bool)
        }  # the fields of each DER's last command that had any
        self._status = np.full(len(ids), APPLIED, dtype=np.int8)
        self._last_refused: Refused = {}

        self._sent_at, self._arrived_of = np.full((2, len(ids)), -np.inf)  # the times of each DER's newest commands
        self.addressed = np.zeros(len(ids), dtype=bool)  # the DERs that have a row, or are about to

    def note_refusals(self, answer: Any, refusals: Refusals) -> None:
        """On any thread. They belong to the next step that is taken."""
        refused = dict(self._refused_fields(answer, refusals))
        hidden = {reason: printable(self._journal.redaction(reason)) for reason in set(refusals.values())}
        with self._lock:
            self._refused |= refused
            self._reasons |= {self._own_name(der): hidden[reason] for der, reason in refusals.items()}

    def take(self, time: float, messages: Sequence[Controls]) -> tuple[Flags | None, Refusals]:
        """It returns the DERs that the messages name, and the reason for each refusal."""
        with self._lock:
            refused, reasons, self._refused, self._reasons = self._refused, self._reasons, {}, {}
        if not (messages or refused or ALL_DERS in self._last_refused):
            return None, reasons
        sent = sent_in(messages, self._everyone, self._number_of)
        self._waiting[time] = _Step(time, sent, np.full(len(self._ids), LOST, dtype=np.int8), refused)
        named, self.addressed = np.zeros(len(self._ids), dtype=bool), self.addressed.copy()
        named[sent.ders], self._sent_at[sent.ders] = True, time
        for values in sent.columns.values():
            self.addressed[sent.ders[values == values]] = True
        self.addressed[[code for der in refused if (code := self._ders.code(der)) < len(self._ids)]] = True
        return named, reasons

    def arrive(self, time: float, arrived: Sequence[Controls], clipped: Flags, expired: Flags) -> None:
        """Once the DERs have responded to what reached them in the step at `time`."""
        for controls in arrived:
            ders, sent_at, status = controls.ders, controls.sent_at, clipped.astype(np.int8)
            status[expired] = LOST
            if "begins" in controls.columns:  # what the DER does now is of an earlier command
                named = self._everyone[ders]
                status[named[(ranks(named) == 0) & (controls.columns["begins"] > time + INSTANT_S)]] = APPLIED
            for moment in [time] if sent_at is None else np.unique(sent_at).tolist():
                own = ders if sent_at is None else self._everyone[ders][sent_at == moment]
                self._waiting[moment].status[own], self._arrived_of[own] = status[own], moment

    def write(self, log: MCOutputLog, oldest_on_its_way: Callable[[], float] | None = None) -> None:
        """With no `oldest_on_its_way`, what has not arrived never will."""
        self._until_look -= 1
        if self._waiting and (oldest_on_its_way is None or self._until_look <= 0):
            until = oldest_on_its_way() if oldest_on_its_way else math.inf
            while self.unsettled_since < until:
                _, step = self._waiting.popitem(last=False)
                if rows := [*self._refused_rows(step.refused), *self._changed_rows(step)]:
                    whole = rows[0] if len(rows) == 1 else map(np.concatenate, zip(*rows, strict=True))
                    columns = dict(zip(("der", "field", "value", "status"), whole, strict=True))
                    names = {"der": self._ders.array, "field": self._fields.array, "status": _STATUS_NAMES}
                    log.append_rows("commands", CodedRows(step.time, columns, names))
            self._until_look = len(self._waiting) // 8  # a look costs as much as all that the links hold

    @property
    def behind(self) -> Floats | None:
        """For each DER that its newest command has not reached, when the last that did was sent. The rest are NaN."""
        is_behind = self._arrived_of < self._sent_at
        return np.where(is_behind, self._arrived_of, np.nan) if is_behind.any() else None

    @property
    def unsettled_since(self) -> float:
        """The time of the first step whose rows are still to be written."""
        return next(iter(self._waiting), math.inf)

    def _changed_rows(self, step: _Step) -> Iterator[tuple[Any, ...]]:
        ders, columns = step.sent
        for name in (name for name in columns if name not in self._values):
            self._values[name], self._shown[name] = np.full(len(self._ids), np.nan), np.zeros(len(self._ids), bool)
        status, none = step.status[ders], np.full(len(ders), np.nan)
        changed = status != self._status[ders]
        for name, values in self._values.items():
            new, old = columns.get(name, none), values[ders]
            changed |= (new != old) & ((new == new) | (old == old))
        if not len(at := np.flatnonzero(changed)):
            return
        ders, status = ders[at], status[at]
        self._shown["p_w"][ders[self._status[ders] == REFUSED]] = True  # so that a release has a row after a refusal
        news = {name: columns.get(name, none)[at] for name in self._values}
        self._status[ders], has_any = status, np.any([new == new for new in news.values()], axis=0)
        for name, new in news.items():
            given, shown = new == new, self._shown[name][ders]
            if not (has_row := given | shown).any():
                continue
            self._values[name][ders], self._shown[name][ders] = new, given | (shown & ~has_any)
            rows = slice(None) if has_row.all() else np.flatnonzero(has_row)
            yield (own := ders[rows]), np.full(len(own), self._fields.code(name), np.int32), new[rows], status[rows]

    def _refused_rows(self, refused: Refused) -> Iterator[tuple[Any, ...]]:
        rows = []
        if ALL_DERS not in refused:
            self._last_refused.pop(ALL_DERS, None)
        if len(self._last_refused) > len(self._ids) + _MOST_NAMES:
            self._last_refused.clear()
        for der, fields in refused.items():
            exists = (code := self._ders.code(der)) < len(self._ids)
            if fields != self._last_refused.get(der) or (exists and self._status[code] != REFUSED):
                rows += [(code, self._fields.code(name), value, REFUSED) for name, value in fields]
                self._last_refused[der] = fields
            if exists:
                self._status[code] = REFUSED
        if rows:
            types = int, int, float, np.int8
            yield tuple(np.array(column, kind) for column, kind in zip(zip(*rows, strict=True), types, strict=True))

    def _refused_fields(self, answer: Any, refusals: Refusals) -> Iterator[tuple[str, Any]]:
        commands = {str(der): each for der, each in answer.items()} if isinstance(answer, Mapping) else {}
        arrays = _numeric_columns(answer, len(self._ids)) if isinstance(answer, Setpoints) else {}
        for der in refusals:
            command, position = commands.get(der), self._positions().get(der)
            if arrays and position is not None:
                command = {name: values[position] for name, values in arrays.items()}
            fields = [
                self._field(field_name(turn, str(key)), value)
                for turn, control in enumerate(command if isinstance(command, list | tuple) else [command])
                if isinstance(control, Mapping)
                for key, value in control.items()
            ]
            yield self._own_name(der), tuple(fields[:_MOST_FIELDS] or [("", None)])

    def _field(self, name: str, value: Any) -> tuple[str, float | None]:
        """A key that ME does not know may be that of a secret."""
        if name.rpartition(".")[2] in COLUMNS:
            return name, _number(value)
        hide = self._journal.redaction
        return kept_name(hide(name)), None if HIDDEN in hide(f"{name}=0") else _number(value)

    def _own_name(self, der: str) -> str:
        position = self._positions().get(der, self._positions().get(der.lower()))
        return kept_name(self._journal.redaction(der)) if position is None else self._ids[position]

    def _number_of(self, curve: Curve) -> int:
        if curve not in self._curves:
            if len(self._curves) >= _MOST_CURVES:
                self._curves.clear()
            self._curves[curve] = self._curve_count = self._curve_count + 1
            self._journal.rows("curves", [(self._journal.time, self._curve_count, *point) for point in curve])
        return self._curves[curve]


def _numeric_columns(setpoints: Setpoints, ders: int) -> dict[str, Floats]:
    given = {name: getattr(setpoints, name) for name in COLUMNS if name not in CURVES}
    columns: dict[str, Floats] = {}
    for name, values in given.items():
        try:
            columns |= {} if values is None else {name: np.broadcast_to(np.asarray(values, float), ders)}
        except (TypeError, ValueError):  # the cause of its refusal
            continue
    return columns


def _number(value: Any) -> float | None:
    return float(value) if isinstance(value, Real) and abs(value) < 1e300 else None  # type: ignore[operator]


def kept_name(name: str) -> str:
    return printable(name[:_LONGEST_NAME])
