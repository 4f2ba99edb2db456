"""Each way into a run leaves its messages, and none leaves a secret."""

import gzip
import socket
import ssl
import struct

import pyarrow.parquet as pq
import pytest
from openleadr.messaging import create_message

from me.protocols.ieee2030_5.exchanges import kind_of
from tests.derms.test_http_derms import joined
from tests.protocols.ieee2030_5.conftest import listening  # noqa: F401
from tests.protocols.ieee2030_5.gateway import SERVER, Gateway
from tests.protocols.ieee2030_5.runs import change, played
from tests.protocols.ieee2030_5.test_clients import DISCHARGE, served
from tests.protocols.ieee2030_5.wire import tags
from tests.protocols.openadr.test_vtn import OPENADR, Client, certificate
from tests.protocols.sunspec.inverter import Inverter
from tests.protocols.sunspec.test_devices import BATTERY, SUNSPEC, address_of
from tests.protocols.sunspec.test_source import source
from tests.puppet import play, wait_until
from tests.scenarios import START


def lines(run):
    return list(run.messages[["peer", "request", "answer"]].itertuples(index=False, name=None))


def counts(run):
    return run.peers.groupby(["protocol", "peer"]).messages.sum().to_dict()


def files_with(run, *secrets):
    """Of the run's folder, with the tables unpacked."""
    found = set()
    for path in filter(lambda path: path.is_file(), run.folder.rglob("*")):
        is_table = path.suffix == ".parquet"
        text = str(pq.read_table(path).to_pylist()) if is_table else path.read_text(errors="replace")
        found |= {path.parent.stem if is_table else path.name for secret in secrets if secret.lower() in text.lower()}
    return found


def test_http_keeps_each_request_at_its_step_and_no_token(study, monkeypatch):
    monkeypatch.setenv("ME_TOKEN", token := "Tq7-of-this-run")
    monkeypatch.setenv("GRIDAPPSD_PASSWORD", password := "Pq7-of-the-platform")
    monkeypatch.setattr("me.hosting.server.is_loopback", lambda _: False)  # so that it asks for the token
    with joined(study, headers={"Authorization": f"Bearer {token}", "Cookie": "id=Cq7"}) as call:
        call("GET", "/v1/site", Authorization="Bearer Wq7-wrong")
        call("POST", "/v1/step", {"commands": {"bess-1": {"p_w": -3000}}})
        call("POST", "/v1/step?access_token=Aq7-other", {"password": "Bq7-other", "note": password + "x" * 400})
        call("GET", f"/v1/observation?keys={token}")
        call("POST", "/v1/commands", {"commands": {"bess-1": {"p_w": 1}}})
    run = call.run
    assert [(row.time - START, row.request, row.answer) for row in run.messages.itertuples()] == [
        (0, "GET /v1/site", "401"),
        (0, "POST /v1/step", "200"),
        (1, "POST /v1/step?access_token=[hidden]", "422"),
        (1, "GET /v1/observation?keys=[hidden]", "422"),
        (1, "POST /v1/commands", "200"),
        *((second, "POST /v1/step", "200") for second in range(1, 6)),
    ]
    _, step, refused, *_ = run.messages.itertuples()
    assert step.request_body == '{"commands": {"bess-1": {"p_w": -3000}}}'
    assert step.answer_body[300:].startswith("… [cut from ") and str(START + 1) in step.answer_body
    assert refused.request_body.endswith('xxx"}') and "The body must be" in refused.answer_body
    assert counts(run) == {("http", "127.0.0.1"): 10}
    assert files_with(run, token, password, "Cq7", "Wq7-", "Aq7-", "Bq7-") == set()
    assert files_with(run, "The body must be") >= {"messages", "events", "summary.json"}


def test_openadr_names_the_ven_and_its_messages_and_keeps_no_key_of_tls(study):
    def script(puppet):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(vtn[0])
        context.load_cert_chain(*ven)
        client = Client(puppet, context)
        client.post(ven[1].read_bytes())
        client.register()
        client.poll(), client.poll(), client.opt("nothing", "optIn")
        packed = gzip.compress(create_message("oadrRequestEvent", ven_id=client.id, request_id="8").encode())
        client.post(packed, headers={"Content-Encoding": "gzip"})
        yield

    vtn, ven = certificate(study, "vtn"), certificate(study, "ven")
    run = play(study, script, OPENADR | {"tls": {"cert": vtn[0], "key": vtn[1], "client_ca": ven[0]}})
    post = "POST /OpenADR2/Simple/2.0b/"
    assert lines(run) == [
        ("127.0.0.1", f"{post}EiEvent", "400"),
        ("tester", f"{post}EiRegisterParty oadrCreatePartyRegistration", "200 oadrCreatedPartyRegistration"),
        ("tester", f"{post}OadrPoll oadrPoll", "200 oadrResponse"),
        ("tester", f"{post}EiEvent oadrCreatedEvent", "200 oadrResponse 452"),
        ("tester", f"{post}EiEvent oadrRequestEvent", "200 oadrDistributeEvent"),
    ]
    assert "oadrRequestEvent" in run.messages.request_body.iloc[-1]
    assert counts(run) == {("openadr", "127.0.0.1"): 1, ("openadr", "tester"): 5}
    assert files_with(run, *(key.read_text().splitlines()[2] for _, key in (vtn, ven))) == set()


def test_modbus_shows_registers_exceptions_and_the_der(study):
    def script(puppet):
        with socket.create_connection(("127.0.0.1", address_of(puppet, "bess-2")["port"])) as client:
            for unit, request in asked:
                client.sendall(struct.pack(">HHHB", 1, 0, len(message := bytes.fromhex(request)) + 1, unit) + message)
                client.recv(300)
            client.sendall(b"GET / H")
            client.recv(1)
        yield

    asked = [(1, "03 9c40 0002"), (1, "03 9c40 0002"), (1, "10 9c40 0002 04 0001 ff02"), (9, "06 9c41 0007"), (1, "2b")]
    run = play(study, script, SUNSPEC | {"units_per_port": 1}, der_sources=[BATTERY | {"count": 2}])
    assert run.messages.iloc[:, 3:].to_numpy().tolist() == [
        ["read 40000+2 unit 1 (bess-2)", "", "ok", b"SunS".hex(" ", 2)],
        ["write 40000+2 unit 1 (bess-2)", "0001 ff02", "exception 2", ""],
        ["write 40001+1 unit 9", "0007", "exception 11", ""],
        ["function 43 unit 1 (bess-2)", "", "exception 1", ""],
        ["not Modbus TCP", "4745 5420 2f20 48", "closed", ""],
    ]
    assert counts(run) == {("sunspec", "127.0.0.1"): 6}


def test_a_real_device_leaves_its_messages_also_with_no_derms(study):
    inverter = Inverter({701: {"W": 0x1234, "W_SF": 0}}, 0)
    try:
        run = study.run(**source(inverter), simulation__duration=2)
    finally:
        inverter.close()
    assert list(counts(run)) == [("sunspec_client", f"127.0.0.1:{inverter.port}")]
    rows = run.messages.set_index("request")
    assert rows.answer["read 40000+3 unit 1"] == "Modbus exception 2: addr: 40000 count: 3"
    assert rows.answer_body["read 0+3 unit 1"] == "5375 6e53 0001" and rows.answer_body.str.contains("1234").any()


def test_the_ieee_2030_5_server_keeps_requests_and_notifications_and_no_pin(study, listening):  # noqa: F811
    def script(puppet):
        gateway = Gateway(puppet)
        gateway.get("/dcap"), gateway.register()
        device = gateway.end_device()
        assert gateway.follow(device, "RegistrationLink").findtext("pIN") == "987655"
        resource = gateway.program().find("DERControlListLink").get("href")
        uri = f"{listening.url}?token=Nq7-own"
        fields = tags(subscribedResource=resource, encoding=0, level="+S1", limit=9, notificationURI=uri)
        gateway.ask("POST", device.find("SubscriptionListLink").get("href"), tags(Subscription=fields))
        gateway.ask("GET", "/nowhere")
        yield from puppet.until(5)
        wait_until(lambda: listening.bodies)
        yield from puppet.until(7)
        wait_until(lambda: len(listening.bodies) > 1)  # so the first has been answered

    server = SERVER | {"pin": 987655, "registration": "in_band"}
    run = played(study, script, server, duration=9, services=[change(-1000, 8, 1, notice=3, cancelled=7)])
    assert set(counts(run)) == {("ieee2030_5", "bess-1")}
    notification = "bess-1", f"notify {listening.url}?token=[hidden]", "201"
    assert {("bess-1", "GET /dcap", "200"), ("bess-1", "GET /nowhere", "404"), notification} <= set(lines(run))
    rows = run.messages.drop_duplicates("request").set_index("request")
    assert rows.answer["POST /edev"].startswith("201 /edev/") and "<lFDI>" in rows.request_body["POST /edev"]
    assert "<DERControl " in rows.request_body[notification[1]]
    assert files_with(run, "<pIN>[hidden]</pIN>") == {"messages"} and files_with(run, "Nq7-") == set()
    assert files_with(run, ">987655", " 987655") == {"protocols.json", "scenario.resolved.yaml"}


def test_ieee_2030_5_clients_keep_what_their_server_said_and_not_its_pin(study):
    then = {0: lambda utility: vars(utility).update(pin=987655)}
    run, _ = served(study, DISCHARGE, clients={"pin": 123455}, then=then, duration=6)
    ((protocol, peer),) = counts(run)
    assert protocol == "ieee2030_5_client" and (peer, "GET /u/pin (bess-1)", "200") in lines(run)
    assert "another PIN" in run.protocol_totals.set_index("rule")["first"]["requests"]
    assert files_with(run, "<pIN>[hidden]</pIN>") == {"messages"} and files_with(run, ">987655", " 987655") == set()


@pytest.mark.parametrize(
    ("method", "sent", "status", "got", "kind"),
    [
        ("GET", "", 200, '<?xml version="1.0" encoding="UTF-8"?>\n<s:DERControlList all="0"/>', "write"),
        ("GET", "", 200, '<DERProgram><DERControlListLink href="/a"/></DERProgram>', "poll"),
        ("POST", "<DERControlResponse>", 201, "", "write"),
        ("POST", "<MirrorMeterReadingList>", 201, "", "poll"),
        ("PUT", "<DERStatus>", 400, "", "refused"),
    ],
)
def test_controls_of_ieee_2030_5_do_not_share_their_room_with_readings(method, sent, status, got, kind):
    assert kind_of(method, sent.encode(), status, got.encode()) == kind
