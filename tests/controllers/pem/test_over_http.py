import asyncio
import re
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import psutil
import pytest
from fastapi import HTTPException

from me.controllers.pem.server import build_app
from me.controllers.pem.terms import Heaters, Terms
from me.controllers.pem.waits import ANSWERS, SWITCHING
from me.hosting.sockets import free_port
from tests.protocols.test_messages import files_with
from tests.scenarios import ROOT, START, events

HTTP = {"transport": "http", "patience": "1000d"}  # so that a busy machine makes no answer late
CLOCK = {"start_time": START, "duration": 240, "timestep": 2, "pace": 80}
EXAMPLE = (ROOT / "examples" / "pem_coordinator.py").read_text()


def test_over_http_the_fleet_follows_the_reference_and_the_waits_are_drawn(study, small):
    before = psutil.Process().children(recursive=True)
    run = study.run(**small(HTTP | {"estimate_from": 0.5}, simulation=CLOCK))
    late = run.groups[(run.groups.group == "*") & (run.groups.time > START + 150)]
    assert late.p_w.median() == pytest.approx(290_000, abs=15_000)
    assert re.match(
        r"Of [\d,]{3,} requests over HTTP, half were answered within", events(run, "real_time").message.item()
    )
    assert {ANSWERS, SWITCHING} <= set(run.traces.chart) and "estimated" in set(run.traces.name)
    granted = run.messages[run.messages.answer_body.str.contains('"accepted":true')]
    assert set(granted.protocol + " " + granted.request) == {"pem POST /v1/message"}
    assert ANSWERS in (run.folder / "report.html").read_text()
    assert psutil.Process().children(recursive=True) == before


def test_if_the_coordinator_dies_the_devices_fall_back_and_the_run_fails_with_the_cause(study, small):
    last_words = f'if body["time"] > {START + 20}: print("out of luck"); os._exit(7)\n        '
    study.write("mortal.py", EXAMPLE.replace("if self.path ==", last_words + "if self.path ==", 1))
    run = study.run(**small(HTTP | {"command": [sys.executable, "mortal.py"]}, simulation=CLOCK))
    (verdict,) = run.checks
    assert not verdict.passed and "exit code 7" in verdict.reason and "out of luck" in verdict.reason
    fell_back = events(run, "fallback").time.item()
    commanded = run.fleets.groupby("time").commanded.sum()
    assert set(commanded[commanded.index < fell_back]) == {400} and set(commanded[commanded.index >= fell_back]) == {0}


@pytest.mark.long
def test_a_coordinator_that_hangs_shortly_before_the_end_fails_the_run(study, small):
    hang = f'if body["time"] > {START + 20}: __import__("time").sleep(600)\n        '
    study.write("sleepy.py", EXAMPLE.replace("if self.path ==", hang + "if self.path ==", 1))
    derms = HTTP | {"command": ["python", "sleepy.py"], "timeout": 5}
    (verdict,) = study.run(**small(derms, simulation=CLOCK | {"duration": 60})).checks
    assert not verdict.passed and "took no status" in verdict.reason


@pytest.fixture
def muddled():
    """A coordinator that grants every request, but not in the agreed form."""

    class Muddled(BaseHTTPRequestHandler):
        def do_POST(self):
            self.rfile.read(int(self.headers["Content-Length"]))
            self.send_response(200)
            self.end_headers()
            self.wfile.write(b'{"accepted": "yes"}')

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Muddled) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


@pytest.mark.long
def test_an_answer_of_the_wrong_form_is_a_denial_and_a_pace_that_is_not_kept_is_told(study, small, muddled):
    batteries = [{"type": "batteries", "count": 30, "at": "group-1", "soc": 0.75}]
    study.write("slow.py", SLOW_SOURCE)
    sources = [*batteries, {"type": "slow.py:Slow"}]
    run = study.run(**small(HTTP | {"url": muddled}, simulation=CLOCK | {"pace": 1e6}, der_sources=sources))
    warnings = " ".join(run.warnings)
    assert not run.fleets.p_w.any() and "did not always answer as it should" in warnings
    assert re.search(r"could not keep real time: a request left up to \d+\.\d+ s late", warnings)


def test_the_password_in_a_coordinators_url_is_in_no_verdict_and_no_table(study, small):
    address = f"127.0.0.1:{free_port()}"
    run = study.run(**small(HTTP | {"url": f"http://me:Uq7-own@{address}", "timeout": 0.1}, simulation=CLOCK))
    assert f"did not start at http://{address} " in run.checks[0].reason
    assert run.messages.answer.str.startswith("none: ").all() and set(run.messages.peer) == {address}
    assert run.peers.empty and files_with(run, "Uq7-own") == {"scenario.resolved.yaml"}


SLOW_SOURCE = """
import time, me
class Slow(me.DERSource):
    def ders(self):
        return [me.DER("slow", "671")]
    def power(self, now):
        time.sleep(0.01)
        return [0]
"""


def test_a_coordinator_that_is_not_there_fails_the_run(study, small):
    with socket.socket() as unheard:
        unheard.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{unheard.getsockname()[1]}"
        (verdict,) = study.run(**small(HTTP | {"url": url, "timeout": 0.3}, simulation=CLOCK)).checks
    assert not verdict.passed and f"did not start at {url}" in verdict.reason


def test_the_server_describes_its_refusals_and_refuses_a_fleet_that_cannot_exist():
    app = build_app()
    assert set(app.openapi()["paths"]["/v1/message"]["post"]["responses"]) == {"200", "400", "404", "409", "422"}
    (start,) = (route.endpoint for route in app.routes if route.path == "/v1/start")
    tank = {"rated_w": 4500, "tank_l": 275, "room_c": 21, "inlet_c": 10, "loss_time_h": 150, "draw_l_per_day": 200}
    heaters = Heaters(count=1, setpoint_c=52, deadband_c=6, **tank)
    with pytest.raises(HTTPException, match=r"400: The macromodel has no solution .* no one state"):
        asyncio.run(start(Terms(time=0, timestep_s=1, packet_s=1e-199, mean_time_to_request_s=300, heaters=heaters)))
