"""When a device asks for a packet of energy, and what it says (Khurram et al. 2022, section III).

A `level` is a device's state of charge or temperature within its band: 0 at the bottom and 1 at the top. The fleet's
state of charge (eq. 6) is the mean level.
"""

import numpy as np
from numpy.typing import NDArray

from me.arrays import Flags, Floats

REJOIN = 0.1  # how far into its band a device that has opted out goes before it asks again

# All that a device ever tells. `number` counts its messages, and `p_w` is what it asks for, or draws unasked.
MESSAGE = np.dtype([("time", float), ("device", np.intp), ("number", np.intp), ("kind", np.intp), ("p_w", float)])
ANSWER = np.dtype([("time", float), ("device", np.intp), ("number", np.intp), ("accepted", bool)])
Messages = NDArray[np.void]
Answers = NDArray[np.void]

KINDS = ("request", "opt_out", "stop")
REQUEST, OPT_OUT, STOP = range(3)

# The traces in which the truth about a fleet stands beside its coordinator's view of it.
POWER_CHART, TANKS_CHART = "Power of the fleet, kW", "Temperature of the tanks, °C"
SOC_CHART, TRUE, ESTIMATED = "State of charge of the fleet, %", "true", "estimated"
PERCENTILES = (10, 50, 90)
_LOG_EVERY_S = 10


def steps_between_logs(step_s: float) -> int:
    return max(round(_LOG_EVERY_S / step_s), 1)


def answers_to(messages: Messages, accepted: Flags) -> Answers:
    answers = np.empty(len(messages), ANSWER)
    for name in ("time", "device", "number"):
        answers[name] = messages[name]
    answers["accepted"] = accepted
    return answers


def charge_rate(level: Floats, set_level: Floats | float, mean_time_s: float) -> Floats:
    """Requests for a charging packet per second (eq. 2): none at the top, 1 / mean time at the set point."""
    level = np.clip(level, 0, 1)
    with np.errstate(divide="ignore"):
        return np.asarray((1 - level) / level * (set_level / (1 - set_level) / mean_time_s))


def discharge_rate(level: Floats, set_level: Floats | float, mean_time_s: float) -> Floats:
    """The mirror of eq. 2."""
    return charge_rate(1 - level, 1 - set_level, mean_time_s)


def request_probability(rate: Floats, step_s: float) -> Floats:
    """Eq. 1."""
    return np.asarray(-np.expm1(-rate * step_s))
