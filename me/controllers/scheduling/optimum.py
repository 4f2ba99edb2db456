"""The schedule of least cost, as a mixed-integer program for HiGHS.

A choice is that a resource makes its k-th use in a given interval. The variables come in three blocks:
- `share`, for each choice: the part of the most that the resource could give there;
- `made`, for each choice: whether the k-th use has been made by then;
- `on`, for each resource and interval in which uses are counted. Only these are integers, and they settle `made`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

from me.arrays import Flags, Floats, Indices
from me.controllers.scheduling.problem import LEAST_MARGIN, LEAST_W, WH_PER_MWH, Problem, Schedule
from me.errors import MEError
from me.phrases import number

MOST_CHOICES = 100_000
_LARGEST_GAIN = 1e4  # in the solver's units, so that its absolute tolerances mean the same at any size


class Unsolved(MEError):
    """The error raised when the schedule of least cost cannot be found, with the reason as its message.

    `most_saved` is an upper bound on what any schedule saves, if the solver found one.
    """

    def __init__(self, why: str, most_saved: float | None = None) -> None:
        super().__init__(why)
        self.most_saved = most_saved


class _Choices(NamedTuple):
    """The optimiser's options: each is one use of one resource in one interval, with its margin per MWh.

    They are sorted by use, resource and interval.
    """

    use: Indices
    resource: Indices
    interval: Indices
    margin: Floats


class _Constraints(NamedTuple):
    """A block of linear constraints that share their bounds.

    Each term is the rows, columns and coefficients of some entries of the matrix.
    """

    size: int
    low: float
    high: float
    terms: list[tuple[Indices, Indices, Any]]

    def over(self, variables: int) -> Any:
        row, column, value = map(np.concatenate, zip(*(np.broadcast_arrays(*term) for term in self.terms), strict=True))
        return LinearConstraint(coo_array((value, (row, column)), shape=(self.size, variables)), self.low, self.high)


def optimal(problem: Problem, time_limit_s: float = np.inf) -> Schedule:
    resources = problem.resources
    most_w = np.minimum(resources.size_w, resources.energy_wh / problem.hours)[:, None]
    most_w = np.minimum(most_w, np.where(problem.held_to_load[:, None], problem.load_w, np.inf))
    counted = (resources.rise_per_mwh > 0) | np.isfinite(resources.max_uses)
    choices = _choices(problem, most_w >= LEAST_W, counted)
    p_w, count = np.zeros(problem.shape), len(choices.use)
    if not count:
        return Schedule(problem, p_w)
    size_w, own = most_w[choices.resource, choices.interval], np.flatnonzero(counted[choices.resource])
    cells, cell_of = np.unique((choices.resource * problem.shape[1] + choices.interval)[own], return_inverse=True)
    gain, variables = choices.margin * size_w * (problem.hours / WH_PER_MWH), 2 * count + len(cells)
    scale = _LARGEST_GAIN / gain.max()
    rows = [*_in_order(choices, own, cell_of, problem.shape), *_limits(problem, choices, size_w)]
    result = milp(
        np.pad(-gain * scale, (0, variables - count)),
        integrality=np.arange(variables) >= 2 * count,
        bounds=Bounds(0, 1),
        constraints=[each.over(variables) for each in rows],
        options={"mip_rel_gap": 1e-9, "time_limit": time_limit_s},
    )
    if result.status == 1:
        bound = result.get("mip_dual_bound")
        most_saved = -bound / scale if bound and np.isfinite(bound) else None
        raise Unsolved(f"HiGHS did not prove it within the time_limit of {number(time_limit_s)} s", most_saved)
    if result.status != 0:
        raise Unsolved(f"HiGHS says: {result.message}")
    share = np.clip(result.x[:count], 0, 1)
    share[own] *= np.round(result.x[2 * count + cell_of])  # or the solver's tolerance would be priced as a use
    np.subtract.at(p_w, (choices.resource, choices.interval), share * size_w)
    return Schedule(problem, np.where(p_w <= -LEAST_W, np.maximum(p_w, -most_w), 0))


def _choices(problem: Problem, possible: Flags, counted: Flags) -> _Choices:
    """Only uses that gain. Prices never fall with use, so one at a loss cannot pay for itself later."""
    found, total = [], 0
    for use in range(problem.shape[1]):
        margin = problem.margins(use)
        possible = possible & (margin > LEAST_MARGIN)
        total += int(possible.sum())
        if total > MOST_CHOICES:
            raise Unsolved(f"it has more than {MOST_CHOICES:,} choices of resource, interval and use")
        resource, interval = np.nonzero(possible)
        found.append((np.full(len(resource), use), resource, interval, margin[possible]))
        possible &= counted[:, None] & (np.cumsum(possible, axis=1) > 1)
        if not possible.any():
            break
    return _Choices(*map(np.concatenate, zip(*found, strict=True)))


def _in_order(choices: _Choices, own: Indices, cell_of: Indices, shape: tuple[int, int]) -> list[_Constraints]:
    """`own` are the choices of the resources whose uses are counted, and `cell_of` has the `on` of each."""
    count = len(choices.use)
    chains = choices.use * shape[0] + choices.resource
    has_earlier = (np.diff(chains, prepend=-1) == 0)[own]
    later, again, cells = own[has_earlier], np.flatnonzero(choices.use), np.unique(cell_of)
    keys = chains * shape[1] + choices.interval
    use_before = np.searchsorted(keys, keys[again] - shape[0] * shape[1]) - 1
    steps_up = [(cell_of, count + own, 1), (cell_of[has_earlier], count + later - 1, -1)]
    return [
        # A share only where `made` steps up, a use only after the one before it, and a step only where it is on.
        _Constraints(count, -np.inf, 0, [(own, own, 1), (own, count + own, -1), (later, count + later - 1, 1)]),
        _Constraints(count, -np.inf, 0, [(again, count + again, 1), (again, count + use_before, -1)]),
        _Constraints(len(cells), 0, 0, [*steps_up, (cells, 2 * count + cells, -1)]),
    ]


def _limits(problem: Problem, choices: _Choices, size_w: Floats) -> list[_Constraints]:
    """The load of each interval and the energy of each resource, as shares of 1."""
    held = np.flatnonzero(problem.held_to_load[choices.resource])
    of_load = size_w[held] / problem.load_w[choices.interval[held]]
    of_energy = size_w * problem.hours / problem.resources.energy_wh[choices.resource]
    return [
        _Constraints(problem.shape[1], -np.inf, 1, [(choices.interval[held], held, of_load)]),
        _Constraints(problem.shape[0], -np.inf, 1, [(choices.resource, np.arange(len(size_w)), of_energy)]),
    ]
