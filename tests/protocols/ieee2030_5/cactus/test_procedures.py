"""cactus-client, the CSIP-AUS test tool for servers, judges ME's. `make conformance` also runs the slow procedures."""

import json
import signal
import subprocess
from contextlib import contextmanager
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import psutil
import pytest

from me.protocols.ieee2030_5 import messages
from me.protocols.ieee2030_5.server import resources
from tests.protocols.ieee2030_5.cactus.procedures import ALL, QUICK, definitions, environment, procedure
from tests.protocols.ieee2030_5.cactus.program import NMIS, PEN, PIN, client, notification_server, run_cactus
from tests.protocols.ieee2030_5.cactus.server import conform
from tests.puppet import wait_until
from tests.scenarios import ME

pytestmark = pytest.mark.long


def assert_passed(outcome):
    assert not outcome.problems, outcome.log.read_text()[-8000:]
    assert "DeviceCapability" in outcome.bodies


def test_no_procedure_of_cactus_is_left_out():
    assert sorted(definitions()) == ALL


@pytest.mark.parametrize("name", QUICK)
def test_the_server_passes_with_no_warning(name, tmp_path):
    outcome = conform(name, tmp_path)
    assert_passed(outcome)
    assert ("Notification" in outcome.bodies) == (procedure(name).subscribes and name != "S-ALL-26")


def test_a_server_that_takes_any_connection_point_fails(tmp_path, monkeypatch):
    def the_only_one(directory, _):
        return next(iter(directory.premises.values()))

    monkeypatch.setattr("me.protocols.ieee2030_5.server.directory.Directory.premises_at", the_only_one)
    assert "cactus has not passed it" in conform("S-OPT-02", tmp_path).problems[-1]


def test_a_warning_is_a_failure(tmp_path, monkeypatch):
    monkeypatch.setattr(resources, "sfdi_of", lambda lfdi: 19)
    (problem,) = conform("S-ALL-01", tmp_path).problems
    assert "SFDI mismatch" in problem


def test_a_notification_that_breaks_the_schema_is_a_failure(tmp_path, monkeypatch):
    def with_a_stray_attribute(root):
        root.set("stray", "1")
        return messages.to_bytes(root)

    monkeypatch.setattr("me.protocols.ieee2030_5.server.notifier.to_bytes", with_a_stray_attribute)
    assert "000.notification breaks the schema" in conform("S-ALL-27", tmp_path).problems[-1]


def test_the_notification_server_listens_on_loopback_alone(tmp_path):
    with notification_server(tmp_path) as (url, process):
        build_opener(ProxyHandler({})).open(f"{url}/manage", timeout=60).close()
        listening = [each.laddr for each in psutil.Process(process.pid).net_connections() if each.status == "LISTEN"]
    assert listening == [("127.0.0.1", urlsplit(url).port)]


@contextmanager
def running(study, **keys):
    """`me run`, for as long as the block lasts. Gives the server's part of protocols.json."""
    derms = {"type": "external", "timeout": 120, "protocols": [{"type": "ieee2030_5", "pen": PEN, "pin": PIN} | keys]}
    fleet = [{"type": "batteries", "name": "bess", "count": 2, "at": "671"}]
    scenario = study.scenario(derms=derms, der_sources=fleet, simulation__duration=600, simulation__pace=1)
    addresses = study.folder / "out" / "protocols.json"
    with subprocess.Popen([*ME, "run", "--config", scenario, "--out", "out"], cwd=study.folder) as run:
        try:
            wait_until(lambda: addresses.exists() or run.poll() is not None)
            yield json.loads(addresses.read_text())["ieee2030_5"]
            assert run.poll() is None
            run.send_signal(signal.SIGINT)
            run.wait(60)
        finally:
            run.kill()


def assert_passes_in_a_run(study, name, server, kind, identity):
    clients = [client("tester", kind, identity)]
    assert_passed(run_cactus(procedure(name), study.folder / name, server["url"], server["ca"], clients))


def test_cactus_finds_its_device_in_a_run_and_reports_for_it(study):
    environment()
    with running(study, connection_points={"bess-1": NMIS}) as server:
        for name in ("S-ALL-01", "S-ALL-07", "S-ALL-53", "S-OPT-02", "S-OPT-04"):
            assert_passes_in_a_run(study, name, server, "device", server["devices"][0])


def test_cactus_registers_in_a_run_as_a_device_and_as_an_aggregator(study):
    environment()
    with running(study, registration="in_band", post=60) as server:
        first, second = server["devices"]
        assert_passes_in_a_run(study, "S-ALL-02", server, "device", first)
        its_files = {name: server["aggregator"][name] for name in ("cert", "key")}
        assert_passes_in_a_run(study, "S-ALL-03", server, "aggregator", second | its_files)
