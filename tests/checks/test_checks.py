import pytest

import me
from me.record import output_log
from tests.scenarios import IEEE13, START, TWO_BUSES


@pytest.fixture
def sag(study):
    """3 Mvar through 2 ohm take about 4% off the voltage, from second 6 to second 18."""
    return {
        "model__feeder": study.write("small.dss", TWO_BUSES),
        "der_sources": study.replay(motor=("end", {0: 0, 6: 3e6j, 18: 0})),
        "simulation__duration": 24,
    }


@pytest.mark.parametrize("interval", [1, 3, 6])
def test_the_voltage_check_gives_depth_place_and_duration_at_any_interval(study, sag, interval):
    run = study.run(checks=[{"type": "voltage", "min_pu": 0.97}], simulation__measurement_interval=interval, **sag)
    (check,) = run.checks
    assert (run.status, check.passed) == ("failed", False)
    assert check.figures["lowest_pu"] == pytest.approx(1 - (0.3e6 + 2 * 3.1e6) / 12470**2, abs=0.003)
    assert (check.figures["outside_s"], check.figures["failed_at"]) == (12, START + 6)
    assert check.reason.startswith("3 nodes left 0.97 to 1.05 pu for 12 s; the lowest was 0.95")


@pytest.mark.parametrize(
    ("keys", "passes"),
    [
        ({}, False),
        ({"max_pu": 1.07}, True),
        ({"ignore": "rg60"}, False),
        ({"at": ["group-2"]}, True),
        ({"at": "675", "ignore": "675.B"}, True),
        ({"at": "675.B"}, False),
    ],
)
def test_the_voltage_check_looks_where_it_is_told(study, keys, passes):
    """In the published solution rg60 and phase B beyond 671 are above 1.05 pu."""
    assert study.run(model__topology=IEEE13 / "topology.xml", checks=[{"type": "voltage"} | keys]).passed == passes


@pytest.mark.parametrize(("unsolved_from", "reason"), [(0, "no voltage was measured"), (3, "are not known")])
def test_voltages_that_were_not_computed_do_not_pass(study, unsolved_from, reason):
    sources = study.replay(big=("634", {unsolved_from: 1e9}))
    check = study.run(der_sources=sources, checks=[{"type": "voltage", "max_pu": 1.1}]).checks[0]
    assert not check.passed
    assert reason in check.reason


@pytest.fixture
def stored(study, monkeypatch):
    monkeypatch.setattr(output_log, "_BLOCK_MEASUREMENTS", 4)
    me.run(study.scenario(der_sources=study.replay(a=("675", {0: 1000}))), out="stored")
    monkeypatch.setattr(output_log, "_BLOCK_MEASUREMENTS", 1)  # the two runs are cut into blocks differently

    def held_against_it(a=("675", {0: 1000}), more=None, check=None, **keys):
        sources = study.replay(a=a, **more or {})
        checks = [{"type": "matches", "reference": "stored"} | (check or {})]
        return study.run(der_sources=sources, checks=checks, **keys).checks[0]

    return held_against_it


def test_a_replay_matches_its_stored_run(stored):
    assert stored(check={"tolerance": 0}).passed
    assert stored(a=("675", {0: 1000.5})).passed


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        ({"a": ("675", {0: 1000, 3: 1002})}, "18:00:03Z in ders, a: p_w is 1002 in the run and 1000 in stored"),
        ({"a": ("692", {0: 1000}), "check": {"table": "ders"}}, "bus is 692 in the run and 675 in stored"),
        ({"a": ("675", {0: 1000, 5: 1e12})}, "voltage_pu is empty in the run"),
        ({"more": {"b": ("675", {0: 0})}}, "ders, b: the run has this row and stored does not"),
        ({"simulation__duration": 5}, "18:00:05Z in voltages, 611.C: stored has this row and the run does not"),
        ({"simulation__duration": 7}, "the run has this row and stored does not"),
        ({"model__loads": {"scale": 1.02}}, "18:00:00Z in voltages"),
    ],
)
@pytest.mark.long
def test_a_replay_that_differs_says_where_first(stored, change, reason):
    check = stored(**change)
    assert not check.passed
    assert reason in check.reason


def test_a_tolerance_may_be_given_for_a_column_in_its_own_unit(stored):
    def passes(watts):
        tolerance = {"p_w": watts, "requested_p_w": watts}
        return stored(a=("675", {0: 1010}), check={"table": "ders", "tolerance": tolerance}).passed

    assert [passes(9), passes(11)] == [False, True]


@pytest.mark.parametrize(
    ("table", "passes"),
    [
        (f"time,der,p_w\n{START + 1},A,1000\n{START + 4},a,2000\n", True),
        (f"time,der,p_w\n{START + 1},a,1000\n{START + 4},a,1000\n", False),
        (f"time,der,p_w\n{START + 1},a,1000\n{START + 60},a,2000\n", False),
        (f"time,der,p_w\n{START + 1},a,1000\n{START + 1},b,0\n", False),
        (f"time,der,p_w\n{START + 1},a,\n", False),
        ("der;q_var\na;0\n", True),
        ("der;p_w\na;1000\n", False),
        ("phase,p_w\ns1,5\n", False),
        ("bus,phase,angle_deg\n650,B,240\n", True),
    ],
)
def test_a_table_of_expected_values_must_be_met_in_every_row(study, table, passes):
    check = {"type": "matches", "reference": study.write("expected.csv", table)}
    assert study.run(der_sources=study.replay(a=("675", {0: 1000, 3: 2000})), checks=[check]).passed == passes


def test_a_table_held_against_a_run_with_no_such_rows_fails(study):
    check = {"type": "matches", "reference": study.write("expected.csv", "der,p_w\na,0\n")}
    assert study.run(checks=[check]).checks[0].reason == "there is no value to compare."


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("bus,phase,voltage_pu,angle\n650,A,1,0\n", {}, 'Did you mean "angle_deg"?'),
        ("bus,voltage_pu\n650,1\n", {}, 'lacks the column "phase"'),
        ("bus,phase,voltage_pu\n650,A,1\n", {"tolerance": {"volts": 1}}, 'no column "volts"'),
        ("bus,phase,voltage_pu\n650,A,1\n", {"tolerance": -1}, "0 or more"),
        ("", {"reference": "."}, "is not a run folder"),
    ],
)
def test_a_reference_that_cannot_be_used_is_found_before_the_run(study, table, keys, message):
    check = {"type": "matches", "reference": study.write("expected.csv", table)} | keys
    assert message in study.input_error(checks=[check])
