"""When an inverter trips, and when it returns to service (IEEE 1547-2018, 4.10, 6.4.1 and 6.5.1)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats

Limits = Sequence[tuple[float, float]]  # each a level, and for how many seconds the grid may be beyond it

# The standard's defaults for each category of abnormal operation, in pu.
OVER_VOLTAGE: dict[str, Limits] = {
    "I": ((1.1, 2), (1.2, 0.16)),
    "II": ((1.1, 2), (1.2, 0.16)),
    "III": ((1.1, 13), (1.2, 0.16)),
}
UNDER_VOLTAGE: dict[str, Limits] = {
    "I": ((0.7, 2), (0.45, 0.16)),
    "II": ((0.7, 10), (0.45, 0.16)),
    "III": ((0.88, 21), (0.5, 2)),
}
# In Hz from the nominal frequency, for every category.
_OVER_FREQUENCY: Limits = ((1.2, 300), (2, 0.16))
_UNDER_FREQUENCY: Limits = ((-1.5, 300), (-3.5, 0.16))
_RETURN_HZ = (-0.5, 0.1)

_INSTANT_S = 1e-6


class TripLimits(NamedTuple):
    """The settings of the protection."""

    over_voltage: Limits
    under_voltage: Limits
    return_pu: tuple[float, float]
    return_delay_s: float
    return_ramp_s: float


class Protection:
    """The timers of some inverters' protection. They begin in service."""

    def __init__(self, limits: TripLimits, count: int) -> None:
        self._limits = limits
        kinds = (limits.over_voltage, limits.under_voltage, _OVER_FREQUENCY, _UNDER_FREQUENCY)
        names = ("a voltage above {:g} pu", "a voltage below {:g} pu", *["a frequency {:+g} Hz from nominal"] * 2)
        rows = [(kind, level, time_s) for kind, each in enumerate(kinds) for level, time_s in each]
        self.causes = [f"{names[kind].format(level)} for {time_s:g} s" for kind, level, time_s in rows]
        self._kinds = [kind for kind, _, _ in rows]
        self._signs, self._levels, self._clearing_s = np.array(
            [((-1) ** kind, level, time_s) for kind, level, time_s in rows]
        ).T[:, :, None]
        self._beyond_s, self._normal_s = np.zeros((len(rows), count)), np.zeros(count)
        self.cleared: Flags = self._beyond_s > 0  # for each cause, the DERs that have stood it for too long
        self.tripped: Flags = np.zeros(count, dtype=bool)
        self.share: Floats = np.ones(count)  # of the rated W, to which each has come back

    def advance(self, lowest_pu: Floats, highest_pu: Floats, deviation_hz: float, step_s: float) -> None:
        """After a step with these voltages on each DER's phases. A voltage that is NaN neither trips nor returns."""
        limits, hz = self._limits, np.full(len(lowest_pu), deviation_hz)
        beyond = (np.array([highest_pu, lowest_pu, hz, hz])[self._kinds] - self._levels) * self._signs > 0
        self._beyond_s = (self._beyond_s + step_s) * beyond
        self.cleared = beyond & (self._beyond_s >= self._clearing_s - _INSTANT_S)
        normal = (lowest_pu >= limits.return_pu[0]) & (highest_pu <= limits.return_pu[1])
        normal &= self.tripped & (_RETURN_HZ[0] <= deviation_hz <= _RETURN_HZ[1])
        self._normal_s = (self._normal_s + step_s) * normal
        returns = normal & (self._normal_s >= limits.return_delay_s - _INSTANT_S)
        # The ramp begins when the delay is over, which may be anywhere in the step.
        ramping_s = np.where(returns, np.maximum(self._normal_s - limits.return_delay_s, 0), step_s)
        self.tripped = (self.tripped & ~returns) | self.cleared.any(axis=0)
        regained = ramping_s / limits.return_ramp_s if limits.return_ramp_s else 1
        self.share = np.minimum(self.share + regained, 1) * ~self.tripped
