"""Export limits that fit into the room of a linear model: dynamic operating envelopes."""

from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.grid_operator.rules.fair_shares import fair_shares

_MOST_ROUNDS = 20
_CLOSE = 1.01  # the share of a room at which the rounds end


class Outlook(NamedTuple):
    """What the grid operator expects of the coming interval. Each array has a value for each exporter."""

    export_w: Floats  # at the latest measurement
    wanted_w: Floats  # the most that it is likely to export
    rating_w: Floats
    most_w: Floats  # the highest limit that it may get; 0 for one that gets none, and so may export all its rating
    load_step_w: float  # by which one home's load may rise, and another's fall


class Envelopes(NamedTuple):
    """The limits, and the worst of the rows that left someone nothing, with its room."""

    limits_w: Floats
    full: tuple[int, float] | None


def envelopes(effects: Floats, room: Floats, outlook: Outlook) -> Envelopes:
    """Fair limits with which effects @ export_w <= room.

    An export fills some rows, and relieves others: it lowers the voltage of the other phases. Those that fill a row
    are taken to use all of their limits. The relief and the reserve for a step of load depend on the limits, so each
    round lowers the limits until they fit.
    """
    export_w, wanted_w, rating_w, most_w = (each.astype(effects.dtype) for each in outlook[:4])
    fills, relieves = np.maximum(effects, 0), np.minimum(effects, 0)
    unlimited_w = rating_w * (most_w == 0)
    room = room - fills @ unlimited_w - relieves @ np.minimum(export_w, 0) + outlook.load_step_w * relieves.min(axis=1)
    rows = np.flatnonzero(fills @ (rating_w - unlimited_w) > room)
    fills, relieves, room = fills[rows], relieves[rows], room[rows]
    left, limits_w, full = np.full(len(rows), np.inf), most_w, None
    for _ in range(_MOST_ROUNDS):
        # A load that falls takes its customer beyond the limit, until the DERs respond.
        beyond_w = np.minimum(rating_w - unlimited_w - limits_w, outlook.load_step_w)
        relief = _relief(fills, relieves, limits_w + unlimited_w, export_w, rating_w)
        left = np.minimum(left, room + relief - (fills * beyond_w).max(axis=1))
        used = fills @ limits_w
        if (used <= _CLOSE * np.maximum(left, 0)).all():
            break
        if (none := (left <= 0) & (used > 0)).any():
            worst = np.flatnonzero(none)[left[none].argmin()]
            full = full or (int(rows[worst]), float(left[worst]))
            most_w = most_w * ~fills[none].any(axis=0)
        limits_w = _shared(fills, np.where(left > 0, left, np.inf), np.minimum(wanted_w, most_w), most_w)
    return Envelopes(np.floor(limits_w).astype(float), full)


def _relief(fills: Floats, relieves: Floats, limits_w: Floats, export_w: Floats, rating_w: Floats) -> Floats:
    """That of the present exports, as far as it would last under a cloud that lets the others just reach their limits."""
    sun = fills @ limits_w / np.maximum(fills @ rating_w, np.finfo(fills.dtype).tiny)
    lasting_w = np.minimum(np.clip(export_w, 0, limits_w), np.outer(sun, rating_w))
    return np.asarray(-np.einsum("ij,ij->i", relieves, lasting_w))


def _shared(fills: Floats, room: Floats, wanted_w: Floats, most_w: Floats) -> Floats:
    """What is wanted comes first. The room that is left then goes to those that can use it."""
    first_w = fair_shares(fills, room, wanted_w).astype(fills.dtype)
    spare = np.maximum(room - fills @ first_w, 1e-6 * np.minimum(room, 1))
    return first_w + fair_shares(fills, spare, np.maximum(most_w - first_w, 0)).astype(fills.dtype)
