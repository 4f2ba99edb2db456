"""The standard has no control for a change from a baseline, so the server shares each change out as set points."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.derms.views import ServiceView
from me.protocols.ieee2030_5.server.members import Members, Range

_STAIRS = 20  # that stand for a ramp
_DRIFT = 0.02  # of a request: set points that miss it by more are worked out anew


class Slice(NamedTuple):
    """A time in which the requests of one quantity stand still, and the set points that meet them."""

    begins: float
    ends: float
    asked: list[tuple[Flags, float]]  # each group's devices, and the change that is asked of them together
    set_points: Floats  # drawn; NaN for a device that is left alone

    def has_drifted(self, now: Range) -> bool:
        change = np.nan_to_num(np.clip(self.set_points, now.low, now.high) - now.own)
        return any(abs(change[devices].sum() - asked) > _DRIFT * abs(asked) + 1 for devices, asked in self.asked)


def slices(
    services: Sequence[ServiceView], members: Members, now: Range, time: float, least_s: float
) -> Iterator[Slice]:
    """From `time` on, for services about a group's power in one quantity. No stair is shorter than `least_s`."""
    corners: set[float] = set()
    for service in services:
        moving_s = min(service.request.steady_after_s, service.ends - service.begins)
        stairs = int(np.clip(moving_s // least_s, 1, _STAIRS))
        corners |= {service.ends, *np.linspace(service.begins, service.begins + moving_s, stairs + 1).tolist()}
    for begins, ends in (pair for pair in pairwise(sorted(corners)) if pair[1] > time):
        middle = (begins + ends) / 2
        due = [service for service in services if service.begins <= begins < service.ends]
        groups = sorted({service.group for service in due}, key=lambda group: (members.of_group(group).sum(), group))
        asked = [(members.of_group(group), _change(due, group, middle, members, now)) for group in groups]
        if asked:
            yield Slice(begins, ends, asked, _set_points(asked, members, now))


def _change(due: Sequence[ServiceView], group: str, time: float, members: Members, now: Range) -> float:
    """The changes that are asked of a group add up. Bounds ask for the least move that meets them."""
    own, change = float(now.own[members.of_group(group)].sum()), 0.0
    for service in sorted((each for each in due if each.group == group), key=lambda each: not each.request.is_change):
        low, high = map(float, service.request.bounds(max(time - service.begins, 0)))
        if service.request.is_change:
            change += min(max(0, low), high)
        else:
            change = min(max(own + change, low), high) - own
    return change


def _set_points(asked: Sequence[tuple[Flags, float]], members: Members, now: Range) -> Floats:
    """Batteries and generators go first, then PV, then what switches. A group inside another is served first."""
    change, served = np.zeros(len(now.own)), np.zeros(len(now.own), dtype=bool)
    for devices, wanted in asked:
        rest = wanted - change[devices].sum()
        room = np.abs((now.high if rest > 0 else now.low) - now.own) * (devices & ~served)
        left, served = abs(rest), served | devices
        for tier in (members.storage, ~members.storage & ~members.switched):
            if (total := room[tier].sum()) > 0:
                change[tier] += math.copysign(min(left / total, 1), rest) * room[tier]
                left = max(left - total, 0)
        for device in np.flatnonzero(members.switched & (room > 0)).tolist():
            if left >= room[device] / 2:
                change[device], left = math.copysign(room[device], rest), left - room[device]
    return np.where(change != 0, now.own + change, np.nan)
