"""A change of power beside the band that it must keep, step by step."""

import math

import numpy as np

from me.arrays import Flags, Floats
from me.checks.baselines import NoBaseline
from me.checks.lag import added_up, allowed_lag, in_force, scheduled_w, shares_ders
from me.checks.response import Responses
from me.checks.room import within_limits
from me.components.evidence.scope import DER_BY_DER, directions
from me.phrases import number, watts
from me.services.request import UNITS
from me.services.service import LEAD_S, Service

_ROUNDING = 1e-9


class ToleranceBand:
    """What one service asked and what the group gave, with the times at which each rule holds.

    Powers here are shares of the most that the service asks within its window. A negative one is the wrong way.
    """

    def __init__(
        self,
        service: Service,
        responses: Responses,
        tolerance: float,
        response_time_s: float,
        recovery_time_s: float,
    ) -> None:
        self.service, self.responses = service, responses
        self.unit = UNITS[service.request.quantity]
        self.tolerance, self.limit_s = tolerance, response_time_s
        self.response = response = responses.of(service, response_time_s)
        self.times = times = response.times
        self.ends = ends = service.ends or math.inf
        self.window = (times >= service.opens) & (times < ends)
        own_w = scheduled_w([service], times)
        if not own_w.any():
            raise NoBaseline("it asks for nothing at any step of the run, so there is nothing to look at.")
        earliest, least_w, most_w = allowed_lag(responses.run, service, times, response.requested_w, response_time_s)
        asked_w = least_w, most_w
        bounds_w = within_limits(responses.run, service, response, least_w, most_w, response_time_s)
        then_w = scheduled_w([service], earliest)
        # What a change asks too late to be given is no measure of the service.
        due_w = np.where(own_w * then_w > 0, np.where(np.abs(then_w) < np.abs(own_w), then_w, own_w), 0)
        sizes_w = due_w if len(service.versions) > 1 and due_w.any() else own_w
        self.power_w = float(sizes_w[np.abs(sizes_w).argmax()])
        self.own, self.given, self.asked = (
            each / self.power_w for each in (own_w, response.delivered_w, response.requested_w)
        )
        self.least, self.most = np.sort(np.array(bounds_w) / self.power_w, axis=0)

        # Where services to one group add up, the tolerance is a share of their sum.
        self.scale = np.maximum(np.maximum(np.abs(self.least), np.abs(self.most)), 1)
        self.excused = responses.excused_w(service, times, recovery_time_s) / abs(self.power_w)
        self.recovering = self.excused > _ROUNDING
        self.margin = tolerance * self.scale + self.excused + _ROUNDING
        beyond_w = np.maximum(asked_w[0] - response.delivered_w, response.delivered_w - asked_w[1])
        self.limited = (np.array(asked_w) != bounds_w).any(axis=0) & (beyond_w > self.margin * abs(self.power_w))

        self.held = self.window & (earliest >= service.opens)
        asked_then = np.abs(then_w / self.power_w)
        self.too_short = not (self.held & (asked_then > min(2 * tolerance, 0.95))).any()
        if self.too_short:  # to ask for more than nothing by the band, so its last step is held to the request itself
            last = np.flatnonzero(self.window)[-1]
            self.held[last] = True
            if not self.limited[last]:
                self.least[last] = self.most[last] = self.asked[last]
        self.after = times >= ends
        self.released = (earliest >= ends) & (earliest <= ends + max(response_time_s, response.spans_s.max()))
        self.since_release = earliest >= ends
        self.free = ~self._serving_others({-1, 1})
        self.may_let_go = ~self._serving_others({int(np.sign(own_w[own_w != 0][-1]))})
        self.released &= self.may_let_go & ~self._beginning_another()

        self.short = self.held & (self.given < self.least - self.margin)
        not_ahead = self.held | (self.window & self.free) if service.ramp_w_per_s else self.held
        self.over = not_ahead & (self.given > self.most + self.margin)

    def band_w(self) -> tuple[Flags, Floats, Floats]:
        """Where the tolerance is held to, and its two edges."""
        return self.held, (self.least - self.margin) * self.power_w, (self.most + self.margin) * self.power_w

    def _serving_others(self, signs: set[int]) -> Flags:
        """The times at which a service that does not add up with this one may be the reason why the group is moved.

        That is one of another kind, or one to a group that has some of the same DERs. `signs` are those of the move.
        """
        run, group, serving = self.responses.run, self.service.group, np.zeros(len(self.times), dtype=bool)
        quantity, adding_up = self.service.request.quantity, {each.tag for each in added_up(run, self.service)}
        for other in (each for each in run.services if not each.asks_nothing and shares_ders(run, each, group)):
            # A band excuses nothing: it commonly lasts the whole run, and does not say when it binds.
            moves = other.request.quantity == quantity and other.request.judged_by != "feeder_head"
            if isinstance(other.request, DER_BY_DER):
                moves = not signs.isdisjoint(directions(other.request, quantity))
            if moves and other.tag not in adding_up:
                serving |= in_force(other, self.times, self.limit_s)
        return serving

    def _beginning_another(self) -> Flags:
        """The last seconds before the window of another service, which a DERMS may use to be on time."""
        run, leading = self.responses.run, np.zeros(len(self.times), dtype=bool)
        for other in (each for each in run.services if shares_ders(run, each, self.service.group)):
            leading |= in_force(other, self.times, 0, LEAD_S) & (self.times < other.opens)
        return leading

    def reached_s(self) -> float | None:
        """Until the service's own part is all but given, on top of what the group's other services ask."""
        reached = self.window & (self.given >= self.asked - self.own + 1 - self.margin + self.excused)
        return round(self.first(reached) - self.service.opens, 6) if reached.any() else None

    def deadline_s(self) -> float:
        return round(self.limit_s + self.first(self.own >= 1) - self.first(self.window), 3)

    def mean(self, values: Floats, where: Flags) -> float:
        return float(np.average(values[where], weights=self.response.spans_s[where]))

    def seconds(self, where: Flags) -> str:
        return number(round(self.response.spans_s[where].sum(), 3))

    def first(self, where: Flags) -> float:
        return float(self.times[where][0])

    def watts(self, share: float) -> str:
        return watts(round(share * self.power_w, 1) + 0, self.unit)
