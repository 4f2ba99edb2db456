"""The side of a client that faces its DER. It runs on the run's thread."""

import math
from collections import deque

from py20305.models.sep import sep
from pydantic import BaseModel

from me.derms.views import Nameplate
from me.protocols.ieee2030_5.client.commands import Abilities, Command
from me.protocols.ieee2030_5.client.programs import Programs
from me.protocols.ieee2030_5.client.reservations import Reservations
from me.protocols.ieee2030_5.client.schedule import REACTIVE, Schedule, Step
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.codes import Response
from me.protocols.ieee2030_5.modes import Modes, described

_HEATER_STATE = ("own_p_w", "temperature_c", "needed_wh")


class DER:
    """It takes what the server has shown from `inbox`, and leaves the responses that are owed in `outbox`."""

    def __init__(self, client: int, name: str, nameplate: Nameplate, customer: str | None, shared: Shared) -> None:
        self.client, self.name, self.nameplate, self.customer, self._shared = client, name, nameplate, customer, shared
        self.able, self.rng = Abilities(nameplate, bool(customer)), shared.context.random_stream(name)
        self.schedule = Schedule(shared.context.random_stream(f"events of {name}"))
        asks = shared.reservation_window_s is not None and "cold_c" in nameplate and nameplate.controllable
        self.reservations = Reservations(name, nameplate, shared, self.rng) if asks else None
        self.inbox: deque[Programs] = deque(maxlen=1)
        self.outbox: deque[tuple[type[BaseModel], Step]] = deque()
        self.offset_s = 0.0  # of the server's clock
        self._silent_at = math.inf
        self._modes: Modes = {}
        self._ramp = 0.0, -math.inf  # in W/s, and until when
        self._limit_w: float | None = None
        self._command: Command | None = None
        self._has_commanded = False

    def step(self, clock_now: float) -> list[Command | None]:
        """Its command, if it has one to send. Each poll repeats it, since a link may have lost the last."""
        now, has_polled = clock_now + self.offset_s, bool(self.inbox)
        limit_w = self.reservations.limit_w(self._heater_state(), now) if self.reservations else None
        if self.reservations and self.reservations.schedule.steps:
            self._take_steps(self.reservations.schedule, sep.FlowReservationResponseResponse, "reservation")
        ramp_ends = self._ramp[1] if self._ramp[0] else math.inf
        if (
            not has_polled
            and limit_w == self._limit_w
            and now < min(self.schedule.next_change, self._silent_at, ramp_ends)
        ):
            return []
        self._advance(now)
        self._limit_w, before, self._command = limit_w, self._command, self._commanded(now, limit_w) or None
        is_news = self._command != before or (has_polled and self._has_commanded)
        self._has_commanded |= bool(self._command)
        return [self._command] if is_news else []

    def _advance(self, now: float) -> None:
        silence_s = self._shared.after_silence_s
        if self.inbox:
            self.schedule.update(*self.inbox.pop(), True, now)
            self._silent_at = now + silence_s / self._shared.clock.pace if silence_s else math.inf
        elif now >= self._silent_at:
            self._silent_at = math.inf
            if not self.schedule.is_idle:
                said = f"{self.name} has heard nothing from its server, and falls back to the default control."
                self._shared.context.event("fallback", self.name, said)
            self.schedule.drop(now)
        else:
            self.schedule.advance(now)
        self._take_steps(self.schedule, sep.DercontrolResponse, "control")

    def _commanded(self, now: float, limit_w: float | None) -> Command:
        modes, pace, able = self.schedule.modes, self._shared.clock.pace, self.able
        present = self._shared.telemetry.latest.present(self.client)
        command = able.command(modes, present)
        if limit_w is not None and "p_w" not in command:
            command["max_p_w"] = min(limit_w, command.get("max_p_w", limit_w))
        if (active := {name: modes[name] for name in modes.keys() - REACTIVE}) != self._modes:
            ramp_s, distance_w = modes.get("rampTms"), able.distance_w(command, present)
            rate = 0 if ramp_s is None or not distance_w else distance_w / (ramp_s * pace) if ramp_s else math.inf
            self._modes, self._ramp = active, (rate, now + max(ramp_s or 0, 1))
        elif now >= self._ramp[1]:
            self._ramp = 0, -math.inf
        rate = self._ramp[0] or modes.get("setGradW", 0) * able.max_w / pace
        return command | ({"ramp_w_per_s": rate} if able.is_smart and 0 < rate < math.inf else {})

    def _take_steps(self, schedule: Schedule, model: type[BaseModel], kind: str) -> None:
        steps, schedule.steps = schedule.steps, []
        for step in steps:
            what = f", {described(step.offer.modes)}" if step.response == Response.STARTED else ""
            said = f"{self.name}, {kind} {step.offer.mrid.hex().upper()}: {step.response.words}{what}."
            self._shared.context.event("der_control" if kind == "control" else kind, self.name, said)
            if step.is_asked_for:
                self.outbox.append((model, step))

    def _heater_state(self) -> dict[str, float]:
        return {name: float(self._shared.telemetry.latest.state[name][self.client]) for name in _HEATER_STATE}
