"""All that a group is asked over a run, worked out once for all the changes that are asked of it."""

import math
from collections.abc import Iterable
from functools import cache, partial

import numpy as np

from me.arrays import Flags, Floats
from me.checks.lag import added_up, allowed_lag, any_during, in_force_between, is_a_change, shares_ders
from me.checks.response import Response, Responses
from me.checks.room import within_limits
from me.components.evidence.scope import DER_BY_DER, directions
from me.services.service import LEAD_S, Service


def surroundings_of(service: Service, responses: Responses, response_s: float, recovery_s: float) -> "Surroundings":
    make = partial(Surroundings, service, responses, response_s, recovery_s)
    return responses.shared(service, (response_s, recovery_s), make)


class Surroundings:
    """What is alike for all changes of one quantity in one group. `service` is any of them.

    Each array has a value for each time of the run.
    """

    def __init__(self, service: Service, responses: Responses, response_s: float, recovery_s: float) -> None:
        run, response = responses.run, responses.of(service, response_s)
        self._run, self._service, self._response_s = run, service, response_s
        self._times = times = response.times
        self.longest_span_s = float(response.spans_s.max())
        self.earliest, *self.asked_w = allowed_lag(run, service, times, response.requested_w, response_s)
        self.asked_ws = np.cumsum(response.requested_w * response.spans_s)  # since the start of the run
        self.excused_w = responses.excused_w(service, times, recovery_s)
        self._bounds: dict[str, tuple[Floats, tuple[Floats, Floats]]] = {}  # by the kind of baseline

        sharing = [each for each in run.services if not each.withdrawn and shares_ders(run, each, service.group)]
        self._asking = [each for each in sharing if not each.asks_nothing]
        self._per_der = [each for each in sharing if isinstance(each.request, DER_BY_DER) and not is_a_change(each)]
        # The last seconds before a window, which a DERMS may use to be on time.
        leads = ((in_force_between(each, 0, LEAD_S), each.opens) for each in sharing)
        self.leading = any_during(times, ((since, min(until, opens)) for (since, until), opens in leads))
        self.serving_others, self.pushed = cache(self._serving_others), cache(self._pushed)

        postings = sorted((each.ends or math.inf, each.posted_at) for each in sharing if each.group)
        self._ends = np.array([ends for ends, _ in postings])
        self._first_posted = np.minimum.accumulate([math.inf, *(posted for _, posted in reversed(postings))])[::-1]
        self._beginnings = np.sort([*(each.begins for each in self._asking), math.inf])

    def bounds_w(self, response: Response) -> tuple[Floats, Floats]:
        """The least and the most that were asked, as far as limits left room for them."""
        least_w, most_w = self.asked_w
        if "room" not in self._run.tables:
            return least_w, most_w
        kind, given_w = response.baseline.kind, response.delivered_w
        if kind not in self._bounds or not np.array_equal(self._bounds[kind][0].view(np.int64), given_w.view(np.int64)):
            bounds_w = within_limits(self._run, self._service, response, least_w, most_w, self._response_s)
            self._bounds[kind] = given_w, bounds_w
        return self._bounds[kind][1]

    def next_posting(self, ends: float) -> float:
        """Of the services that may move the same DERs and that last beyond `ends`."""
        return float(self._first_posted[np.searchsorted(self._ends, ends, side="right")])

    def next_window(self, ends: float) -> float:
        """When the first service to any of the same DERs begins, from `ends` on."""
        return float(self._beginnings[np.searchsorted(self._beginnings, ends)])

    def _serving_others(self, *signs: int) -> Flags:
        """The times at which a service that does not add up with the changes may be the reason why the group is moved.

        That is one of another kind, or one to a group that has some of the same DERs. `signs` are those of the move.
        """
        quantity, adding_up = self._service.request.quantity, {each.tag for each in added_up(self._run, self._service)}

        def moves(other: Service) -> bool:
            if isinstance(other.request, DER_BY_DER):
                return not set(signs).isdisjoint(directions(other.request, quantity))
            # A band excuses nothing: it commonly lasts the whole run, and does not say when it binds.
            return other.request.quantity == quantity and other.request.judged_by != "feeder_head"

        return self._in_force(each for each in self._asking if each.tag not in adding_up and moves(each))

    def _pushed(self, sign: int) -> Flags:
        """The times at which a limit, a curve or a disconnect may move the group that way."""
        quantity = self._service.request.quantity
        return self._in_force(each for each in self._per_der if sign in directions(each.request, quantity))

    def _in_force(self, services: Iterable[Service]) -> Flags:
        return any_during(self._times, (in_force_between(each, self._response_s) for each in services))
