"""The terminal's lines in a paced run: services and violations, as they happen."""

import math
import threading
import time as wall
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

from me.components.component import Component, ComponentContext
from me.files.parts import Part
from me.grid_operator.rules.rule import GridState
from me.phrases import count, iso, number, watts
from me.record.journal import Event
from me.record.tables import TABLES
from me.view.violations import limits_of

Say = Callable[[str, str], None]  # a label and a line

_BURST = 8  # lines on one topic, after which it gets one every _LINE_S of wall time
_LINE_S = 10.0
_LONGEST = 300  # characters
_VIOLATIONS = {"unsolved", "outage", "finding", "refused"}  # kinds of event
_DISCOMFORTS = {"cold_water", "under_reserve", "not_charged"}  # which are violations if there is a `comfort` check


@dataclass
class _Topic:
    """The lines that one topic may still print, and those that it holds back."""

    allowance: float = _BURST
    counted_at: float = field(default_factory=wall.monotonic)
    latest: tuple[str, str] = ("", "")
    held: int = 0


class Throttle:
    """Passes lines on, but only so many on each topic. Of those that it holds back, the latest comes in its turn."""

    def __init__(self, say: Say) -> None:
        self._say, self._lock = say, threading.Lock()
        self._topics: defaultdict[str, _Topic] = defaultdict(_Topic)

    def add(self, topic: str, label: str, line: str) -> None:
        with self._lock:
            each = self._topics[topic]
            each.latest, each.held = (label, line), each.held + 1
            self._pass_on(each)

    def release(self, everything: bool = False) -> None:
        with self._lock:
            for each in (each for each in self._topics.values() if each.held):
                self._pass_on(each, everything)

    def _pass_on(self, topic: _Topic, anyway: bool = False) -> None:
        now = wall.monotonic()
        topic.allowance, topic.counted_at = min(topic.allowance + (now - topic.counted_at) / _LINE_S, _BURST), now
        if topic.allowance >= 1 or anyway:
            (label, line), left_out = topic.latest, topic.held - 1
            topic.allowance, topic.held = topic.allowance - 1, 0
            self._say(label, line + f" [{count(left_out, 'such line')} before it left out]" * bool(left_out))


class Announcer(Component):
    """The teller of what is posted and of each limit that is broken. It only reads, and so changes no result.

    `parts` are the scenario's checks, rules and components.
    """

    measures = ()

    def __init__(self, parts: Sequence[Part[Any]], say: Say) -> None:
        self._parts, self._lines = parts, Throttle(say)
        self._violations = _VIOLATIONS | (_DISCOMFORTS if any(part.name == "comfort" for part in parts) else set())
        self._broken_since: dict[object, float] = {}
        self._step_before = self._disturbed_at = -math.inf

    def prepare(self, context: ComponentContext) -> None:
        simulation = context.simulation
        self._zone, self._board = context.clock.zone, simulation.sensor.board
        self._limits = list(limits_of(self._parts, simulation))
        simulation.edm.study.journal.listeners.append(self._hear)

    def before_step(self, time: float) -> None:
        for service in self._board.current.values():
            if service.ends is not None and service.ends <= time:
                self._tell("windows", "SERVICE", time, f"{service.tag} is over.")
            elif self._step_before < service.begins <= time:
                asks = f"{service.subject} is asked for {service.request.describe()}"
                self._tell("windows", "SERVICE", time, f"{service.tag} begins: {asks}.")
        self._step_before = time
        self._lines.release()

    def on_measurement(self, grid: GridState) -> None:
        for position, (name, breach, after, recovery_s) in enumerate(self._limits):
            if grid.time >= max(after, self._disturbed_at + recovery_s) and (how := breach(grid)) is not None:
                self._note(position, name, name, grid.time, how)

    def close(self) -> None:
        self._lines.release(everything=True)

    def _hear(self, table: str, rows: Sequence[tuple[Any, ...]]) -> None:
        if table == "events":
            for row in rows:
                self._on_event(Event(*row))
        elif table in ("limit_steps", "der_steps"):
            for row in rows:
                self._on_step_of_a_limit(dict(zip(TABLES[table].header, row, strict=True)))

    def _on_event(self, event: Event) -> None:
        if event.kind == "disturbance":
            self._disturbed_at = event.time
        elif event.kind.startswith("service_"):
            tag = "" if event.message.startswith(f"{event.subject} ") else f"{event.subject}: "
            self._tell(event.kind, "SERVICE", event.time, tag + event.message)
        elif event.kind in self._violations:
            self._tell(event.kind, "VIOLATION", event.time, f"{event.kind}: {event.message}")

    def _on_step_of_a_limit(self, row: dict[str, Any]) -> None:
        """Only what is past a posted limit by the DERMS's fault."""
        how = ""
        if row.get("outside_w", 0) > 0:
            flow = f"{row['place']} {row['side']}s {watts(row['flow_w'])}"
            how = f"{flow} against a limit of {watts(row['limit_w'])} ({watts(row['outside_w'])} too much in all)"
        elif row.get("outside", 0) > 0:
            how = f"{count(int(row['outside']), 'DER')} outside what it asks"
        self._note((row["terms"], row["service"], row.get("side")), "posted limits", row["service"], row["time"], how)

    def _note(self, limit: object, topic: str, name: str, time: float, how: str) -> None:
        """A limit gets a line when it is broken and one when it is kept again, however long that takes."""
        if how and limit not in self._broken_since:
            self._broken_since[limit] = time
            self._tell(topic, "VIOLATION", time, f"{name}: {how}.")
        elif not how and limit in self._broken_since:
            lasted = number(round(time - self._broken_since.pop(limit), 3))
            self._tell(topic, "CLEARED", time, f"{name}: within the limit again, after {lasted} s.")

    def _tell(self, topic: str, label: str, time: float, text: str) -> None:
        self._lines.add(topic, label, f"{iso(time, self._zone)} {text[:_LONGEST]}{'…' * (len(text) > _LONGEST)}")
