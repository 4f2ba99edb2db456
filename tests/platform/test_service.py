"""The compatible service, as other people's programs meet it."""

import ast
import cmath
import json
import math
import re
import subprocess
import threading
import time
import urllib.error
import urllib.parse
import urllib.request
from contextlib import closing, contextmanager

import psutil
import pytest
from gridappsd import DifferenceBuilder, GridAPPSD, topics
from gridappsd.simulation import Simulation

from me.edm.gridappsd.client import SIMULATION_QUEUE, Client
from me.edm.gridappsd.connection import Connection
from me.edm.gridappsd.settings import PlatformSettings
from tests.platform.stand_ins import is_measurement, log_of
from tests.scenarios import IEEE13, ME, START, bare_opendss

pytestmark = pytest.mark.long

IEEE13_ID = "_49AD8E07-3BF9-A4E2-CB8F-C3722F837B62"
BATTERIES = """
SELECT ?name ?id ?bus (group_concat(distinct ?phase; separator="") as ?phases) WHERE {
  #VALUES ?feeder {"_another"}
  VALUES ?feeder {"%s"}  # as the original ME chooses its feeder
  ?unit r:type c:BatteryUnit; c:IdentifiedObject.name ?name; c:IdentifiedObject.mRID ?id.
  ?inverter c:PowerElectronicsConnection.PowerElectronicsUnit ?unit; c:PowerElectronicsConnection.maxIFault ?fault;
    c:Equipment.EquipmentContainer/c:IdentifiedObject.mRID ?feeder.
  OPTIONAL { ?part c:PowerElectronicsConnectionPhase.PowerElectronicsConnection ?inverter;
    c:PowerElectronicsConnectionPhase.phase ?raw. bind(strafter(str(?raw), "SinglePhaseKind.") as ?phase) }
  ?terminal c:Terminal.ConductingEquipment ?inverter; c:Terminal.ConnectivityNode/c:IdentifiedObject.name ?bus
} GROUP by ?name ?id ?bus ORDER by ?name"""


def client_of(service):
    return closing(Client(PlatformSettings(host="127.0.0.1", port=service.port)))


def ask(service, queue, body):
    with client_of(service) as client:
        return client.connection.ask(queue, body, 60).json()


def phasor(reading):
    return cmath.rect(reading["magnitude"], math.radians(reading["angle"]))


@contextmanager
def stock_client(port):
    client = GridAPPSD(address=("127.0.0.1", port), username="system", password="manager")
    try:
        yield client
    finally:
        client.disconnect()


def simulate_with_stock_client(client, request, unit):
    """The measurements by time, and the steps. At step 4 it has the unit feed in 30 kW."""
    simulation, measured, steps, done = Simulation(client, request), {}, [], threading.Event()

    def on_step(simulation, step):
        steps.append(step)
        if step == 4:
            builder = DifferenceBuilder(simulation.simulation_id)
            builder.add_difference(unit, "PowerElectronicsConnection.p", 30000, 0)
            client.send(topics.simulation_input_topic(simulation.simulation_id), builder.get_message())

    def on_log(_, log):
        if (log["processStatus"], log["logLevel"]) == ("PAUSED", "INFO"):
            simulation.resume_pause_at(4)

    def on_start(simulation):
        client.subscribe(topics.simulation_log_topic(simulation.simulation_id), on_log)
        simulation.pause()

    simulation.add_onstart_callback(on_start)
    simulation.add_ontimestep_callback(on_step)
    simulation.add_onmeasurement_callback(lambda _, time, readings: measured.update({time: readings}))
    simulation.add_oncomplete_callback(lambda _: done.set())
    loop = threading.Thread(target=simulation.run_loop, daemon=True)
    loop.start()
    loop.join(60)
    assert done.is_set() and not loop.is_alive()
    return measured, sorted(set(steps))


def test_the_stock_client_runs_the_originals_calls_and_sees_its_difference(serve, reference):
    files = reference / "egot-2022"
    service = serve(
        feeder=reference / "feeders/ieee13/IEEE13_CDPSM.dss", der_ems=files / "EGoT13_der.txt", generation=None
    )
    request = ast.literal_eval((files / "Config.txt").read_text())
    request["simulation_config"]["duration"] = "12"
    with stock_client(service.port) as client:
        listed = client.get_response(
            topics.REQUEST_POWERGRID_DATA,
            {"requestType": "QUERY_OBJECT_MEASUREMENTS", "modelId": IEEE13_ID, "resultFormat": "JSON"},
            30,
        )["data"]
        dictionary = client.get_response(
            "goss.gridappsd.process.request.config",
            {"configurationType": "CIM Dictionary", "parameters": {"model_id": IEEE13_ID}},
            30,
        )
        batteries = client.query_data(BATTERIES % IEEE13_ID)["data"]["results"]["bindings"]
        battery = next(row for row in batteries if row["bus"]["value"] == "633")
        measured, steps = simulate_with_stock_client(client, request, battery["id"]["value"])

    points = dictionary["data"]["feeders"][0]["measurements"]
    assert (battery["name"]["value"], battery["phases"]["value"]) == ("DEREM_6331_Battery", "")
    assert steps == list(range(1, 13))
    assert list(measured) == [1570041113 + second for second in (3, 6, 9, 12)]
    first, *_, final = measured.values()
    assert set(first) == set(final) <= {each["measid"] for each in listed} & {each["mRID"] for each in points}
    for name in ("DEREM_6331", "DEREM_6332"):  # each reports the bus's total, in load sign
        own = [p["mRID"] for p in points if (p["ConductingEquipment_name"], p["measurementType"]) == (name, "VA")]
        assert [phasor(first[mrid]) for mrid in own] == pytest.approx([0] * 3, abs=1e-6)
        assert [phasor(final[mrid]) for mrid in own] == pytest.approx([-10000] * 3)


def test_the_stock_client_runs_the_new_form_and_ends_where_bare_opendss_does(serve):
    service = serve(generation="new")
    feeder = service.model.feeder.mrid
    request = {
        "power_system_configs": [{"Line_name": feeder, "simulator_config": {"model_creation_config": {}}}],
        "simulation_config": {"start_time": START, "duration": 12, "run_realtime": True},
    }
    query = {"requestType": "QUERY_OBJECT_MEASUREMENTS", "modelId": feeder, "resultFormat": "JSON"}
    points = json.loads(ask(service, topics.BLAZEGRAPH, query)["data"])
    dictionary = ask(
        service, topics.CONFIG, {"configurationType": "CIM Dictionary", "parameters": {"model_id": feeder}}
    )
    unit = next(each["mRID"] for each in dictionary["data"]["feeders"][0]["batteries"] if each["CN1"] == "675")
    with stock_client(service.port) as client:
        final = simulate_with_stock_client(client, request, unit)[0][START + 12]
    engine = bare_opendss(IEEE13 / "ieee13.dss", "new load.der bus1=675 kv=4.16 kw=-30 kvar=0 vmaxpu=2")
    volts = dict(zip(engine.NodeNames(), engine.BusVMag(), strict=True))
    voltages = {f"{p['bus']}.{'ABC'.index(p['phases']) + 1}": p["measid"] for p in points if p["type"] == "PNV"}
    assert {node: final[mrid]["magnitude"] for node, mrid in voltages.items()} == pytest.approx(volts, rel=1e-4)
    assert {round(final[p["measid"]]["value"]) for p in points if p["type"] == "SoC"} == {50}


def test_model_queries_have_each_generations_form(serve, generation):
    service = serve(generation=generation)

    def data(kind, **keys):
        return ask(service, topics.BLAZEGRAPH, {"requestType": kind, "resultFormat": "JSON", **keys})["data"]

    (feeder,) = data("QUERY_MODEL_NAMES")["modelNames"]
    assert feeder.startswith("_") == (generation == "old")
    assert data("QUERY_MODEL_INFO")["models"][0]["modelName"] == "ieee13"
    switches = data("QUERY_OBJECT_DICT", modelId=feeder, objectType="LoadBreakSwitch")
    (switch,) = switches if generation == "old" else json.loads(switches)
    assert switch["IdentifiedObject.name"] == "671-692"
    assert data("QUERY_OBJECT_IDS", modelId=feeder, objectType="LoadBreakSwitch") == {"objectIds": [switch["id"]]}
    assert "http://iec.ch/TC57/CIM100#EnergyConsumer" in data("QUERY_OBJECT_TYPES", modelId=feeder)["objectTypes"]
    assert "671-692" in [
        row["value"]["value"] for row in data("QUERY_OBJECT", objectId=switch["id"])["results"]["bindings"]
    ]


def test_a_request_that_is_not_served_gets_an_error_reply(service):
    start = {"power_system_config": {"Line_name": service.model.feeder.mrid}}
    for queue, body, words in [
        (topics.TIMESERIES, {}, "does not serve the queue"),
        (topics.BLAZEGRAPH, {"requestType": "QUERY_MODEL"}, "does not serve the requestType"),
        (topics.BLAZEGRAPH, "not JSON", "JSON object"),
        (topics.BLAZEGRAPH, {"requestType": "QUERY", "queryString": "SELECT WHERE"}, "error at 1:"),
        (topics.BLAZEGRAPH, {"requestType": "QUERY_OBJECT_MEASUREMENTS", "modelId": "x"}, "no feeder"),
        (topics.CONFIG, {"configurationType": "YBus Export"}, "does not serve the configurationType"),
        (topics.CONFIG, {"configurationType": "CIM Dictionary"}, "parameters"),
        (SIMULATION_QUEUE, start | {"simulation_config": {"start_time": "0", "duration": "soon"}}, "duration"),
        (SIMULATION_QUEUE, {"power_system_configs": [start["power_system_config"]]}, "in power_system_config."),
    ]:
        reply = ask(service, queue, body)
        assert words in reply["error"]["message"] and "data" not in reply


def test_a_client_that_leaves_before_its_reply_does_no_harm(broker, serve):
    with closing(Connection("127.0.0.1", broker.port, "system", "manager")) as impatient:
        assert impatient.ask(topics.BLAZEGRAPH, {}, 0) is None
        impatient.flush(60)
    with client_of(serve()) as client:
        assert [feeder.name for feeder in client.feeders] == ["ieee13"]


def run_raw(service, commands, ending, **timing):
    """Sends the commands to a simulation that has not begun, and returns the measurements up to a log line."""
    with client_of(service) as client:
        request = {"power_system_config": {"Line_name": service.model.feeder.mrid}}
        request["simulation_config"] = {"start_time": START, "duration": 6} | timing
        topic = topics.simulation_input_topic(client.request(SIMULATION_QUEUE, request, "")["simulationId"])
        for command in ({"command": "pause"}, *commands):
            client.connection.send(topic, command)
        service.wait_for_log(ending)
    return [body["message"] for body in service.sent if is_measurement(body)]


def update(*differences):
    forward = [dict(zip(("object", "attribute", "value"), each, strict=True)) for each in differences]
    return {"command": "update", "input": {"message": {"forward_differences": forward, "reverse_differences": []}}}


RESUME = {"command": "resume"}


def test_a_bad_update_kills_the_simulation_as_on_the_platform(service):
    run_raw(service, [update(("_nothing", "PowerElectronicsConnection.p", 1)), RESUME], 'the object "_nothing".')
    assert service.sent[-1]["logLevel"] == "ERROR"
    assert not any(log_of(body).startswith("incrementing") for body in service.sent)


def test_a_run_that_is_not_in_real_time_measures_once_a_minute(service):
    measured = run_raw(service, [RESUME], "complete", duration="130", run_realtime="False")
    assert [each["timestamp"] - START for each in measured] == [60, 120]


def test_the_new_generation_can_pause_after_each_measurement(serve):
    measured = run_raw(
        serve(generation="new"), [RESUME], "after publishing measurements.", pause_after_measurements=True
    )
    assert [each["timestamp"] - START for each in measured] == [3]


def test_the_feeders_own_storage_loads_and_regulators_take_differences(study, serve):
    own = "New Storage.own bus1=680 kv=4.16 kwrated=90 kwhrated=500 state=discharging"
    service = serve(feeder=study.write("feeder.dss", f'Redirect "{IEEE13 / "ieee13.dss"}"\n{own}'), der_ems=None)
    network = service.network()
    load = next(each for each in network.equipment if each.name == "675_a")
    changer = next(each for each in network.tap_changers if each.element == "transformer.reg_a")
    differences = update(
        (network.units[0].mrid, "PowerElectronicsConnection.p", -6000),
        (load.mrid, "EnergyConsumer.p", "400000"),
        (changer.mrid, "RegulatingControl.targetValue", 116),
    )
    final = run_raw(service, [differences, RESUME], "complete", duration=60)[-1]["measurements"]
    read = {(p.equipment.name, p.kind, p.phase): final.get(p.mrid) for p in network.points}
    assert phasor(read["own", "VA", "B"]) == pytest.approx(2000, abs=1)
    assert phasor(read["675_a", "VA", "A"]) == pytest.approx(400e3 + 190e3j, rel=1e-3)
    assert read["reg", "Pos", "A"]["value"] < 5


def test_the_sparql_endpoint_reaches_no_other_host_and_serves_no_web_page(service):
    url = service.responder.endpoint.url

    def post(headers=(), **form):
        request = urllib.request.Request(url, urllib.parse.urlencode(form).encode(), dict(headers))
        try:
            with urllib.request.urlopen(request, timeout=60) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()

    status, text = post(query='ASK { ?load c:IdentifiedObject.name "675_a"; a c:EnergyConsumer } # service')
    assert (status, json.loads(text)["boolean"]) == (200, True)
    assert post(update=f"LOAD <{url}>") == (400, "LOAD is not served, since the store does not reach other hosts")
    assert post(query=f"SELECT * {{ service <{url}> {{ ?s ?p ?o }} }}")[1].startswith("SERVICE is not served")
    assert post({"Origin": "http://example.org"}, update="CLEAR ALL")[0] == 403


@contextmanager
def serving(*arguments):
    command = [*ME, "platform", "serve", "--feeder", IEEE13 / "ieee13.dss", *arguments]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline()
        finally:
            process.kill()


def test_serve_load_status_and_run_work_from_the_command_line_and_sigterm_leaves_nothing(study, activemq, monkeypatch):
    monkeypatch.setenv("GRIDAPPSD_PASSWORD", "our own")
    monkeypatch.setenv("TMPDIR", str(study.write("tmp/keep", "").parent))
    with serving("--port", "0", "--pace", "fast", "--generation", "new") as (process, line):
        port = re.match(r"ready: STOMP at 127.0.0.1:(\d+), ", line)[1]
        below = psutil.Process(process.pid).children(recursive=True)
        edm = {"backend": "gridappsd", "host": "127.0.0.1", "port": port}
        config = ["--config", study.scenario(edm=edm, der_sources=study.replay(der=("675", {0: 1000})))]
        lacking = study.me("platform", "status", *config)
        assert (lacking.returncode, "has no DER-EMs" in lacking.stderr) == (2, True)
        assert study.me("platform", "load", *config).stdout.startswith("Loaded: the feeder ieee13")
        assert study.me("run", *config).returncode == 0
        process.terminate()
        assert process.wait(60) == 0
    assert [each.is_running() for each in below] == [False, False]
    assert [path.name for path in (study.folder / "tmp").iterdir()] == ["keep"]


def test_a_service_that_is_killed_leaves_neither_its_broker_nor_the_file_with_the_logins(study, activemq, monkeypatch):
    monkeypatch.setenv("TMPDIR", str(study.write("tmp/keep", "").parent))
    with serving("--port", "0") as (process, _):
        _, java = psutil.Process(process.pid).children(recursive=True)
        assert list(study.folder.glob("tmp/me-broker-*/activemq.xml"))
    deadline = time.monotonic() + 60
    while list(study.folder.glob("tmp/me-broker-*")) and time.monotonic() < deadline:
        time.sleep(0.05)
    assert not java.is_running() and not list(study.folder.glob("tmp/me-broker-*"))


def test_serve_joins_a_given_broker_and_leaves_it_running(study, broker):
    with serving("--broker", f"127.0.0.1:{broker.port}", "--pace", "1000") as (process, line):
        assert line.startswith(f"ready: STOMP at 127.0.0.1:{broker.port}, ")
        assert study.run(edm={"backend": "gridappsd", "host": "127.0.0.1", "port": broker.port}).passed
        process.terminate()
        assert process.wait(60) == 0
    assert broker.process.poll() is None


def test_serve_refuses_a_port_in_use(study, broker):
    result = study.me("platform", "serve", "--feeder", IEEE13 / "ieee13.dss", "--port", broker.port)
    assert (result.returncode, f"Port {broker.port} cannot be used" in result.stderr) == (2, True)
