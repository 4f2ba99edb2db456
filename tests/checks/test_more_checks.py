"""Tracking, loading, feeder head and comfort."""

import math

import numpy as np
import pytest

from me.checks.score import three_part_score
from tests.scenarios import START, TWO_BUSES, closed_loop, scripted

WAVE = np.sin(np.arange(120) * 2 * np.pi / 60)  # two periods of ten minutes


def test_the_three_part_score_of_a_late_and_of_a_weak_response_follows_from_its_definition():
    late = three_part_score(
        *(np.sin((np.arange(count) - lag) * 2 * np.pi / 30) for count, lag in ((120, 0), (150, 12)))
    )
    assert late.shift_s == 110  # cos(2π(120 − δ)/300) + 1 − δ/300 is largest at δ = 112
    assert late.delay == pytest.approx(1 - late.shift_s / 300)
    weak = three_part_score(WAVE, WAVE / 4)
    assert (*weak, weak.total) == pytest.approx((1, 1, 0.25, 0, 0.75))
    assert three_part_score(WAVE, np.zeros(120)).total == pytest.approx(1 / 3)
    assert three_part_score(np.ones(120), WAVE) is None


def tracking(study, commands, timestep=1, **check):
    rows = "".join(f"{20 + 10 * row},{20 * value}\n" for row, value in enumerate([*WAVE[:60], 0]))
    signal = {"group": 1, "path": study.write("signal.csv", "Time,Power (kW)\n" + rows)}
    keys = closed_loop(study, derms=scripted(study, commands), checks=[{"type": "tracking"} | check])
    keys["der_sources"] += study.replay(steady=("675", {0: 1e6}))  # a large baseline must flatter no one
    keys |= {
        "grid_operator": {"signals": [signal]},
        "simulation": {"start_time": START, "duration": 640, "timestep": timestep},
    }
    return study.run(**keys).checks[0]


@pytest.mark.parametrize("timestep", [1, 10])
def test_tracking_gives_the_rms_error_of_the_change_at_any_step(study, timestep):
    check = tracking(study, "fleet('bess', 0.8 * sum(s.power_w for s in o.services))", timestep)
    assert check.passed
    assert check.figures["rms_error_w"] == pytest.approx(0.2 * 20000 / math.sqrt(2))
    assert check.figures["score"] == pytest.approx((1 + 1 + 0.8) / 3)


@pytest.mark.long
@pytest.mark.parametrize(
    ("commands", "check"),
    [
        ("None", {}),
        ("fleet('bess', -sum(s.power_w for s in o.services))", {}),
        ("fleet('bess', 0.8 * sum(s.power_w for s in o.services))", {"max_rms_w": 2000}),
        ("fleet('bess', 0.8 * sum(s.power_w for s in o.services))", {"min_score": 0.95}),
    ],
)
def test_tracking_fails_on_either_figure(study, commands, check):
    assert not tracking(study, commands, 10, **check).passed


def test_a_constant_request_is_tracked_by_its_error_alone(study):
    (check,) = study.run(**closed_loop(study, checks=[{"type": "tracking"}])).checks
    assert (check.passed, check.figures["score"]) == (True, None)


@pytest.fixture
def surge(study):
    """The town's 100 kW a phase, and from second 10 to second 20 another 700."""
    return {
        "model__feeder": study.write("small.dss", TWO_BUSES),
        "der_sources": study.replay(mill=("end", {0: 0, 10: 2.1e6, 20: 0})),
        "simulation__duration": 30,
    }


@pytest.mark.parametrize(
    ("keys", "passes"),
    [
        ({}, False),
        ({"max_loading": 1.2}, True),
        ({"allowed_outside": 10}, True),
        ({"allowed_outside": 9}, False),
        ({"after": 20}, True),
        ({"after": 19}, False),
    ],
)
def test_loading_is_current_against_the_rating(study, surge, keys, passes):
    (check,) = study.run(checks=[{"type": "loading", "elements": "main"} | keys], **surge).checks
    assert check.passed == passes
    if "after" not in keys:
        assert check.figures["highest"] == pytest.approx(800e3 / 7200 / 100, rel=0.03)


@pytest.mark.parametrize(("keys", "limit"), [({}, 0.5), ({"max_loading": 0.6}, 0.6)])
def test_loading_holds_the_derms_to_the_operators_standing_order(study, surge, keys, limit):
    surge["der_sources"] = study.replay(mill=("end", {0: 1.2e6}))
    checks = [{"type": "loading", "elements": "main"} | keys]
    (check,) = study.run(checks=checks, grid_operator={"max_loading": 0.5}, **surge).checks
    assert (check.passed, check.figures["max_loading"]) == (False, limit)
    assert check.figures["highest"] < 1


@pytest.mark.parametrize(
    ("keys", "outside_s"),
    [
        ({"max_p_w": 200e3}, 10),
        ({"min_p_w": {"b": 150e3}}, 20),
        (
            {
                "max_p_w": 200e3,
                "changes": [{"time": 10, "max_p_w": 900e3}, {"time": START + 17, "max_p_w": {"A": 2e5}}],
            },
            3,
        ),
        ({"min_p_w": 50e3, "changes": [{"time": "10s", "min_p_w": 700e3}, {"time": "20s", "min_p_w": 0}]}, 0),
    ],
)
def test_the_feeder_heads_band_is_for_each_phase_and_may_change(study, surge, keys, outside_s):
    (check,) = study.run(checks=[{"type": "feeder_head"} | keys], **surge).checks
    assert (check.passed, check.figures["outside_s"]) == (outside_s == 0, outside_s)


@pytest.mark.parametrize(
    "check",
    [
        {"type": "comfort"},
        {"type": "voltage", "after": "1h"},
        {"type": "feeder_head", "changes": [{"time": 99, "max_p_w": 0}]},
    ],
)
def test_with_nothing_to_look_at_they_fail(study, check):
    assert not study.run(checks=[check]).passed


@pytest.mark.parametrize(
    ("fleet", "power", "reason"),
    [
        ({"type": "water_heaters", "temperature_c": 46, "draw_l_per_day": 300, "cold_c": 30}, 0, "of cold water"),
        ({"type": "batteries", "soc": 0.3, "reserve": 0.2}, -50000, "10 cases of a battery under its reserve"),
        ({"type": "ev_chargers", "arrival": "18:00", "departure": "22:00"}, 0, "10 cases of a car not charged"),
    ],
)
def test_comfort_fails_a_derms_that_lets_an_owner_down_and_passes_one_that_does_nothing(study, fleet, power, reason):
    keys = {
        "der_sources": [fleet | {"name": "f", "count": 10, "at": "675"}],
        "simulation": {"start_time": START, "duration": "6h", "timestep": "2min"},
        "checks": [{"type": "comfort"}],
    }
    (check,) = study.run(derms=scripted(study, f"fleet('f', {power})"), **keys).checks
    assert not check.passed
    assert reason in check.reason
    assert study.run(derms=scripted(study, "None"), **keys).passed


def test_what_would_have_happened_anyway_is_not_held_against_the_derms(study):
    cars = {"type": "ev_chargers", "at": "675", "arrival": "18:00", "departure": "18:10", "energy_wh": 50000}
    keys = {"der_sources": [cars], "checks": [{"type": "comfort"}], "simulation__duration": 40}
    assert not study.run(**keys).passed
    (check,) = study.run(derms={"type": "proportional"}, **keys).checks
    assert (check.passed, check.figures["also_with_no_derms"]) == (True, 1)
    (check,) = study.run(derms=scripted(study, "fleet('ev', 0)"), **keys).checks
    assert (check.passed, check.figures["withheld"]) == (False, 1)  # making it worse is


def test_a_derms_that_quits_is_scored_by_windows():
    """Seven of twelve windows are perfect. In the others the response is flat, and so has no correlation."""
    signal = np.sin(np.arange(360) * 2 * np.pi / 30)
    score = three_part_score(signal, signal * (np.arange(360) < 210))
    assert score.total == pytest.approx((7 / 12 + 1 + 7 / 12) / 3)


@pytest.mark.parametrize(("margin", "passes"), [(0.011, True), (0.009, False)])
def test_comfort_has_a_margin_and_says_how_far_and_how_long(study, margin, passes):
    battery = {"type": "batteries", "name": "f", "at": "675", "soc": 0.1, "capacity_wh": 1000, "efficiency": 1}
    derms = scripted(study, "fleet('f', -3600 if t < 10 else 3600)")
    checks = [{"type": "comfort", "margin_soc": margin}]
    (check,) = study.run(der_sources=[battery], derms=derms, checks=checks, simulation__duration=30).checks
    assert check.passed == passes
    assert "f-1 was up to 1% of its capacity under its reserve, for 19 s" in check.reason
