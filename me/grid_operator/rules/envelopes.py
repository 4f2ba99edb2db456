"""Export limits that fit into the room of a linear model: dynamic operating envelopes."""

from typing import NamedTuple

import numpy as np

from me.arrays import Floats, Indices
from me.grid_operator.rules.fair_shares import FairShares

_MOST_ROUNDS = 20
_CLOSE = 0.01  # of a room: a row within this is full, and not overfull


class Outlook(NamedTuple):
    """What the grid operator expects of the coming interval. Each array has a value for each exporter."""

    generation_w: Floats  # the most that its DERs have lately fed in
    load_w: Floats
    wanted_w: Floats  # the most that it is likely to export
    able_w: Floats  # the most that its DERs are likely to feed in
    rise_w: float  # by which any one load may rise
    fall_w: float  # by which any one may rise and then fall again


class Limits(NamedTuple):
    """The limits, and the worst of the rows that left someone nothing, with its room."""

    limits_w: Floats
    full: tuple[int, float] | None


class Envelopes:
    """Fair limits with which effects @ export_w <= room.

    An export fills some rows, and relieves others: it lowers the voltage of the other phases. Those that fill a row
    are taken to use all of their limits. The relief and the reserve depend on the limits, so each round lowers the
    limits until they fit.
    """

    def __init__(self, effects: Floats, rating_w: Floats, most_w: Floats) -> None:
        """`most_w` is the highest limit of each. It is 0 for one that gets none, and so may export its rating."""
        self._effects, self._most_w, self._unlimited_w = effects, most_w, rating_w * (most_w == 0)
        fills, self._relieves = np.maximum(effects, 0), np.maximum(-effects, 0)
        self._at_most = fills @ (most_w + self._unlimited_w)
        self._most_per_step = np.linalg.norm(fills, axis=1) + self._relieves.max(axis=1)

    def limits(self, room: Floats, outlook: Outlook) -> Limits:
        rows = self._may_bind(room, outlook)
        tight, room = _Rows(self._effects[rows], self._unlimited_w, outlook), room[rows]
        fills, shares, most_w = tight.fills, FairShares(tight.fills), self._most_w
        left, limits_w, full = np.full(len(rows), np.inf), most_w, None
        for _ in range(_MOST_ROUNDS):
            left, used = np.minimum(left, room - tight.taken(limits_w)), fills @ limits_w
            if (used <= (1 + _CLOSE) * np.maximum(left, 0)).all():
                break
            if (none := (left <= 0) & (used > 0)).any():
                worst = np.flatnonzero(none)[left[none].argmin()]
                full = full or (int(rows[worst]), float(left[worst]))
                most_w = most_w * ~fills[none].any(axis=0)
            limits_w = shares(np.where(left > 0, left, np.inf), np.minimum(outlook.wanted_w, most_w))
        # What is wanted has come first. Whoever fills no full row gets more.
        spare = left - fills @ limits_w
        is_full = spare <= _CLOSE * np.abs(left)
        more_w = shares(np.where(is_full, np.inf, spare), (most_w - limits_w) * ~fills[is_full].any(axis=0))
        return Limits(np.floor(np.round(limits_w + more_w, 6)), full)

    def _may_bind(self, room: Floats, outlook: Outlook) -> Indices:
        """The other rows hold even with the highest limits, no relief and more than the reserve."""
        importing = self._relieves @ np.maximum(outlook.load_w - np.minimum(outlook.generation_w, 0), 0)
        return np.flatnonzero(self._at_most + importing + outlook.rise_w * self._most_per_step > room)


class _Rows:
    """What takes up the room of some rows, beside the limits themselves."""

    def __init__(self, effects: Floats, unlimited_w: Floats, outlook: Outlook) -> None:
        self.fills, self._relieves, self._outlook = np.maximum(effects, 0), np.maximum(-effects, 0), outlook
        self._unlimited_w = unlimited_w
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
        """As far as it would last under a cloud that just lets those who fill the row reach their limits."""
        outlook, load_w = self._outlook, self._outlook.load_w
        sun = self.fills @ np.minimum(allowed_w, outlook.able_w) / self._in_full_sun
        clouded_w = np.outer(sun, outlook.able_w) + max(np.median(load_w), 0)
        lasting_w = np.minimum(clouded_w, np.minimum(outlook.generation_w, allowed_w + load_w)) - load_w
        return np.asarray(np.einsum("ij,ij->i", self._relieves, lasting_w))
