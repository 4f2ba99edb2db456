"""What a DER can do, and when it must be left to run, as its fields tell. Its `kind` is only a label."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from me import Observation, Site
from me.arrays import Flags

_COLD_MARGIN_C = 5.0
_DEPARTURE_MARGIN_S = 60.0


def stores(nameplate: Mapping[str, Any]) -> Flags:
    """A battery has an efficiency, also if it is a real one that has not told its capacity."""
    return np.asarray(~np.isnan(nameplate["efficiency"]))


def has_least_power(nameplate: Mapping[str, Any]) -> Flags:
    return np.asarray(~np.isnan(nameplate["least_w"]))


def switches(nameplate: Mapping[str, Any]) -> Flags:
    """It cannot be turned down smoothly to nothing."""
    return np.asarray(nameplate["on_off"] | has_least_power(nameplate))


def must_run(site: Site, observation: Observation) -> Flags:
    """Its water is nearly cold, or its car has only just the time to charge."""
    now, nameplate = observation.arrays, site.arrays
    time_left_s = now.departs - (observation.time + site.timestep_s + _DEPARTURE_MARGIN_S)
    nearly_cold = now.temperature_c < nameplate.cold_c + _COLD_MARGIN_C
    return np.asarray(nearly_cold | (now.needed_wh * 3600 > nameplate.max_p_w * time_left_s))
