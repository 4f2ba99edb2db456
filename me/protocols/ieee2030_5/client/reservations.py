"""A water heater that asks for its energy by flow reservation, and heats when it is told to."""

import math
import uuid
from collections import deque
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from py20305.models.sep import sep

from me.derms.views import Nameplate
from me.protocols.ieee2030_5.client.connection import Connection
from me.protocols.ieee2030_5.client.failures import Failed
from me.protocols.ieee2030_5.client.programs import offer_of
from me.protocols.ieee2030_5.client.schedule import Offer, Schedule
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.codes import Response
from me.protocols.ieee2030_5.identity import mrid_of
from me.protocols.ieee2030_5.messages import Fields, scaled, unscaled

_MARGIN_C = 2  # above cold_c, at which a heater waits no longer
_PAUSE_S = 300  # of simulated time, after a request that was denied
_REQUESTED, _CANCELLED = 0, 1
_UINT16 = 65535
_FLOW = "powerAvailable"


@dataclass(eq=False)
class _Request:
    fields: Fields
    ends: float
    href: str | None = None
    sent_at: float | None = None
    has_failed: bool = False
    is_answered: bool = False
    has_begun: bool = False


class Reservations:
    """`limit_w` runs on the run's thread, and `exchange` on the clients'."""

    def __init__(self, der: str, nameplate: Nameplate, shared: Shared, rng: np.random.Generator) -> None:
        self._der, self._nameplate, self._shared = der, nameplate, shared
        self.schedule = Schedule(rng)
        self.links: tuple[str, str] | None = None  # of the requests and of the responses
        self.outbox: deque[tuple[_Request, Fields]] = deque()
        self._inbox: deque[tuple[_Request, list[Offer], bool]] = deque(maxlen=1)
        self._request: _Request | None = None
        self._is_free, self._not_before, self._poll_s = False, -math.inf, 0.0

    def limit_w(self, state: Mapping[str, float], now: float) -> float | None:
        """The most that the heater may draw. None leaves it to its thermostat."""
        self._follow(now)
        request, is_calling = self._request, state["own_p_w"] > 0
        if is_calling and not self._is_free and state["temperature_c"] <= self._nameplate.cold_c + _MARGIN_C:
            self._is_free = _FLOW not in self.schedule.modes
            if self._is_free:
                self._say("waits no longer, since its water is nearly cold")
        self._is_free &= is_calling
        if request and (self._is_free or not (is_calling or request.has_begun)):
            self._cancel(request, now)
        if self._is_free or not (is_calling and self.links):
            return None
        if not self._request and now >= self._not_before:
            self._ask(state["needed_wh"], now)
        return float(self.schedule.modes.get(_FLOW, 0))

    def finish(self, now: float) -> None:
        self._follow(now)
        request = self._request
        if (
            request
            and request.sent_at
            and not request.is_answered
            and now > request.sent_at + 3 * max(self._poll_s, 10)
        ):
            self._shared.context.warn("the run ended before the server had answered every FlowReservationRequest.")

    async def exchange(self, connection: Connection, now: float) -> float | None:
        """The seconds until the responses are to be read again."""
        if not self.links:
            return None
        while self.outbox:
            request, fields = self.outbox[0]
            try:
                if not request.sent_at:
                    request.href = await connection.send("POST", self.links[0], sep.FlowReservationRequest, fields)
                    request.sent_at = now
                elif request.href:
                    await connection.send("PUT", request.href, sep.FlowReservationRequest, fields)
            except Failed as error:
                if error.is_for_now:
                    raise
                request.has_failed = True
            self.outbox.popleft()
        if not (waiting := self._request):
            return None
        listing = await connection.listing(self.links[1], sep.FlowReservationResponseList, "flow_reservation_response")
        own = [each for each in listing.items if each.subject == waiting.fields["m_rid"]]
        self._inbox.append((waiting, list(filter(None, map(_offer, own))), listing.is_whole))
        self._poll_s = self._shared.poll_s(listing.poll_s)
        return self._poll_s

    def _follow(self, now: float) -> None:
        request = self._request
        if self._inbox:
            answered, offers, is_whole = self._inbox.pop()
            if request and answered is request:
                if offers and not request.is_answered:
                    request.is_answered = True
                    self._shared.context.judge("responses", self._der)
                self.schedule.update(offers, (), is_whole, now)
        if now >= self.schedule.next_change:
            self.schedule.advance(now)
        if not request:
            return
        request.has_begun |= _FLOW in self.schedule.modes
        if request.is_answered and self.schedule.is_idle:
            self._request = None
            self._not_before = now + (0 if request.has_begun else _PAUSE_S / self._shared.clock.pace)
        elif not request.is_answered and (request.has_failed or now >= request.ends):
            if request.sent_at:
                self._unanswered()
            self._say("heats by its thermostat, since it has had no answer")
            self._request, self._is_free = None, True

    def _ask(self, needed_wh: float, now: float) -> None:
        shared, rated_w = self._shared, self._nameplate.max_p_w
        duration_s = min(math.ceil(needed_wh / rated_w * 3600 / shared.clock.pace), _UINT16)
        window_s = duration_s + math.ceil((shared.reservation_window_s or 0) / shared.clock.pace)
        fields = {
            "m_rid": mrid_of(uuid.uuid4().hex, shared.pen),
            "description": "Hot water",
            "creation_time": int(now),
            "duration_requested": duration_s,
            "energy_requested": {"multiplier": 0, "value": round(needed_wh)},
            "power_requested": scaled(rated_w),
            "interval_requested": {"start": int(now), "duration": window_s},
            "request_status": {"date_time": int(now), "request_status": _REQUESTED},
        }
        self._request = _Request(fields, now + window_s)
        self.outbox.append((self._request, fields))
        self._say(f"asks for {needed_wh:,.0f} Wh")

    def _cancel(self, request: _Request, now: float) -> None:
        status = {"request_status": {"date_time": int(now), "request_status": _CANCELLED}}
        self.outbox.append((request, request.fields | status))
        self._request = None
        self.schedule.drop(now)

    def _unanswered(self) -> None:
        finding = f"The server never answered the FlowReservationRequest of {self._der}."
        self._shared.context.judge("responses", self._der, finding)

    def _say(self, what: str) -> None:
        self._shared.context.event("reservation", self._der, f"{self._der} {what}.")


def _offer(response: Any) -> Offer | None:
    """A response with no time, no power or no energy denies the request."""
    try:
        power_w, energy_wh = unscaled(response.power_available), unscaled(response.energy_available)
    except (AttributeError, TypeError, ValueError):
        return offer_of(response, {}, refusal=Response.INVALID)
    is_denied = not (power_w and energy_wh > 0)
    return offer_of(response, {_FLOW: abs(power_w)}, refusal=Response.NOT_APPLICABLE if is_denied else None)
