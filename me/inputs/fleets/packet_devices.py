"""The logic in each packetized device: it asks, waits, keeps its own timer, and opts out."""

from dataclasses import dataclass

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.devices.packets import (
    MESSAGE,
    OPT_OUT,
    REJOIN,
    REQUEST,
    STOP,
    Answers,
    Messages,
    charge_rate,
    discharge_rate,
    request_probability,
)

_SILENCES = 3  # requests in a row with no answer, after which a device is on its own control until it has one


@dataclass(frozen=True)
class Timing:
    """The times that a packetized device keeps."""

    step_s: float
    packet_s: float
    mean_time_s: float
    answer_timeout_s: float  # for an answer


class PacketDevices:
    """The logic of all of a fleet's devices, as arrays."""

    def __init__(
        self, rated_w: Floats, set_level: Floats, discharges: Flags, timing: Timing, rng: np.random.Generator
    ) -> None:
        self._rated_w, self._set_level, self._discharges = rated_w, set_level, discharges
        self._timing, self._rng = timing, rng
        count = len(rated_w)
        self._p_w = np.zeros(count)  # of its packet, or while it has opted out
        self._ends = np.full(count, -np.inf)  # of its packet, or when it will repeat that it has opted out
        self._asked_w = np.zeros(count)  # 0 unless it waits for an answer
        self._asked_in, self.asked_at = np.zeros((2, count))  # the time of the step, and the moment within it
        self._numbers, self._silences = np.zeros((2, count), dtype=np.intp)
        self.opted_out = np.zeros(count, dtype=bool)
        self.unanswered = 0  # requests, in all

    @property
    def p_w(self) -> Floats:
        """NaN for a device that has fallen back on its own control."""
        return np.where((self._silences >= _SILENCES) & ~self.opted_out, np.nan, self._p_w)

    def take_over(self, time: float, heating: Flags) -> list[tuple[int, float, float]]:
        """Those that are on get parts of a packet, so that they do not stop together: device, power and end."""
        on = self._rng.permutation(np.flatnonzero(heating))
        self._p_w[on] = self._rated_w[on]
        self._ends[on] = time + self._timing.packet_s * (np.arange(len(on)) + 0.5) / max(len(on), 1)
        return list(zip(on.tolist(), self._p_w[on].tolist(), self._ends[on].tolist(), strict=True))

    def step(self, time: float, level: Floats, online: Flags) -> Messages:
        """The messages of the step that begins at `time`, each at a moment of its device's own, in their order."""
        given_up = (self._asked_w != 0) & (time > self._asked_in + self._timing.answer_timeout_s)
        self._asked_w[given_up] = 0
        self._silences += given_up
        self.unanswered += int(np.count_nonzero(given_up))

        low, high = level <= 0, level >= 1
        was_out, charging = self.opted_out, self._p_w > 0
        recovering = was_out & np.where(charging, level < REJOIN, level > 1 - REJOIN)
        self.opted_out = out = online & (low | (high & self._discharges) | recovering)
        over = self._ends <= time
        stopping = ~out & (was_out | (~over & (self._p_w != 0) & (~online | (high & charging))))
        self._p_w[over | stopping] = 0
        self._p_w[out] = np.copysign(self._rated_w[out], 0.5 - level[out])
        self._asked_w[out] = 0
        # An opt-out is told again each packet length, so that a lost notice misleads for no longer than that.
        telling = out & (over | ~was_out)
        self._ends[telling] = time + self._timing.packet_s

        asking = self._ask(np.flatnonzero((self._p_w == 0) & (self._asked_w == 0) & online & ~stopping), level)
        notices = np.flatnonzero(telling | stopping)
        messages = np.empty(len(notices) + len(asking), MESSAGE)
        messages["device"] = devices = np.concatenate([notices, asking])
        self._numbers[devices] += 1
        self._asked_in[asking] = time
        messages["number"] = self._numbers[devices]
        messages["kind"] = np.where(out[devices], OPT_OUT, np.where(stopping[devices], STOP, REQUEST))
        messages["p_w"] = self._p_w[devices] + self._asked_w[devices]
        messages["time"] = time + self._timing.step_s * self._rng.random(len(devices))
        self.asked_at[asking] = messages["time"][len(notices) :]
        return messages[np.argsort(messages["time"])]

    def hear(self, answers: Answers) -> Flags:
        """Returns which answers start a packet. It runs from the answer's time, on the device's own timer."""
        devices = answers["device"]
        awaited = (self._asked_w[devices] != 0) & (answers["number"] == self._numbers[devices])
        awaited &= answers["time"] <= self._asked_in[devices] + self._timing.answer_timeout_s
        starts = awaited & answers["accepted"]
        self._p_w[devices[starts]] = self._asked_w[devices[starts]]
        self._ends[devices[starts]] = answers["time"][starts] + self._timing.packet_s
        self._asked_w[devices[awaited]] = self._silences[devices[awaited]] = 0
        return np.asarray(starts)

    def _ask(self, idle: Indices, level: Floats) -> Indices:
        """A battery asks to charge or to discharge, never both."""
        at = level[idle], self._set_level[idle], self._timing.mean_time_s
        charge = charge_rate(*at)
        either = charge + np.where(self._discharges[idle], discharge_rate(*at), 0)
        asks = np.flatnonzero(self._rng.random(len(idle)) < request_probability(either, self._timing.step_s))
        charges = self._rng.random(len(asks)) * either[asks] <= charge[asks]
        self._asked_w[idle[asks]] = np.where(charges, 1, -1) * self._rated_w[idle[asks]]
        return np.asarray(idle[asks])
