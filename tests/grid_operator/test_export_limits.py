"""The rule `export_limits`. On the lane, limits are held against Ohm's law; elsewhere, against the power flow."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from me.grid_operator.rules.envelopes import Envelopes, Outlook
from me.grid_operator.rules.fair_shares import FairShares
from tests.scenarios import ROOT, START, events, warned

LANE = """\
Clear
New Circuit.lane bus1=head basekv=0.4 pu=1 r1=0 x1=0.00001 r0=0 x0=0.00001
New Line.first bus1=head bus2=near r1=0.5 x1=0.001 r0=0.5 x0=0.001 c1=0 c0=0 length=1 normamps=100
New Line.second bus1=near bus2=far r1=0.5 x1=0.001 r0=0.5 x0=0.001 c1=0 c0=0 length=1 normamps=100
New Load.ash bus1=near.1 phases=1 kv=0.23094 kw=1 pf=1 vmaxpu=1.3
New Load.birch bus1=far.1 phases=1 kv=0.23094 kw=1 pf=1 vmaxpu=1.3
Set VoltageBases=[0.4]
CalcVoltageBases
"""
VOLTS = 230.94
EXACT = {"margin_pu": 0, "load_step_w": 0}


def lane(study, rule=None, **keys):
    sun = study.write("sun.csv", f"Time,share\n{START},1\n{START + 86400},1\n")
    return {
        "model": {"feeder": study.write("lane.dss", LANE)},
        "simulation": {"start_time": START, "duration": "20min", "timestep": 30, "measurement_interval": 30},
        "der_sources": [{"type": "pv", "customers": 1.0, "rated_w": 8000, "profile": sun}],
        "grid_operator": {"rules": [{"type": "export_limits"} | (rule or {})]},
        "derms": {"type": "proportional"},
        "baseline": "before",
    } | keys


def last_limits(run):
    (service,) = run.services
    return service.request.limits_w


def test_the_limits_fill_the_room_and_one_who_raises_the_voltage_twice_as_much_gets_half(study):
    run = study.run(**lane(study, EXACT, checks=[{"type": "voltage", "max_pu": 1.0505}, {"type": "service"}]))
    assert run.passed, run.checks
    amps = 0.05 * VOLTS / 2 / np.array([0.5, 1.0])  # each takes half of the rise
    limits = last_limits(run)
    assert [limits["ash"], limits["birch"]] == pytest.approx(amps * 1.044 * VOLTS, rel=0.015)
    assert run.voltages[run.voltages.time > START + 900].voltage_pu.max() == pytest.approx(1.05, abs=0.0005)


def test_one_service_is_amended_at_each_interval(study):
    drift = [{"type": "source", "voltage_pu": 1 + n / 1000, "time": 120 * n - 60} for n in range(1, 10)]
    run = study.run(**lane(study, EXACT | {"interval": "2min", "name": "envelope"}, disturbances=drift))
    (service,) = run.services
    assert (service.name, service.request.kind, service.group) == ("envelope", "export_limit", "")
    assert (events(run, "service_changed").time - START).tolist() == list(range(120, 1200, 120))
    assert (np.diff([form.request.limits_w["ash"] for form in service.history[2:]]) < 0).all()


@pytest.mark.parametrize(("own", "share"), [(None, 0.2), (0.1, 0.1)])
def test_a_line_is_kept_within_the_rules_max_loading_or_else_the_operators(study, own, share):
    run = study.run(**lane(study, EXACT | {"max_pu": 1.2, "max_loading": own}, grid_operator__max_loading=0.2))
    assert 0.96 * share < run.branches[run.branches.time > START + 900].loading.max() <= share
    assert run.branches.loading.max() <= share


def test_the_reserve_covers_a_load_that_drops(study):
    def highest_pu(rule):
        drop = [{"type": "load", "scale": 0, "at": "far", "time": 1020}]
        return study.run(**lane(study, rule, disturbances=drop)).voltages.voltage_pu.max()

    assert highest_pu({"load_step_w": 0}) > 1.06
    assert highest_pu({}) <= 1.05


def test_the_limits_reach_a_derms_across_a_link(study):
    run = study.run(**lane(study, links=[{"path": "services", "delay": 60}]))
    highest = run.voltages.groupby(run.voltages.time - START).voltage_pu.max()
    assert highest[30] > 1.1
    assert highest.loc[60:].max() <= 1.05


def test_with_a_group_the_others_are_taken_to_export_all_that_they_can(study):
    keys = lane(study, EXACT | {"group": "end", "max_pu": 1.1, "max_limit_w": 7000})
    keys["der_sources"][0]["rated_w"] = 6000
    run = study.run(**keys, model__groups={"end": {"buses": ["far"]}})
    assert run.services[0].group == "end"
    assert last_limits(run) == {"birch": pytest.approx(2800, rel=0.1)}  # (23.1 V - 0.5 ohm * 24 A) / 1 ohm * 254 V


def test_a_feeder_with_room_gives_each_its_rating_or_max_limit_w(study):
    assert last_limits(study.run(**lane(study, {"max_pu": 1.9}))) == {"ash": 8000, "birch": 8000}
    assert last_limits(study.run(**lane(study, {"max_pu": 1.9, "max_limit_w": 1500}))) == {"ash": 1500, "birch": 1500}


def test_a_feeder_with_no_room_gets_limits_of_zero_and_one_warning(study):
    run = study.run(**lane(study, EXACT | {"max_pu": 0.99}))
    assert last_limits(run) == {"ash": 0, "birch": 0}
    (warning,) = warned(run)
    assert "the export limit is 0 W for 2 customers" in warning


@pytest.mark.long
@pytest.mark.parametrize("baseline", ["no_derms", "no_services"])
def test_the_service_check_passes_beside_a_baseline_run_and_fails_a_derms_that_does_nothing(study, baseline):
    keys = lane(study, baseline=baseline, checks=[{"type": "service"}, {"type": "voltage"}])
    run = study.run(**keys)
    assert run.passed, run.checks
    assert run.twin.voltages.voltage_pu.max() > 1.1
    study.write("idle.py", "import me\nclass Idle(me.DERMS):\n    def step(self, observation): pass\n")
    assert [check.passed for check in study.run(**keys | {"derms": {"type": "idle.py:Idle"}}).checks] == [False] * 2


def test_ders_need_not_move_where_the_limit_loosens_by_as_much_as_the_load_has_dropped(study):
    drops = [{"type": "load", "scale": 1 - n / 5, "time": 60 * n, "duration": 60} for n in range(1, 6)]
    changes = [{"time": 60 * n + 30, "limit_w": 2000 + 200 * n} for n in range(1, 6)]
    operator = {"services": [{"type": "export_limit", "limit_w": 2000, "changes": changes}]}
    run = study.run(**lane(study, grid_operator=operator, disturbances=drops, checks=[{"type": "service"}]))
    assert run.passed, run.checks


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        ({"intervall": 60}, 'Did you mean "interval"'),
        ({"interval": 0}, "rules.0.interval"),
        ({"max_pu": 253}, "rules.0.max_pu"),
        ({"load_step_w": -1}, "rules.0.load_step_w"),
        ({"max_loading": 90}, "rules.0.max_loading"),
        ({"group": "nowhere"}, "nowhere"),
        ({"elements": "third"}, 'no such element "third"'),
        ({"at": "far", "ignore": "far"}, "leave no node"),
    ],
)
def test_bad_keys_are_refused_with_their_place(study, rule, words):
    error = study.input_error(**lane(study, rule))
    assert words in error
    assert "scenario.yaml, line" in error


def test_a_feeder_on_which_no_customer_can_export_is_refused(study):
    heaters = [{"type": "water_heaters", "customers": 1.0}]
    assert "no customer has a DER that is rated to feed in" in study.input_error(**lane(study, der_sources=heaters))


def test_a_model_that_is_too_large_is_refused(study, monkeypatch):
    monkeypatch.setattr("me.grid_operator.rules.export_limits.MOST_ENTRIES", 10)
    assert "entries that the linear model may have" in study.input_error(**lane(study))


def test_fair_shares_are_those_of_kellys_example_of_a_long_route_and_two_short_ones():
    shares = FairShares(np.array([[1.0, 1, 0], [1, 0, 1]]))(np.ones(2), np.full(3, 10.0))
    assert shares == pytest.approx([1 / 3, 2 / 3, 2 / 3], rel=0.002)


@settings(max_examples=20)
@given(st.integers(0, 10_000))
def test_no_row_is_overfull_when_all_export_at_their_limits(seed):
    rng = np.random.default_rng(seed)
    effects, room, rating_w = rng.uniform(-1e-6, 3e-6, (12, 8)), rng.uniform(0.01, 0.05, 12), rng.uniform(1e3, 1e4, 8)
    outlook = Outlook(rating_w, np.zeros(8), rng.uniform(300, 1e4, 8), rating_w, 0, 0)
    limits_w = Envelopes(effects, rating_w, rating_w).limits(room, outlook).limits_w
    assert ((limits_w > 0) & (limits_w <= rating_w)).all()
    assert (effects @ limits_w <= 1.02 * room).all()


@pytest.mark.long
@pytest.mark.parametrize("case", ["usual", "steady-loads"])
def test_the_european_feeder_holds_and_exports_more_than_under_any_fixed_limit(study, reference, case):
    from benchmarks.export_limits import CASES, compare

    morning = {"simulation.start_time": "2019-06-21T10:00Z", "simulation.duration": "1h"}
    no_derms, _, fixed, rule = compare(study.folder, CASES[case] | morning, precision_w=80)
    assert (no_derms.holds, fixed.holds, rule.holds) == (False, True, True)
    assert rule.highest_pu <= 1.1 < no_derms.highest_pu
    assert rule.exported_kwh > fixed.exported_kwh


@pytest.mark.long
def test_split_phase_homes_with_batteries_hold_under_clouds(study):
    run = study.run(
        model__feeder=ROOT / "models" / "solar_homes" / "feeder.dss",
        simulation={"start_time": "2019-06-21T11:30Z", "duration": "25min", "timestep": 60, "measurement_interval": 60},
        der_sources=[
            {"type": "pv", "name": "roof", "customers": 1.0, "rated_w": 18_000, "clouds": 0.2, "longitude_deg": 0},
            {"type": "batteries", "with": "roof", "customers": 0.3},
        ],
        grid_operator={"rules": [{"type": "export_limits"}]},
        derms={"type": "proportional"},
        checks=[{"type": "voltage"}, {"type": "loading"}, {"type": "service"}],
    )
    assert run.passed, run.checks
    assert run.twin.voltages.voltage_pu.max() > 1.05
    assert np.median(list(last_limits(run).values())) > 3000
