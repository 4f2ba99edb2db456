"""Prices and costs are worked out here one use at a time, with none of the scheduler's code."""

import itertools
import math

import numpy as np
import pytest
from scipy.optimize import linprog

from me.controllers.scheduling.methods import solve
from me.controllers.scheduling.optimum import Unsolved
from me.controllers.scheduling.problem import KINDS, Problem, Resources

METHODS = ("margin", "chronological", "optimal")
MW = 1e6


def generated(seed, count, intervals):
    rng = np.random.default_rng(seed)

    def some(values, otherwise):
        return np.where(rng.random(count) < 0.5, values, otherwise)

    resources = Resources.of(
        rng.choice(KINDS, count),
        size_w=rng.integers(0, 6, count) * MW,
        price_per_mwh=rng.integers(-5, 20, count),
        rise_per_mwh=some(rng.integers(1, 12, count), 0),
        max_uses=some(rng.integers(0, 5, count), np.inf),
        uses_spent=some(rng.integers(0, 2, count), 0),
        scarcity_per_mwh=some(rng.integers(0, 15, count), 0),
        time_value_per_mwh=some(rng.integers(0, 5, count), 0) * (seed % 3 == 0),
        energy_wh=some(rng.uniform(0, 6, count) * MW, np.inf),
    )
    prices, load_w = rng.integers(-10, 60, intervals) * 1.0, rng.integers(0, 2 * count + 2, intervals) * MW
    available = rng.random((count, intervals)) < 0.85
    return Problem(resources, prices, load_w, rng.choice([1800, 3600]), available, export=seed % 4 == 0)


def price(problem, row, interval, earlier):
    each = {name: values[row] for name, values in vars(problem.resources).items()}
    spent = each["uses_spent"] + earlier
    if spent >= each["max_uses"] or not problem.available[row, interval]:
        return math.inf
    hours_left = (len(problem.load_w) - 1 - interval) * problem.interval_s / 3600
    scarcity = each["scarcity_per_mwh"] / (each["max_uses"] - spent)
    return each["price_per_mwh"] + each["rise_per_mwh"] * spent + scarcity + each["time_value_per_mwh"] * hours_left


def margins_of(problem, used):
    return {
        (row, t): problem.price_per_mwh[t] - price(problem, row, t, used[row, :t].sum()) for row, t in np.argwhere(used)
    }


def held(problem):
    return np.array([kind == "demand_response" or not problem.export for kind in problem.resources.kind])


@pytest.mark.parametrize("seeds", np.arange(120).reshape(4, -1).tolist(), ids=lambda seeds: seeds[0])
def test_supply_equals_load_no_limit_is_broken_nothing_loses_and_no_method_beats_the_optimum(seeds):
    beaten = 0
    for seed in seeds:
        problem = generated(seed, 1 + seed % 5, 1 + seed % 7)
        resources, hours, costs = problem.resources, problem.interval_s / 3600, {}
        for method in METHODS:
            schedule = solve(problem, method)
            given_w, margins = -schedule.p_w, margins_of(problem, schedule.p_w != 0)
            assert given_w.sum(axis=0) + schedule.demand_w == pytest.approx(problem.load_w, abs=1e-3)
            assert (given_w[held(problem)].sum(axis=0) <= problem.load_w + 1).all()
            assert ((given_w >= 0) & (given_w <= resources.size_w[:, None])).all()
            assert (given_w.sum(axis=1) * hours <= resources.energy_wh + 1).all()
            assert all(margin > 0 for margin in margins.values()), "a loss, a use too many or one out of hours"
            saved = sum(margin * given_w[cell] for cell, margin in margins.items())
            costs[method] = (problem.load_w @ problem.price_per_mwh - saved) * hours / MW
            assert schedule.cost == pytest.approx(costs[method])
        assert costs["optimal"] <= min(costs.values()) + 1e-5
        beaten += costs["optimal"] < max(costs.values()) - 1e-3
    assert beaten


def most_saved_by_brute_force(problem):
    """Every pattern of on and off, each with its best powers."""
    best, hours = 0, problem.interval_s / 3600
    for pattern in itertools.product([False, True], repeat=math.prod(problem.shape)):
        margins = margins_of(problem, np.reshape(pattern, problem.shape))
        if not margins or math.isinf(min(margins.values())):
            continue
        rows, intervals = np.array(list(margins)).T
        sizes = problem.resources.size_w[rows] / MW
        if np.maximum(list(margins.values()), 0) @ sizes * hours <= best:
            continue
        sums = [(intervals == t) & held(problem)[rows] for t in range(problem.shape[1])]
        sums += [(rows == row) * hours for row in range(problem.shape[0])]
        limits = np.minimum([*problem.load_w, *problem.resources.energy_wh], 1e9) / MW
        result = linprog([-margin * hours for margin in margins.values()], sums, limits, bounds=[(0, s) for s in sizes])
        best = max(best, -result.fun)
    return best


@pytest.mark.parametrize("shape", [(1, 6), (2, 3), (3, 2), (2, 4)], ids=str)
@pytest.mark.long
def test_the_optimum_is_what_brute_force_finds(shape):
    for seed in range(12):
        problem = generated(1000 + seed, *shape)
        schedule = solve(problem, "optimal")
        assert schedule.grid_only_cost - schedule.cost == pytest.approx(most_saved_by_brute_force(problem), abs=1e-5)


def supplied(method, prices, load, kinds=("generator",), available=True, export=False, **figures):
    problem = Problem(
        Resources.of(kinds, **figures), np.array(prices) * 1.0, np.array(load) * 1.0, 3600, available, export
    )
    return (-solve(problem, method).p_w).round(6).tolist()


@pytest.mark.parametrize("method", METHODS)
def test_an_offer_that_the_load_has_no_room_for_spends_no_use(method):
    figures = {"size_w": 10, "price_per_mwh": [1, 2], "max_uses": [9, 1]}
    assert supplied(method, [9, 8], [10, 15], ["generator"] * 2, **figures) == [[10, 10], [0, 5]]


@pytest.mark.parametrize("method", METHODS)
def test_the_cheapest_serves_first_whatever_the_hours_of_the_others(method):
    available = np.array([[False, True], [True, True]])
    given = supplied(method, [9, 8], [10, 10], ["generator"] * 2, available, size_w=10, price_per_mwh=[2, 1])
    assert given == [[0, 0], [10, 10]]


@pytest.mark.parametrize("method", METHODS)
def test_generators_export_and_demand_response_cannot(method):
    given = supplied(method, [9], [4], ["generator", "demand_response"], export=True, size_w=10)
    assert given == [[10], [4]]


@pytest.mark.parametrize("method", METHODS)
def test_a_price_that_only_rounding_puts_below_the_grids_does_not_run(method):
    assert supplied(method, [0.8], [9], size_w=1, price_per_mwh=0.1, rise_per_mwh=0.7, uses_spent=1) == [[0]]


def test_the_margin_method_keeps_a_battery_for_the_peak_and_the_chronological_one_does_not():
    figures = {"size_w": 10, "energy_wh": 15}
    assert supplied("margin", [5, 6, 9], [99] * 3, ["battery"], **figures) == [[0, 5, 10]]
    assert supplied("chronological", [5, 6, 9], [99] * 3, ["battery"], **figures) == [[10, 5, 0]]


def test_the_optimum_keeps_a_last_use_for_the_larger_load():
    assert supplied("margin", [9, 8], [1, 10], size_w=10, max_uses=1) == [[1, 0]]
    assert supplied("optimal", [9, 8], [1, 10], size_w=10, max_uses=1) == [[0, 10]]


def test_a_problem_too_large_for_the_optimum_says_so():
    with pytest.raises(Unsolved, match="more than 100,000 choices"):
        solve(generated(1, 5000, 50), "optimal")
