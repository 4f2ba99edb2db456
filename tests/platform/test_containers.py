"""No container runs here. The docker package talks to a mock of the engine's API, and Compose reads the file."""

import json
import re
import shutil
import socket
import subprocess
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, unquote, urlsplit

import pytest
import yaml

import me
from me.edm.gridappsd.settings import PlatformSettings
from me.hosting.sockets import free_port
from me.platform import containers, status
from tests.scenarios import ROOT, unavailable

COMPOSE_FILE = ROOT / "docker-compose.yml"
SERVICES = yaml.safe_load(COMPOSE_FILE.read_bytes())["services"]


class Engine(BaseHTTPRequestHandler):
    """Answers as the Docker engine does."""

    def do_GET(self):
        url = urlsplit(self.path)
        body = json.loads(self.rfile.read(int(self.headers.get("Content-Length", 0))) or "{}")
        path = unquote(re.sub(r"^/v[\d.]+/", "/", url.path))
        answer = self.answer(*f"{path}/".split("/", 2)[1:], parse_qs(url.query), body)
        data = json.dumps({"message": "no such thing"} if answer is None else answer).encode()
        self.send_response(404 if answer is None else 200)
        self.send_header("Content-Length", str(len(data)))
        self.end_headers()
        self.wfile.write(data)

    do_POST = do_DELETE = do_GET

    def answer(self, kind, rest, query, body):
        things, name = self.server.things.get(kind), re.sub(r"(/json|/start)?/$", "", rest)
        if kind == "version":
            return {"ApiVersion": "1.44"}
        if name == "create":
            name = (
                f"{query['fromImage'][0]}:{query['tag'][0]}"
                if kind == "images"
                else body.get("Name") or query["name"][0]
            )
            things[name] = body | {"Id": name, "Name": name, "State": {"Status": "created"}}
        elif rest.endswith("/start/"):
            things[name]["State"] = {"Status": "running", "Health": {"Status": self.server.health}}
            self.server.started.append(name.split("-")[2])
        return things.pop(name) if self.command == "DELETE" else things.get(name)

    def log_message(self, *_):
        pass


@pytest.fixture
def engine(monkeypatch, tmp_path):
    with ThreadingHTTPServer(("127.0.0.1", 0), Engine) as server:
        server.things, server.started, server.health = {"images": {}, "containers": {}, "networks": {}}, [], "healthy"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        monkeypatch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{server.server_port}")
        monkeypatch.setenv("DOCKER_CONFIG", str(tmp_path))
        yield server
        server.shutdown()


def start_containers():
    with containers.containers() as platform:
        platform.up(print)


def test_compose_accepts_the_file_and_finds_pinned_tags_checks_and_two_ports_on_loopback():
    commands = [command for command in (["docker-compose"], ["docker", "compose"]) if shutil.which(command[0])]
    commands = [each for each in commands if subprocess.run([*each, "version"], capture_output=True).returncode == 0]
    if not commands:
        unavailable("Docker Compose is not installed")
    result = subprocess.run([*commands[0], "-f", COMPOSE_FILE, "config"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert set(yaml.safe_load(result.stdout)["services"]) == set(SERVICES)
    assert all(re.search(r":v?\d+\.\d+", each["image"]) and each["healthcheck"]["test"] for each in SERVICES.values())
    ports = [port for each in SERVICES.values() for port in each.get("ports", ())]
    assert ports == ["127.0.0.1:61613:61613", "127.0.0.1:8889:8080"]


@pytest.mark.parametrize(("name", "port"), [("gridappsd", 61613), ("blazegraph", 8080), ("influxdb", 8086)])
def test_a_health_check_passes_only_while_its_port_listens(name, port):
    check = SERVICES[name]["healthcheck"]["test"][1]
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        own = check.replace(f":{port:04X} ", f":{server.getsockname()[1]:04X} ")
        assert own != check and subprocess.run(["sh", "-c", own]).returncode != 0
        server.listen()
        assert subprocess.run(["sh", "-c", own]).returncode == 0


def test_up_starts_each_container_once_and_returns_when_a_query_is_answered(engine, service, monkeypatch):
    monkeypatch.setattr(containers, "_POLL_S", 0.01)
    refusals = [{"error": "still starting"}] * 2
    service.tamper = lambda body: [refusals.pop()] if refusals and isinstance(body, dict) else [body]
    settings = PlatformSettings(host="127.0.0.1", port=service.port)
    assert containers.up(settings, print) == 1 and not refusals
    assert containers.up(settings, print) == 1
    assert sorted(engine.started) == sorted(SERVICES) and engine.started[-1] == "gridappsd"
    assert set(engine.things["images"]) == {each["image"] for each in SERVICES.values()}
    made = engine.things["containers"]["me-gridappsd-blazegraph-1"]
    assert made["HostConfig"]["PortBindings"] == {"8080/tcp": [{"HostIp": "127.0.0.1", "HostPort": "8889"}]}
    assert made["NetworkingConfig"]["EndpointsConfig"] == {"me-gridappsd_default": {"Aliases": ["blazegraph"]}}
    assert made["Healthcheck"]["Interval"] == 5 * 10**9


def test_up_names_a_container_that_is_unhealthy(engine):
    engine.health = "unhealthy"
    with pytest.raises(me.MEError, match=r"influxdb did not get healthy\. `docker logs me-gridappsd-influxdb-1`"):
        start_containers()


def test_down_removes_the_platforms_containers_and_no_other(engine, study):
    start_containers()
    engine.things["containers"]["other"] = {}
    assert study.me("platform", "down").stdout == "Removed 6 containers.\n"
    assert (list(engine.things["containers"]), engine.things["networks"]) == (["other"], {})


def first_missing(overrides, config=None):
    with pytest.raises(me.MEError) as caught:
        list(status.status(config, overrides))
    return str(caught.value)


def test_status_goes_from_the_engine_to_the_broker(engine, monkeypatch):
    monkeypatch.setattr(status, "STOMP_PORT", port := free_port())
    address = {"edm.host": "127.0.0.1", "edm.port": port}
    with monkeypatch.context() as patch:
        patch.setenv("DOCKER_HOST", f"tcp://127.0.0.1:{port}")
        assert first_missing(address).startswith("The Docker engine does not answer")
    assert first_missing(address).startswith("There is no container for ")
    start_containers()
    state = engine.things["containers"]["me-gridappsd-mysql-1"]["State"]
    state["Status"] = "exited"
    assert first_missing(address).startswith("The container for mysql is not running: it is exited")
    state["Status"] = "running"
    assert first_missing(address).startswith("No GridAPPS-D broker listens")


def test_status_goes_on_from_the_feeder_to_the_der_ems(study, serve):
    service = serve(der_ems=None)
    address = {"edm.host": "127.0.0.1", "edm.port": service.port}
    assert first_missing(address).startswith("No feeder has DER-EMs")
    assert "has no feeder with the mRID" in first_missing(address | {"edm.feeder_id": "1"}, study.scenario())
    assert list(status.status(study.scenario(), address))[-1].startswith("It has the feeder of scenario.yaml")
    summed = study.scenario(der_sources=study.replay(der=("675", {0: 1})), edm={"sum_by_bus": True})
    assert "needs a DER-EM at 675.ABC" in first_missing(address, summed)
    service.model.store.update("CLEAR ALL")
    assert first_missing(address).startswith("It has no feeder")
