import numpy as np
import pytest
from scipy.optimize import minimize

from me.controllers.rt_opf.coordinator import Duals, gradient
from me.controllers.rt_opf.local import LocalControllers
from me.controllers.rt_opf.projection import Region, project, project_homes
from me.controllers.rt_opf.settings import Costs, Tuning
from me.controllers.rt_opf.tuning import MOST_STEP

NAN = np.nan


def nearest_by_scipy(wanted, region, steps, limit):
    size = len(wanted)
    reach = region.rating + 1e3 * (region.rating == 0)
    found = minimize(
        lambda x: ((x[:size] - wanted.real) ** 2 + (x[size:] - wanted.imag) ** 2) @ (1 / steps),
        np.concatenate([(region.low + region.high) / 2, np.zeros(size)]),
        method="SLSQP",
        bounds=[*zip(region.low, region.high, strict=True), *zip(-region.rating, region.rating, strict=True)],
        constraints=[
            {"type": "ineq", "fun": lambda x: 1 - (x[:size] ** 2 + x[size:] ** 2) / reach**2},
            {"type": "ineq", "fun": lambda x: limit + x[:size].sum() * np.array([1, -1])},
        ],
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return found.x[:size] + 1j * found.x[size:]


@pytest.mark.parametrize("limit", [1000, 3])
def test_the_projection_is_the_nearest_point_that_a_general_optimiser_finds(limit):
    rng, homes = np.random.default_rng(1), 25
    ratings = np.tile([5.0, 3.8, 0, 0], homes)  # two solar inverters, a battery and a charger
    low, high = np.tile([0, 0, -5, -4.8], homes), np.tile([5, 3.8, 5, -1.68], homes)
    region = Region(low, np.where(ratings > 0, high * rng.uniform(0.3, 1, 4 * homes), high), ratings)
    wanted, steps = rng.normal(0, 6, 4 * homes) + 1j * rng.normal(0, 4, 4 * homes), rng.uniform(1, 10, 4 * homes)
    home = np.repeat(np.arange(homes), 4)
    ours = project_homes(wanted, region, home, limit, steps)
    for own in home == np.arange(homes)[:, None]:
        theirs = nearest_by_scipy(wanted[own], Region(*(each[own] for each in region)), steps[own], limit)
        assert ours[own] == pytest.approx(theirs, abs=1e-3)
    assert np.abs(np.bincount(home, ours.real)).max() <= limit
    assert np.array_equal(ours, project(wanted, region)) == (limit == 1000)


def test_a_connection_that_is_too_small_for_a_charger_leaves_it_at_its_least_power():
    region = Region(np.array([-4.8, 0]), np.array([-1.68, 0.2]), np.array([0, 5.0]))
    powers = project_homes(np.array([-4, 0.1 + 1j]), region, np.array([0, 0]), 1, np.ones(2))
    assert powers.real == pytest.approx([-1.68, 0.2])


def test_duals_follow_equation_1_and_give_the_gradient_of_equation_4():
    duals = Duals(3, 100, 0.001, None)
    for _ in range(2):
        duals.update(np.array([0.94, 1.0, 1.05]), 0.95, 1.03)
    # 100 × 0.01 = 1, and then 1 + 100 × (0.01 − 0.001 × 1).
    assert duals.values == pytest.approx(np.array([[1.9, 0, 0], [0, 0, 3.8]]))
    assert gradient(duals, np.array([[1.0, 0], [7, 7], [2, 1]])) == pytest.approx([5.7, 3.8])
    duals.update(np.array([1.0, 1.0, NAN]), 0.95, 1.03)
    assert duals.values == pytest.approx(np.array([[0, 0, 0], [0, 0, 3.8]]))
    duals.update(np.array([1.0, 1.0, NAN]), -np.inf, np.inf)
    assert not duals.values.any()


@pytest.mark.parametrize(
    ("second", "factor"), [([2, 0], 1.005), ([1, 1], 1), ([-0.5, 0], 0.5), ([0, 0], 1), ([NAN, NAN], 1)]
)
def test_a_step_size_grows_with_like_updates_shrinks_with_opposite_ones_and_else_stays(second, factor):
    duals = Duals(2, 10, 0, Tuning().tuner("band"))
    duals.update(np.array([1.0, 0]), -np.inf, 0)
    duals.update(np.array(second, dtype=float), -np.inf, 0)
    assert duals.step == pytest.approx(10 * factor)
    assert duals.values[1] == pytest.approx([10, 0] + 10 * factor * np.nan_to_num(second))


def test_the_defaults_are_the_reports():
    decrease = {"voltage": 0.995, "band": 0.5, "local": 0.95}
    assert Tuning().model_dump() == {"enabled": True, "increase": 1.005, "decrease": decrease, "low": 0, "high": 0.9}


def test_step_sizes_neither_overflow_nor_vanish():
    tuner, steps = Tuning(increase=10).tuner("band"), np.ones(2)
    for _ in range(2000):
        steps = tuner.tuned(steps, np.array([1, -1]))
    assert steps.tolist() == [MOST_STEP, 0.1]
    assert tuner.tuned(0.01, -1) == 0.01  # one that was set lower is not raised


class Home:
    """5 kVA of PV, a battery of 5 kW and 8 kWh, and a charger of 4.8 kW, with no run around them."""

    def __init__(self, connection_w=None, **state):
        nameplate = {"min_p_w": [-5000, -5000, 0], "max_p_w": [0, 5000, 4800], "rated_va": [5000, 5000, NAN]}
        nameplate |= {"capacity_wh": [NAN, 8000, NAN], "efficiency": [NAN, 1, NAN], "reserve": [NAN, 0.1, NAN]}
        nameplate |= {"least_w": [NAN, NAN, 1680], "curtailable": [True, False, False], "bus": ["home"] * 3}
        usual = {"p_w": [-4000, 0, 4800], "q_var": [0, 0, 0], "min_p_w": [-4000, -5000, 0], "max_p_w": [0, 5000, 4800]}
        usual |= {"soc": [NAN, 0.5, NAN], "needed_wh": [NAN, NAN, 9000], "departs": [NAN, NAN, 36_000]}
        self.state = {name: np.array(values, dtype=float) for name, values in (usual | state).items()}
        nameplate = {name: np.array(values) for name, values in nameplate.items()}
        self.local = LocalControllers(nameplate, Costs(regularization=0), np.full(3, 10.0), None, 10, connection_w)

    def update(self, gradient, times=1, fresh=True):
        for _ in range(times):
            powers = self.local.update(0, np.full(3, gradient, dtype=complex), self.state, np.full(3, fresh))
            self.state |= {"p_w": powers.real, "q_var": powers.imag}
        return powers


def test_a_positive_gradient_lowers_the_injection_by_the_step_size_times_itself():
    assert Home().update(0.01 + 0.02j) == pytest.approx([-3900 + 200j, 100, 4800])


def test_each_der_rests_where_its_own_cost_rises_as_fast_as_the_gradient():
    # 2 × weight × change / rating = 0.01
    assert Home().update(-0.01 + 0.01j, times=300) == pytest.approx([-4000 + 1250j, -1250, 4560])


def test_a_charger_keeps_its_least_power_and_a_battery_its_reserve():
    assert Home().update(-10).real == pytest.approx([-4000, -5000, 1680])
    last_wh = 0.001 * 8000
    assert Home(soc=[NAN, 0.101, NAN]).update(-10)[1] == pytest.approx(-last_wh * 3600 / 10)
    assert Home(soc=[NAN, 0.999, NAN]).update(10)[1] == pytest.approx(last_wh * 3600 / 10)


def test_a_car_that_would_leave_short_is_charged_in_full():
    assert Home(departs=[NAN, NAN, 6800]).update(-10)[2] == pytest.approx(4800)


@pytest.mark.parametrize(("push", "total_w"), [(10, 6000), (-10, -6000)])
def test_a_home_stays_within_its_connection_either_way(push, total_w):
    assert Home(connection_w=6000).update(push).real.sum() == pytest.approx(total_w)


def test_a_controller_with_no_new_measurement_keeps_its_set_point():
    home = Home()
    before = home.update(0.01 + 0.02j)
    assert home.update(5, fresh=False) == pytest.approx(before)
    home.state["p_w"] = np.full(3, NAN)
    assert home.update(5) == pytest.approx(before)
