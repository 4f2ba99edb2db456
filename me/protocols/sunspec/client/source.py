"""The source `sunspec` (Keene 2022, 5.2.2)."""

import math
from dataclasses import dataclass, field
from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from me.arrays import Complexes, Floats
from me.files.settings import PositiveDuration, Settings
from me.inputs.fleets.fleet import Fleet
from me.inputs.source import DER, SIGNS, Positive, Target
from me.protocols.sunspec.client.client import Client, Unsuitable
from me.protocols.sunspec.client.control import LIMIT, REACTIVE, SET_POINT, Control
from me.protocols.sunspec.client.poller import Poller

_Power = Annotated[float, Field(ge=-1e9, le=1e9)]


class ControlSettings(Settings):
    """The limits of what is sent to a real device, in ME's sign."""

    min_p_w: _Power
    max_p_w: _Power
    max_q_var: Annotated[_Power, Field(ge=0)] = 0  # either way
    revert_after: Annotated[PositiveDuration, Field(le=65_000)] = 60.0  # of wall time

    @model_validator(mode="after")
    def _limits_rise(self) -> Self:
        if self.min_p_w > self.max_p_w:
            raise ValueError("min_p_w is above max_p_w. Power that is fed in is negative, so swap them.")
        return self


@dataclass(kw_only=True, eq=False)
class SunSpecDevice(Fleet):
    """A real device, as a fleet of one whose power is always the measured one, whatever it was told."""

    default_name: ClassVar[str] = "device"
    live: ClassVar[bool] = True

    count: int = field(default=1, init=False)
    kind: Literal["battery", "pv", "other"] = "other"  # type: ignore[misc]
    host: Annotated[str, Field(min_length=1)]
    port: Annotated[int, Field(ge=1, le=65535)] = 502
    unit: Annotated[int, Field(ge=0, le=255)] = 1
    poll: PositiveDuration = 1.0  # of wall time, as is the next
    timeout: Annotated[PositiveDuration, Field(le=60)] = 2.0
    positive: Positive = "generation"
    positive_q: Positive = "generation"
    reserve: Annotated[float, Field(ge=0, le=1)] = 0.1
    control: ControlSettings | None = None

    _poller = None

    def _build(self) -> None:
        control, context = self.control, self._context
        self.takes_commands = control is not None
        self._require(len(self.at) == 1, "a device is at one location. Give it a source of its own for each.")
        if control:
            self._require(self.kind != "other", "control needs the device's kind. Add kind: battery, or kind: pv.")
            self._require(self.kind != "pv" or control.max_p_w <= 0, "PV draws no power. Set control.max_p_w to 0.")
            self._require(control.revert_after >= 3 * self.poll, "control.revert_after is under three polls. Raise it.")
        self._who = f"{self.name} ({self.host}, port {self.port}, unit {self.unit})"
        if context.clock and context.pace != 1:
            context.warn(f"{self._who} lives in real time, and the run does not. Set simulation.pace to realtime.")
        log = partial(context.log_exchange, f"{self.host}:{self.port}", protocol="sunspec_client")
        connect = partial(Client, self.host, self.port, self.unit, self.timeout, log)
        poller = self._poller = Poller(connect, self._controls_of, self.poll)
        poller.tried.wait()  # so that the first step has a value
        self._review(poller)

        self._limits_w = (control.min_p_w, control.max_p_w) if control else (0, 0)
        self._most_var, self._own_w, self._power = control.max_q_var if control else 0, 0.0, 0j
        self.va = np.full(1, np.inf)
        nameplate = {"min_p_w": self._limits_w[0], "max_p_w": self._limits_w[1]}
        nameplate |= {"rated_va": math.hypot(max(map(abs, self._limits_w)), self._most_var)} if self._most_var else {}
        if self.kind == "battery":
            nameplate |= {"capacity_wh": poller.capacity_wh, "efficiency": 1, "reserve": self.reserve}
        self._nameplate = _of_one(nameplate) | ({"curtailable": True} if self.kind == "pv" else {})

    def _review(self, poller: Poller) -> None:
        self._require(not isinstance(poller.trouble, Unsuitable), f"{self._who} is not usable: {poller.trouble}.")
        if poller.trouble:
            self._context.warn(f"{self._who} gives no value: {poller.trouble}. It is idle until it does.")
        elif poller.reading and math.isnan(poller.reading.measured.fed_var):
            self._context.warn(f"{self._who} does not measure reactive power, so its DER-EM draws none.")
        for way in (control.way for control in poller.controls if not control.has_timer):
            cause = f"has no reversion timer that ME can use for {way.value}"
            self._context.warn(f"{self._who} {cause}. If ME is killed or cut off, the device keeps its last command.")

    def _controls_of(self, client: Client) -> list[Control]:
        if not (control := self.control):
            return []
        ranges = [(LIMIT if self.kind == "pv" else SET_POINT, 0 - control.max_p_w, 0 - control.min_p_w)]
        ranges += [(REACTIVE, -control.max_q_var, control.max_q_var)] if control.max_q_var else []
        return [Control(client, *each, control.revert_after) for each in ranges]

    def ders(self) -> list[DER]:
        return [DER(self.name, self.at[0])]

    def state(self, time: float, voltage_pu: Floats | None) -> dict[str, Floats]:
        """What it would draw unasked is taken to be what it last drew so."""
        assert self._poller
        self._tell_news(self._poller)
        stale, reading, soc = self._poller.trouble is not None, self._poller.reading, math.nan
        if reading:
            p, q, soc = reading.measured
            self._power = complex(p * SIGNS[self.positive] + 0, 0 if math.isnan(q) else q * SIGNS[self.positive_q] + 0)
            self._own_w = self._own_w if reading.commanded else self._power.real
        state = {"min_p_w": self._limits_w[0], "max_p_w": self._limits_w[1], "own_p_w": self._own_w, "stale": stale}
        return _of_one(state | ({"soc": soc} if self.kind == "battery" else {}))

    def _tell_news(self, poller: Poller) -> None:
        while not poller.news.empty():
            kind, phrase = poller.news.get()
            if kind == "stale":
                phrase = f"{'keeps its last value' if poller.reading else 'is idle'}, which is stale: {phrase}"
            self._context.event(kind, self.name, f"{self._who} {phrase}.")

    def respond(self, target: Target) -> Complexes:
        assert self._poller
        p_w, q_var = np.where(target.online, [np.where(target.commanded, target.p_w, np.nan), target.q_var], np.nan)
        self._poller.wanted = 0 - p_w.item(), 0 - q_var.item()
        return np.array([self._power])

    def settles_at(self, target: Target) -> Complexes:
        return np.asarray(target.p_w + 1j * np.clip(np.nan_to_num(target.q_var), -self._most_var, self._most_var))

    def close(self) -> None:
        if poller := self._poller:
            poller.stop()
            for control in (control for control in poller.controls if control.is_on):
                timer = "Its reversion timer should end that" if control.has_timer else "It has no timer to end that"
                hint = f"Check it, and write these registers in turn: {control.describe_found()}."
                self._context.warn(f"{self._who} could not be set back, and may still be commanded. {timer}. {hint}")


def _of_one(fields: dict[str, float]) -> dict[str, Floats]:
    return {name: np.array([value], dtype=float) for name, value in fields.items()}
