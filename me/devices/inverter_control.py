"""One step of inverters that follow IEEE 1547-2018: from their modes and the grid to their power.

A step changes nothing that it is given, so the same inverters can be stepped with their commands and without.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.devices import droop
from me.devices.inverter import along_curve, by_priority, in_proportion, remainder, var_at_power_factor, within
from me.devices.lag import Lag, share_made

Function = Callable[[Floats], Floats]

_MOST_SHARE = 0.5  # of a change, that is made in answer to one reading of the voltage
_MOST_PARTS = 200


class ActiveModes(NamedTuple):
    """The modes in force. One that no DER has is None, and one that only some have is NaN for the others.

    Where a DER has several modes for Q, the first of these counts.
    """

    first_var: Floats  # how much Q comes before P, where the rating is too small for both
    q_var: Floats | None = None
    power_factor: Floats | None = None
    watt_var: Function | None = None
    volt_var: Function | None = None
    volt_watt: Function | None = None
    ramp_w_per_s: Floats | None = None


class Conditions(NamedTuple):
    """What one step brings."""

    step_s: float
    low_w: Floats  # the range of what is behind the inverters
    high_w: Floats
    voltage_pu: Floats | None  # None while there is none to answer
    droop_shift: float = 0.0
    running: Flags | None = None  # None if all are
    part_s: float | None = None  # for how long the voltage is answered, if that is not the whole step


class Memory(NamedTuple):
    """What a step leaves: the power, and the state of each response."""

    p_w: Floats
    q_var: Floats
    volt_var: Lag | None = None
    volt_watt: Lag | None = None
    unlimited_var: Floats | None = None  # the response of the other modes for Q, before the rating
    excursion: droop.Excursion | None = None

    @property
    def lags(self) -> list[Lag]:
        """The responses to the voltage."""
        return [lag for lag in (self.volt_var, self.volt_watt) if lag]

    def with_lags_of(self, other: "Memory") -> "Memory":
        return self._replace(volt_var=other.volt_var, volt_watt=other.volt_watt)


@dataclass(frozen=True)
class InverterControl:
    """The ratings and response times of some inverters."""

    rated_w: Floats
    rated_va: Floats
    range_var: tuple[Floats, Floats] | None  # where that is less than the rated VA
    idle_var: Function | None  # the Q at each P of a DER that has no mode, if that is not 0
    volt_var_s: float
    volt_watt_s: float
    reactive_s: float
    droop_s: float
    idle_w: Function | None = None  # what is left of each P beside `idle_var`, if that can be less

    def step(self, last: Memory, wanted_w: Floats, modes: ActiveModes, now: Conditions) -> tuple[Memory, Memory]:
        """The step, and what it would be once the ramp and the response to a set point were over."""
        volt_var = volt_watt = excursion = None
        if modes.volt_var:
            volt_var = _answer(last.volt_var, modes.volt_var, last.q_var / self.rated_va, 0, self.volt_var_s, now)
        if modes.volt_watt:
            volt_watt = _answer(last.volt_watt, modes.volt_watt, np.ones_like(wanted_w), 1, self.volt_watt_s, now)
        low_w = self._floor_w(volt_watt, now)
        p_w = goal_w = np.minimum(np.maximum(wanted_w, low_w), now.high_w)
        if modes.ramp_w_per_s is not None:
            most_w = modes.ramp_w_per_s * now.step_s
            p_w = np.fmin(np.fmax(goal_w, last.p_w - most_w), last.p_w + most_w)
        if now.droop_shift or last.excursion:
            drawn, usual, low, high = (each / self.rated_w for each in (last.p_w, goal_w, now.low_w, now.high_w))
            share = share_made(self.droop_s, now.step_s)
            if excursion := droop.after_step(last.excursion, now.droop_shift, drawn, usual, (low, high), share):
                p_w = np.where(excursion.holds, excursion.lag.value * self.rated_w, p_w)
                goal_w = np.clip(excursion.goal * self.rated_w, low_w, now.high_w)
        if p_w is not goal_w:  # an empty battery stops, whatever its ramp
            p_w = np.minimum(np.maximum(p_w, low_w), now.high_w)

        asked_var = unlimited_var = self._asked_var(p_w, modes)
        if asked_var is not None and self.reactive_s:
            start = last.q_var if last.unlimited_var is None else _or(last.unlimited_var, last.q_var)
            unlimited_var = start + (asked_var - start) * share_made(self.reactive_s, now.step_s)
            unlimited_var = unlimited_var if now.running is None else unlimited_var * now.running
        power = self._limited(p_w, unlimited_var, volt_var, modes, now)
        step = Memory(*power, volt_var, volt_watt, unlimited_var, excursion)
        if p_w is goal_w and asked_var is unlimited_var:
            return step, step
        return step, Memory(*self._limited(goal_w, self._asked_var(goal_w, modes), volt_var, modes, now))

    def parts(self, step_s: float, curve: str) -> int:
        """How often volt_var or volt_watt must read the voltage in a step, to answer it as the real device does."""
        response_s = self.volt_var_s if curve == "volt_var" else self.volt_watt_s
        longest_s = response_s * -math.log10(1 - _MOST_SHARE)
        return _MOST_PARTS if step_s >= longest_s * _MOST_PARTS else math.ceil(step_s / longest_s)

    def range_w(self, step: Memory, modes: ActiveModes, now: Conditions) -> tuple[Floats, Floats]:
        """The least and the most that the DERs can be asked for in that step, if all of them have the same modes."""
        ends = self._floor_w(step.volt_watt, now), now.high_w
        if modes.power_factor is not None or modes.watt_var:
            low_w, high_w = (self._limited(end, self._asked_var(end, modes), None, modes, now)[0] for end in ends)
            return np.minimum(low_w, step.p_w), np.maximum(high_w, step.p_w)
        if modes.q_var is None and not modes.volt_var:
            return (self.idle_w(ends[0]), self.idle_w(ends[1])) if self.idle_w else ends
        room_w = np.maximum(remainder(self.rated_va, within(step.q_var, modes.first_var)), np.abs(step.p_w))
        return within(ends[0], room_w), within(ends[1], room_w)

    def _floor_w(self, volt_watt: Lag | None, now: Conditions) -> Floats:
        if volt_watt is None:
            return now.low_w
        return np.minimum(np.fmax(now.low_w, 0 - volt_watt.value * self.rated_w), now.high_w)

    def _asked_var(self, p_w: Floats, modes: ActiveModes) -> Floats | None:
        """By the modes that do not answer the voltage."""
        q_var = modes.q_var
        if modes.power_factor is not None:
            q_var = _or(q_var, var_at_power_factor(p_w, modes.power_factor))
        if modes.watt_var:
            q_var = _or(q_var, modes.watt_var(p_w / self.rated_w) * self.rated_va)
        return q_var

    def _limited(
        self, p_w: Floats, asked_var: Floats | None, volt_var: Lag | None, modes: ActiveModes, now: Conditions
    ) -> tuple[Floats, Floats]:
        """The power within the rating."""
        va = self.rated_va
        q_var = _or(asked_var, volt_var.value * va) if volt_var else asked_var
        if q_var is None:
            power = self._idle(p_w)
        else:
            q_var = np.clip(q_var, *self.range_var) if self.range_var else q_var
            power = by_priority(p_w, q_var, va, modes.first_var)
            if modes.power_factor is not None:
                power = _choose(~np.isnan(modes.power_factor), in_proportion(p_w, q_var, va), power)
            if curve := modes.watt_var:
                on_curve = along_curve(p_w, q_var, va, lambda at_w: curve(at_w / self.rated_w) * va)
                power = _choose(~np.isnan(curve(p_w)), on_curve, power)
            if (idle := np.isnan(q_var)).any():
                power = _choose(idle, self._idle(p_w), power)
        return power if now.running is None else _choose(now.running, power, (np.zeros_like(p_w),) * 2)

    def _idle(self, p_w: Floats) -> tuple[Floats, Floats]:
        p_w = self.idle_w(p_w) if self.idle_w else p_w
        return p_w, within(self.idle_var(p_w), remainder(self.rated_va, p_w)) if self.idle_var else np.zeros(len(p_w))


def _answer(last: Lag | None, curve: Function, start: Floats, rest: float, response_s: float, now: Conditions) -> Lag:
    """The response to a curve of the voltage. It begins at `start`, and is at `rest` while a DER is not running."""
    lag = last or Lag(start)
    if now.voltage_pu is None:
        return lag
    if np.isnan(lag.value).any():
        lag = lag._replace(value=_or(lag.value, start))
    for_s = now.step_s if now.part_s is None else now.part_s
    share = min(share_made(response_s, for_s), _MOST_SHARE)
    lag = lag.toward(curve(now.voltage_pu), share, to_rest=now.part_s is not None)
    if now.running is None:
        return lag
    resting = np.where(np.isnan(lag.value), np.nan, rest)
    return lag._replace(value=np.where(now.running, lag.value, resting), gap=np.where(now.running, lag.gap, 0))


def _or(first: Floats | None, second: Floats) -> Floats:
    return second if first is None else np.where(np.isnan(first), second, first)


def _choose(where: Flags, these: tuple[Floats, ...], others: tuple[Floats, ...]) -> tuple[Floats, Floats]:
    return np.where(where, these[0], others[0]), np.where(where, these[1], others[1])
