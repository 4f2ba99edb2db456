"""Export limits that fit into the room of a linear model: dynamic operating envelopes."""

from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.grid_operator.rules.fair_shares import FairShares

_MOST_ROUNDS = 20
_CLOSE = 1.01  # the share of a room at which the rounds end


class Outlook(NamedTuple):
    """What the grid operator expects of the coming interval. Each array has a value for each exporter."""

    generation_w: Floats  # the most that its DERs have lately fed in
    load_w: Floats
    wanted_w: Floats  # the most that it is likely to export
    able_w: Floats  # the most that its DERs are likely to feed in
    rating_w: Floats
    most_w: Floats  # the highest limit that it may get; 0 for one that gets none, and so may export all its rating
    rise_w: float  # by which any one load may rise
    fall_w: float  # by which any one may rise and then fall again


class Envelopes(NamedTuple):
    """The limits, and the worst of the rows that left someone nothing, with its room."""

    limits_w: Floats
    full: tuple[int, float] | None


def envelopes(effects: Floats, room: Floats, outlook: Outlook) -> Envelopes:
    """Fair limits with which effects @ export_w <= room.

    An export fills some rows, and relieves others: it lowers the voltage of the other phases. Those that fill a row
    are taken to use all of their limits. The relief and the reserve depend on the limits, so each round lowers the
    limits until they fit.
    """
    most_w = outlook.most_w
    everywhere, nothing_w = _Rows(effects, outlook), np.zeros(len(most_w))
    rows = np.flatnonzero(everywhere.fills @ most_w + everywhere.taken(nothing_w) > room)
    tight, room = _Rows(effects[rows], outlook), room[rows]
    left, limits_w, full = np.full(len(rows), np.inf), most_w, None
    shares = FairShares(tight.fills)
    for _ in range(_MOST_ROUNDS):
        left, used = np.minimum(left, room - tight.taken(limits_w)), tight.fills @ limits_w
        if (used <= _CLOSE * np.maximum(left, 0)).all():
            break
        if (none := (left <= 0) & (used > 0)).any():
            worst = np.flatnonzero(none)[left[none].argmin()]
            full = full or (int(rows[worst]), float(left[worst]))
            most_w = most_w * ~tight.fills[none].any(axis=0)
        limits_w = shares(np.where(left > 0, left, np.inf), np.minimum(outlook.wanted_w, most_w))
    # What is wanted has come first. Whoever is behind no full row gets more.
    spare = left - tight.fills @ limits_w
    is_full = spare <= (_CLOSE - 1) * np.abs(left)
    more_w = (most_w - limits_w) * ~tight.fills[is_full].any(axis=0)
    limits_w = limits_w + shares(np.where(is_full, np.inf, spare), more_w)
    return Envelopes(np.floor(limits_w), full)


class _Rows:
    """What takes up the room of some rows, beside the limits themselves."""

    def __init__(self, effects: Floats, outlook: Outlook) -> None:
        self.fills, self._relieves, self._outlook = np.maximum(effects, 0), np.maximum(-effects, 0), outlook
        self._unlimited_w = outlook.rating_w * (outlook.most_w == 0)
        self._in_full_sun = np.maximum(self.fills @ outlook.able_w, np.finfo(float).tiny)
        self._rise = outlook.rise_w * self._relieves.max(axis=1)

    def taken(self, limits_w: Floats) -> Floats:
        allowed_w = limits_w + self._unlimited_w
        return self.fills @ self._unlimited_w + self._reserve(allowed_w) - self._relief(allowed_w)

    def _reserve(self, allowed_w: Floats) -> Floats:
        """A load that rises takes away relief. One that falls leaves its meter beyond the limit until DERs respond.

        Steps that seldom come together add as squares.
        """
        outlook = self._outlook
        held_back_w = np.maximum(outlook.able_w - allowed_w, 0)
        on_w = np.clip(outlook.load_w, 0, np.minimum(held_back_w, outlook.rise_w))
        goes_off = np.sqrt(self.fills**2 @ on_w**2)
        comes_and_goes = (self.fills * np.minimum(held_back_w, outlook.fall_w)).max(axis=1)
        return np.asarray(np.maximum(self._rise + goes_off, np.hypot(self._rise, comes_and_goes)))

    def _relief(self, allowed_w: Floats) -> Floats:
        """That of recent exports, as far as it would last under a cloud that just lets the others reach their limits."""
        outlook, load_w = self._outlook, self._outlook.load_w
        sun = self.fills @ np.minimum(allowed_w, outlook.able_w) / self._in_full_sun
        clouded_w = np.outer(sun, outlook.able_w) + np.median(load_w)
        lasting_w = np.minimum(clouded_w, np.minimum(outlook.generation_w, allowed_w + load_w)) - load_w
        return np.asarray(np.einsum("ij,ij->i", self._relieves, lasting_w))
