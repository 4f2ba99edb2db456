"""No line or transformer carries more than its share of its rating."""

from typing import Annotated, Any

import numpy as np
from pydantic import Field

from me.checks.check import CheckContext
from me.checks.limits import LimitCheck
from me.errors import InputError
from me.files.settings import Locations
from me.record.run import Run, Verdict


class Loading(LimitCheck):
    """The check `loading`."""

    max_loading: Annotated[float, Field(gt=0)] = 1.0
    elements: Locations | None = None

    def prepare(self, context: CheckContext) -> None:
        with context.findings.collect():
            context.needs("branches")
        if context.locator and not context.locator.feeder.rated_branches(self.elements, context.place).any():
            raise InputError(f"{context.place}: none of the elements has a rating. Give them NormAmps in the feeder.")

    def judge(self, run: Run) -> list[Verdict]:
        feeder = run.site.feeder
        rows = np.flatnonzero(feeder.rated_branches(self.elements, "")).tolist()
        found = self.excursions(run, "branches", "loading", rows, lambda _, loading: loading - self.max_loading)
        if found is None:
            return [Verdict(False, "no loading was measured.", {})]
        branch = feeder.branches[rows[found.worst.column]]
        worst = f"the highest was {found.worst.value:.1%} on {branch.element}, phase {branch.phase}"
        figures: dict[str, Any] = {
            "max_loading": self.max_loading,
            "highest": found.worst.value,
            "highest_at": f"{branch.element}.{branch.phase}",
            "highest_time": found.worst.time,
        }
        figures |= {"elements": list(self.elements)} if self.elements else {}
        limits = f"0 to {self.max_loading:.0%} of the rating"
        return self.verdict(
            found, "conductor", limits, worst, f"every loading stayed within {limits}; {worst}.", figures
        )
