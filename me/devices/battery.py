"""A battery behind an inverter, with the same efficiency each way."""

import numpy as np

from me.arrays import Floats, either


def power_range_w(
    stored_wh: Floats, capacity_wh: Floats, rated_w: Floats, efficiency: Floats, step_s: float
) -> tuple[Floats, Floats]:
    """The least and the most that it can draw for a whole step, without running empty or over."""
    per_wh = 3600 / step_s
    return np.maximum(-rated_w, -stored_wh * efficiency * per_wh), np.minimum(
        rated_w, (capacity_wh - stored_wh) / efficiency * per_wh
    )


def stored_after_wh(stored_wh: Floats, p_w: Floats, efficiency: Floats, step_s: float) -> Floats:
    return stored_wh + either(p_w > 0, p_w * efficiency, p_w / efficiency) * (step_s / 3600)
