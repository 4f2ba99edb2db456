"""The standard has no control for a change from a baseline, so the server shares each change out as set points."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.derms.views import Observation, ServiceView
from me.protocols.ieee2030_5.modes import Modes
from me.protocols.ieee2030_5.server.members import Members
from me.protocols.ieee2030_5.server.room import Limits, Room, active_room, limits_of, reactive_room

_STAIRS = 20  # that stand for a ramp
_MARGIN = 0.02  # of a request, by which set points may miss it

Limit = tuple[ServiceView, dict[int, Modes]]  # a service that is no change, and what it gives each device


class Shares(NamedTuple):
    """The set points for one quantity."""

    asked: dict[str, float]  # the change, by group
    set_points: Floats  # drawn; NaN for a device that is left alone
    missed: list[str]  # the groups that had too little room


class Slice(NamedTuple):
    """A time in which all requests stand still."""

    begins: float
    ends: float
    limits: Limits
    shares: dict[str, Shares]  # by quantity

    def has_drifted(self, members: Members, state: Observation) -> bool:
        """Whether a client that follows the set points would now miss a request."""
        return any(
            _missed(shares.asked, shares.set_points, members, _room(quantity, self, members, state))
            for quantity, shares in self.shares.items()
        )


def slices(
    changes: Sequence[ServiceView],
    limits: Sequence[Limit],
    defaults: Sequence[Modes],
    members: Members,
    state: Observation,
    least_s: float,
) -> Iterator[Slice]:
    """From the present on. No stair is shorter than `least_s`, or ahead of its ramp."""
    corners = {corner for service, _ in limits for corner in (service.begins, service.ends)}
    for service in changes:
        moving_s = min(service.request.steady_after_s, service.ends - service.begins)
        stairs = int(np.clip(moving_s // least_s, 1, _STAIRS))
        corners |= {service.ends, *np.linspace(service.begins, service.begins + moving_s, stairs + 1).tolist()}
    for begins, ends in (pair for pair in pairwise(sorted(corners)) if pair[1] > state.time):
        if not (due := [service for service in changes if service.begins <= begins < service.ends]):
            continue
        in_force = (
            each for service, given in limits if service.begins <= begins < service.ends for each in given.items()
        )
        planned = Slice(begins, ends, limits_of(in_force, defaults), {})
        for quantity in ("p_w", "q_var"):
            if services := [service for service in due if service.request.quantity == quantity]:
                room = _room(quantity, planned, members, state)
                groups = sorted(
                    {each.group for each in services}, key=lambda group: (members.of_group(group).sum(), group)
                )
                asked = {group: _change(services, group, begins, members, room) for group in groups}
                set_points = _set_points(asked, members, room, switches=quantity == "p_w")
                planned.shares[quantity] = Shares(asked, set_points, _missed(asked, set_points, members, room))
        yield planned


def _room(quantity: str, planned: Slice, members: Members, state: Observation) -> Room:
    if quantity == "p_w":
        return active_room(members, state, planned.limits)
    active = planned.shares.get("p_w")
    return reactive_room(members, state, planned.limits, active.set_points if active else np.zeros(len(members.names)))


def _missed(asked: dict[str, float], set_points: Floats, members: Members, room: Room) -> list[str]:
    change = np.where(np.isnan(set_points), room.base, np.clip(set_points, room.low, room.high)) - room.own
    return [
        group
        for group, wanted in asked.items()
        if abs(change[members.of_group(group)].sum() - wanted) > _MARGIN * abs(wanted) + 1
    ]


def _change(due: Sequence[ServiceView], group: str, time: float, members: Members, room: Room) -> float:
    """The changes that are asked of a group add up. Bounds ask for the least move that meets them."""
    own, change = float(room.own[members.of_group(group)].sum()), 0.0
    for service in sorted((each for each in due if each.group == group), key=lambda each: not each.request.is_change):
        low, high = map(float, service.request.bounds(round(time - service.begins, 6)))
        if service.request.is_change:
            change += min(max(0, low), high)
        else:
            change = min(max(own + change, low), high) - own
    return change


def _set_points(asked: dict[str, float], members: Members, room: Room, switches: bool) -> Floats:
    """Batteries and generators go first, then PV, then what switches. A group inside another is served first."""
    drawn, served = room.base.copy(), np.zeros(len(room.own), dtype=bool)
    switched = members.switched & switches
    for group, wanted in asked.items():
        devices = members.of_group(group)
        free, served = devices & ~served, served | devices
        rest = wanted - (drawn - room.own)[devices].sum()
        bound = room.high if rest > 0 else room.low
        beyond = abs(rest) - np.abs(bound - drawn)[free & ~switched].sum()
        back = np.abs((room.low if rest > 0 else room.high) - drawn)[free & ~switched].sum() + abs(rest) - beyond
        for device in np.flatnonzero(free & switched).tolist():
            if beyond <= 0:
                break
            to_w = _switched_w(drawn[device], bound[device], beyond, members.least_w[device])
            if (move := abs(to_w - drawn[device])) - beyond - back < beyond:  # the others can make up for too much
                drawn[device], beyond = to_w, beyond - move
        for tier in (members.storage, ~members.storage):
            _share(wanted - (drawn - room.own)[devices].sum(), free & ~switched & tier, drawn, room)
    return np.where(np.abs(drawn - room.base) > 1e-6, drawn, np.nan)


def _switched_w(drawn_w: float, bound_w: float, wanted_w: float, least_w: float) -> float:
    """It draws nothing, or at least `least_w`. A heater's is infinite, so it goes all the way."""
    to_w = drawn_w + math.copysign(min(wanted_w, abs(bound_w - drawn_w)), bound_w - drawn_w)
    return to_w if to_w >= least_w else min(least_w, bound_w) if bound_w > drawn_w else 0


def _share(rest: float, devices: Flags, drawn: Floats, room: Room) -> None:
    moves = ((room.high if rest > 0 else room.low) - drawn) * devices
    if total := moves.sum():
        drawn += moves * min(rest / total, 1)
