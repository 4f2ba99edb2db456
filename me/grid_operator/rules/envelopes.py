"""Export limits that fit into the room of a linear model: dynamic operating envelopes."""

from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.grid_operator.rules.fair_shares import fair_shares

_MOST_ROUNDS = 12
_CLOSE = 1.005  # the share of a room at which the rounds end


class Offer(NamedTuple):
    """What is known of each exporter."""

    export_w: Floats  # at the latest measurement
    rating_w: Floats
    most_w: Floats  # the highest limit that it may get; 0 for one that gets none, and so may export all its rating


class Envelopes(NamedTuple):
    """The limits, and the worst of the rows that left someone nothing, with its room."""

    limits_w: Floats
    full: tuple[int, float] | None


def envelopes(effects: Floats, room: Floats, offer: Offer, load_step_w: float) -> Envelopes:
    """Fair limits with which effects @ export_w <= room in two cases.

    1. Those whose export fills a row use all of their limits, and those whose export relieves it export nothing.
    2. Those that relieve it go on as they are, but one's load steps up. The load of one that fills it steps down, and
       takes it beyond its limit until its DERs respond.
    """
    export_w, rating_w, most_w = (each.astype(effects.dtype) for each in offer)
    fills, relieves = np.maximum(effects, 0), np.minimum(effects, 0)
    importing = relieves @ np.minimum(export_w, 0)
    stepping_up = -load_step_w * relieves.min(axis=1)
    rows = np.flatnonzero(fills @ rating_w + importing + stepping_up > room)
    fills, relieves, unlimited = fills[rows], relieves[rows], most_w == 0
    room = room[rows] - fills @ (rating_w * unlimited)
    left, limits_w, full = room - importing[rows], most_w, None
    # The second case depends on the limits. Each round lowers them until it holds too.
    for _ in range(_MOST_ROUNDS):
        none = (left <= 0) & (fills @ limits_w > 0)
        if none.any():
            worst = np.flatnonzero(none)[left[none].argmin()]
            full = full or (int(rows[worst]), float(left[worst]))
            limits_w = limits_w * ~fills[none].any(axis=0)
        limits_w = fair_shares(fills, np.where(left > 0, left, np.inf), limits_w).astype(effects.dtype)
        beyond_w = np.minimum(rating_w - limits_w, load_step_w) * ~unlimited
        helped = relieves @ np.minimum(export_w, np.where(unlimited, rating_w, limits_w))
        left = np.minimum(left, room - helped - stepping_up[rows] - (fills * beyond_w).max(axis=1))
        if (fills @ limits_w <= _CLOSE * np.maximum(left, 0)).all():
            break
    return Envelopes(np.floor(limits_w).astype(float), full)
