"""How far down DERs can go without letting their owners down."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from me.arrays import Floats
from me.inputs.controlled import ControlledFleet

# A DERMS need not go closer than this to letting an owner down.
_RESERVE_MARGIN, _COLD_MARGIN_C, _DEPARTURE_MARGIN_S = 0.01, 5.0, 900.0


def sparing_owners(
    low_w: Floats, fleets: Iterable[tuple[ControlledFleet, slice]], time: float, step_s: float
) -> Floats:
    """The least that each DER can draw, raised to what its owner needs."""
    least_w = low_w.copy()
    for fleet, span in fleets:
        least_w[span] = np.maximum(least_w[span], _owed_w(fleet, time, step_s))
    return least_w


def _owed_w(fleet: ControlledFleet, time: float, step_s: float) -> Any:
    nameplate, state = fleet.nameplate, fleet.state
    if "capacity_wh" in nameplate:
        spare = np.maximum(state["soc"] - nameplate.get("reserve", 0) - _RESERVE_MARGIN, 0)
        return -spare * nameplate["capacity_wh"] * nameplate["efficiency"] * (3600 / step_s)
    in_need = np.zeros(fleet.count, dtype=bool)
    if "cold_c" in nameplate:
        in_need |= state["temperature_c"] < nameplate["cold_c"] + _COLD_MARGIN_C
    if "departs" in state:
        left_s = state["departs"] - time - step_s - _DEPARTURE_MARGIN_S
        in_need |= state["needed_wh"] * 3600 > nameplate["max_p_w"] * left_s
    return np.where(in_need, state["max_p_w"], -np.inf)
