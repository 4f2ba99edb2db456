"""Any kind of service, held against the bounds that its request gives."""

from typing import Any

import numpy as np

from me.arrays import Floats
from me.checks.baselines import NoBaseline
from me.checks.lag import allowed_lag_s, extremes_over
from me.checks.response import Measured
from me.phrases import iso, number, watts
from me.record.run import Run
from me.services.request import UNITS
from me.services.service import Service

_LEAST_MARGIN = 1.0  # W or var, so that a bound of 0 is not broken by rounding


class BoundsKept:
    """How a measured quantity kept a service's bounds.

    At each moment, each bound is the widest that it has been during the response time, widened by a share of itself.
    """

    def __init__(
        self,
        service: Service,
        measured: Measured,
        run: Run,
        tolerance: float,
        response_time_s: float,
        excused: Floats,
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
        low, high = low - excused, high + excused
        ends = min(service.ends or np.inf, run.site.clock.end_time)
        if not (np.isfinite(low) | np.isfinite(high)).any():
            last, step_s = np.flatnonzero(window)[-1], run.site.clock.timestep_s
            if ends - service.opens > response_time_s + step_s or times[last] + step_s < (service.opens + ends) / 2:
                raise NoBaseline("it was not measured after the response time, so there is nothing to look at.")
            low[last], high[last] = asked[:, last]  # the window leaves no time to respond
        bounds = np.array([low, high])
        self.held, columns = np.isfinite(bounds).any(axis=0), np.arange(len(times))
        margins = np.maximum(tolerance * np.abs(np.nan_to_num(bounds, posinf=0, neginf=0)), _LEAST_MARGIN)
        self.low, self.high = low - margins[0], high + margins[1]
        beyond = np.where(self.held, [low - measured.values, measured.values - high], -np.inf)
        self._side = (beyond - margins).argmax(axis=0)  # 0 is the low bound
        self._beyond, self._margin = beyond[self._side, columns], margins[self._side, columns]
        self._worst = int(np.nan_to_num(self._beyond - self._margin, nan=-np.inf).argmax())
        self._outside = self._beyond > self._margin
        self._outside_s = np.round(np.cumsum(np.minimum(measured.spans_s, ends - times) * self._outside), 6) + 0

    def failure(self, allowed_outside_s: float) -> tuple[str, float] | None:
        """A phrase, and its moment."""
        times = self._measured.times
        if (unknown := np.isnan(self._beyond)).any():
            return "its power is not known for part of the window", float(times[unknown][0])
        used_up = self._outside_s > allowed_outside_s
        if not (used_up.any() or self._outside[self.held].all()):
            return None
        phrase = f"was outside its bounds for {number(self._outside_s[-1])} s; {self._at_worst()}"
        return phrase, float(times[used_up if used_up.any() else self._outside][0])

    def praise(self) -> str:
        if self._outside.any():
            return f"was outside its bounds for {number(self._outside_s[-1])} s, which is allowed; {self._at_worst()}"
        return f"kept its bounds; at the worst, {self._at_worst()}"

    def figures(self) -> dict[str, Any]:
        unit, depth = self._unit.lower(), float(np.fmax(np.fmax.reduce(self._beyond), 0))
        figures = {f"depth_{unit}": depth, f"margin_{unit}": float(self._margin[self._worst])}
        return figures | {"outside_s": float(self._outside_s[-1])}

    def _at_worst(self) -> str:
        row, side = self._worst, self._side[self._worst]
        was = f"at {iso(self._measured.times[row])} it was {self._shown(self._measured.values[row])}"
        asked = f"{('at least', 'at most')[side]} {self._shown(self.asked[side, row])} was asked"
        return f"{was}, where {asked} with a tolerance of {self._shown(self._margin[row])}"

    def _shown(self, value: float) -> str:
        return watts(round(value, 1) + 0, self._unit)
