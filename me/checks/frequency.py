"""The frequency of both areas, and the flow over the tie line, stay near their schedule."""

from dataclasses import replace
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from me.checks.check import CheckContext
from me.checks.limits import LimitCheck
from me.checks.samples import Watched
from me.errors import InputError
from me.phrases import number, watts
from me.record.run import Run, Verdict
from me.record.tables import AREAS


class Frequency(LimitCheck):
    """The check `frequency`."""

    looks_back: ClassVar[bool] = True

    max_deviation_hz: Annotated[float, Field(gt=0)] = 0.036
    max_tie_w: Annotated[float, Field(gt=0)] | None = None

    def prepare(self, context: CheckContext) -> None:
        if context.lacks("frequency"):
            raise InputError(f"{context.place}: this run has no frequency. Add grid_operator.frequency.")

    def judge(self, run: Run) -> list[Verdict]:
        most_hz, most_w = self.max_deviation_hz, self.max_tie_w
        found = self.excursions(
            run, Watched("frequency", "peak_deviation_hz", (0, 1)), lambda _, hz: np.abs(hz) - most_hz
        )
        if found is None:
            return [Verdict(False, "no frequency was measured.", {})]
        limits = f"±{most_hz * 1e3:g} mHz of the nominal frequency"
        worst = f"the furthest was {found.worst.value * 1e3:+.3g} mHz in the {AREAS[found.worst.column]} area"
        figures: dict[str, Any] = {"max_deviation_hz": most_hz, "largest_deviation_hz": found.worst.value}
        verdicts = self.verdict(found, "area", limits, worst, f"both areas stayed within {limits}; {worst}.", figures)
        if most_w and (
            tie := self.excursions(run, Watched("frequency", "peak_import_w", (0,)), lambda _, w: np.abs(w) - most_w)
        ):
            limits = f"±{watts(most_w)} of its schedule"
            worst = f"the furthest was {watts(abs(tie.worst.value))} {'more' if tie.worst.value > 0 else 'less'} import"
            figures = {"max_tie_w": most_w, "largest_import_w": tie.worst.value}
            (verdict,) = self.verdict(
                tie, "tie line", limits, worst, f"the flow stayed within {limits}; {worst}.", figures
            )
            verdicts.append(replace(verdict, name="tie line"))
        left_s = round(run.site.clock.end_time - found.judged_until, 6)
        tail = f" The {number(left_s)} s after the last measurement are not judged."
        return [replace(each, reason=each.reason + tail * each.passed) for each in verdicts]
