"""How far each device can be moved, under the limits that hold beside a change."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from me.arrays import Floats
from me.derms.views import Observation
from me.devices.inverter import remainder
from me.protocols.ieee2030_5.modes import Modes
from me.protocols.ieee2030_5.server.members import Members

_FREE = {"opModConnect": 1, "opModMaxLimW": 1, "opModExpLimW": np.inf, "opModImpLimW": np.inf, "opModVoltVar": 1}

Limits = dict[str, Floats]  # by mode, for each device. Under a curve, opModVoltVar is 0.


class Room(NamedTuple):
    """What each device draws with no control and with the limits alone, and the least and the most that it can."""

    own: Floats
    base: Floats
    low: Floats
    high: Floats


def limits_of(in_force: Iterable[tuple[int, Modes]], defaults: Sequence[Modes]) -> Limits:
    """The lowest of the services' limits holds, or else the default's. A set point displaces a default curve."""
    limits = {name: np.full(len(defaults), np.nan) for name in _FREE}
    for device, modes in in_force:
        for name in limits.keys() & modes:
            limits[name][device] = np.fmin(limits[name][device], 0 if name == "opModVoltVar" else modes[name])
    for name, free in _FREE.items():
        usual = [free if name == "opModVoltVar" else modes.get(name, free) for modes in defaults]
        limits[name] = np.where(np.isnan(limits[name]), usual, limits[name])
    return limits


def active_room(members: Members, state: Observation, limits: Limits) -> Room:
    """A battery is not asked for its owner's reserve."""
    now, is_on = state.arrays, limits["opModConnect"]
    own = np.nan_to_num(now.own_p_w)
    low = np.fmin(np.where(now.soc <= members.reserve, np.minimum(own, 0), now.min_p_w), own)
    own, low, high = members.commanded(own), members.commanded(low), members.commanded(np.fmax(now.max_p_w, own))
    low, high = np.maximum(low, -limits["opModMaxLimW"] * members.out_w) * is_on, high * is_on
    base = np.clip(own, low, high)
    if not (metered := members.meters >= 0).any():
        return Room(own, base, low, high)

    def at_its_meter(by_device: Floats) -> Floats:
        sums = np.bincount(members.meters[metered], by_device[metered], len(now.customer_p_w))
        return np.asarray(sums[members.meters])

    def toward(bound: Floats, total_w: Floats) -> Floats:
        """The devices behind a meter share a move by the room that each has."""
        whole_w = at_its_meter(np.abs(bound - base))
        share = np.divide(total_w, whole_w, out=np.ones(len(base)), where=metered & (whole_w > 0))
        return np.asarray(base + (bound - base) * np.clip(share, 0, 1))

    others_w = np.nan_to_num(now.customer_p_w)[members.meters] - at_its_meter(members.commanded(now.p_w))
    meter_w = others_w + at_its_meter(base)
    down_w, up_w = limits["opModExpLimW"] + meter_w, limits["opModImpLimW"] - meter_w
    least = np.where(metered & (down_w < 0), toward(high, -down_w), toward(low, down_w))
    most = np.where(metered & (up_w < 0), toward(low, -up_w), toward(high, up_w))
    return Room(own, np.clip(base, least, most), least, most)


def reactive_room(members: Members, state: Observation, limits: Limits, p_w: Floats) -> Room:
    """`p_w` has the set points for active power, which keep their part of an inverter's rating."""
    now, is_free = state.arrays, limits["opModVoltVar"]
    own, va = np.nan_to_num(now.own_q_var), members.der_va * now.online
    low, high = np.fmin(np.fmax(now.min_q_var, -va), own), np.fmax(np.fmin(now.max_q_var, va), own)
    own, spare = members.commanded(own), remainder(members.va, np.nan_to_num(p_w))
    base = own * limits["opModConnect"]
    bounds = (np.clip(members.commanded(each), -spare, spare) * limits["opModConnect"] for each in (low, high))
    low, high = (np.where(is_free, each, base) for each in bounds)
    return Room(own, base, np.minimum(low, base), np.maximum(high, base))
