"""`me accept --config`: the scenarios that ship, on a study's feeder and DERs."""

import pytest
import yaml

import me
from me.studies.acceptance import profiles
from mutants.trials import trials
from tests.scenarios import IEEE13, ROOT, TWO_BUSES

NOON = 1718971200  # 2024-06-21T12:00:00Z
IDLE = "import me\nclass Idle(me.DERMS):\n    def step(self, observation):\n        return None\n"
PUMPS = """
import me

class Pumps(me.ControllableSource):
    def ders(self):
        return [me.DER(f"pump-{n}", "end") for n in range(4)]

    def nameplate(self):
        return {"min_p_w": 0, "max_p_w": 10_000}

    def state(self, time, voltage_pu):
        return {"own_p_w": [2500] * 4 if time - %d <= 400 else [][0]}
"""
J1 = """
model:
  feeder: {}/feeders/epri-j1/Master_withPV.dss
  groups:
    north: {{below: line.oh_b4091}}
    south: {{below: line.oh_b4806}}
simulation:
  start_time: 2024-06-21T12:00:00-04:00
  duration: 15min
  timezone: America/New_York
  latitude_deg: 40
  longitude_deg: -74.5
der_sources:
  - {{type: feeder_ders}}
  - {{type: pv, name: roof, customers: 0.3}}
  - {{type: batteries, name: bess, with: roof, customers: 0.5}}
derms: {{type: proportional}}
"""


@pytest.fixture
def on_study(study, accept, monkeypatch):
    """Some of the scenarios that ship, on a study in a folder of its own. With no keys, on the one that is there."""
    files = {file.stem: file for file in profiles.scenario_files([])}

    def on_study(names, *words, **keys):
        monkeypatch.setattr(profiles, "scenario_files", lambda _: [files[name] for name in names.split()])
        if keys:
            study.write("study/feeder.dss", TWO_BUSES)
            usual = {"model__feeder": "feeder.dss", "simulation": {"start_time": NOON, "duration": "30min"}}
            study.scenario("study/scenario.yaml", **usual | keys)
        ended = accept("--config", "study/scenario.yaml", *words)
        if hasattr(ended, "summary"):
            ended.skipped = {each["name"]: each["reason"] for each in ended.summary["skipped"]}
        return ended

    return on_study


def batteries(**keys):
    return {"type": "batteries", "count": 10, "at": "end", "rated_w": 5000} | keys


def on_ieee13(topology="topology.xml"):
    return {"model__feeder": IEEE13 / "ieee13.dss", "model__topology": IEEE13 / topology}


def asked(ended, name):
    return [(each["group"], each["power_w"], each["can_give_w"]) for each in ended.scenarios[name]["requests"]]


def resolved(ended, name):
    return yaml.safe_load((ended.folder / "runs" / name / "scenario.resolved.yaml").read_text())


def test_a_request_is_sized_to_the_ders_and_what_they_cannot_serve_is_skipped(on_study):
    ended = on_study("small_request cold_water", der_sources=[batteries()])

    assert (ended.code, ended.summary["status"]) == (0, "passed"), ended.said
    assert {name: each["passed"] for name, each in ended.scenarios.items()} == {"small_request": True}
    assert asked(ended, "small_request") == [("whole-feeder", -3500, -50_000)]  # 7% of ten times 5 kW
    assert me.load_run(ended.folder / "runs/small_request").groups.p_w.min() == pytest.approx(-3500)
    assert ended.skipped == {"cold_water": "It needs a fleet of the type water_heaters, and the study has none."}
    assert [ended.junit.get(total) for total in ("skipped", "errors", "failures")] == ["1", "0", "0"]
    page = "".join(ended.page.getroot().itertext())
    for words in ("whole-feeder is asked for -3.5 kW", ended.skipped["cold_water"], "reference DERMS"):
        assert words in ended.said and words in page
    assert "shows little" not in page


@pytest.mark.long
def test_the_studys_derms_is_tested_with_its_paths_and_without_its_links_or_checks(study, on_study):
    study.write("study/idle.py", IDLE)
    own = {"links": [{"path": "nowhere"}], "checks": [{"type": "unknown"}], "simulation__timestep": "15min"}
    ended = on_study("peak_shaving", der_sources=[batteries()], derms={"type": "idle.py:Idle"}, **own)
    assert (ended.code, ended.summary["status"]) == (1, "failed"), ended.said
    assert "whole-feeder, -30 kW from 2024-06-21T12:02:00Z: ignored" in ended.said and "reference" not in ended.said


@pytest.mark.long
def test_an_error_of_the_study_names_its_line_and_leaves_nothing(study, on_study):
    ended = on_study("ramp", der_sources=[batteries(rated_kw=5)])
    assert ended.code == 2 and not ended.folder.exists()
    assert "error: study/scenario.yaml, line 11, key der_sources.0.rated_kw: unknown key" in ended.said


@pytest.mark.long
def test_the_program_of_a_derms_runs_in_the_studys_folder(study, on_study):
    study.write("study/mine.py", (ROOT / "examples/http_derms.py").read_text())
    ended = on_study("small_request", der_sources=[batteries()], derms={"type": "http", "command": "python mine.py"})
    assert ended.code == 0, ended.said


@pytest.mark.long
def test_a_run_folder_runs_again_with_its_schedule(on_study):
    ended = on_study("no_notice", der_sources=[batteries(capacity_wh=50_000)])
    again = me.run(ended.folder / "runs/no_notice/scenario.resolved.yaml")
    assert again.passed
    assert [(each.posted_at - NOON, each.begins - NOON, each.power_w) for each in again.services] == [
        (0, 0, -30_000),
        (300, 240, -30_000),
        (540, 540, 30_000),
    ]


@pytest.mark.long
def test_set_changes_the_study_before_the_sizing_and_the_scenarios_after_it(on_study):
    words = ["--set", "der_sources.0.count=20", "--set", "checks.0.tolerance=0.02"]
    ended = on_study("wear", *words, der_sources=[batteries()])
    assert asked(ended, "wear") == [("whole-feeder", -60_000, -100_000)]
    assert resolved(ended, "wear")["checks"][0]["tolerance"] == 0.02


@pytest.mark.long
def test_energy_and_ramps_limit_a_request(on_study):
    one = batteries(count=1, capacity_wh=10_000, soc=0.5, reserve=0.1, efficiency=1, ramp_w_per_s=300)
    ended = on_study("overnight wear", der_sources=[one])
    assert ended.code == 0, ended.said
    assert asked(ended, "overnight") == [("whole-feeder", -1200, -2000)]  # 4 kWh in two hours
    assert asked(ended, "wear") == [("whole-feeder", -1800, -3000)]  # in ten seconds


@pytest.mark.long
def test_pv_is_asked_the_other_way_under_a_clear_sky(on_study):
    ended = on_study(
        "peak_shaving late_telemetry", der_sources=[{"type": "pv", "count": 9, "at": "end", "clouds": 0.5}]
    )
    assert ended.code == 0, ended.said
    assert ended.skipped == {"peak_shaving": "No group has DERs that can draw less throughout the scenario."}
    ((_, power_w, _),) = asked(ended, "late_telemetry")
    assert 0 < power_w < 45_000
    assert "ME set der_sources.0.clouds to 0" in " ".join(ended.scenarios["late_telemetry"]["remarks"])


@pytest.mark.long
@pytest.mark.parametrize("sources", [[], [{"type": "pv", "at": "end", "longitude_deg": 180}]], ids=["none", "night"])
def test_a_suite_in_which_nothing_can_run_does_not_pass(on_study, sources):
    ended = on_study("ramp load_increase", der_sources=sources)
    assert (ended.code, ended.summary["status"], ended.scenarios, len(ended.skipped)) == (1, "failed", {}, 2)
    assert "the DERMS was not tested" in ended.said


@pytest.mark.long
@pytest.mark.parametrize(
    ("names", "rated_w", "cause", "detail"),
    [
        ("small_request cold_water cars", 5000, "The study cannot serve 2 more", "1 of the 3 scenarios"),
        ("small_request", 200, "No request is above 140 W", "the largest request is 140 W"),  # 7% of ten times 200 W
    ],
)
def test_a_pass_that_rests_on_little_says_so(on_study, names, rated_w, cause, detail):
    ended = on_study(names, der_sources=[batteries(rated_w=rated_w)])
    assert ended.code == 0, ended.said
    verdict = f"1 of 1 scenario passed. {cause}, so this pass shows little"
    assert ended.said.strip().splitlines()[-1].startswith(verdict)
    assert verdict in "".join(ended.page.find(".//h1").itertext())
    assert ended.summary["notes"][0].startswith("This pass shows little") and detail in ended.summary["notes"][0]


@pytest.mark.long
def test_a_source_of_ones_own_serves_for_as_long_as_its_data_last(study, on_study):
    study.write("study/pumps.py", PUMPS % NOON)
    ended = on_study("short_steps ramp", der_sources=[{"type": "pumps.py:Pumps"}])
    assert ended.code == 0, ended.said
    assert asked(ended, "short_steps") == [("whole-feeder", -6000, -10_000)]
    assert ended.skipped["ramp"].startswith("It lasts 10 min, and the study cannot run for so long.")
    assert "pumps.py, line 12" in ended.skipped["ramp"]


@pytest.mark.long
def test_meter_data_serve_for_as_long_as_they_last(study, on_study):
    rows = [f"town,{NOON + 60 * minute},200" for minute in range(6)]
    study.write("study/ami.csv", "\n".join(["meter,time,kW", *rows]))
    keys = {"model__loads": {"meters": {"path": "ami.csv"}}, "simulation__duration": 60}
    ended = on_study("short_steps ramp tracking", der_sources=[batteries()], **keys)
    assert (ended.code, list(ended.scenarios), list(ended.skipped)) == (0, ["short_steps"], ["ramp", "tracking"])
    assert "ami.csv covers" in ended.skipped["ramp"]


@pytest.mark.long
def test_groups_are_chosen_by_how_they_lie(on_study):
    fleets = [batteries(name="a", at="group-1"), batteries(name="b", at="group-2", count=4)]
    ended = on_study("two_groups nested_groups left_alone", der_sources=fleets, **on_ieee13("nested_groups.xml"))
    assert ended.code == 0 and not ended.skipped, ended.said
    assert asked(ended, "two_groups") == [("group-1", -30_000, -50_000), ("group-2", 12_000, 20_000)]
    assert {"group-1", "trunk"} <= {group for group, *_ in asked(ended, "nested_groups")}
    assert resolved(ended, "left_alone")["checks"][1]["groups"] == ["group-2"]


@pytest.mark.long
def test_a_weak_feeder_with_high_voltages_is_no_fault_of_the_derms(study, on_study):
    study.write("study/weak.dss", TWO_BUSES.replace("pu=1 ", "pu=1.08 "))
    huge = batteries(rated_w=1e7, capacity_wh=4e7)
    ended = on_study("wear reserves", der_sources=[huge], model__feeder="weak.dss")
    assert ended.code == 0, ended.said
    ((_, power_w, _),) = asked(ended, "wear")
    assert power_w == pytest.approx(-0.01 * 1.08 * 12_470**2 / 1, rel=0.1)  # a rise of 0.01 pu across 1 Ω
    assert "for the sake of the feeder's voltages" in ended.skipped["reserves"]


@pytest.mark.long
@pytest.mark.parametrize("name", ["dropouts", "reserves", "cold_water"])
def test_a_scenario_still_finds_the_fault_that_it_is_for(study, on_study, name):
    derms, _, words = next(trial for trial in trials() if trial.words and trial.scenario == name)
    sources = [batteries(reserve=0.3), {"type": "water_heaters", "count": 20, "at": "end"}]
    assert on_study(name, der_sources=sources).code == 0
    (study.folder / "out").rename("first")
    ended = on_study(name, der_sources=sources, derms={"type": derms})
    assert ended.code == 1 and words in ended.said, ended.said


@pytest.mark.long
@pytest.mark.parametrize(("soc", "is_raised"), [(0.5, True), ([0.49, 0.52], True), ([0.2, 0.95], False)])
def test_wear_allows_for_using_the_fullest_of_batteries_whose_charges_are_close(study, on_study, soc, is_raised):
    sources = [batteries(soc=soc)]
    ended = on_study("wear", der_sources=sources, derms={"type": "mutants.sound:FullestFirst"})
    assert ended.code == 0, ended.said
    assert ("may be switched" in " ".join(ended.scenarios["wear"]["remarks"])) == is_raised
    (study.folder / "out").rename("first")
    ended = on_study("wear", der_sources=sources, derms={"type": "mutants.wrong.devices:TakesTurns"})
    assert ended.code == 1 and "wore a DER by switching it" in ended.said, ended.said


def street(study, **keys):
    """5 kW of PV at the homes of elm, whose loads are from 0.7 to 2 kW."""
    sun = study.write("study/sun.csv", f"time,share\n{NOON},1\n{NOON + 3600},1")
    feeder = {"model__feeder": ROOT / "models/three_streets/feeder.dss"}
    sources = [{"type": "pv", "customers": 1, "at": "north", "profile": sun}]
    return feeder | {"model__groups": {"north": {"below": "transformer.elm"}}, "der_sources": sources} | keys


@pytest.mark.long
def test_limits_are_sized_to_the_studys_meters_and_flows_and_the_rest_is_skipped(study, on_study):
    ended = on_study("export_limit overloaded_transformer import_limit feeder_limit voltage_rise", **street(study))
    assert (ended.code, list(ended.scenarios)) == (0, ["export_limit", "overloaded_transformer"]), ended.said
    (service,) = resolved(ended, "export_limit")["grid_operator"]["services"]
    assert service["group"] == "north"
    assert service["limit_w"] == pytest.approx(0.6 * (5000 - 1350), rel=0.01)  # the median load is 1.35 kW
    (loading,) = (each for each in resolved(ended, "overloaded_transformer")["checks"] if each["type"] == "loading")
    assert loading["elements"] == ["transformer.elm"]
    assert loading["max_loading"] == pytest.approx(0.85 * (30 - 7.9) / 55, rel=0.05)
    assert "a customer that imports" in ended.skipped["import_limit"]
    assert "a battery or a generator" in ended.skipped["feeder_limit"]
    assert "Each customer of north may export 2.19 kW" in ended.said and "inf" not in ended.said


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "derms", "words"),
    [
        ("moving_limits", "meters:WrongCustomer", "too much"),
        ("lost_contact", "meters:NoHeartbeat", "too much"),
        ("volt_var", "inverters:DefaultCurve", "missed the curve"),
    ],
)
def test_a_fitted_limit_or_curve_still_finds_the_fault_that_it_is_for(study, on_study, name, derms, words):
    ended = on_study(name, **street(study, derms={"type": f"mutants.keeping.{derms}"}))
    assert ended.code == 1 and words in ended.said, ended.said


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "key", "value", "cause"),
    [
        ("export_limit", "_TAKEN", -0.5, "It passes with no DERMS"),
        ("reactive_power", "_VAR_TAKEN", 50, "ME's reference DERMS fails it"),
    ],
)
def test_a_scenario_that_is_too_easy_or_too_hard_on_a_study_is_skipped(
    study, on_study, monkeypatch, name, key, value, cause
):
    monkeypatch.setattr(f"me.studies.acceptance.fitting.limit_form.{key}", value)
    keys = street(study)
    keys["der_sources"][0]["rated_va"] = 6000
    ended = on_study(name, **keys)
    assert (ended.code, ended.scenarios) == (1, {}) and cause in ended.skipped[name]


@pytest.mark.long
def test_on_j1_the_reference_derms_passes_and_an_idle_one_fails(study, on_study, reference):
    assert len(J1.strip().splitlines()) <= 20
    study.write("study/scenario.yaml", J1.format(reference))
    ended = on_study("two_groups pv_given_back")
    assert (ended.code, ended.skipped) == (0, {}), ended.said
    assert [group for group, *_ in asked(ended, "two_groups")] == ["north", "south"]

    (study.folder / "out").rename("first")
    study.write("study/idle.py", IDLE)
    ended = on_study("small_request", "--set", "derms.type=idle.py:Idle")
    assert ended.code == 1
    assert [each["name"] for each in ended.scenarios["small_request"]["failed_checks"]] == ["service1"]
