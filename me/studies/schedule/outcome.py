"""A request's schedule, held against the optimum where that can be found."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from me.controllers.scheduling.methods import solve
from me.controllers.scheduling.optimum import Unsolved
from me.controllers.scheduling.problem import Schedule
from me.phrases import count, money
from me.studies.schedule.request import Request


@dataclass(frozen=True)
class Outcome:
    """The result of `me schedule`: the schedule, and the most that any schedule could save."""

    request: Request
    schedule: Schedule
    most_saved: float | None  # by any schedule
    unsolved: str = ""  # why that is only a bound, or is not known

    def sentences(self) -> list[str]:
        schedule, (resources, intervals) = self.schedule, self.request.problem.shape
        cost, grid_only = schedule.cost, schedule.grid_only_cost
        used = int(schedule.p_w.any(axis=1).sum())
        return [
            f"The {self.request.settings.method} method uses {used:,} of {count(resources, 'resource')} "
            f"over {count(intervals, 'interval')}.",
            f"It costs {money(cost)}, against {money(grid_only)} from the grid alone: {money(grid_only - cost)} less.",
            self._gap(grid_only - cost),
        ]

    def _gap(self, saved: float) -> str:
        if self.most_saved is None:
            return f"The gap to the optimum is not known: {self.unsolved}."
        gap = self.most_saved - saved
        if gap <= 1e-6 * self.most_saved or self.most_saved <= 0:
            return "That is the optimum."
        size = f"{money(gap)}, or {gap / self.most_saved:.2%} of its saving"
        if self.unsolved:
            return f"The gap to the optimum is at most {size}: {self.unsolved}."
        return f"The optimum costs {money(self.schedule.cost - gap)}. The gap is {size}."


def outcome_of(request: Request) -> Outcome:
    method, limit_s = request.settings.method, request.settings.time_limit
    try:
        with silenced():
            best = solve(request.problem, "optimal", limit_s)
    except Unsolved as error:
        if method == "optimal":
            raise Unsolved(f"The optimum was not found: {error}. Use the margin method.") from None
        return Outcome(request, solve(request.problem, method), error.most_saved, str(error))
    schedule = best if method == "optimal" else solve(request.problem, method)
    return Outcome(request, schedule, best.grid_only_cost - best.cost)


@contextmanager
def silenced() -> Iterator[None]:
    """HiGHS prints notes on its own working, whatever its options say."""
    sys.stdout.flush()
    kept = os.dup(1)
    try:
        with Path(os.devnull).open("wb") as nowhere:
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        os.dup2(kept, 1)
        os.close(kept)
