"""Fuzz the routes of `me view` on loopback with schemathesis: python fuzz/view.py [SECONDS]"""

import os
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import schemathesis
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from schemathesis.checks import not_a_server_error

import me
from me.hosting.server import HTTPServer
from me.view.routes import page_app, routes
from me.view.shown_run import ShownRun

ROOT = Path(__file__).parent.parent
HANG_S = 30
# Made-up values only ever reach the answer that there is no such run, name or time.
NAMED = st.sampled_from([("der", "bess-1"), ("bus", "end"), ("bus", "675"), ("customer", "town"), ("customer", "671")])
REAL = st.fixed_dictionaries(
    {"run": st.integers(0, 1)},
    optional={
        "at": st.floats().map(str) | st.integers(-5, 200).map(str) | st.times().map(str) | st.datetimes().map(str),
        "sort": st.sampled_from(["p_w", "-p_w", "-", "soc", "voltage_pu", "-last heard"]),
        "wanted": st.just(""),
    },
)


def fuzz(operation, mode, url, answers):
    @settings(max_examples=100, deadline=None, database=None, suppress_health_check=list(HealthCheck))
    @given(operation.as_strategy(generation_mode=mode), st.none() | REAL, NAMED)
    def call(case, real, named):
        if real:
            case.query = {**(case.query or {}), **real, "kind": named[0], "name": named[1]}
        response = case.call_and_validate(url, checks=[not_a_server_error], timeout=HANG_S, allow_redirects=False)
        assert "is damaged" not in response.text, response.text
        answers[operation.label, response.status_code] += 1

    if operation.query:
        call()


def fuzz_all(folders, seconds):
    runs, server, answers = [ShownRun(folder) for folder in folders], HTTPServer("fuzz"), Counter()
    schema, deadline = schemathesis.openapi.from_dict(routes(runs).openapi()), time.monotonic() + seconds
    server.start(page_app(runs))
    try:
        while time.monotonic() < deadline:
            for operation in schema.get_all_operations():
                for mode in schemathesis.GenerationMode:
                    fuzz(operation.ok(), mode, server.url, answers)
    finally:
        server.close()
        for (route, status), number in sorted(answers.items()):
            print(f"{number:8,}  {status}  {route}")
    print(f"{answers.total():,} requests, with no finding.")


if __name__ == "__main__":
    os.environ["no_proxy"] = "127.0.0.1"
    derms = {"type": "http", "command": [sys.executable, str(ROOT / "examples" / "http_derms.py")]}
    with tempfile.TemporaryDirectory() as out:
        run = me.run(ROOT / "config/acceptance/cancelled.yaml", out=out, overrides={"derms": derms, "checks": None})
        fuzz_all([run.folder, ROOT / "tests/releases/r44898d4/service"], float(sys.argv[1]) if sys.argv[1:] else 600)
