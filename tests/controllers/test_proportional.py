import shutil
import sys

import pytest

import me
from tests.scenarios import ROOT, START, closed_loop

SUITE = sorted((ROOT / "config" / "acceptance").rglob("*.yaml"))
HARDER = "changed lost_commands nested_groups pv_given_back reserves overlapping_limits lost_contact curve_and_limit"
HARD = [path for path in SUITE if path.stem in HARDER.split()]
HTTP_EXAMPLE = {"type": "http", "command": [sys.executable, "-I", "-S", str(ROOT / "examples" / "http_derms.py")]}


@pytest.mark.parametrize("scenario", SUITE, ids=lambda path: path.stem)
@pytest.mark.long
def test_with_no_derms_each_scenario_of_the_suite_fails(tmp_path, scenario):
    run = me.run(scenario, out=tmp_path, overrides={"derms": None})
    assert {check.figures["type"] for check in run.checks if not check.passed} & {"service", "tracking", "loading"}


@pytest.mark.parametrize("scenario", HARD, ids=lambda path: path.stem)
@pytest.mark.long
def test_the_http_example_passes_the_harder_scenarios(tmp_path, scenario):
    run = me.run(scenario, out=tmp_path, overrides={"derms": HTTP_EXAMPLE})
    assert run.passed, run.checks


def test_the_files_example_passes_and_leaves_its_files_as_they_were(study):
    shutil.copytree(ROOT / "examples", study.folder / "examples")
    shutil.copytree(ROOT / "models/ieee13", study.folder / "models/ieee13")
    run = me.run(
        "examples/files/scenario.yaml",
        overrides={"simulation.start_time": START + 110, "simulation.duration": 170, "simulation.pace": 30},
    )
    assert run.passed, run.checks
    assert "before the window" in run.checks[0].reason
    assert {path.read_text() for path in study.folder.glob("examples/files/heaters/*")} == {"P,4500\n"}


def test_the_examples_import_nothing_from_me():
    for path in (ROOT / "examples").rglob("*.py"):
        assert not [line for line in path.read_text().splitlines() if line.startswith(("import me", "from me"))]


@pytest.mark.parametrize(
    ("fleet", "power_w"),
    [
        ({"type": "water_heaters", "count": 600}, -150e3),
        ({"type": "water_heaters", "count": 600}, 300e3),
        ({"type": "ev_chargers", "count": 150, "arrival": ["16:30", "18:30"], "energy_wh": [3000, 20000]}, -150e3),
        ({"type": "pv", "count": 100, "longitude_deg": -90, "clouds": 0.5}, 60e3),
    ],
)
@pytest.mark.long
def test_the_reference_delivers_from_each_kind_of_fleet_twice_over_and_keeps_comfort(study, fleet, power_w):
    keys = closed_loop(
        study, (1, 60, 900, power_w), (1, 1200, 600, power_w), checks=[{"type": "service"}, {"type": "comfort"}]
    )
    keys |= {
        "der_sources": [fleet | {"at": "group-1"}],
        "simulation": {"start_time": START, "duration": 2000, "timestep": 5},
    }
    run = study.run(**keys)
    assert [check.passed for check in run.checks] == [True, True, fleet["type"] != "pv"], (
        run.checks
    )  # PV has no comfort
    assert run.fleets.commanded.iloc[-1] == 0


def test_the_reference_serves_a_group_within_a_group(study):
    groups = '<a><group name="group-1"><bus name="675"/><bus name="632"/></group>'
    groups += '<group name="group-2"><bus name="632"/></group></a>'
    keys = closed_loop(study, (1, 30, 120, -20000), (2, 60, 60, 10000), model__topology=study.write("t.xml", groups))
    keys["der_sources"][0]["at"] = "675"
    assert study.run(**keys).passed


def test_the_reference_falls_short_sooner_than_drain_a_reserve(study):
    keys = closed_loop(study, checks=[{"type": "service"}, {"type": "comfort"}])
    keys["der_sources"][0]["soc"] = 0.1025
    assert [check.passed for check in study.run(**keys).checks] == [False, True]


@pytest.mark.long
def test_the_demo_is_a_closed_loop_that_passes_and_ends_by_naming_its_report(study):
    result = study.me("run", "--config", ROOT / "config/demo.yaml", "--out", "demo")
    assert (result.returncode, result.stderr) == (0, ""), result.stdout
    assert result.stdout.endswith("Report: demo/report.html\n")
