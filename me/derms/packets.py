"""The way between a packetized fleet and the DERMS that coordinates it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import orjson

from me.arrays import Floats
from me.clock import Clock
from me.derms.links import link
from me.derms.links.network import Network
from me.devices.packets import ANSWER, Answers, Messages
from me.inputs.controls import Controls
from me.inputs.fleets.packetized import PacketizedFleet
from me.record.journal import Journal


class Heard(NamedTuple):
    """What reaches a coordinator in one step."""

    messages: Messages  # the devices' requests, opt-outs and stops, in order of time
    p_w: float | None  # the fleet's measured power, if a measurement has just arrived


def as_answers(given: Any) -> Answers:
    if isinstance(given, np.ndarray) and given.dtype == ANSWER:
        return given
    rows = [tuple(row) for row in given]
    if any(len(row) != 4 or not isinstance(row[3], bool | np.bool_) for row in rows):
        form = "Give a list of (time, device, number, accepted), with True or False as the last"
        raise ValueError(f"an answer has the wrong form. {form}")
    return np.array(rows, ANSWER)


class PacketLine:
    """A coordinator's end of the line. It carries only messages, so that the coordinator sees no device's state."""

    def __init__(
        self,
        fleet: PacketizedFleet,
        network: Network,
        clock: Clock,
        journal: Journal,
        note: Callable[[str, bytes], None],
    ) -> None:
        """`note` adds to the record of the step."""
        self._fleet, self._clock, self._journal, time = fleet, clock, journal, clock.start_time
        self.heaters, self.batteries = fleet.mean_heater, fleet.mean_battery  # each None, or with its `count`
        self.running = fleet.take_over(time)  # the packets at the start: the device, its power and its end
        self.groups = fleet.groups  # those that hold all of the devices
        self._note = note
        terms = {name: getattr(self, name) for name in ("heaters", "batteries", "running", "groups")}
        note("packets.terms", orjson.dumps(terms, option=orjson.OPT_SERIALIZE_NUMPY))
        self._up, self._down, self._meter = network.open_for_packets(fleet.positions)
        self._step, self._time, self._answered, self._hung_up = -1, time, False, False
        self._heard = Heard(np.empty(0, ANSWER), None)

    def receive(self) -> Heard:
        """Within a step."""
        return self._heard

    def answer(self, answers: Answers) -> Floats:
        """Within a step. It returns, for a record of the waits, the time since each starting packet was asked for."""
        self._answered = True
        answers = self._checked(answers)
        waits_s = self._fleet.hear(self._time, self._across(self._down, answers))
        self._note("packets.answers", answers.tobytes())
        self._note("packets.waits_s", waits_s.astype(float).tobytes())
        return waits_s

    def hang_up(self) -> None:
        """Leave the devices to their own control for the rest of the run."""
        self._hung_up = True

    def begin_step(self, time: float) -> None:
        """ME calls this before it shows the DERMS a step."""
        self._step, self._time, self._answered = self._step + 1, time, False
        if not self._hung_up:
            sent, drawn_w = self._fleet.speak(time)
            self._heard = Heard(self._across(self._up, sent), self._measured_w(drawn_w))
            self._note("packets.messages", self._heard.messages.tobytes())
            self._note("packets.p_w", orjson.dumps(self._heard.p_w))

    def end_step(self, sent: Sequence[Controls]) -> Controls:
        """ME calls this once the DERMS has answered: what the devices' own logic now tells them to draw."""
        if self._hung_up:
            return Controls(self._fleet.positions, {})
        for controls in sent:
            if controls.names_any(self._fleet.positions):
                self._journal.warn("The DERMS sent a command to a packetized device, which follows only its packets.")
        if not self._answered:
            self.answer(np.empty(0, ANSWER))
        return self._fleet.controls()

    def finish(self) -> None:
        """ME calls this after the last step."""
        self._fleet.finish()

    def _checked(self, answers: Any) -> Answers:
        answers = as_answers(answers)
        if ((answers["device"] < 0) | (answers["device"] >= len(self._fleet.positions))).any():
            raise ValueError("an answer is for a device that the fleet lacks. Give the `device` of its request")
        if not (
            (answers["time"] >= self._clock.start_time) & (answers["time"] <= self._time + self._clock.timestep_s)
        ).all():
            raise ValueError("an answer's time is before the run or after this step. Give the observation's time")
        return np.asarray(answers)

    def _across(self, links: Sequence[link.Link], sent: Messages) -> Messages:
        """The messages or answers that the scenario's links let through in this step, each later by its delay."""
        if not links:
            return sent
        parts, offered = [sent[:0]], link.Messages(sent["device"], np.full(len(sent), self._time), sent)
        for _, stamps, rows in link.through(links, self._step, [offered]):
            parts.append(rows.copy())
            parts[-1]["time"] += self._time - stamps
        arrived = np.concatenate(parts)
        return arrived[np.argsort(arrived["time"], kind="stable")]

    def _measured_w(self, drawn_w: float | None) -> float | None:
        """The newest measurement that arrives in this step."""
        rows = np.array([] if drawn_w is None or math.isnan(drawn_w) else [drawn_w])
        if len(rows):
            rows = link.as_read(self._meter, rows[:, None], self._time, True)[:, 0]
        offered = link.Messages(np.zeros(len(rows), np.intp), np.full(len(rows), self._time), rows)
        arrived = [each.values[-1] for each in link.through(self._meter, self._step, [offered]) if len(each.values)]
        return float(arrived[-1]) if arrived else None
