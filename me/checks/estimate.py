"""A PEM coordinator's estimate of its fleet's state of charge stays near the truth."""

from typing import Annotated

import numpy as np
from pydantic import Field

from me.checks.check import Check, Judgement, Plan
from me.errors import InputError
from me.files.settings import Moment
from me.phrases import iso
from me.record.run import RunFolder

SOC_CHART, TRUE, ESTIMATED = "State of charge of the fleet, %", "true", "estimated"


class Estimate(Check):
    tolerance: Annotated[float, Field(gt=0, le=1)] = 0.05  # of the band
    after: Moment = 0.0

    def prepare(self, plan: Plan) -> None:
        if plan.clock and plan.clock.moment(self.after) > plan.clock.last_time:
            raise InputError(f"{plan.place}: `after` is later than the run's last step. Make it earlier.")

    def judge(self, run: RunFolder) -> list[Judgement]:
        rows: dict[str, dict[float, float]] = {TRUE: {}, ESTIMATED: {}}
        for block in run.blocks("traces") if "traces" in run.tables else ():
            own = block.to_pandas().query("chart == @SOC_CHART")
            for name, values in rows.items():
                values.update(zip(own.time[own.name == name], own.value[own.name == name], strict=True))
        since = run.site.clock.moment(self.after)
        times = [time for time in rows[TRUE] if time >= since]
        errors = np.array([abs(rows[ESTIMATED].get(time, np.nan) - rows[TRUE][time]) for time in times])
        if np.isnan(errors).all():
            return [
                Judgement(False, "there is no estimate to look at. It needs derms.type: pem and estimate_from.", {})
            ]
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
        return [
            Judgement(not wrong.any(), reason + " At times there was none." * bool(np.isnan(errors).any()), figures)
        ]
