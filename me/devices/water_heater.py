"""A resistive water heater with one well-mixed tank, and the hot water that a household draws from it."""

from datetime import UTC, tzinfo

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.clock import DAY_S
from me.local_time import local_time

WATER_WH_PER_L_K = 4186 / 3600
FLOW_L_PER_S = 0.1
DRAW_BLOCK_S = 900  # draws are generated for this long at a time, and none lasts longer

_DRAW_L = (2.0, 50.0)  # from washing hands to a shower, spread evenly in the logarithm
MEAN_DRAW_L = (_DRAW_L[1] - _DRAW_L[0]) / np.log(_DRAW_L[1] / _DRAW_L[0])
# Use in each hour of the day: a shape of our own, with a peak in the morning and one in the evening.
_HOURLY_USE = np.array([2, 1, 1, 1, 2, 6, 16, 22, 19, 14, 11, 9, 9, 8, 7, 8, 10, 13, 17, 18, 16, 13, 9, 5])


def thermostat(calling: Flags, temperature_c: Floats, low_c: Floats, high_c: Floats) -> Flags:
    """It calls for heat from the bottom of its band until the top is reached."""
    return (temperature_c <= low_c) | (calling & (temperature_c < high_c))


def temperature_after_c(
    temperature_c: Floats,
    p_w: Floats,
    drawn_l: Floats,
    tank_l: Floats,
    room_c: Floats,
    inlet_c: Floats,
    loss_time_s: Floats,
    step_s: float,
) -> Floats:
    """Heating, less what drawn water carries off and what the room takes."""
    heated = p_w * (step_s / 3600 / WATER_WH_PER_L_K) / tank_l
    after_c, taps = temperature_c + heated, np.flatnonzero(drawn_l > 0)
    after_c[taps] += (temperature_c[taps] - inlet_c[taps]) * np.expm1(-drawn_l[taps] / tank_l[taps])
    return after_c - (temperature_c - room_c) * (step_s / loss_time_s)


def use_at(time: float, zone: tzinfo = UTC) -> float:
    """The rate of use, as a factor on the day's mean."""
    return float(_HOURLY_USE[int(local_time(time, zone) // 3600) % 24] / _HOURLY_USE.mean())


def draws_in_block(
    rng: np.random.Generator, start: float, litres_per_day: Floats, zone: tzinfo = UTC
) -> tuple[Indices, Floats, Floats]:
    """The heater, the beginning and the end of each draw that begins in the block at `start`."""
    expected = litres_per_day * (use_at(start, zone) * DRAW_BLOCK_S / DAY_S / MEAN_DRAW_L)
    heaters = np.repeat(np.arange(len(litres_per_day)), rng.poisson(expected))
    begins = start + rng.uniform(0, DRAW_BLOCK_S, len(heaters))
    litres = _DRAW_L[0] * (_DRAW_L[1] / _DRAW_L[0]) ** rng.random(len(heaters))
    return heaters, begins, begins + litres / FLOW_L_PER_S
