"""How some places stand against their limits in each step, whichever services set those."""

from copy import deepcopy
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.clock import Clock
from me.components.evidence.limits.places import Places
from me.components.evidence.limits.reach import Moves
from me.components.evidence.limits.recent import RecentLowest
from me.components.evidence.limits.terms import LimitTerms

NO_LIMIT_W = 1e12  # finite, so that it can be subtracted
_UNANSWERED = 2  # response times over the limit, after which DERs that have not moved have no excuse left
_FORGIVEN = 0.1  # of each step within the limit, which is taken off that count


class Standing(NamedTuple):
    """For each place. Powers count outward, toward the limit."""

    flow_w: Floats
    limit_w: Floats  # the lowest in force
    margin_w: Floats
    ders_w: Floats  # the part of the flow that is of DERs which take commands
    unasked_w: Floats  # the flow with no command
    inmost_w: Floats  # the flow, if commands had kept the limit as nearly as they could by now
    out_of_contact_w: Floats  # how much further in it could have been, but for an outage of a commands link
    is_tested: Flags  # it is over the limit by the DERMS's fault, or would be if the DERMS did nothing
    is_late: Flags  # it is over the limit by the DERMS's fault
    room_w: Floats  # how much further out it could have been at every step of the last response time
    held_w: Floats
    holdable_w: Floats


class _Neglect:
    """For how many steps each place has been over its limit, again and again, with no move of its DERs."""

    def __init__(self, count: int) -> None:
        self._steps, self._answered_w = np.zeros((2, count))

    def add(self, is_over: Flags, answer_w: Floats | float, margin_w: Floats) -> Floats:
        answered_w = (self._answered_w + answer_w) * (self._steps > 0)
        steps = np.where(answered_w >= margin_w, 0, self._steps)
        self._answered_w = answered_w * (steps > 0)
        self._steps = np.maximum(steps + np.where(is_over, 1, -_FORGIVEN), 0)
        return np.asarray(self._steps)


class Watch:
    """The follower of the limits on one side of some places.

    The pressure on a limit is how far the flow would be past it if the DERMS had left its commands as they were. A
    limit that tightens, a load that drops and a sun that comes out all raise it. A place may be over its limit by as
    much as the pressure has risen within the response time.

    DERs that hold a limit themselves may follow one change at once and another later. So a tighter limit, and what
    moved outward in the latest step, also count where other changes hide them in the pressure.
    """

    def __init__(self, places: Places, sign: int, rated_w: Floats, terms: LimitTerms, clock: Clock) -> None:
        self.places, self.sign, self._terms = places, sign, terms
        count, self._rated_w = len(places.names), places.ders @ rated_w
        self.breadth = places.ders.nnz / max(count, 1)  # the DERs at each place
        self.steps = clock.steps_in(float(terms.response_time_s))
        self._lowest = RecentLowest(self.steps, NO_LIMIT_W * np.full((4, count), [[-1.0], [-1], [1], [-1]]))
        self._load_w = self._ders_w = np.full(count, np.nan)
        self._recovery_steps = max(clock.steps_in(float(terms.recovery_time_s)), self.steps)
        self._neglect, self._idle_neglect = _Neglect(count), _Neglect(count)
        self._limit_w, self._margin_w = np.full(count, NO_LIMIT_W), terms.margin_w(np.zeros(count), self._rated_w)
        self._by_der = places.ders.T.tocsr()
        self.has_place = np.diff(self._by_der.indptr) > 0
        self._place_of = np.zeros(len(rated_w), dtype=np.intp)
        self._place_of[self.has_place] = self._by_der.indices

    def step(self, limit_w: Floats, moves: Moves) -> Standing:
        """`limit_w` is at most NO_LIMIT_W. Where a limit has ended, the margin stays as it was."""
        loosened_w: Floats | float = 0  # which spares the DERs a move, and so counts as one
        if not np.array_equal(limit_w, self._limit_w):
            loosened_w = np.maximum(limit_w - self._limit_w, 0)
            margin_w = self._terms.margin_w(limit_w, self._rated_w)
            self._limit_w, self._margin_w = limit_w, np.where(limit_w < NO_LIMIT_W, margin_w, self._margin_w)
        total, margin_w, flow_w = self.total, self._margin_w, self.sign * self.places.read_w()
        slack_w, ramping_w, unasked_w = total(moves.slack_w), total(moves.ramping_w), total(moves.unasked_w)
        past_w = np.minimum(flow_w - limit_w, slack_w)  # the limit, or what is nearest to it and within reach
        # The second is for a DERMS that lifts its commands while they are not needed.
        pressure_w, unasked_pressure_w = past_w - total(moves.willed_w), past_w + unasked_w
        followed_w = np.array([pressure_w, unasked_pressure_w, -pressure_w, -limit_w])
        risen_w, unasked_risen_w, fallen_w, tightened_w = followed_w - self._lowest.add(followed_w)
        ders_w, load_before_w = total(moves.outward_w), self._load_w
        self._load_w = flow_w - ders_w
        drift_w = np.fmax(self._load_w - load_before_w, 0) + total(moves.drift_w)
        risen_w = np.maximum(np.maximum(risen_w, unasked_risen_w), tightened_w + drift_w)

        over_w = past_w - ramping_w - margin_w
        # Under a moving sun, a move inward may look like the DERs' own. It is an answer if they are being held back.
        answer_w = np.fmax(total(moves.answer_w), (self._ders_w - ders_w) * (unasked_w > margin_w))
        upset_w, self._ders_w = total(moves.upset_w), ders_w

        def is_late(over_w: Floats, neglect: _Neglect, answer_w: Floats | float) -> Flags:
            steps = neglect.add(over_w > 0, answer_w, margin_w) / _UNANSWERED
            return np.asarray(over_w > risen_w * (steps <= self.steps) + upset_w * (steps <= self._recovery_steps))

        late = is_late(over_w, self._neglect, answer_w + loosened_w)
        return Standing(
            flow_w,
            limit_w,
            margin_w,
            ders_w,
            flow_w + unasked_w,
            flow_w - np.maximum(past_w - ramping_w, 0),
            total(moves.out_of_contact_w),
            late | is_late(over_w + unasked_w, self._idle_neglect, loosened_w),
            late,
            np.maximum(limit_w - flow_w - fallen_w + total(moves.opposed_w), 0),
            total(moves.held_w),
            total(moves.holdable_w),
        )

    def fork(self) -> "Watch":
        """A watch with the same past, that can go on with other limits."""
        shared = self.places, self._by_der, self._place_of, self.has_place
        return deepcopy(self, {id(each): each for each in shared})

    def total(self, of_ders: Floats) -> Floats:
        return np.asarray(self.places.ders @ of_ders) if of_ders.any() else np.zeros(len(self.places.names))

    def ders_at(self, places: Flags) -> Flags:
        return np.asarray(self.has_place & places[self._place_of])

    def leaving(self, moves: Moves, own: Standing, ders: Flags) -> Moves:
        """The moves of some DERs for a limit on the other side, as far as these limits have room for them."""
        room_w = np.fmax(own.limit_w - own.flow_w - own.margin_w, 0)
        share = np.minimum(room_w / np.maximum(self.total(moves.slack_w * ders), 1e-9), 1)
        slack_w = moves.slack_w * np.where(self.has_place, share[self._place_of], 1)
        ramping_w, opposed_w = np.minimum(moves.ramping_w, slack_w), np.minimum(moves.opposed_w, slack_w)
        return moves._replace(slack_w=slack_w, ramping_w=ramping_w, opposed_w=opposed_w)

    def within_room(self, spare_w: Floats, standing: Standing, moves: Moves) -> Floats:
        """Of what each DER might be let go by, the part for which these limits have room."""
        room_w = np.nan_to_num(standing.room_w)
        spare_w = np.where(self.has_place & (moves.least_step_w > room_w[self._place_of]), 0, spare_w)
        share = np.minimum(room_w / np.maximum(self.total(spare_w), 1e-9), 1)
        return np.where(self.has_place, spare_w * share[self._place_of], spare_w)
