"""When a heater or a charger must be left to run."""

import numpy as np

from me.arrays import Flags
from me.derms.views import Observation, Site

_COLD_MARGIN_C = 5.0
_DEPARTURE_MARGIN_S = 60.0


def must_run(site: Site, observation: Observation) -> Flags:
    """Its water is nearly cold, or its car has only just the time to charge."""
    now, nameplate = observation.arrays, site.arrays
    time_left_s = now.departs - (observation.time + site.timestep_s + _DEPARTURE_MARGIN_S)
    nearly_cold = now.temperature_c < nameplate.cold_c + _COLD_MARGIN_C
    return np.asarray(nearly_cold | (now.needed_wh * 3600 > nameplate.max_p_w * time_left_s))
