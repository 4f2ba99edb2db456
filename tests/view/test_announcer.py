"""The terminal's lines in a paced run."""

import pytest

from me.cli.view import announcer_for
from me.core.edm_core import EDMCore
from me.view import announcer
from me.view.announcer import Throttle
from tests.scenarios import START, bands_xml, closed_loop, scripted, two_buses


def lines_of(study, capsys, **keys):
    with EDMCore(study.scenario(**keys), {}) as core:
        core.add(announcer_for(core.setup))
        core.run(None, report=False)
    return [line.replace("2019-10-02T18:", "") for line in capsys.readouterr().out.splitlines()]


def test_a_limit_gets_a_line_when_it_is_broken_and_one_when_it_is_kept_again(study, capsys):
    """The line has 1 Ω and 2 Ω, so 3.3 MW and 0.1 Mvar take about 2.4% off 12.47 kV, and draw 156 A of its 100."""
    keys = two_buses(study, 8, der_sources=study.replay(big=("end", {0: 0, 2: 3e6, 5: 0})))
    keys["checks"] = [
        {"type": "voltage", "min_pu": 0.99},
        {"type": "voltage", "min_pu": 0.99, "ignore": ["end"], "name": "head only"},
        {"type": "loading", "after": 3},
        {"type": "feeder_head", "max_p_w": 5e5},
    ]
    lines = lines_of(study, capsys, **keys)
    assert [line[:28] for line in lines[:3]] == [
        "VIOLATION 00:02Z voltage: en",
        "VIOLATION 00:02Z feeder_head",
        "VIOLATION 00:03Z loading: li",
    ]
    assert "is at 0.97" in lines[0] and "below 0.99 (3 nodes outside)" in lines[0] and "is at 156." in lines[2]
    assert lines[3:] == [
        f"CLEARED 00:05Z {name}: within the limit again, after {seconds} s."
        for name, seconds in (("voltage", 3), ("loading", 2), ("feeder_head", 3))
    ]


def test_a_rule_of_the_operator_and_a_posted_band_are_limits_too(study, capsys):
    keys = two_buses(study, 8, der_sources=study.replay(big=("end", {0: 0, 2: 3e6})))
    band = study.write("band.xml", bands_xml({"max_power": 5e5}))
    keys["grid_operator"] = {"schedule": band, "rules": [{"type": "feeder_head", "max_p_w": 1e6, "dwell": 2}]}
    lines = lines_of(study, capsys, **keys, checks=[{"type": "feeder_head", "posted": True, "response_time": 4}])
    assert [line.partition(": ")[0] for line in lines if line.startswith("VIOLATION")] == [
        "VIOLATION 00:02Z the operator's rule feeder_head",
        "VIOLATION 00:04Z feeder_head",
    ]
    assert "the feeder draws 3.3" in lines[-1] and lines[-1].startswith("SERVICE 00:05Z service")


@pytest.mark.long
def test_a_posted_limit_is_broken_once_the_response_time_is_over(study, capsys):
    service = {"type": "export_limit", "limit_w": 0, "group": "group-1", "begins": 10, "duration": 100}
    keys = closed_loop(study, grid_operator={"services": [service]}, model__loads={"scale": 0.001})
    keys |= {"der_sources": [{"type": "pv", "customers": 1, "longitude_deg": -90}], "derms": scripted(study, "{}")}
    (line,) = [line for line in lines_of(study, capsys, **keys) if line.startswith("VIOLATION")]
    assert line.startswith("VIOLATION 00:40Z service1: ") and "against a limit of 0 W" in line


def test_a_flood_is_held_back_and_its_latest_line_comes_in_its_turn(monkeypatch):
    now, said = [announcer.wall.monotonic() + 1], []
    monkeypatch.setattr(announcer.wall, "monotonic", lambda: now[0])
    lines = Throttle(lambda _, line: said.append(line))
    for number in range(1000):
        lines.add("flood", "VIOLATION", str(number))
    lines.add("other", "SERVICE", "posted")
    lines.release()
    assert said == [*"01234567", "posted"]
    now[0] += 10
    lines.release()
    assert said[9:] == ["999 [991 such lines before it left out]"]


@pytest.mark.long
def test_only_a_paced_run_tells_its_services_and_a_name_cannot_forge_a_line(study):
    service = {"type": "power_change", "group": "group-1", "power_w": -5000, "begins": 4, "duration": 4, "notice": 2}
    keys = closed_loop(study, grid_operator={"services": [service | {"name": "peak\nPASSED x"}]}, checks=[])
    scenario = study.scenario(**keys | {"simulation": {"start_time": START, "duration": 10}})
    assert "SERVICE" not in study.me("run", "--config", scenario).stdout
    posted, begins, over, *_ = study.me("run", "--config", scenario, "--set", "simulation.pace=100").stdout.splitlines()
    assert posted.startswith("SERVICE 2019-10-02T18:00:02Z service1: peak") and "PASSED x" in posted
    assert begins == "SERVICE 2019-10-02T18:00:04Z service1 begins: group-1 is asked for a change of -5 kW."
    assert over == "SERVICE 2019-10-02T18:00:08Z service1 is over."
