"""The server's resources, and whom it lets at them. `Gateway` holds every answer against the schema."""

import shutil
import socket
import ssl
from datetime import UTC
from pathlib import Path
from unittest.mock import Mock
from urllib.parse import urlsplit

import psutil
import pytest

from me.protocols.ieee2030_5.certificates import Certificates
from me.protocols.ieee2030_5.server.answers import Answers, Request
from me.protocols.ieee2030_5.server.directory import Directory
from me.protocols.ieee2030_5.server.submissions import Caller
from tests.protocols.ieee2030_5.gateway import SERVER, Gateway, end_device, status, window
from tests.protocols.ieee2030_5.runs import BATTERIES, change, played, said, street, totals
from tests.protocols.ieee2030_5.wire import CIPHER, document, tags, tls
from tests.puppet import wait_until
from tests.scenarios import START, warned

IN_BAND = SERVER | {"registration": "in_band"}
STRANGER = "ABCDEF0123" * 4


def test_every_link_leads_to_a_valid_resource_over_the_standards_cipher(study):
    def script(puppet):
        gateway, found = Gateway(puppet), {}
        gateway.mirror({"uom": 38})
        hrefs = ["/dcap"]
        while hrefs:
            if (href := hrefs.pop()) not in found:
                found[href] = gateway.ask("GET", href + "?l=9")
                hrefs += gateway.root.xpath("//@href") if gateway.root is not None else []
        unsent = {href.rpartition("/")[2] for href, code in found.items() if code != 200}
        assert unsent == {"cp", "dercap", "derg", "ders", "dera"} and len(found) > 20
        assert gateway.connection.sock.cipher()[:2] == (CIPHER, "TLSv1.2")
        assert gateway.get("/tm").findtext("currentTime") == str(START)
        assert gateway.follow(gateway.end_device(), "RegistrationLink").findtext("pIN") == "111115"
        yield

    run = played(study, script, SERVER, duration=20, services=[{"type": "volt_var", "group": "all", "begins": 0}])
    assert said(run, "refused") == []


def test_without_csip_aus_nothing_of_it_is_sent_and_a_limit_at_the_meter_is_a_warning(study):
    def script(puppet):
        gateway = Gateway(puppet)
        assert gateway.end_device().find("ConnectionPointLink") is None and gateway.controls() == []
        yield

    limit = {"type": "export_limit", "limit_w": 0, "begins": 0}
    run = played(study, script, SERVER | {"csip_aus": False}, duration=3, services=[limit])
    assert any("needs csip_aus: true" in warning for warning in run.warnings)


def test_a_list_gives_one_item_unless_asked_for_more(study):
    def script(puppet):
        gateway = Gateway(puppet, "aggregator")
        whole = [each.get("href") for each in gateway.end_devices()]
        for query, part in {"": whole[:1], "?s=2&l=3": whole[2:5], "?l=0": [], "?s=99&l=5": []}.items():
            page = gateway.get(f"/edev{query}")
            assert [each.get("href") for each in page] == part
            assert (page.get("all"), page.get("results")) == ("7", str(len(part)))
        assert [gateway.ask("GET", f"/edev?{query}") for query in ("l=-1", "s=x", "l=" + "9" * 30)] == [400] * 3
        yield

    played(study, script, SERVER, duration=2, sources=[BATTERIES | {"count": 6}])


def test_a_client_sees_only_its_own_devices(study):
    def script(puppet):
        first, second = Gateway(puppet), Gateway(puppet, "bess-2")
        assert [each.findtext("lFDI") for each in first.end_devices()] == [first.lfdi]
        (control,) = second.controls()
        second.mirror({"uom": 38})
        theirs = [second.end_device().get("href"), control.get("href"), second.mirrored[0]]
        assert {first.ask(method, href) for href in theirs for method in ("GET", "DELETE")} == {404}
        assert first.respond(control, 1, second.lfdi) == 404 and first.mirror({"uom": 38}, lfdi=second.lfdi) == 403
        assert len(first.get("/mup?l=9")) == 0
        assert len(Gateway(puppet, "aggregator").controls(second.lfdi)) == 1
        yield

    assert len(said(played(study, script, SERVER, services=[change(-1000)]), "refused")) == 8


def test_a_device_registers_in_band_as_itself_and_only_once(study):
    def script(puppet):
        gateway, other = Gateway(puppet), Gateway(puppet, "bess-2")
        assert len(gateway.end_devices()) == 0
        assert [gateway.register(other.lfdi), gateway.register(sfdi=19)] == [403, 400]
        assert gateway.register() == 201 and gateway.get(href := gateway.location).findtext("lFDI") == gateway.lfdi
        assert gateway.register() == 409 and len(gateway.controls()) == 1
        assert gateway.ask("DELETE", href) == 204 and gateway.ask("GET", href) == 404
        yield

    run = played(study, script, IN_BAND, services=[change(-1000)])
    assert said(run, "registered") == ["bess-1 has registered by IEEE 2030.5."]


def test_an_aggregator_names_a_device_by_the_scenarios_lfdi_or_by_a_connection_point(study):
    def script(puppet):
        gateway, placed, lost = Gateway(puppet, "aggregator"), "1" * 40, "2" * 40
        assert [gateway.register(lfdi) for lfdi in (STRANGER, placed, lost)] == [201] * 3
        assert [len(gateway.controls(lfdi)) for lfdi in (STRANGER, placed)] == [1, 0]
        href = gateway.end_device(placed).find("ConnectionPointLink").get("href")
        points = [tags(aus_ConnectionPoint=tags(aus_connectionPointId=name)) for name in ("bess-9", "bess-1", "BESS-2")]
        assert [gateway.ask("PUT", href, point) for point in points] == [400, 409, 201]
        assert len(gateway.controls(placed)) == 1
        yield

    run = played(study, script, IN_BAND | {"lfdis": {"bess-1": "abcdef0123-" * 4}}, services=[change(-1000)])
    assert any(f"{'2' * 40} registered, and got no control" in warning for warning in run.warnings)


def test_a_certificate_that_is_unknown_foreign_or_missing_gets_nothing_and_leaves_an_event(study):
    ours, foreign = (Certificates(study.folder / name, "", False) for name in ("ours", "foreign"))
    for folder in (ours, foreign):
        folder.issue(["visitor"])

    def script(puppet):
        unknown = Gateway(puppet, files=ours.paths("visitor"))
        assert [unknown.ask("GET", "/dcap"), unknown.register(ours.lfdi("visitor"))] == [404, 404]
        nameless = Gateway(puppet)
        nameless.connection._context = tls(ssl.PROTOCOL_TLS_CLIENT, nameless.server["ca"])  # noqa: SLF001
        gcm = Gateway(puppet, cipher="ECDHE-ECDSA-AES128-GCM-SHA256")
        for gateway in (Gateway(puppet, files=foreign.paths("visitor")), nameless, gcm):
            with pytest.raises(OSError):
                gateway.ask("GET", "/dcap")
        yield

    run = played(study, script, SERVER | {"certificates": "ours"}, duration=2)
    causes = ["not know its certificate"] * 2 + [
        "must descend from ca.crt",
        "did not return a certificate",
        "allow_gcm",
    ]
    assert [cause in message for cause, message in zip(causes, said(run, "refused"), strict=True)] == [True] * 5
    assert any("sent no request" in warning for warning in run.warnings)


def test_another_cipher_is_an_option(study):
    def script(puppet):
        assert Gateway(puppet, cipher="ECDHE-ECDSA-AES128-GCM-SHA256").ask("GET", "/dcap") == 200
        yield

    played(study, script, SERVER | {"allow_gcm": True}, duration=2)


def test_a_bad_message_gets_the_standards_answer_and_the_server_goes_on(study):
    sound = tags(DERStatus=tags(readingTime=START))
    bomb = b'<!DOCTYPE d [<!ENTITY e SYSTEM "missing.txt">]>' + document(tags(DERStatus=tags(readingTime="&e;")))
    broken = [b"", b"<DERStatus", b"<DERStatus/>", bomb, tags(DERStatus=""), tags(DERStatus=tags(readingTime="noon"))]
    broken += [b'<DERStatus xmlns="https://csipaus.org/ns/v1.3"/>']
    broken += [end_device(STRANGER), tags(DERStatus=tags(readingTime=1, alarmStatus="00"))]

    def script(puppet):
        gateway = Gateway(puppet)
        href = gateway.follow(gateway.end_device(), "DERListLink").find(".//DERStatusLink").get("href")
        for body in broken:
            assert gateway.ask("PUT", href, body) == 400 and gateway.root.findtext("reasonCode") == "0"
        assert gateway.ask("PUT", href, sound, "text/xml") == 415 and gateway.mirror({"uom": 38}, mrid="") == 400
        assert gateway.ask("POST", "/tm", sound) == 405 and gateway.answer.getheader("Allow") == "GET, HEAD"
        assert gateway.ask("GET", "/nowhere") == 404 and gateway.register() == 409
        assert gateway.ask("PUT", href, b" " * (2**20 + 1)) == 413
        gateway = Gateway(puppet)
        gateway.connection.connect()
        gateway.connection.sock.sendall(b"\x00nonsense\r\n\r\n")
        assert b" 400 " in gateway.connection.sock.recv(100)
        with socket.create_connection(("127.0.0.1", urlsplit(gateway.server["url"]).port)) as plain:
            plain.sendall(b"GET /dcap HTTP/1.1\r\n\r\n")
            assert b"DeviceCapability" not in plain.recv(1000)
        gateway = Gateway(puppet)
        assert gateway.ask("PUT", href, sound) == 204 and gateway.get(href).findtext("readingTime") == str(START)
        yield

    run = played(study, script, SERVER, duration=2, checks=[{"type": "protocol"}])
    assert len(said(run, "refused")) == len(broken) + 8 and totals(run) == {"schema": (len(broken) + 1, len(broken))}
    assert run.status == "failed" and "9 findings in 10 cases. The first: What bess-1 sent" in run.checks[0].reason


def test_messages_of_2023_and_with_a_makers_extension_are_no_finding(study):
    def script(puppet):
        gateway = Gateway(puppet)
        href = gateway.follow(gateway.end_device(), "DERListLink").find(".//DERStatusLink").get("href")
        later = f'<DERStatus schemaVer="2.2">{tags(readingTime=START)}</DERStatus>'
        extended = tags(DERStatus=tags(readingTime=START) + '<m:fan xmlns:m="urn:maker">1</m:fan>')
        assert [gateway.ask("PUT", href, each) for each in (later, extended)] == [204, 204]
        yield

    assert totals(played(study, script, SERVER, duration=2)) == {"schema": (2, 0)}


def test_a_subscriber_is_told_of_each_new_and_cancelled_control(study, listening):
    def script(puppet):
        gateway = Gateway(puppet, "aggregator")
        resource = gateway.program(Gateway(puppet).lfdi).find("DERControlListLink").get("href")

        def subscribe(uri, resource=resource):
            fields = tags(subscribedResource=resource, encoding=0, level="+S1", limit=9, notificationURI=uri)
            return gateway.ask("POST", href, tags(Subscription=fields))

        href = gateway.end_device().find("SubscriptionListLink").get("href")
        assert [subscribe("/relative"), subscribe(listening.url, "/tm"), subscribe(listening.url)] == [400, 400, 201]
        for second, statuses in ((5, [0]), (20, [2])):
            told = len(listening.bodies)
            yield from puppet.until(second)
            wait_until(lambda told=told: len(listening.bodies) > told)
            controls = list(listening.bodies[-1].find("Resource"))
            assert list(map(status, controls)) == statuses and window(controls[0], START) == (10, 40)

    run = played(study, script, SERVER, services=[change(-1000, notice=5, cancelled=20)])
    assert len(listening.bodies) == 2 and len(said(run, "subscribed")) == 1


@pytest.mark.parametrize(("host", "code"), [("192.0.2.1", 201), ("192.0.2.2", 400), ("127.0.0.1", 400)])
def test_a_subscription_may_name_only_the_machine_that_makes_it(host, code):
    """With no socket, so that nothing is sent whatever the answer."""
    directory = Directory(lambda: START, 10, 10, 111115, 0)
    directory.add_aggregator(STRANGER)
    uri = f"https://{host}/told"
    fields = tags(subscribedResource="/edev", encoding=0, level="+S1", limit=1, notificationURI=uri)
    caller, href = Caller(STRANGER, "192.0.2.1", ""), f"{directory.device_of(STRANGER).href}/sub"
    request = Request(caller, "POST", href, {}, body=document(tags(Subscription=fields)))
    assert Answers(directory, UTC, Mock(), Mock()).to(request).status == code


def test_the_server_listens_only_on_loopback(study):
    def script(puppet):
        port = urlsplit(puppet.addresses["ieee2030_5"]["url"]).port
        listening = (each.laddr for each in psutil.Process().net_connections() if each.status == psutil.CONN_LISTEN)
        assert [each.ip for each in listening if each.port == port] == ["127.0.0.1"]
        yield

    played(study, script, SERVER, duration=2)


def test_keys_stay_out_of_the_run_folder_and_go_with_the_run(study):
    def script(puppet):
        script.key = Path(puppet.addresses["ieee2030_5"]["devices"][0]["key"])
        assert script.key.stat().st_mode & 0o077 == 0
        script.secret = script.key.read_bytes().splitlines()[1]
        yield

    run = played(study, script, SERVER, duration=2)
    written = [path.read_bytes() for path in study.folder.rglob("*") if path.is_file()]
    assert not script.key.parent.exists() and (run.folder / "protocols.json").read_bytes() in written
    assert not any(script.secret in each or b"PRIVATE KEY" in each for each in written)


def test_a_folder_of_certificates_is_filled_once_and_then_needs_no_key_of_the_authority_or_the_clients(study):
    lfdis = []

    def script(puppet):
        lfdis.append([each["lfdi"] for each in puppet.addresses["ieee2030_5"]["devices"]])
        files = {"cert": "kept/devices/bess-1.crt", "key": "kept/devices/bess-1.key"} if len(lfdis) == 2 else None
        assert len(Gateway(puppet, files=files).end_devices()) == 1
        yield

    played(study, script, SERVER | {"certificates": "pki"}, duration=2)
    shutil.copytree("pki", "kept")
    for key in ["ca.key", "devices/bess-1.key", "devices/bess-2.key"]:
        Path("pki", key).unlink()
    run = played(study, script, SERVER | {"certificates": "pki"}, duration=2)
    assert lfdis[0] == lfdis[1] and warned(run) == []


@pytest.mark.parametrize(
    ("keys", "damage", "cause"),
    [
        ({"pin": 111111}, None, "as those of 111115 do"),
        ({"poll": 0.5}, None, "only whole seconds"),
        ({"times": "wall"}, None, "no place on the wall clock"),
        ({"ders": "bes-1"}, None, 'Did you mean "bess-1"?'),
        ({"lfdis": {"bess-3": STRANGER}}, None, "there is no device"),
        ({"lfdis": {"bess-1": "ABC"}}, None, "40 hex digits"),
        ({"lfdis": {"bess-1": STRANGER, "bess-2": STRANGER}}, None, "have the same LFDI"),
        ({}, lambda: [each.rename(each.with_suffix(".pem")) for each in [*Path("pki").glob("*.crt")]], "that name"),
        ({}, lambda: Path("pki/ca.crt").unlink(), "ca.crt does not exist"),
        ({}, lambda: Path("pki/server.crt").write_bytes(b"\x30\x82"), "cannot be read as a certificate in PEM"),
        ({}, lambda: shutil.copy("pki/ca.key", "pki/server.key"), "each with its own key"),
        ({}, lambda: [Path("pki", name).unlink() for name in ("ca.key", "server.crt")], "lacks server.crt"),
    ],
)
def test_bad_keys_and_certificates_are_input_errors(study, keys, damage, cause):
    if damage:
        Certificates(study.folder / "pki", "", False).issue(["server"])
        damage()
    derms = {"type": "http", "protocols": [SERVER | keys | ({"certificates": "pki"} if damage else {})]}
    assert cause in study.input_error(**street(study, derms=derms))
