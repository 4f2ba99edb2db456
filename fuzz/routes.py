"""Fuzz the HTTP routes of a run on loopback with schemathesis: python fuzz/routes.py [SECONDS] [pem]

With `pem`, they are the routes of the PEM coordinator.
"""

import json
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi import checks

import me
from me.hosting.child import Child
from me.hosting.sockets import free_port

FEEDER = Path(__file__).parent.parent / "models" / "ieee13" / "ieee13.dss"
IDS = ["bess-1", "BESS-2", "pv-1", "ev-1", "wh-1", "far", "DER1"]
ELEMENTS = ["line.632-633", "671-692", "Transformer.REG_A"]
CHECKS = [
    not_a_server_error,
    checks.status_code_conformance,
    checks.content_type_conformance,
    checks.response_schema_conformance,
]
HANG_S = 30
PIECES = [*'PQ,;\t\n\r"-.e 019\x00', "P,", "\nQ,", "4500", "9" * 400]
HEATER_BODIES = st.lists(st.sampled_from(PIECES)).map(lambda pieces: "P," + "".join(pieces))
POWERS = st.dictionaries(st.sampled_from(["p_w", "q_var"]), st.floats(-1e15, 1e15) | st.integers() | st.none())
SHARES = st.floats(-1, 1)
CURVES = st.just(True) | st.lists(st.tuples(st.floats(0, 1), SHARES).map(list), min_size=2, max_size=4)
MODES = st.fixed_dictionaries(  # few of the commands that are made from the schema are within range
    {},
    optional=dict.fromkeys(["volt_var", "volt_watt", "watt_var"], CURVES)
    | dict.fromkeys(["export_limit_w", "import_limit_w", "ramp_w_per_s"], st.floats(0, 1e6))
    | {"power_factor": SHARES, "connected": st.booleans()},
)


def start_run(folder):
    (folder / "rwh").mkdir()
    (folder / "rwh" / "DER1_Bus632.csv").write_text("P,0\n")
    fleets = {"batteries": "bess", "pv": "pv", "ev_chargers": "ev", "water_heaters": "wh"}
    scenario = {
        "model": {"feeder": str(FEEDER)},
        "simulation": {"start_time": 1570039200, "duration": "30d"},
        "der_sources": [
            *({"type": kind, "name": name, "customers": 0.15} for kind, name in fleets.items()),
            {"type": "remote", "locations": {"far": "671"}},
            {"type": "rwh", "path": "rwh"},
        ],
        "grid_operator": {"market": {"prices": "prices.csv"}},
        "derms": {"type": "http", "timeout": "1h"},
        "links": [{"path": "elements", "delay": [0, 3], "drop": 0.5, "noise": 0.1}],
    }
    (folder / "prices.csv").write_text("Time (h),price_per_mwh\n0,40\n720,50\n")
    (folder / "fuzz.yaml").write_text(json.dumps(scenario))
    command = [sys.executable, "-m", "me", "run", "--verbose", "--config", "fuzz.yaml", "--out", "out"]
    return subprocess.Popen(command, cwd=folder, stderr=subprocess.PIPE, text=True)


def aim_at_real_ders(case, der, power, modes, heater_body):
    """Made-up ids only ever reach the answer that there is no such DER."""
    if "id" in (case.path_parameters or {}):
        case.path_parameters["id"], case.body = der, power
    elif case.path == "/der":
        case.query, case.body = {"heater": "DER1_Bus632"}, heater_body
    elif case.path == "/v1/below":
        case.query = {"element": ELEMENTS[len(heater_body) % len(ELEMENTS)]}
    elif case.path == "/v1/bid" and isinstance(case.body, dict):
        case.body |= {"begins": 1570039200 + 300 * len(heater_body), "demand_w": list(power.values())}
    elif isinstance(case.body, dict) and isinstance(case.body.get("commands"), dict):
        case.body["commands"] = dict(zip(IDS, case.body["commands"].values(), strict=False)) | {der: power | modes}


def fuzz(operation, mode, answers):
    @settings(max_examples=100, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(
        operation.as_strategy(generation_mode=mode),
        st.none() | st.tuples(st.sampled_from(IDS), POWERS, MODES, HEATER_BODIES),
    )
    def call(case, aim):
        if aim:
            aim_at_real_ders(case, *aim)
        response = case.call_and_validate(checks=CHECKS, timeout=HANG_S, allow_redirects=False)
        answers[operation.label, response.status_code] += 1

    if mode is schemathesis.GenerationMode.POSITIVE or operation.body or operation.query:  # or it has no wrong input
        call()


def fuzz_all(url, seconds, answers):
    schema = schemathesis.openapi.from_url(f"{url}/openapi.json", wait_for_schema=HANG_S)
    deadline = time.monotonic() + seconds
    try:
        while time.monotonic() < deadline:
            for operation in schema.get_all_operations():
                for mode in schemathesis.GenerationMode:
                    fuzz(operation.ok(), mode, answers)
    finally:
        for (route, status), number in sorted(answers.items()):
            print(f"{number:8,}  {status}  {route}")


def of_the_coordinator(seconds):
    port = free_port()
    child = Child.of_module("me.controllers.pem.server", environment={"ME_PORT": str(port)}, log=sys.stderr.buffer)
    try:
        fuzz_all(f"http://127.0.0.1:{port}", seconds, answers := Counter())
    finally:
        child.stop()
    print(f"{answers.total():,} requests, with no finding.")


def of_a_run(seconds):
    answers = Counter()
    with tempfile.TemporaryDirectory() as folder, start_run(Path(folder)) as process:
        try:
            url = re.search(r"http://127\.0\.0\.1:\d+", process.stderr.readline())[0]
            fuzz_all(url, seconds, answers)
        finally:
            process.send_signal(signal.SIGINT)
            said = process.communicate(timeout=120)[1]
        run = me.load_run(Path(folder, "out"))
        assert (process.returncode, run.status) == (130, "interrupted"), said
    print(f"{answers.total():,} requests and {run.summary['steps']:,} steps, with no finding.")


if __name__ == "__main__":
    os.environ["no_proxy"] = "127.0.0.1"
    (of_the_coordinator if "pem" in sys.argv[2:] else of_a_run)(float(sys.argv[1]) if sys.argv[1:] else 600)
