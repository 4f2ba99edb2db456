"""A PEM coordinator's estimate of its fleet's state of charge stays near the truth."""

from typing import Annotated

import numpy as np
from pydantic import Field, PrivateAttr

from me.checks.check import Check, CheckContext
from me.deferred import pd
from me.devices.packets import ESTIMATED, SOC_CHART, TRUE
from me.errors import InputError
from me.files.settings import Moment, Settings
from me.phrases import iso
from me.record.chart import Chart
from me.record.run import Run, Verdict


class Estimate(Settings, Check):
    """The check `estimate`."""

    tolerance: Annotated[float, Field(gt=0, le=1)] = 0.05  # of the band
    after: Moment = 0.0

    _charts: list[Chart] = PrivateAttr(default_factory=list)

    def prepare(self, context: CheckContext) -> None:
        if context.clock and context.clock.moment(self.after) > context.clock.last_time:
            raise InputError(f"{context.place}: `after` is later than the run's last step. Make it earlier.")

    def judge(self, run: Run) -> list[Verdict]:
        rows: dict[str, dict[float, float]] = {TRUE: {}, ESTIMATED: {}}
        for block in run.blocks("traces") if "traces" in run.tables else ():
            own = (traces := block.to_pandas())[traces.chart == SOC_CHART]
            for name, values in rows.items():
                values.update(zip(own.time[own.name == name], own.value[own.name == name], strict=True))
        since = run.site.clock.moment(self.after)
        times = [time for time in rows[TRUE] if time >= since]
        errors = np.array([abs(rows[ESTIMATED].get(time, np.nan) - rows[TRUE][time]) for time in times])
        if np.isnan(errors).all():
            return [Verdict(False, "there is no estimate to look at. It needs derms.type: pem and estimate_from.", {})]
        wrong = ~(errors <= 100 * self.tolerance)
        first = min(rows[ESTIMATED].keys() & rows[TRUE].keys())
        first_error = abs(rows[ESTIMATED][first] - rows[TRUE][first])
        figures = {
            "largest_error": float(np.nanmax(errors)) / 100,
            "rms_error": float(np.sqrt(np.nanmean(errors**2))) / 100,
            "first_error": first_error / 100,
            "failed_at": float(times[wrong.argmax()]) if wrong.any() else None,
        }
        reason = (
            f"the estimate of the state of charge began {first_error:.1f} points off, and from "
            f"{iso(since)} was at most {np.nanmax(errors):.1f} off; the limit is {100 * self.tolerance:g}."
        )
        lines: dict[str, pd.Series | float] = {"error": pd.Series(errors, times), "limit": 100 * self.tolerance}
        self._charts = [
            Chart("How far the estimate of the state of charge was off, where it is judged", "points", lines)
        ]
        return [Verdict(not wrong.any(), reason + " At times there was none." * bool(np.isnan(errors).any()), figures)]

    def charts(self, run: Run) -> list[Chart]:
        return self._charts
