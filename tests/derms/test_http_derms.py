import http.client
import json
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import psutil
import pytest

import me
from me.derms import element_observer
from me.derms.http import schemas
from me.hosting.sockets import free_port
from tests.scenarios import ME, ROOT, START, at, closed_loop, events, powers, scripted

PRELUDE = """
import json, os, subprocess, sys, time, urllib.request
def call(route, body=None):
    request = urllib.request.Request(os.environ["ME_URL"] + route, body and json.dumps(body).encode())
    return json.load(urllib.request.urlopen(request))
"""
FLEETS = [
    {"type": "batteries", "name": "bess", "count": 2, "at": "675"},
    {"type": "water_heaters", "at": "675"},
    {"type": "pv", "at": "675"},
    {"type": "ev_chargers", "at": "675", "arrival": "18:00"},
]


def program(study, body, **keys):
    study.write("derms.py", PRELUDE + body)
    return {"type": "http", "command": [sys.executable, "derms.py"]} | keys


@contextmanager
def joined(study, derms=None, headers=None, **keys):
    """The test is the DERMS, and joins a run by itself. Afterwards `call.run` is the run."""
    port = free_port()

    def call(method, route, body=None, **more_headers):
        data = body if isinstance(body, bytes | None) else json.dumps(body).encode()
        for _ in range(600):
            try:
                connection = http.client.HTTPConnection("127.0.0.1", port, timeout=60)
                connection.request(method, route, data, (headers or {}) | more_headers)
                break
            except ConnectionRefusedError:
                assert not running.done(), running.result()
                time.sleep(0.05)
        response = connection.getresponse()
        answer = response.read()
        connection.close()
        return response.status, json.loads(answer) if answer.startswith(b"{") else answer

    scenario = study.scenario(
        derms={"type": "http", "port": port, "timeout": 15} | (derms or {}), **{"der_sources": FLEETS} | keys
    )
    with ThreadPoolExecutor() as pool:
        running = pool.submit(me.run, scenario)
        yield call
        done = call.__dict__.get("done")
        while not done:
            done = call("POST", "/v1/step", {"commands": {}})[1]["done"]
        call.run = running.result()


def test_a_program_that_me_starts_moves_a_fast_run_on_step_by_step(study):
    body = """
for step in range(6):
    done = call("/v1/step", {"commands": {"bess-1": {"p_w": 10 * step}}})["done"]
print(done)
"""
    run = study.run(derms=program(study, body), der_sources=FLEETS[:1])
    assert (run.passed, powers(run, "bess-1")) == (True, [0, 10, 20, 30, 40, 50])
    assert (run.folder / "derms.log").read_text() == "True\n"


@pytest.mark.long
def test_the_run_waits_for_each_step_and_the_answer_to_the_last_is_done(study):
    with joined(study) as call:
        schemas.Site.model_validate(call("GET", "/v1/site")[1], extra="forbid")
        time.sleep(0.2)
        first = call("GET", "/v1/observation")[1]
        seen = [first] + [call("POST", "/v1/step", {"commands": {"bess-1": {"p_w": 10 * n}}})[1] for n in range(6)]
        call.done = True
    assert [(each["time"] - START, each["done"]) for each in seen] == [(n, n == 6) for n in range(7)]
    assert powers(call.run, "bess-1") == [0, 10, 20, 30, 40, 50]
    for observation in seen:
        schemas.Observation.model_validate(observation, extra="forbid")


@pytest.mark.long
def test_commands_without_a_step_are_told_what_will_become_of_them(study):
    sent = {
        "bess-1": {"p_w": -3000, "q_var": 100},
        "bess-2": {"p_w": 5000, "q_var": 100},
        "heater-1": {"p_w": 3000},
        "pv-1": {"p_w": -100},
        "ev-1": {"p_w": 1680},
        "nobody": None,
    }
    with joined(study) as call:
        answer = call("POST", "/v1/commands", {"commands": sent})[1]["commands"]
        assert call("GET", "/v1/observation")[1]["time"] == START
    assert [each["status"] for each in answer.values()] == ["applied", *["clipped"] * 3, "applied", "refused"]
    assert events(call.run, "clipped").subject.tolist() == ["bess-2", "heater-1", "pv-1"]
    assert powers(call.run, "bess-1") == [-3000] * 6


def test_bad_requests_are_refused_on_the_record_and_the_run_goes_on(study):
    too_large = b" " * (32 * 2**20 + 1)
    bodies = [b"{not json", b"[" * 100_000, b"\xff\xfe", [1], {"commands": [1]}, {"bess-1": {"p_w": 1}}, too_large]
    with joined(study) as call:
        assert [call("POST", "/v1/step", body)[0] for body in bodies] == [400, 400, 400, 422, 422, 422, 413]
        assert call("GET", "/v1/observation")[1]["time"] == START
        status, answer = call("POST", "/v1/step", b'{"commands": {"bess-1": {"p_w": NaN}, "bess-2": {"p_w": 5}}}')
    assert (status, list(answer["refused"])) == (200, ["bess-1"])
    assert (call.run.passed, len(events(call.run, "refused"))) == (True, 8)
    assert (powers(call.run, "bess-1")[0], powers(call.run, "bess-2")[0]) == (0, 5)


@pytest.mark.long
def test_emulated_ders_report_by_the_new_route_and_by_the_originals(study):
    study.write("live/DER00001_Bus632.csv", "P,100\n")
    sources = [{"type": "remote", "locations": {"lab/1": 675}}, {"type": "rwh", "path": "live"}, FLEETS[0]]
    keys = closed_loop(study, der_sources=sources, checks=[])
    del keys["derms"]
    keys["simulation"] |= {"duration": 7, "measurement_interval": 1}
    with joined(study, **keys) as call:
        assert b"<service1>" not in call("GET", "/services")[1]
        for _ in range(5):
            call("POST", "/v1/step")
        assert b"<power>-20000</power>" in call("GET", "/services")[1]
        requests = [
            ("PUT", "/v1/ders/lab%2F1", {"p_w": 4500}, 200),
            ("POST", "/der?DER00001_Bus632", b"P,4400", 200),
            ("POST", "/der?DER00001_Bus633", b"P,1", 404),
            ("POST", "/der?DER00001_Bus632", b"P,much", 422),
            ("PUT", "/v1/ders/nobody", {"p_w": 1}, 404),
            ("PUT", "/v1/ders/bess-1", {"p_w": 1}, 409),
            ("PUT", "/v1/ders/lab%2F1", {"p_w": None}, 422),
        ]
        assert [call(*request[:3])[0] for request in requests] == [request[3] for request in requests]
    assert (powers(call.run, "lab/1"), powers(call.run, "DER00001")) == ([0] * 5 + [4500] * 2, [100] * 5 + [4400] * 2)


@pytest.mark.long
def test_openapi_describes_every_route(study):
    with joined(study) as call:
        paths = call("GET", "/openapi.json")[1]["paths"]
    assert set(paths) == {
        "/v1/site",
        "/v1/below",
        "/v1/observation",
        "/v1/step",
        "/v1/commands",
        "/v1/log",
        "/v1/linear-model",
        "/v1/bid",
        "/v1/ders/{id}",
        "/services",
        "/der",
    }
    assert "commands" in paths["/v1/step"]["post"]["requestBody"]["content"]["application/json"]["schema"]["properties"]


@pytest.mark.long
def test_away_from_loopback_the_server_needs_a_token(study, monkeypatch):
    monkeypatch.delenv("ME_TOKEN", raising=False)
    assert "ME_TOKEN" in study.input_error(derms={"type": "http", "host": "0.0.0.0"})
    monkeypatch.setenv("ME_TOKEN", "s3cret-of-this-test")
    with joined(study, {"host": "0.0.0.0"}, {"Authorization": "Bearer s3cret-of-this-test"}) as call:
        assert [call("GET", "/v1/site", Authorization=wrong)[0] for wrong in ("", "Bearer other")] == [401, 401]
    assert not [path for path in call.run.folder.rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()]


@pytest.mark.long
def test_a_web_page_cannot_drive_the_server_on_loopback(study):
    with joined(study) as call:
        assert call("POST", "/v1/step", Origin="https://pages.example")[0] == 403
        assert call("GET", "/v1/site", Host="rebound.example")[0] == 403


@pytest.mark.long
def test_a_port_in_use_and_a_command_that_does_not_exist_are_bad_input(study):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert "already in use" in study.input_error(derms={"type": "http", "port": taken.getsockname()[1]})
    assert "is not found" in study.input_error(derms={"type": "http", "command": "no-such-derms --fast"})
    assert "Set simulation.pace" in study.input_error(derms={"type": "files", "command": ["python", "derms.py"]})


@pytest.mark.long
def test_a_paced_run_does_not_wait_for_a_slow_derms(study):
    body = """
times = []
while not times or not observation["done"]:
    observation = call("/v1/step", {"commands": {"bess-1": {"p_w": 50}}})
    times.append(observation["time"])
    time.sleep(0.3)
print(len(times))
"""
    run = study.run(derms=program(study, body), der_sources=FLEETS, simulation__duration=100, simulation__pace=50)
    assert (run.passed, powers(run, "bess-1")[-1]) == (True, 50)
    assert 1 < int((run.folder / "derms.log").read_text()) < 50


# Starts a child that detaches itself and ignores SIGTERM, which must not outlive the run either.
WITH_A_CHILD = """
stubborn = "import signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); time.sleep(120)"
child = subprocess.Popen([sys.executable, "-c", stubborn], start_new_session=True)
print("my pids", os.getpid(), child.pid, flush=True)
"""


def survivors(folder):
    pids = map(int, (folder / "derms.log").read_text().splitlines()[0].split()[2:])
    return [pid for pid in pids if psutil.pid_exists(pid) and psutil.Process(pid).status() != psutil.STATUS_ZOMBIE]


@pytest.mark.parametrize(
    ("body", "pace", "reason", "steps"),
    [
        (
            "[call('/v1/step', {'commands': {}}) for _ in range(3)]; 1 / 0",
            "fast",
            'crashed with exit code 1. Its last line in derms.log is "Zero',
            3,
        ),
        ("call('/v1/step', {'commands': {}})", "fast", "exited before the run was over", 1),
        ("call('/v1/step', {'commands': {}}); time.sleep(60)", "fast", "hung: it sent no POST /v1/step within 2 s", 1),
        ("call('/v1/site'); time.sleep(60)", 2, "hung: it sent no request for 2 s", None),
        ("time.sleep(60)", "fast", "never connected", 0),
    ],
)
@pytest.mark.long
def test_a_derms_that_crashes_hangs_or_never_connects_fails_and_leaves_no_process(study, body, pace, reason, steps):
    run = study.run(
        derms=program(study, WITH_A_CHILD + body, timeout=2), simulation__pace=pace, simulation__duration=60
    )
    assert run.status == "failed"
    assert reason in run.checks[0].reason
    assert steps in (None, run.voltages.time.nunique())
    assert survivors(run.folder) == []


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
@pytest.mark.long
def test_no_process_of_the_derms_outlives_a_run_that_is_killed(study, ending):
    scenario = study.scenario(derms=program(study, WITH_A_CHILD + "time.sleep(60)"))
    log = study.folder / "out" / "derms.log"
    with subprocess.Popen([*ME, "run", "--config", scenario, "--out", "out"], stderr=subprocess.DEVNULL) as process:
        while process.poll() is None and not (log.exists() and log.read_text()):
            time.sleep(0.05)
        assert len(survivors(log.parent)) == 2
        process.send_signal(ending)
    deadline = time.monotonic() + 20
    while survivors(log.parent) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert survivors(log.parent) == []


FILES_DERMS = """
import os, pathlib, time, xml.etree.ElementTree as xml
while True:
    now = float(pathlib.Path(os.environ["ME_CLOCK"]).read_text())
    posted = xml.parse(os.environ["ME_POSTED"]).getroot()
    opens = [float(s.findtext("start_time")) + float(s.findtext("interval_start")) for s in posted]
    pathlib.Path("live/DER1_Bus675.csv").write_text(f"P,{{30000 + {} * any(0 <= now - at < 120 for at in opens)}}\\n")
    time.sleep(0.005)
"""
STEPPING_DERMS = """
o = call("/v1/observation")
while not o["done"]:
    p_w = {} * any(s["begins"] <= o["time"] for s in o["services"])
    o = call("/v1/step", {{"commands": {{"bess-1": {{"p_w": p_w}}}}}})
"""


@pytest.mark.parametrize(("power_w", "reason"), [(-20000, "and let go"), (-10000, "fell short: it gave at most 50%")])
@pytest.mark.long
def test_the_three_ways_give_the_same_verdict(study, power_w, reason):
    battery = {"der_sources": [{"type": "batteries", "name": "bess", "at": "675", "rated_w": 30000}]}
    in_python = scripted(study, f"fleet('bess', {power_w} * any(s.begins <= o.time for s in o.services))")
    by_python = study.run(**closed_loop(study, derms=in_python, **battery))
    by_http = study.run(**closed_loop(study, derms=program(study, STEPPING_DERMS.format(power_w)), **battery))
    study.write("live/DER1_Bus675.csv", "P,30000\n")
    study.write("files.py", FILES_DERMS.format(power_w))
    files = {"derms": {"type": "files", "command": "python files.py"}, "der_sources": [{"type": "rwh", "path": "live"}]}
    by_files = study.run(**closed_loop(study, **files, simulation__pace=50))
    assert by_python.checks == by_http.checks
    assert by_python.ders.equals(by_http.ders)
    assert [reason in run.checks[0].reason for run in (by_python, by_files)] == [True, True]
    assert by_files.passed == by_python.passed == (power_w == -20000)


@pytest.mark.long
def test_the_example_is_given_a_token_when_it_needs_one(study, monkeypatch):
    monkeypatch.delenv("ME_TOKEN", raising=False)
    derms = {"type": "http", "host": "0.0.0.0", "command": ["python", ROOT / "examples/http_derms.py"]}
    assert study.run(**closed_loop(study, derms=derms)).passed


@pytest.mark.long
def test_the_json_of_an_observation_is_what_a_derms_in_python_sees(study):
    study.write("both.py", BOTH_FORMS)
    kinds = ("batteries", "ev_chargers", "pv", "water_heaters")
    fleets = [{"type": kind, "name": f'{kind} "é",', "count": 2, "at": "675"} for kind in kinds]
    offline = [{"type": "offline", "time": 2, "ders": 'batteries "é",-1'}]
    sources = [*study.replay(home=("671", {0: 0.1 + 2e-7j})), *fleets]
    for keys in ({"der_sources": sources, "disturbances": offline}, {}):
        run = study.run(derms={"type": "both.py:Both"}, **keys)
        assert run.passed, run.checks


BOTH_FORMS = """
import json, me
class Both(me.DERMS):
    def step(self, observation):
        assert json.loads(observation.to_json()) == dict(observation)
"""


@pytest.mark.long
def test_python_is_the_one_that_runs_me_whatever_the_path_has(study, monkeypatch):
    other = study.write("bin/python", "#!/bin/sh\nexit 3\n")
    other.chmod(0o755)
    monkeypatch.setenv("PATH", str(other.parent))
    derms = {"type": "http", "command": ["python", ROOT / "examples/http_derms.py"]}
    assert study.run(der_sources=FLEETS, derms=derms).passed
    by_its_path = study.run(der_sources=FLEETS, derms=derms | {"command": ["bin/python"]})
    assert "exit code 3" in by_its_path.checks[0].reason


@pytest.mark.long
def test_a_client_gets_the_elements_only_if_it_names_them_and_then_only_what_it_names(study, monkeypatch):
    made, make = [], element_observer.Elements
    monkeypatch.setattr(element_observer, "Elements", lambda feeder: made.append(feeder) or make(feeder))
    with joined(study, links=[{"path": "elements", "drop": 0.5}, {"path": "telemetry"}]) as call:
        usual = call("POST", "/v1/step", {})[1]
        assert "elements" not in {*call("GET", "/v1/site")[1], *usual, *usual["ages_s"]} and not made
        status, problem = call("POST", "/v1/step?keys=element", {})
        assert (status, problem["detail"]) == (422, 'keys: there is no key "element". Did you mean "elements"?')
        chosen = call("GET", "/v1/observation?keys=elements,ages_s&keys=ders")[1]
        assert list(chosen) == ["time", "done", "ders", "elements", "ages_s"]
        assert (chosen["time"], chosen["ders"]) == (START + 1, usual["ders"])
        assert call("POST", "/v1/step?keys=", {})[1] == {"time": START + 2, "done": False}
        site = call("GET", "/v1/site?keys=elements")[1]
        assert call("GET", "/v1/below?element=Line.632-633") == (200, {"buses": ["633", "634"]})
        assert [call("GET", f"/v1/below{query}")[0] for query in ("", "?element=nowhere")] == [422, 422]
    assert (list(site), site["elements"]["line.632-633"]["feeds"], len(made)) == (["elements"], ["633"], 1)
    assert set(chosen["ages_s"]["elements"]) == set(chosen["elements"]) < set(site["elements"])
    true_w = at(call.run.branches, 0).groupby("element", observed=True).p_w.sum()
    assert {name: each["p_w"] for name, each in chosen["elements"].items()} == pytest.approx(
        true_w[list(chosen["elements"])].to_dict(), abs=1
    )
