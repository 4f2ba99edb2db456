"""The methods by name."""

import math
from typing import Literal

from me.controllers.scheduling.greedy import by_margin, chronological
from me.controllers.scheduling.problem import Problem, Schedule

Method = Literal["margin", "chronological", "optimal"]


def solve(problem: Problem, method: Method, time_limit_s: float = math.inf) -> Schedule:
    if method == "optimal":
        from me.controllers.scheduling.optimum import optimal

        return optimal(problem, time_limit_s)
    return by_margin(problem) if method == "margin" else chronological(problem)
