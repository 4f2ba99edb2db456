import json

import pandas as pd
import pytest
import yaml

import me
from tests.scenarios import IEEE13, ROOT, START, TWO_BUSES, powers


def resolved(run):
    return yaml.safe_load((run.folder / "scenario.resolved.yaml").read_text())


@pytest.mark.parametrize(
    ("clock", "steps", "seconds"),
    [
        ({"duration": 7}, 7, [0, 3, 6]),
        ({"duration": "6s", "timestep": "2s"}, 3, [0, 2, 4]),
        ({"duration": "2min", "timestep": 30, "measurement_interval": "1min"}, 4, [0, 60]),
        ({"duration": 0.7, "timestep": "100ms", "measurement_interval": 0.3}, 7, [0, 0.3, 0.6]),
    ],
)
def test_a_run_has_duration_over_timestep_steps_and_is_measured_from_its_start(study, clock, steps, seconds):
    run = study.run(simulation={"start_time": "2019-10-02T11:00:00-07:00"} | clock)
    assert run.summary["steps"] == steps
    assert run.feeder_head.time.unique().tolist() == [START + second for second in seconds]


def test_all_errors_are_listed_at_once_each_with_its_place(study):
    study.write("homes.csv", f"Time,a,a_loc,b,b_loc\n{START},1,6333,1,611.A\n")
    study.write(
        "scenario.yaml",
        f"""\
model:
  feeder: {IEEE13 / "ieee13.dss"}
  der_ems: lost.txt
simulation:
  start_time: yesterday
  duraton: 10
der_sources:
  - {{type: historical, path: homes.csv, postive: load}}
  - {{type: rwh}}
checks:
  - {{type: voltage, at: [nowhere]}}
log: {{tables: [voltage]}}
""",
    )
    with pytest.raises(me.InputError) as caught:
        me.run("scenario.yaml")
    expected = [
        "line 3, key model.der_ems: lost.txt does not exist",
        'line 5, key simulation.start_time: "yesterday" is not a time',
        "line 4, key simulation.duration: this key is required",
        'line 6, key simulation.duraton: unknown key. Did you mean "duration"?',
        'line 12, key log.tables.0: "voltage" is not allowed',
        'line 8, key der_sources.0.postive: unknown key. Did you mean "positive"?',
        "line 9, key der_sources.1.path: this key is required",
        'homes.csv, line 2, column a_loc: bus "6333"',
        "homes.csv, line 2, column b_loc: bus 611 has no phase",
        'line 11, key checks.0: bus "nowhere"',
    ]
    assert len(caught.value.faults) == len(expected)
    for error, part in zip(caught.value.faults, expected, strict=True):
        assert part in error


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"simulation__duration": 5.5}, "5.5 s is not a whole number of steps of 1 s"),
        ({"simulation__measurement_interval": 0.5}, "not a whole number of steps"),
        ({"simulation__duration": "ten"}, "is not a duration"),
        ({"simulation__timestep": 0}, "key simulation.timestep"),
        ({"simulation__duration": "9999d"}, "at most 100,000,000 steps"),
        ({"simulation__pace": -1}, "is not a pace"),
        ({"simulation": "soon"}, "is not a set of keys"),
        ({"model__feeder": "ieee13.dss"}, "ieee13.dss does not exist"),
        ({"model__loads": {"zip": [1, 1, 0]}}, "add up to 2"),
        ({"model__loads": {"scale": float("nan")}}, "key model.loads.scale"),
        ({"edm__backend": "other"}, "key edm.backend"),
        ({"chekcs": None}, 'Did you mean "checks"?'),
        ({"checks": ["voltage"]}, "needs a `type`"),
        ({"checks": [{"type": "voltage"}], "log__tables": ["ders"]}, "which log.tables leaves out"),
    ],
)
def test_a_bad_value_is_one_input_error(study, keys, message):
    assert message in study.input_error(**keys)


def test_overrides_replace_add_and_remove_keys(study):
    path = study.scenario(checks=[{"type": "voltage"}], der_sources=study.replay(a=("675", {0: 1})))
    overrides = {"checks.0.max_pu": 1.1, "checks.1": {"type": "voltage"}, "model.loads.scale": 1, "der_sources": None}
    run = me.run(path, overrides=overrides)
    assert [(check.name, check.passed) for check in run.checks] == [("voltage", True), ("voltage 2", False)]
    assert run.ders.empty
    with pytest.raises(me.InputError, match="checks is a list of 1"):
        me.run(path, overrides={"checks.5.max_pu": 1})


def test_an_override_of_null_gives_a_parts_key_its_default_again(study):
    checks = [{"type": "voltage", "max_pu": 1.2}]
    path = study.scenario(checks=checks, der_sources=[{"type": "batteries", "at": "675", "rated_w": 1}])
    run = me.run(path, overrides={"checks.0.max_pu": None, "der_sources.0.rated_w": None})
    assert run.checks[0].figures["max_pu"] == 1.05
    with pytest.raises(me.InputError, match="unknown key"):
        me.run(path, overrides={"checks.0.max_up": None})


REQUEST = {
    "simulation_config": {
        "start_time": str(START),
        "duration": "4",
        "run_realtime": True,
        "model_creation_config": {
            "load_scaling_factor": "0.5",
            "z_fraction": "0.2",
            "i_fraction": 0.8,
            "use_houses": "False",
        },
    }
}


@pytest.mark.parametrize("text", [json.dumps(REQUEST), f"  {REQUEST!r}\n", json.dumps(REQUEST)[:-1] + ",}"])
def test_the_originals_request_gives_defaults_and_keys_beside_it_win(study, text):
    study.write("Config.txt", text)
    run = study.run(simulation={"file": "Config.txt", "duration": 1}, model__loads={"scale": 0.7})
    simulation, loads = resolved(run)["simulation"], resolved(run)["model"]["loads"]
    assert (simulation["start_time"], simulation["duration"], simulation["pace"]) == (START, 1, "realtime")
    assert (loads["scale"], loads["zip"]) == (0.7, [0.2, 0.8, 0])
    assert run.warnings == []


def test_what_a_request_asks_beyond_the_engine_is_a_warning(study):
    creation = {"schedule_name": "ieeezipload", "use_houses": "true", "load_scaling_factor": 2}
    request = {
        "power_system_configs": [{"simulator_config": {"model_creation_config": creation}}],
        "simulation_config": {"start_time": START, "duration": 2, "run_realtime": "false"},
        "application_config": {"applications": [{"name": "sample"}]},
    }
    run = study.run(simulation={"file": study.write("request.json", json.dumps(request))})
    assert resolved(run)["model"]["loads"]["scale"] == 2
    for warning, word in zip(run.warnings, ["use_houses", "applications", "ieeezipload"], strict=True):
        assert word in warning


def test_a_request_is_data_and_never_run(study):
    study.write("Config.txt", "{'simulation_config': open('made', 'w')}")
    assert "neither JSON nor a Python literal" in study.input_error(simulation={"file": "Config.txt"})
    assert not (study.folder / "made").exists()


@pytest.mark.parametrize("bus", ["0675", "1e3", "no", "1_0"])
def test_a_bus_keeps_the_name_that_was_typed(study, bus):
    study.write("small.dss", TWO_BUSES.replace("=end", f"={bus}"))
    checks = f"checks: [{{type: voltage, at: {bus}}}]"
    study.write("s.yaml", f"model: {{feeder: small.dss}}\nsimulation: {{start_time: {START}, duration: 1}}\n{checks}")
    assert me.run("s.yaml").checks[0].figures["lowest_at"].startswith(f"{bus}.")


def test_the_resolved_scenario_runs_again_to_the_same_tables(study):
    first = me.run(ROOT / "config" / "starter.yaml")
    again = me.run(first.folder / "scenario.resolved.yaml")
    assert len(set(powers(first, "solar"))) > 50
    for table in ("voltages", "feeder_head", "ders", "branches", "controls", "groups", "fleets", "events"):
        pd.testing.assert_frame_equal(getattr(first, table), getattr(again, table), check_exact=True)
