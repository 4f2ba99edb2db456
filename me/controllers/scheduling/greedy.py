"""The two methods of Chandler (2015). They differ only in the order in which a resource takes up its intervals."""

import numpy as np

from me.arrays import Floats, Indices
from me.controllers.scheduling.problem import LEAST_MARGIN, LEAST_W, Problem, Schedule


def ranks(problem: Problem) -> Indices:
    """Each resource's intervals from its best margin down, and the earlier of two alike first (figure 3.5).

    Those outside its hours keep their place, so that all resources come to an interval in the same round.
    """
    time_values, rows = np.unique(problem.resources.time_value_per_mwh, return_inverse=True)
    orders = np.argsort(np.outer(time_values, problem.hours_left) - problem.price_per_mwh, axis=1, kind="stable")
    return np.broadcast_to(orders, problem.shape) if len(orders) == 1 else orders[rows]


def by_margin(problem: Problem) -> Schedule:
    return _dispatch(problem, ranks(problem))


def chronological(problem: Problem) -> Schedule:
    return _dispatch(problem, np.broadcast_to(np.arange(problem.shape[1]), problem.shape))


def _dispatch(problem: Problem, order: Indices) -> Schedule:
    """In each round every resource offers in its next interval (section 3.3, steps 4 and 5).

    There are rounds because an offer that the load has no room for must not raise the resource's price.
    """
    resources, available = problem.resources, np.broadcast_to(problem.available, problem.shape)
    everyone = np.arange(len(order))
    uses, left_wh = np.zeros(len(order)), resources.energy_wh.copy()
    unmet_w, p_w = np.maximum(problem.load_w, 0.0), np.zeros(problem.shape, order="F")
    for intervals in order.T:
        own_price = resources.price_after(uses) + resources.time_value_per_mwh * problem.hours_left[intervals]
        margin = problem.price_per_mwh[intervals] - own_price
        offering = (margin > LEAST_MARGIN) & available[everyone, intervals]
        offer_w = np.minimum(resources.size_w, left_wh / problem.hours) * offering
        held = np.flatnonzero((offer_w > 0) & problem.held_to_load)
        offer_w[held] = _accepted_w(offer_w[held], margin[held], intervals[held], unmet_w)
        offer_w[offer_w < LEAST_W] = 0
        unmet_w = np.maximum(unmet_w - np.bincount(intervals[held], offer_w[held], len(unmet_w)), 0)
        p_w[everyone, intervals] -= offer_w
        left_wh -= offer_w * problem.hours
        uses += offer_w > 0
    return Schedule(problem, p_w)


def _accepted_w(offer_w: Floats, margin: Floats, intervals: Indices, unmet_w: Floats) -> Floats:
    """The cheapest offers in each interval until its load is met. The last one follows the load."""
    if (np.bincount(intervals, offer_w, len(unmet_w)) <= unmet_w).all():
        return offer_w
    merit = np.lexsort((-margin, intervals))
    sizes_w, intervals = offer_w[merit], intervals[merit]
    before_w = np.cumsum(sizes_w) - sizes_w
    before_w -= before_w[np.searchsorted(intervals, np.arange(intervals[-1] + 1))][intervals]
    accepted_w = np.empty(len(merit))
    accepted_w[merit] = np.clip(unmet_w[intervals] - before_w, 0, sizes_w)
    return accepted_w
