"""Frequency droop (IEEE 1547-2018, 6.5.2.7), in shares of the rated W that are drawn."""

from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.devices.lag import Lag

_BACK = 1e-3  # this near to its usual power, a DER has left the droop


def droop_shift(deviation_hz: float, nominal_hz: float, deadband_hz: float, droop: float) -> float:
    """How much more to draw than before the frequency left the deadband."""
    return float(np.sign(deviation_hz)) * max(abs(deviation_hz) - deadband_hz, 0) / (nominal_hz * droop)


class Excursion(NamedTuple):
    """The droop's hold on some DERs, from when the frequency leaves the deadband until their power is back."""

    side: float  # the sign of the shift
    before: Floats  # the power when the frequency went to that side
    goal: Floats
    lag: Lag
    holds: Flags


def after_step(
    last: Excursion | None, shift: float, drawn: Floats, usual: Floats, span: tuple[Floats, Floats], share: float
) -> Excursion | None:
    """`drawn` is the last step's power, `usual` this one's with no droop, and `share` what a step makes of a change."""
    side = float(np.sign(shift))
    if not (side or last):
        return None
    before = last.before if last and last.side == side else drawn
    lag = last.lag._replace(value=np.where(last.holds, last.lag.value, drawn)) if last else Lag(drawn)
    goal = usual
    if side:
        goal = np.minimum(before + shift, span[1]) if side > 0 else np.maximum(before + shift, span[0])
    lag = lag.toward(goal, share)
    holds = last.holds & (np.abs(lag.value - goal) > _BACK) if last and not side else np.ones(len(drawn), dtype=bool)
    return Excursion(side, before, goal, lag, holds) if holds.any() else None
