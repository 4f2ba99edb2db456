"""No line or transformer carries more than its share of its rating."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.checks.check import CheckContext
from me.checks.limits import LimitCheck
from me.checks.samples import Watched
from me.errors import InputError
from me.files.settings import Locations
from me.model.feeder import Feeder
from me.record.run import Run, Verdict
from me.record.tables import LOADING


class Loading(LimitCheck):
    """The check `loading`."""

    uses_baseline: ClassVar[bool] = True

    max_loading: Annotated[float, Field(gt=0)] | None = None  # left out, that of the grid operator, or else 1
    elements: Locations | None = None

    def prepare(self, context: CheckContext) -> None:
        with context.findings.collect():
            context.needs("branches")
        if self.max_loading and not LOADING.keeps_side_of(self.max_loading):
            context.evidence.exact.add("branches")
        if context.locator:
            watched = self.watched(context.locator.feeder, context.place)
            if not watched.rows:
                hint = "Give them NormAmps in the feeder."
                raise InputError(f"{context.place}: none of the elements has a rating. {hint}")
            context.evidence.watch(watched.table, watched.selection, watched.rows)

    def watched(self, feeder: Feeder, place: str) -> Watched:
        rows = np.flatnonzero(feeder.rated_branches(self.elements, place)).tolist()
        return Watched("branches", "loading", rows, ", ".join(self.elements or ["all"]))

    def judge(self, run: Run) -> list[Verdict]:
        feeder, max_loading = run.site.feeder, self.max_loading or run.site.max_loading or 1.0

        def depth(_: Floats, loading: Floats) -> Floats:
            return loading - max_loading

        watched = self.watched(feeder, "")
        rows, found = watched.rows, self.excursions(run, watched, depth)
        if found is None:
            return [Verdict(False, "no loading was measured.", {})]
        branch = feeder.branches[rows[found.worst.column]]
        worst = f"the highest was {found.worst.value:.1%} on {branch.element}, phase {branch.phase}"
        figures: dict[str, Any] = {
            "max_loading": max_loading,
            "highest": found.worst.value,
            "highest_at": f"{branch.element}.{branch.phase}",
            "highest_time": found.worst.time,
        }
        figures |= {"elements": list(self.elements)} if self.elements else {}
        limits = f"0 to {100 * max_loading:g}% of the rating"
        aside = self.with_no_derms(run, watched, depth, figures, lambda each: f"at most {each.worst.value:.1%}")
        inside = f"every loading stayed within {limits}; {worst}."
        return self.verdict(found, "conductor", limits, worst, inside, figures, aside)
