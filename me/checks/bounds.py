"""Any kind of service, held against the bounds that its request gives."""

from typing import Any

import numpy as np

from me.arrays import Floats
from me.checks.response import Measured, NoBaseline, allowed_lag_s, extremes_over
from me.phrases import iso, number, watts
from me.record.run import Run
from me.services.request import UNITS
from me.services.service import Service

_ROUNDING = 1e-6  # W or var


class BoundsKept:
    """How a measured quantity kept a service's bounds.

    At each moment, each bound is the widest that it has been during the response time, widened by the tolerance.
    """

    def __init__(
        self, service: Service, measured: Measured, run: Run, tolerance: float, response_time_s: float
    ) -> None:
        self._measured, self._unit, times = measured, UNITS[service.request.quantity], measured.times
        self.asked = asked = service.bounds_at(times)
        window = np.isfinite(asked).any(axis=0)
        if not window.any():
            raise NoBaseline("it bounds nothing at any time that was measured, so there is nothing to look at.")
        lag_s = allowed_lag_s(run, measured.table, response_time_s)
        earlier = service.bounds_at(times - lag_s)
        low = np.minimum(earlier[0], extremes_over(times, asked[0], lag_s)[0])
        high = np.maximum(earlier[1], extremes_over(times, asked[1], lag_s)[1])
        if not (np.isfinite(low) | np.isfinite(high)).any():  # the window leaves no time to respond
            last = np.flatnonzero(window)[-1]
            low[last], high[last] = asked[:, last]
        self._margin = tolerance * float(np.abs(asked[np.isfinite(asked)]).max())
        self.low, self.high = low - self._margin, high + self._margin
        self.held = np.isfinite(low) | np.isfinite(high)
        self._beyond: Floats = np.where(self.held, np.maximum(low - measured.values, measured.values - high), -np.inf)
        self._outside = self._beyond > self._margin + _ROUNDING
        self._outside_s = np.round(np.cumsum(measured.spans_s * self._outside), 6)

    def failure(self, allowed_outside_s: float) -> tuple[str, float] | None:
        """A phrase, and its moment."""
        times = self._measured.times
        if (unknown := np.isnan(self._beyond)).any():
            return "its power is not known for part of the window", float(times[unknown][0])
        used_up = self._outside_s > allowed_outside_s
        if not (used_up.any() or self._outside[self.held].all()):
            return None
        worst = int(self._beyond.argmax())
        value, side = self._measured.values[worst], int(self._measured.values[worst] > self.high[worst])
        asked = f"{('at least', 'at most')[side]} {self._shown(self.asked[side, worst])}"
        phrase = f"was outside its bounds for {number(self._outside_s[-1])} s, with a tolerance of "
        phrase += (
            f"{self._shown(self._margin)}; at {iso(times[worst])} it was {self._shown(value)}, where {asked} was asked"
        )
        return phrase, float(times[used_up if used_up.any() else self._outside][0])

    def praise(self) -> str:
        beyond = float(self._beyond.max())
        if beyond <= _ROUNDING:
            return f"stayed within its bounds, and came no nearer to one than {self._shown(abs(beyond))}"
        outside = f", and was beyond that for {number(self._outside_s[-1])} s" * bool(self._outside.any())
        return f"went at most {self._shown(beyond)} past a bound; the tolerance is {self._shown(self._margin)}{outside}"

    def figures(self) -> dict[str, Any]:
        quantity = "w" if self._unit == "W" else "var"
        depth = max(float(np.nanmax(self._beyond)), 0)
        return {f"depth_{quantity}": depth, f"margin_{quantity}": self._margin, "outside_s": float(self._outside_s[-1])}

    def _shown(self, value: float) -> str:
        return watts(round(value, 1) + 0, self._unit)
