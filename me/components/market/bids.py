"""A DERMS's forecasts of its demand, on their way to the market."""

from collections import deque
from typing import Any

import numpy as np

from me.components.market.prices import Bid, MarketForecast
from me.inputs.control_keys import MAX_POWER_W
from me.phrases import number, quote

_ROUNDING_S = 1e-4


class Bids:
    """The bids that wait for the market. They may be made on any thread, and are collected on the run's."""

    def __init__(self, forecast: MarketForecast) -> None:
        self._forecast = forecast
        self._waiting: deque[Bid] = deque()

    def make(self, begins: Any, demand_w: Any) -> None:
        """Raises ValueError."""
        forecast = self._forecast
        first = forecast.interval_at(begins + _ROUNDING_S) if _is_number(begins, 1e12) else -1
        if not 0 <= first < len(forecast.price_per_mwh) or abs(forecast.start_of(first) - begins) > _ROUNDING_S:
            raise ValueError(f"{quote(repr(begins))} is not the start of an interval; give the forecast's `begins`")
        listed = isinstance(demand_w, list | tuple) or (isinstance(demand_w, np.ndarray) and demand_w.ndim == 1)
        if not (listed and 0 < len(demand_w) <= forecast.settings.horizon):
            raise ValueError(f"demand_w is not a list of 1 to {number(forecast.settings.horizon)} powers")
        for value in demand_w:
            if not _is_number(value, MAX_POWER_W):
                raise ValueError(f"{quote(repr(value))} in demand_w is not a number of W")
        self._waiting.append(Bid(first, np.array(demand_w, dtype=float)))

    def collect(self) -> list[Bid]:
        return [self._waiting.popleft() for _ in range(len(self._waiting))]


def _is_number(value: Any, most: float) -> bool:
    return (
        isinstance(value, int | float | np.integer | np.floating)
        and not isinstance(value, bool)
        and bool(-most <= value <= most)
    )
