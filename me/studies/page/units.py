"""The unit of a scenario's key or a verdict's figure, for the title of an axis."""

from collections.abc import Sequence
from typing import Any

from me.studies.request import number_of

# By the end of the name. The first that fits counts.
_UNITS = {
    "w_per_s": "W/s",
    "var_per_s": "var/s",
    "w_per_hz": "W/Hz",
    "per_s": "per s",
    "per_mwh": "per MWh",
    "w": "W",
    "var": "var",
    "va": "VA",
    "wh": "Wh",
    "varh": "varh",
    "vah": "VAh",
    "pu": "pu",
    "hz": "Hz",
    "c": "°C",
    "deg": "°",
    "s": "s",
}
# A key that takes a duration has no unit in its name, since its value may have one.
_DURATIONS = (
    *("after", "after_silence", "allowed_outside", "begins", "cancelled", "delay", "duration", "dwell", "interval"),
    *("mean_time_to_request", "notice", "packet", "period", "poll", "post", "reservation_window", "return_ramp"),
    *("time", "time_limit", "timeout", "timestep", "warm_up"),
)
_HOLD_DURATIONS = ("delay", "intervals")  # as in links.0.delay.mean


def unit_of_figure(name: str) -> str:
    return next((unit for end, unit in _UNITS.items() if name.endswith(f"_{end}")), "")


def unit_of_key(key: str, values: Sequence[Any] = ()) -> str:
    """Of the numbers that stand for a swept key's values. Of `a+b`, the first key counts."""
    *above, name = key.partition("+")[0].split(".")
    holder = above[-1] if above else ""
    has_time_unit = any(isinstance(each, str) and each[-1:].isalpha() and number_of(each) for each in values)
    if has_time_unit or holder in _HOLD_DURATIONS or any(f"_{name}".endswith(f"_{end}") for end in _DURATIONS):
        return "s"
    return unit_of_figure(name) or unit_of_figure(holder)
