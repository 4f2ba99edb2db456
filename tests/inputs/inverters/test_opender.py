"""The inverter against EPRI's opender, mode by mode. With -s, the tests print the differences that the manual gives."""

from functools import cache

import numpy as np
import pytest
from opender import capability_and_priority

from tests.inputs.inverters.bench import RATED, Ours, Theirs, gap, volt_var_settings, volt_watt_settings

pytestmark = pytest.mark.long

STEEP = [[0.95, -0.6], [0.99, -0.1], [1.0, 0.0], [1.04, 0.7]]
DEFAULT = [[0.92, -0.44], [0.98, 0], [1.02, 0], [1.08, 0.44]]
EARLY = [[1.03, 0.9], [1.08, 0.2]]
WATT_VAR = [[-0.9, 0.4], [-0.6, 0.1], [-0.2, 0], [0.2, 0], [0.5, 0], [1, -0.44]]
QP = {"QP_MODE_ENABLE": True}
OTHER_QP = QP | {"QP_CURVE_P3_GEN": 0.9, "QP_CURVE_Q3_GEN": -0.4, "QP_CURVE_P2_GEN": 0.6, "QP_CURVE_Q2_GEN": -0.1}
WHOLE_VA = {"NP_Q_MAX_INJ": RATED, "NP_Q_MAX_ABS": RATED}
NEVER_TRIPS = {"OV1_TRIP_T": 1e6, "UV1_TRIP_T": 1e6}
# The standard only bounds the response of constant Q, constant power factor and watt-var. opender takes 5 s.
SLOW = {"response_times": {"reactive": 5}}


@pytest.fixture(autouse=True)
def _one_search_for_each_curve(monkeypatch):
    """At every step, opender searches anew for where a curve meets the rating. That takes most of its time."""
    search = cache(capability_and_priority.intercep_piecewise_circle)
    monkeypatch.setattr(
        capability_and_priority, "intercep_piecewise_circle", lambda va, xs, ys: search(va, tuple(xs), tuple(ys))
    )


def feeding(kind, share):
    return {"sun": share} if kind == "pv" else {"p": -share}


def compare(name, kind, keys, settings, stages, step_s=1.0, stage_s=30, settles=True):
    """Each stage is the grid and the sun, our command, and the same as their settings. The first one settles."""
    ours = Ours(kind, step_s, **keys)
    theirs = Theirs(kind, step_s, round(step_s / 0.025), **NEVER_TRIPS | WHOLE_VA | settings)
    inputs, command, changes = stages[0]
    for _ in range(round(60 / step_s)):
        ours.step(**inputs | command)
    theirs.step(**inputs | changes)
    steps = round(stage_s / step_s)
    pairs = [
        (ours.step(**inputs | command), theirs.step(**inputs | changes))
        for inputs, command, changes in stages
        for _ in range(steps)
    ]
    mine, peer = np.array(pairs).T
    ends = slice(steps - 1, None, steps) if settles else slice(-1, None)
    settled = gap(mine[ends], peer[ends])
    print(f"\nGAP {name} {kind}: settled {settled:.3%}, through a step {gap(mine, peer):.3%}")
    assert gap(peer, peer[0]) > 0.1, "the case must move the inverter"
    assert gap(mine, peer) < 0.01
    assert settled < 1e-4


def grid(*stages):
    return [(inputs, {}, {}) for inputs in stages]


both = pytest.mark.parametrize("kind", ["pv", "battery"])
priorities = pytest.mark.parametrize(("priority", "step_s"), [("reactive", 0.2), ("active", 2)])


def with_priority(priority):
    return {"priority": priority}, {"NP_PRIO_OUTSIDE_MIN_Q_REQ": priority.upper()}


@both
@pytest.mark.parametrize(
    ("priority", "curve", "step_s"),
    [("reactive", True, 1), ("active", True, 0.1), ("reactive", STEEP, 0.5), ("active", STEEP, 1.5)],
)
def test_volt_var_through_steps_of_the_voltage_and_the_power(kind, priority, curve, step_s):
    keys, settings = with_priority(priority)
    settings |= {"QV_MODE_ENABLE": True} if curve is True else volt_var_settings(curve)
    levels = [(1, 1), (1.09, 1), (0.93, 1), (0.93, 0.3), (1.035, 0.3), (1.035, 1)]
    stages = grid(*({"v": v} | feeding(kind, share) for v, share in levels))
    compare("volt-var", kind, keys | {"volt_var": curve}, settings, stages, step_s, 20)


@both
def test_a_commanded_volt_var_curve_takes_the_place_of_the_own_one_and_gives_it_back(kind):
    inputs = {"v": 1.03} | feeding(kind, 1)
    own = (inputs, {}, volt_var_settings(DEFAULT))
    stages = [own, (inputs, {"volt_var": STEEP}, volt_var_settings(STEEP)), own]
    compare("volt-var", kind, {"volt_var": True}, {}, stages)


@both
@pytest.mark.parametrize(("priority", "curve", "step_s"), [("reactive", True, 1), ("active", EARLY, 0.25)])
def test_volt_watt_beside_volt_var(kind, priority, curve, step_s):
    keys, settings = with_priority(priority)
    settings |= {"PV_MODE_ENABLE": True, "PV_CURVE_P2": 0} if curve is True else volt_watt_settings(curve)
    levels = [(1, 1), (1.095, 1), (1.07, 1), (1.07, 0.2), (1.04, 1)]
    stages = grid(*({"v": v} | feeding(kind, share) for v, share in levels))
    keys |= {"volt_watt": curve, "volt_var": True}
    compare("volt-watt", kind, keys, settings | {"QV_MODE_ENABLE": True}, stages, step_s)


@pytest.mark.parametrize(("kind", "curve"), [("pv", EARLY), ("battery", [[1.05, 1], [1.09, -0.6]])])
def test_a_commanded_volt_watt_curve_which_may_make_a_battery_charge(kind, curve):
    inputs = feeding(kind, 0.9)
    stages = [(inputs | {"v": v}, {"volt_watt": curve}, volt_watt_settings(curve)) for v in (1.085, 1.06)]
    compare("volt-watt", kind, {}, {}, [(inputs, {}, {}), *stages])


@both
@priorities
def test_constant_q_through_steps_of_the_command_and_the_power(kind, priority, step_s):
    keys, settings = with_priority(priority)
    levels = [(0, 1), (0.44, 1), (-0.7, 1), (-0.7, 0.4), (0.2, 0.4), (0.2, 1)]
    stages = [(feeding(kind, share), {"q": q}, {"CONST_Q": -q}) for q, share in levels]
    compare("constant Q", kind, keys | SLOW, settings | {"CONST_Q_MODE_ENABLE": True}, stages, step_s, 20)


@both
@priorities
def test_a_power_factor_through_steps_of_the_command_and_the_power(kind, priority, step_s):
    keys, settings = with_priority(priority)
    levels = [(0.9, 0.5), (0.9, 1), (-0.8, 1), (-0.8, 0.3), (1, 0.3), *([(0.9, -0.7)] if kind == "battery" else [])]
    # While a battery charges, opender turns the sign of its Q, and ME does not.
    stages = [
        (
            feeding(kind, share),
            {} if factor == 0.9 else {"power_factor": factor},
            {"CONST_PF": abs(factor), "CONST_PF_EXCITATION": "ABS" if factor * share > 0 else "INJ"},
        )
        for factor, share in levels
    ]
    keys |= SLOW | {"power_factor": 0.9}
    compare("power factor", kind, keys, settings | {"CONST_PF_MODE_ENABLE": True}, stages, step_s, 20)


@both
@pytest.mark.parametrize(("priority", "curve", "step_s"), [("reactive", True, 1), ("active", WATT_VAR, 5)])
def test_watt_var_through_steps_of_the_power(kind, priority, curve, step_s):
    keys, settings = with_priority(priority)
    shares = [0.3, 0.8, 1, 0.6, *([-0.7, -1] if kind == "battery" else [])]
    stages = [(feeding(kind, share), {} if curve is True else {"watt_var": curve}, {}) for share in shares]
    keys |= SLOW | {"watt_var": True}
    compare("watt-var", kind, keys, settings | (QP if curve is True else OTHER_QP), stages, step_s, 20)


def test_a_voltage_that_flickers_as_loads_switch_is_not_taken_for_a_swing():
    flicker = np.random.default_rng(0).uniform(1.04, 1.052, 100)
    stages = grid(*({"v": v} for v in [1.0, *flicker, *[1.08] * 30]))
    compare("volt-var", "pv", {"volt_var": True}, {"QV_MODE_ENABLE": True}, stages, stage_s=1, settles=False)


def test_the_ramps_of_a_curtailed_pv_and_of_a_battery():
    limits = [({}, {"p": -share, "ramp_w_per_s": RATED / 15}, {"AP_LIMIT": share}) for share in (1, 0.2, 0.7)]
    compare("ramp", "pv", {}, {"AP_LIMIT_ENABLE": True}, limits)
    stages = grid({"p": 0}, {"p": -1}, {"p": 0.4})
    compare("ramp", "battery", {"ramp_w_per_s": RATED / 20}, {"NP_BESS_P_RAMP_TIME": 20}, stages)


@both
@pytest.mark.parametrize(("droop", "step_s"), [(True, 0.5), ({"deadband_hz": 0.017, "slope": 0.03}, 4)])
def test_droop_through_steps_of_the_frequency(kind, droop, step_s):
    settings = {"PF_MODE_ENABLE": True}
    settings |= {} if droop is True else {"PF_DBOF": 0.017, "PF_DBUF": 0.017, "PF_KOF": 0.03, "PF_KUF": 0.03}
    inputs = {"sun": 0.9} if kind == "pv" else {"p": -0.2}
    command, limit = ({"p": -0.6}, {"AP_LIMIT": 0.6, "AP_LIMIT_ENABLE": True}) if kind == "pv" else ({}, {})
    stages = [(inputs | {"hz": hz}, command, {}) for hz in (60, 60.01, 61, 60.3, 60, 59.6, 58.9, 60.5, 60)]
    compare("droop", kind, {"droop": droop}, settings | limit, stages, step_s, 20)


@both
def test_disconnect_and_connect(kind):
    inputs = {"v": 1.045} | feeding(kind, 1)
    stages = [(inputs, {"connected": on}, {"ES_PERMIT_SERVICE": on}) for on in (True, False, True)]
    settings = {"QV_MODE_ENABLE": True, "ES_DELAY": 0, "ES_RAMP_RATE": 0, "NP_MODE_TRANSITION_TIME": 0}
    compare("disconnect", kind, {"volt_var": True}, settings, stages)


OWN = {"over_voltage": [[1.07, 5], [1.2, 0.16]], "under_voltage": [[0.9, 3], [0.5, 2]]}
OWN |= {"return_pu": [0.95, 1.03], "return_delay": 20}
OWN_SETTINGS = {"OV1_TRIP_V": 1.07, "OV1_TRIP_T": 5, "UV1_TRIP_V": 0.9, "UV1_TRIP_T": 3}
OWN_SETTINGS |= {"ES_V_LOW": 0.95, "ES_V_HIGH": 1.03, "ES_DELAY": 20}


@pytest.mark.parametrize(
    ("kind", "category", "step_s"), [("pv", "I", 2), ("battery", "II", 2), ("pv", "III", 1), ("battery", "own", 0.5)]
)
@pytest.mark.parametrize("abnormal", [{"v": v} for v in (1.11, 1.21, 0.69, 0.44)] + [{"hz": 62.1}, {"hz": 56.4}])
def test_it_trips_and_returns_within_a_step(kind, category, step_s, abnormal):
    ours = Ours(kind, step_s, trips=OWN if category == "own" else {"category": category})
    theirs = Theirs(kind, step_s, NP_ABNORMAL_OP_CAT="CAT_" + category.replace("own", "III"))
    # A voltage above the window interrupts the delay, which then begins anew.
    grids = (
        [{}] * 4
        + [abnormal] * 60
        + [{}] * 20
        + [{"v": 1.06}] * 2
        + [{}] * round((330 if category == "own" else 610) / step_s)
    )
    rows = []
    for inputs in (each | feeding(kind, 0.9) for each in grids):
        powers = ours.step(**inputs), theirs.step(**inputs | (OWN_SETTINGS if category == "own" else {}))
        rows.append((*powers, ours.state["tripped"][0], theirs.der.der_status == "Trip"))
    mine, peer, my_trips, their_trips = np.array(rows).T
    changes = [np.flatnonzero(np.diff(each)) for each in (my_trips, their_trips)]
    assert len(changes[0]) == len(changes[1]) == 2
    print(f"\nGAP trip {kind}: {np.abs(changes[0] - changes[1]).max()} steps, ramp {gap(mine[64:], peer[64:]):.3%}")
    assert np.abs(changes[0] - changes[1]).max() <= 1
    assert gap(mine[64:], peer[64:]) < 0.01
    assert mine[-1] == pytest.approx(-0.9)
