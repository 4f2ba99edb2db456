"""A change of power beside the band that it must keep, step by step."""

import math

import numpy as np

from me.arrays import Flags, Floats
from me.checks.baselines import NoBaseline
from me.checks.lag import scheduled_w
from me.checks.response import Responses
from me.checks.surroundings import surroundings_of
from me.phrases import number, watts
from me.services.request import UNITS
from me.services.service import Service

_ROUNDING = 1e-9
_RESPONSE_TIMES = 3  # before a window and after it, at which a rule of `Delivery` looks


class ToleranceBand:
    """What one service asked and what the group gave, with the times at which each rule holds.

    Powers here are shares of the most that the service asks within its window. A negative one is the wrong way.
    Its arrays have only the `rows` of the run that can bear on the service, so that a long run costs no more.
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
        self.around = around = surroundings_of(service, responses, response_time_s, recovery_time_s)
        self.ends = ends = service.ends or math.inf
        self.next_posting, self.next_window = around.next_posting(ends), around.next_window(ends)
        self.rows = rows = self._rows()
        self.times, self.spans_s = times, _ = response.times[rows], response.spans_s[rows]
        self.window = (times >= service.opens) & (times < ends)
        own_w = scheduled_w([service], times)
        if not own_w.any():
            raise NoBaseline("it asks for nothing at any step of the run, so there is nothing to look at.")
        earliest, delivered_w = around.earliest[rows], response.delivered_w[rows]
        self._bounds_w = around.bounds_w(response)
        asked_w, bounds_w = (np.array([each[rows] for each in pair]) for pair in (around.asked_w, self._bounds_w))
        then_w = scheduled_w([service], earliest)
        # What a change asks too late to be given is no measure of the service.
        due_w = np.where(own_w * then_w > 0, np.where(np.abs(then_w) < np.abs(own_w), then_w, own_w), 0)
        sizes_w = due_w if len(service.versions) > 1 and due_w.any() else own_w
        self.power_w = float(sizes_w[np.abs(sizes_w).argmax()])
        self.own, self.given, self.asked = (
            each / self.power_w for each in (own_w, delivered_w, response.requested_w[rows])
        )
        self.least, self.most = np.sort(bounds_w / self.power_w, axis=0)

        # Where services to one group add up, the tolerance is a share of their sum.
        self.scale = np.maximum(np.maximum(np.abs(self.least), np.abs(self.most)), 1)
        self.excused = around.excused_w[rows] / abs(self.power_w)
        self.recovering = self.excused > _ROUNDING
        self.margin = tolerance * self.scale + self.excused + _ROUNDING
        beyond_w = np.maximum(asked_w[0] - delivered_w, delivered_w - asked_w[1])
        self.limited = (asked_w != bounds_w).any(axis=0) & (beyond_w > self.margin * abs(self.power_w))

        self.held = self.window & (earliest >= service.opens)
        asked_then = np.abs(then_w / self.power_w)
        self.too_short = not (self.held & (asked_then > min(2 * tolerance, 0.95))).any()
        if self.too_short:  # to ask for more than nothing by the band, so its last step is held to the request itself
            last = np.flatnonzero(self.window)[-1]
            self.held[last] = True
            if not self.limited[last]:
                self.least[last] = self.most[last] = self.asked[last]
        self.after = times >= ends
        self.released = (earliest >= ends) & (earliest <= ends + max(response_time_s, around.longest_span_s))
        self.since_release = earliest >= ends
        self.last_sign = int(np.sign(self.own[self.own != 0][-1]))  # a change may have turned the service round
        self.kept_busy = around.serving_others(int(np.sign(own_w[own_w != 0][-1])))  # over the whole run
        self.free, self.may_let_go = ~around.serving_others(-1, 1)[rows], ~self.kept_busy[rows]
        self.released &= self.may_let_go & ~around.leading[rows]

        self.short = self.held & (self.given < self.least - self.margin)
        not_ahead = self.held | (self.window & self.free) if service.ramp_w_per_s else self.held
        self.over = not_ahead & (self.given > self.most + self.margin)

    def band_w(self) -> tuple[Flags, Floats, Floats]:
        """Where the tolerance is held to, and its two edges."""
        return self.held, (self.least - self.margin) * self.power_w, (self.most + self.margin) * self.power_w

    def _rows(self) -> slice:
        """From some response times before the window, until as many after it and until the group's next service."""
        times, reach_s = self.response.times, _RESPONSE_TIMES * self.limit_s + 2 * self.around.longest_span_s
        until = max(self.ends + reach_s, self.next_posting, self.next_window)
        first, last = np.searchsorted(times, [self.service.opens - reach_s, until]).tolist()
        return slice(max(first - 1, 0), last + 1)

    def given_and_most(self, rows: slice) -> tuple[Floats, Floats]:
        """As `given` and `most` outside the window, for any rows of the run."""
        least, most = (each[rows] / self.power_w for each in self._bounds_w)
        return self.response.delivered_w[rows] / self.power_w, np.maximum(least, most)

    def reached_s(self) -> float | None:
        """Until the service's own part is all but given, on top of what the group's other services ask."""
        reached = self.window & (self.given >= self.asked - self.own + 1 - self.margin + self.excused)
        return round(self.first(reached) - self.service.opens, 6) if reached.any() else None

    def deadline_s(self) -> float:
        return round(self.limit_s + self.first(self.own >= 1) - self.first(self.window), 3)

    def mean(self, values: Floats, where: Flags) -> float:
        return float(np.average(values[where], weights=self.spans_s[where]))

    def seconds(self, where: Flags) -> str:
        return number(round(self.spans_s[where].sum(), 3))

    def first(self, where: Flags) -> float:
        return float(self.times[where][0])

    def watts(self, share: float) -> str:
        return watts(round(share * self.power_w, 1) + 0, self.unit)
