import math
import re
import socket
import subprocess
import sys
from collections import defaultdict

import pytest

import me
from tests.scenarios import ME, ROOT, START, closed_loop, events, warned

SHIPPED = ROOT / "config" / "protocols"
BATTERY = [{"type": "batteries", "at": "675"}]
BOTH = [{"type": "sunspec"}, {"type": "openadr"}]


@pytest.mark.long
def test_the_paced_scenarios_pass_with_their_outside_derms(study):
    """Side by side, since they mostly sleep. Each leaves its DERMS 10 s of wall time to respond."""
    processes = {
        name: subprocess.Popen(
            [*ME, "run", "--config", SHIPPED / f"{name}.yaml", "--out", name], stdout=subprocess.PIPE
        )
        for name in ("sunspec", "openadr")
    }
    outputs = {name: process.communicate()[0].decode() for name, process in processes.items()}
    for name, process in processes.items():
        assert process.returncode == 0 and "PASSED service1" in outputs[name], outputs[name]
        assert not (study.folder / name / "twin" / "protocols.json").exists()
    assert events(me.load_run("openadr"), "opt_in").subject.tolist() == ["service1"]
    assert set(events(me.load_run("sunspec"), "written").subject) == {f"bess-{number}" for number in range(1, 7)}


@pytest.mark.long
def test_the_ieee2030_5_scenarios_pass_with_their_outside_programs(study):
    names = ("ieee2030_5_server", "ieee2030_5_clients")
    commands = [[*ME, "run", "--config", SHIPPED / f"{name}.yaml", "--out", name] for name in names]
    for process in [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for command in commands]:
        output = process.communicate()[0]
        assert process.returncode == 0 and "PASSED service1" in output and "PASSED schema" in output, output
    assert set(events(me.load_run(names[0]), "written").subject) == {"bess-1", "bess-2", "bess-3"}
    assert not any(b"PRIVATE KEY" in path.read_bytes() for path in study.folder.rglob("*") if path.is_file())
    source = (SHIPPED / "ieee2030_5_utility.py").read_text()
    assert set(re.findall(r"^(?:import|from) (\w+)", source, re.MULTILINE)) <= sys.stdlib_module_names


@pytest.mark.parametrize("name", ["sunspec", "openadr", "home", "ieee2030_5_server", "ieee2030_5_clients"])
def test_with_no_derms_a_scenario_fails_and_no_server_starts(study, name, monkeypatch):
    monkeypatch.delattr(socket, "create_server")
    run = me.run(SHIPPED / f"{name}.yaml", overrides={"derms": None, "simulation.pace": "fast"})
    assert run.status == "failed" and run.checks[0].name in ("service1", "feeder_head")
    assert not any(check.passed for check in run.checks)


@pytest.mark.long
def test_nrels_home_holds_its_bands_with_whole_percents_at_each_devices_own_period(study):
    run = me.run(SHIPPED / "home.yaml")
    assert run.passed, run.checks
    seconds = defaultdict(set)
    for event in events(run, "written").itertuples():
        assert all(
            point.rstrip(".").partition(" = ")[2].lstrip("-").isdigit() for point in event.message.split(", ")[1:]
        )
        seconds[event.subject].add(int(event.time - START - 1))
    periods_s = {der: math.gcd(*times) for der, times in seconds.items()}  # only a new value leaves an event
    assert periods_s == {"first-pv-1": 15, "second-pv-1": 5, "battery-1": 10, "ev-1": 10}


@pytest.mark.long
def test_nrels_home_keeps_under_its_breaker_when_asked_for_more(study):
    bands = (SHIPPED / "home_bands.xml").read_text().replace("<min_power>7", "<min_power>6")
    schedule = study.write("bands.xml", bands.replace("<max_power>7", "<max_power>6"))
    away = {"grid_operator.schedule": str(schedule), "der_sources.3.arrival": "18:00", "simulation.duration": "2min"}
    fed_w = -me.run(SHIPPED / "home.yaml", overrides=away).ders.groupby("time").p_w.sum()
    assert 11_800 < fed_w.max() <= 12_000  # of 13,360 W that it has


def test_protocols_that_nobody_uses_change_nothing_and_are_warned_of(study):
    keys = closed_loop(study, simulation={"start_time": START, "duration": 45}, checks=[])
    keys["der_sources"] += [
        {"type": kind, "count": 5, "at": "group-1"} for kind in ("water_heaters", "ev_chargers", "pv")
    ]
    plain, served = study.run(**keys), study.run(**keys | {"derms": {"type": "proportional", "protocols": BOTH}})
    assert served.ders.equals(plain.ders)
    assert [warning.partition(": the ")[2] for warning in warned(served)] == [
        "DERMS sent no request by sunspec.",
        "DERMS sent no request by openadr.",
    ]
    assert me.run(served.folder / "scenario.resolved.yaml").warnings != []


def test_an_external_derms_that_never_comes_fails_the_run(study):
    derms = {"type": "external", "timeout": 0.1, "protocols": BOTH}
    (verdict,) = study.run(derms=derms, der_sources=BATTERY, simulation__pace=100).checks
    assert not verdict.passed and "never connected by a protocol" in verdict.reason


@pytest.mark.parametrize("protocol", ["sunspec", "openadr"])
def test_a_port_in_use_is_bad_input(study, protocol):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        error = study.input_error(
            derms={"type": "http", "protocols": [{"type": protocol, "port": port}]}, der_sources=BATTERY
        )
    assert "derms.protocols.0" in error and f"port {port}: Address already in use. Choose another." in error


@pytest.mark.parametrize(
    ("library", "extra", "keys"),
    [
        ("pymodbus", "sunspec", {"derms": {"type": "http", "protocols": BOTH[:1]}}),
        ("openleadr", "openadr", {"derms": {"type": "http", "protocols": BOTH[1:]}}),
        ("py20305", "ieee2030", {"derms": {"type": "http", "protocols": [{"type": "ieee2030_5"}]}}),
        ("py20305", "ieee2030", {"derms": {"type": "http", "protocols": [{"type": "ieee2030_5_client"}]}}),
        ("sunspec2", "sunspec", {"der_sources": [{"type": "sunspec"}]}),
    ],
)
def test_a_missing_extra_is_bad_input_with_its_hint(study, monkeypatch, library, extra, keys):
    for name in [library, *sys.modules]:
        if name.partition(".")[0] == library:
            monkeypatch.setitem(sys.modules, name, None)
        elif name.startswith("me.") and f".{extra}" in name:
            monkeypatch.delitem(sys.modules, name)
    assert f'pip install ".[{extra}]"' in study.input_error(**keys)


@pytest.mark.parametrize(
    ("derms", "keys", "cause"),
    [
        ({"type": "external"}, {}, "has no way in"),
        ({"type": "external", "protocols": BOTH}, {"simulation__pace": "fast"}, "a fast run would outrun it"),
        ({"type": "http", "protocols": "sunspec"}, {}, "is not a list"),
        ({"type": "http", "protocols": [{"type": "sunspek"}]}, {}, 'Did you mean "sunspec"?'),
        ({"type": "http", "protocols": BOTH[:1] * 2}, {}, "already among the protocols"),
        ({"type": "http", "protocols": BOTH[:1]}, {"der_sources": []}, "no DER to serve"),
        ({"type": "http", "protocols": [{"type": "openadr", "poll": 0.5}]}, {}, "only whole seconds"),
        (
            {"type": "external", "protocols": BOTH[:1]},
            {"links": [{"path": "services", "delay": 1}]},
            "carries services",
        ),
    ],
)
def test_what_cannot_work_is_refused_before_the_run(study, derms, keys, cause):
    assert cause in study.input_error(derms=derms, **{"der_sources": BATTERY, "simulation__pace": 100} | keys)


def test_links_act_on_a_derms_that_works_through_files_and_a_protocol(study):
    derms = {"type": "files", "command": ["sleep", "100"], "warm_up": 0, "protocols": BOTH[:1]}
    run = study.run(derms=derms, der_sources=BATTERY, simulation__pace=1000, links=[{"path": "telemetry", "drop": 1}])
    assert run.links.lost.sum() == 6
