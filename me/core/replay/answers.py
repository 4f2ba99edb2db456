"""A DERMS's answers now, held against those of the stored run."""

import math
import threading
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np
import orjson

from me.arrays import Floats
from me.derms.commands import Refusals
from me.derms.recording.command_log import kept_name
from me.derms.recording.reader import Recording
from me.derms.recording.recorder import plain_bid
from me.derms.recording.sent import controls_of, sent_in
from me.devices.curves import Curve
from me.devices.packets import ANSWER
from me.inputs.controls import Controls
from me.phrases import count, power, quote

# Two machines may round a sum differently. No DER can tell such a difference.
_ABSOLUTE, _RELATIVE = 1e-6, 1e-12
_MOST_LISTED = 10


def _alike(first: Any, second: Any) -> Any:
    return np.isclose(first, second, _RELATIVE, _ABSOLUTE, equal_nan=True)


class Answers:
    """It gathers all that the DERMS sends in a turn, and is then asked how that differs."""

    def __init__(self, recording: Recording) -> None:
        self._recording, self._ids = recording, list(recording.run.site.ders)
        self._everyone, self._lock = np.arange(len(self._ids)), threading.Lock()
        self._curves = dict(recording.table.curves)
        self._numbers = {curve: number for number, curve in reversed(self._curves.items())}
        self._rows = recording.table.by_step()
        self._next_rows = next(self._rows, None)
        self._then: dict[str, Floats] = {}  # each DER's last command
        self.steps = range(0)  # in which the stored run took the answer of this turn
        self._begin()

    def _begin(self) -> None:
        self._refusals: Refusals = {}
        self._bids: list[Any] = []
        self._reports: dict[str, complex] = {}
        self.packets = np.empty(0, ANSWER)

    def note_refusals(self, answer: Any, refusals: Refusals) -> None:
        with self._lock:
            self._refusals |= refusals

    def note_report(self, position: int, drawn: complex) -> None:
        self._reports[self._ids[position]] = drawn

    def bid(self, begins: Any, demand_w: Any) -> None:
        """One that the market refused then is refused again."""
        self._bids.append(bid := plain_bid(begins, demand_w))
        for error in (error for then, error in self._lines("bids") if error and _are_alike([bid], [then])):
            raise ValueError(error)

    def differences(self, messages: Sequence[Controls], in_step: bool) -> list[str]:
        """A line for each. This ends the turn. Unless the run was `in_step`, only commands have a sure time."""
        lines, reports = list(self._of_commands(messages)), islice(self._of_reports(), _MOST_LISTED)
        lines += [*self._of_refusals(), *reports, *self._of_bids(), *self._of_packets()] if in_step else ()
        self._begin()
        return lines

    def _of_commands(self, messages: Sequence[Controls]) -> Iterator[str]:
        named_then = np.logical_or.reduce([self._recording.named(step) for step in self.steps])
        self._move_to(float(self._recording.times[self.steps[-1]]))
        if not (messages or named_then.any()):
            return
        sent, none = sent_in(messages, self._everyone, self._number_of), np.full(len(self._ids), np.nan)
        named, now = np.zeros(len(self._ids), dtype=bool), {name: none.copy() for name in sent.columns}
        named[sent.ders] = True
        for name, values in sent.columns.items():
            now[name][sent.ders] = values
        differs = named != named_then
        for name in now.keys() | self._then.keys():
            differs |= named & ~_alike(now.get(name, none), self._then.get(name, none))
        rows = np.flatnonzero(differs).tolist()
        for row in rows[:_MOST_LISTED]:
            was, its = self._shown(self._then, row, named_then[row]), self._shown(now, row, named[row])
            yield f"{self._ids[row]}: then {was}, now {its}"
        if len(rows) > _MOST_LISTED:
            yield f"and {count(len(rows) - _MOST_LISTED, 'more DER')}"

    def _move_to(self, time: float) -> None:
        while self._next_rows and self._next_rows[0] <= time:
            rows = self._next_rows[1]
            changed = np.concatenate([ders for ders, _ in rows.values()])
            for values in self._then.values():
                values[changed] = np.nan
            for name, (ders, values) in rows.items():
                self._then.setdefault(name, np.full(len(self._ids), np.nan))[ders] = values
            self._next_rows = next(self._rows, None)

    def _number_of(self, curve: Curve) -> int:
        if curve not in self._numbers:
            self._numbers[curve] = number = -len(self._numbers) - 1
            self._curves[number] = curve
        return self._numbers[curve]

    def _shown(self, columns: dict[str, Floats], row: int, is_named: bool) -> str:
        if not is_named:
            return "nothing"
        fields = {name: float(values[row]) for name, values in columns.items() if not math.isnan(values[row])}
        controls = controls_of(fields, self._curves)
        return orjson.dumps(controls if len(controls) > 1 else controls[0]).decode() if controls else "null (released)"

    def _of_refusals(self) -> list[str]:
        then = {der.lower(): why for step in self.steps for der, why in self._recording.refusals(step).items()}
        now = {kept_name(der).lower(): why for der, why in self._refusals.items()}
        lines = [f"the command for {quote(der)} is refused now, and was not: {now[der]}" for der in now.keys() - then]
        lines += [f"a command for {quote(der)} was refused then, and is not now" for der in then.keys() - now]
        return sorted(lines)[:_MOST_LISTED]

    def _of_reports(self) -> Iterator[str]:
        then = {self._ids[position]: complex(p_w, q_var) for position, p_w, q_var in self._lines("reports")}
        for der in sorted(then.keys() | self._reports.keys()):
            pair = then.get(der), self._reports.get(der)
            if None in pair or not _alike(*pair):
                was, its = ("nothing" if each is None else power(each) for each in pair)
                yield f"the power reported for {der}: then {was}, now {its}"

    def _of_bids(self) -> Iterator[str]:
        then = [bid for bid, _ in self._lines("bids")]
        if not _are_alike(then, self._bids):
            was, its = (quote(orjson.dumps(bids).decode()) if bids else "none" for bids in (then, self._bids))
            yield f"its bids, each a start and then powers: then {was}, now {its}"

    def _of_packets(self) -> Iterator[str]:
        then = np.frombuffer(self._text("packets.answers"), ANSWER)
        if not np.array_equal(then, self.packets):
            was, its = (f"{each['accepted'].sum()} of {len(each)} accepted" for each in (then, self.packets))
            yield f"its answers to the requests for packets: then {was}, now {its}" + ", but others" * (was == its)

    def _text(self, name: str) -> bytes:
        return b"".join(self._recording.value(step, name) or b"" for step in self.steps)

    def _lines(self, name: str) -> list[Any]:
        return list(map(orjson.loads, self._text(name).splitlines()))


def _are_alike(first: Sequence[Any], second: Sequence[Any]) -> bool:
    pairs = [(np.array(a or [], float), np.array(b or [], float)) for a, b in zip(first, second, strict=False)]
    return len(first) == len(second) and all(a.shape == b.shape and _alike(a, b).all() for a, b in pairs)
