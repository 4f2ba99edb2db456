"""The verdicts so far. Unless a test says otherwise, 20 kW are asked from second 30 to second 150."""

import pytest
import yaml

from tests.scenarios import START, closed_loop, scripted
from tests.view.pages import as_though_going, served, standings


def states(going, name, *steps):
    return [standings(going, each)[name].state for each in steps]


def test_a_derms_that_gives_up_waits_and_passes_and_fails_only_once_it_has_given_up(study):
    giving_up = scripted(study, "fleet('bess', -20000 if 30 <= t < 90 else None)")
    checks = [{"type": "service"}, {"type": "comfort"}]
    going = as_though_going(study.run(**closed_loop(study, derms=giving_up, checks=checks)))
    assert standings(going, 3)["service"].verdict.reason == "No service that it judges has been posted yet."
    assert states(going, "service1", 20, 55, 90, 91) == ["waiting", "waiting", "passing", "failing"]
    assert standings(going, 90)["service1"].verdict.reason.endswith("held it within 0.0% so far.")
    late = standings(going, 240)
    assert (late["service1"].verdict.figures["failed_at"], late["comfort"].state) == (START + 90, "waiting")


@pytest.mark.long
def test_a_slow_derms_does_not_fail_within_its_response_time_nor_for_a_rebound_that_is_still_to_come(study):
    slow = scripted(study, "fleet('bess', -20000 if 58 <= t < 150 else None)")
    run = study.run(**closed_loop(study, derms=slow, checks=[{"type": "service", "max_rebound": 0.2}]))
    assert run.passed
    seen = states(as_though_going(run), "service1", *range(6, 241, 6))
    assert "failing" not in seen and seen[-1] == "passing"


@pytest.mark.long
def test_a_ramp_is_not_held_to_a_tolerance_of_the_little_that_it_has_asked_so_far(study):
    a_kw_short = scripted(study, "fleet('bess', min(0, 1000 - 200 * min(t - 30, 100)) if 30 <= t < 200 else None)")
    run = study.run(
        **closed_loop(
            study, (1, 30, 170, -20000, 200), derms=a_kw_short, checks=[{"type": "service", "response_time": 2}]
        )
    )
    assert run.passed
    assert set(states(as_though_going(run), "service1", *range(32, 240, 8))) == {"waiting", "passing"}


@pytest.mark.long
def test_without_its_baseline_run_a_change_waits_and_its_chart_says_what_it_is_counted_from(study):
    going = as_though_going(study.run(**closed_loop(study)), with_twin=False)
    assert "baseline run" in standings(going, 200)["service1"].verdict.reason
    with served(going.folder) as page:
        pieces = page.pieces()
    assert "passing" not in pieces["verdicts"]["html"]
    assert "from the time before each window, since there is no baseline run: it is still" in pieces["charts"]["html"]


def test_a_voltage_fails_once_its_allowed_time_is_used_up(study):
    sources = study.replay(big=("675.A", {0: 0, 2: 9e5}))
    checks = [{"type": "voltage", "min_pu": 0.93, "max_pu": 1.1, "at": ["675.A"], "allowed_outside": 2}]
    going = as_though_going(study.run(der_sources=sources, checks=checks))
    assert states(going, "voltage", 0, 2, 4, 5) == ["waiting", "passing", "passing", "failing"]


@pytest.mark.long
@pytest.mark.parametrize("asks", [{"type": "export_limit", "limit_w": 0}, {"type": "generation_limit", "share": 0.1}])
def test_a_limit_fails_while_it_is_in_force_and_passes_only_once_it_is_over(study, asks):
    service = asks | {"group": "group-1", "begins": 10, "duration": 100}
    keys = closed_loop(study, grid_operator={"services": [service]}, model__loads={"scale": 0.001})
    keys |= {"der_sources": [{"type": "pv", "customers": 1, "rated_w": 20000, "longitude_deg": -90}]}
    keys["simulation"] |= {"duration": 300}
    kept = as_though_going(study.run(**keys))
    assert states(kept, "service1", 30, 100, 300) == ["waiting", "waiting", "passing"]
    broken = as_though_going(study.run(**keys | {"derms": scripted(study, "{}")}))
    assert states(broken, "service1", 30, 60, 300) == ["waiting", "failing", "failing"]


def test_no_code_that_a_run_folder_names_is_run(study):
    going = as_though_going(study.run(checks=[{"type": "voltage"}]))
    trap = study.write("trap.py", f"open({str(study.folder / 'ran')!r}, 'w')\nclass Trap: pass")
    resolved = yaml.safe_load((going.folder / "scenario.resolved.yaml").read_text())
    resolved["checks"] = [{"type": f"{trap}:Trap"}]
    (going.folder / "scenario.resolved.yaml").write_text(yaml.safe_dump(resolved))
    assert standings(going, 6)["Trap"].state == "waiting"
    assert not (study.folder / "ran").exists()
