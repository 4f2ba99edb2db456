"""The open-loop response of an inverter's function, in steps that may be longer than the response."""

from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats

_SWING = 0.1  # of the rating. Loads that switch cause smaller turns of the target.
_FAR = 0.01  # of the rating, from the target
_KEPT = 0.9  # of the count of swings, from one step to the next
_MOST_SWINGS = 3.0
_SHORT = 0.2  # a stride below this is far from the real device's pace
_SLOW = 0.7  # a step that leaves more of the gap than this was too short
_RECOVERY = 1.3
_AT_REST = 1e-3  # of the rating, from the target


def share_made(response_s: float, step_s: float) -> float:
    """Of a change, in one step of a first-order lag that makes 90% of it in `response_s`."""
    return float(1 - 0.1 ** (step_s / response_s)) if response_s else 1.0


class Lag(NamedTuple):
    """A first-order lag in a loop with the grid, in shares of a rating.

    An inverter sees the grid of the step before. With a steep curve on a weak feeder, a step can then overshoot where
    the real device would not. So a DER whose target keeps changing sides takes shorter steps, until it falls behind.
    """

    value: Floats
    gap: Floats | float = 0.0  # from the value to the target, as the last step began
    swings: Floats | None = None  # a fading count; None while no DER has any
    stride: Floats | float = 1.0  # the share of a full step that each DER takes

    @property
    def is_at_rest(self) -> bool:
        return not (np.abs(self.gap) > _AT_REST).any()

    @property
    def swinging(self) -> Flags | None:
        """The DERs that have swung so much that they take short steps, and are still far from their target."""
        return None if self.swings is None else np.asarray((self.stride < _SHORT) & (np.abs(self.gap) > _FAR))

    def toward(self, target: Floats, share: float, to_rest: bool = False) -> "Lag":
        """After a step that makes `share` of the change, unless the DER swings. `to_rest` counts small swings too."""
        gap = target - self.value
        swing, far = (2 * _AT_REST, _AT_REST) if to_rest else (_SWING, _FAR)
        turned = gap * self.gap < 0
        if turned.any():
            turned &= np.abs(gap - self.gap) > swing
        if self.swings is None and not turned.any():
            return Lag(self.value + gap * share, gap)
        swings = turned.astype(float) if self.swings is None else self.swings * _KEPT + turned
        behind = (gap * self.gap > _SLOW * self.gap**2) & (np.abs(gap) > far)
        change = np.where(turned & (swings > _MOST_SWINGS), 0.5, np.where(behind, _RECOVERY, 1))
        stride = np.minimum(self.stride * change, 1)
        is_calm = swings.max() < 0.1 and stride.min() == 1
        return Lag(self.value + gap * share * stride, gap, None if is_calm else swings, stride)
