"""Every answer of the server goes through `Client.ask`, which holds it against the 2.0b schema."""

import asyncio
import gzip
import http.client
import ipaddress
import ssl
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import urlsplit

import openleadr
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from lxml import etree
from openleadr.messaging import create_message, parse_message

from tests.puppet import play
from tests.scenarios import IEEE13, ROOT, START, events, services_xml

OPENADR = {"type": "openadr"}
SCHEMA = etree.XMLSchema(etree.parse(Path(openleadr.__file__).parent / "schema" / "oadr_20b.xsd"))
REGISTRATION = {"ven_name": "tester", "http_pull_model": True, "xml_signature": False, "report_only": False}
REGISTRATION |= {"profile_name": "2.0b", "transport_name": "simpleHttp", "transport_address": None}
OK = {"response_code": 200, "response_description": "OK", "request_id": "1"}


class Client:
    """A VEN that sends one message at a time."""

    def __init__(self, puppet, tls=None):
        self.url, self.tls, self.id = urlsplit(puppet.addresses["openadr"]["url"]), tls, None

    def post(self, body, service="EiEvent", content_type="application/xml", headers=None):
        if self.tls:
            connection = http.client.HTTPSConnection(self.url.netloc, timeout=60, context=self.tls)
        else:
            connection = http.client.HTTPConnection(self.url.netloc, timeout=60)
        try:
            connection.request(
                "POST", f"{self.url.path}/{service}", body, {"Content-Type": content_type} | (headers or {})
            )
            answer = connection.getresponse()
            return answer.status, answer.read()
        finally:
            connection.close()

    def ask(self, service, kind, **content):
        message = create_message(kind, **{"ven_id": self.id, "request_id": "007"} | content)
        status, self.body = self.post(message.encode(), service)
        assert status == 200, self.body
        SCHEMA.assertValid(etree.fromstring(self.body))
        return parse_message(self.body)

    def register(self, **changes):
        _, answer = self.ask("EiRegisterParty", "oadrCreatePartyRegistration", **REGISTRATION | changes)
        self.id = answer.get("ven_id")
        return answer

    def poll(self):
        return self.ask("OadrPoll", "oadrPoll")[1].get("events", [])

    def opt(self, event, way, modification=0):
        answer = OK | {"event_id": event, "modification_number": modification, "opt_type": way}
        return self.ask("EiEvent", "oadrCreatedEvent", response=OK, event_responses=[answer])[1]["response"]


def scheduled(study, xml, duration=40):
    return {
        "model__topology": IEEE13 / "topology.xml",
        "simulation__duration": duration,
        "grid_operator": {"schedule": study.write("schedule.xml", xml)},
    }


def version(event):
    return event["event_descriptor"]["modification_number"], event["event_descriptor"]["event_status"]


def values(signal):
    return [(each["duration"].total_seconds(), each["signal_payload"]) for each in signal["intervals"]]


def test_a_client_gets_each_service_as_an_event_and_its_answers_are_on_the_record(study):
    def script(puppet):
        client = Client(puppet)
        assert client.register()["requested_oadr_poll_freq"] == timedelta(seconds=1) and b">007<" in client.body
        yield from puppet.until(6)
        assert client.poll() == []  # posted at second 5, and held up by the link
        yield
        step, ramp = client.poll()
        assert step["targets"] == [{"group_id": "group-1"}] and version(step) == (0, "far")
        assert step["active_period"]["dtstart"].timestamp() == START + 10
        assert step["event_descriptor"]["vtn_comment"].startswith("a < b & c")
        power, price = step["event_signals"]
        assert (power["signal_name"], power["signal_type"], power["measurement"]["unit"]) == (
            "LOAD_DISPATCH",
            "delta",
            "W",
        )
        assert values(power) == [(20, -20000)] and values(price) == [(20, 0.25)]
        assert values(ramp["event_signals"][0]) == [(1, 0), (1, 2000), (1, 4000), (7, 5000)]
        assert client.poll() == []
        for event, way in [("service1", "optIn"), ("service2", "optOut"), ("service1", "optIn")]:
            assert client.opt(event, way)["response_code"] == 200
        yield from puppet.until(13)
        assert [event["event_signals"][0]["current_value"] for event in client.poll()] == [-20000, 2000]
        opt = {"opt_id": "a", "opt_type": "optOut", "opt_reason": "economic", "created_date_time": datetime.now(UTC)}
        client.ask("EiOpt", "oadrCreateOpt", **opt, event_id="service1", modification_number=0)
        yield from puppet.until(31)
        assert client.poll() == [] and "events" not in client.ask("EiEvent", "oadrRequestEvent")[1]

    xml = services_xml((1, 10, 20, -20000), (2, 12, 10, 5000, 2000))
    xml = xml.replace("<service1>", "<service1><service_name>a &lt; b &amp; c</service_name><price>250</price>")
    run = play(study, script, OPENADR, **scheduled(study, xml), links=[{"path": "services", "delay": 2}])
    answers = run.events[run.events.kind.str.startswith("opt_")]
    assert [(row.time - START, row.kind, row.subject) for row in answers.itertuples()] == [
        (7, "opt_in", "service1"),
        (7, "opt_out", "service2"),
        (13, "opt_out", "service1"),
    ]


def test_a_signal_changes_its_event_and_a_rule_cancels_its_own(study):
    def script(puppet):
        client = Client(puppet)
        client.register()
        for _ in range(29):
            for event in client.poll():
                history = seen.setdefault(event["event_descriptor"]["event_id"], {})
                history.setdefault((*version(event), values(event["event_signals"][0])[0][1]), puppet.second)
            yield

    seen = {}
    study.write("signal.csv", f"Time,W\n{START},100\n{START + 3},-200\n{START + 6},0\n")
    operator = {
        "signals": [{"group": "group-2", "path": "signal.csv"}],
        "rules": [{"type": "feeder_head", "max_p_w": 4e6, "group": "group-1", "dwell": 2, "max_request_w": 1000}],
    }
    surge = [{"type": "load", "time": 8, "duration": 8, "scale": 1.3}]
    keys = {"grid_operator": operator, "disturbances": surge, "der_sources": [{"type": "batteries", "at": "group-1"}]}
    run = play(study, script, OPENADR, **scheduled(study, "", 30) | keys)
    assert seen["service1"] == {(0, "active", 100): 0, (1, "active", -200): 3}
    posted, ended = (
        events(run, "service_posted").time.iloc[1] - START,
        events(run, "service_ended").time.iloc[0] - START,
    )
    assert seen["service2"] == {(0, "active", -1000): posted, (1, "cancelled", -1000): ended}


def test_a_schedules_change_is_a_modification_and_its_cancellation_is_sent_once(study):
    def script(puppet):
        client = Client(puppet)
        client.register()
        for _ in range(7):
            for event in client.poll():
                begins = event["active_period"]["dtstart"].timestamp() - START
                seen.append((puppet.second, *version(event), begins, *values(event["event_signals"][0])))
            yield

    seen = []
    changes = [{"time": 1, "begins": 3}, {"time": 4, "power_w": -9, "duration": 20}]
    service = {"type": "power_change", "group": 1, "power_w": -5, "begins": 2, "duration": 9, "notice": 2}
    services = {"services": [service | {"changes": changes, "cancelled": 5}]}
    play(study, script, OPENADR, **scheduled(study, "", 8) | {"grid_operator": services})
    assert seen == [
        (0, 0, "far", 2, (9, -5)),
        (1, 1, "far", 3, (9, -5)),
        (3, 1, "active", 3, (9, -5)),
        (4, 2, "active", 3, (20, -9)),
        (5, 3, "cancelled", 3, (20, -9)),
    ]


def test_a_users_kind_of_service_is_a_signal_for_each_bound_that_it_has(study):
    def script(puppet):
        client = Client(puppet)
        client.register()
        ((signal,),) = (event["event_signals"] for event in client.poll())
        assert (signal["signal_name"], signal["signal_type"]) == ("x-ABSORB_VARS_MIN", "delta")
        assert signal["measurement"]["unit"] == "VAR" and values(signal) == [(1, 500), (1, 600), (1, 700)]
        yield

    kind = {"type": f"{ROOT}/tests/core/own_parts/absorb_vars.py:AbsorbVars", "group": 1, "duration": 3}
    services = {"services": [kind | {"at_least_var": 500, "rise_var_per_s": 100}]}
    play(study, script, OPENADR, **scheduled(study, "", 4) | {"grid_operator": services})


def test_limits_and_curves_keep_their_own_units(study):
    def script(puppet):
        client = Client(puppet)
        client.register()
        sent = [
            (event["targets"], {each["signal_id"]: values(each)[0][1] for each in event["event_signals"]})
            for event in client.poll()
        ]
        assert sent == [
            ([{"resource_id": "feeder"}], {"limit": 1500, "customer.671": 0}),
            ([{"group_id": "group-1"}], {"share": 0.25}),
            ([{"group_id": "group-1"}], {"v1": 0.75, "q1": -0.5, "v2": 1.25, "q2": 0.5}),
            ([{"resource_id": "line.632-633"}], {"max": 9000}),
        ]
        assert client.body.count(b"RealPower") == 3
        yield

    services = [
        {"type": "export_limit", "limit_w": 1500, "limits_w": {"671": 0}},
        {"type": "generation_limit", "group": "group-1", "share": 0.25},
        {"type": "volt_var", "group": "group-1", "curve": [[0.75, -0.5], [1.25, 0.5]]},
        {"type": "flow_limit", "element": "632-633", "max_p_w": 9000},
    ]
    play(study, script, OPENADR, model__topology=IEEE13 / "topology.xml", grid_operator={"services": services})


def test_a_band_is_two_bounds_on_a_phase_of_the_feeder_head(study):
    def script(puppet):
        client = Client(puppet)
        client.register()
        (event,) = client.poll()
        assert event["targets"] == [{"resource_id": "feeder-head.B"}]
        assert {signal["signal_name"]: values(signal) for signal in event["event_signals"]} == {
            "x-FEEDER_HEAD_MIN": [(1, 1000), (1, 1010)],
            "x-FEEDER_HEAD_MAX": [(1, 2000), (1, 2010)],
        }
        yield

    fields = {"service_type": "Feeder Head Band", "start_time": START, "interval_duration": 2, "phase": "B"}
    fields |= {"min_power": 1000, "max_power": 2000, "slope": 10}
    body = "".join(f"<{name}>{value}</{name}>" for name, value in fields.items())
    play(study, script, OPENADR, **scheduled(study, f"<services><service1>{body}</service1></services>", 3))


def test_a_paced_runs_events_are_on_the_wall_clock(study):
    def script(puppet):
        first_step_by = time.time()
        yield from puppet.until(5)
        client = Client(puppet)
        client.register()
        period = client.poll()[0]["active_period"]
        assert began <= period["dtstart"].timestamp() - 3000 / 1000 <= first_step_by
        assert period["duration"] == timedelta(seconds=7)

    began, keys = time.time(), scheduled(study, services_xml((1, 3000, 7200, -1000)), 7)
    run = play(study, script, OPENADR, **keys, simulation__pace=1000)
    assert "1000 s as 1 s" in events(run, "clock").message.item()
    assert any("whole seconds" in warning for warning in run.warnings)


def test_openleadrs_client_registers_hears_and_opts_out(study):
    async def listen(url):
        client = openleadr.OpenADRClient("stock", url)
        client.add_handler("on_event", lambda event: heard.append(event["event_descriptor"]["event_id"]) or "optOut")
        await client.run()
        await client.stop()

    def script(puppet):
        yield from puppet.until(5)
        asyncio.run(listen(puppet.addresses["openadr"]["url"]))

    heard = []  # it answers only an event that has yet to end by its own clock
    run = play(study, script, OPENADR, **scheduled(study, services_xml((1, 10, 3e9, -20000)), 7))
    assert heard == ["service1"] and events(run, "registered").subject.item() == "stock"
    assert events(run, "opt_out").subject.item() == "service1" and events(run, "refused").empty


def test_what_is_wrong_gets_a_valid_refusal_and_the_run_goes_on(study):
    def script(puppet):
        client = Client(puppet)
        poll = create_message("oadrPoll", ven_id="x").encode()
        doctype = poll.replace(b"<oadr:oadrPayload", b"<!DOCTYPE a><oadr:oadrPayload", 1)
        for body in (b"", b"<a>", b"<a/>", b"\xff\xfe", poll[:-30], poll.replace(b"venID", b"name"), doctype):
            assert client.post(body)[0] == 400
        assert client.post(poll, content_type="text/plain")[0] == 400
        assert client.ask("OadrPoll", "oadrPoll", ven_id="x")[0] == "oadrRequestReregistration"
        opt = {"opt_id": "a", "opt_type": "optOut", "opt_reason": "economic", "created_date_time": datetime.now(UTC)}
        for expected in (463, 200):
            for service, kind, content in [
                ("EiEvent", "oadrRequestEvent", {}),
                ("EiOpt", "oadrCreateOpt", opt),
                ("EiOpt", "oadrCancelOpt", opt),
                ("EiReport", "oadrRegisterReport", {"reports": []}),
                ("EiRegisterParty", "oadrCancelPartyRegistration", {"registration_id": "r"}),
            ]:
                assert (
                    client.ask(service, kind, ven_id="x&amp;y", **content)[1]["response"]["response_code"] == expected
                )
            assert client.register(ven_id="x&amp;y")["ven_id"] == "x&y"
        assert client.ask("EiRegisterParty", "oadrQueryRegistration")[1]["vtn_id"] == "ME"
        assert client.register(ven_id=None, transport_name="xmpp")["response"]["response_code"] == 451
        client.register()
        assert client.ask("EiReport", "oadrUpdateReport", reports=[])[1]["response"]["response_code"] == 451
        yield from puppet.until(5)
        assert client.opt("service9", "optIn")["response_code"] == 452
        assert client.opt("service1", "optIn", modification=1)["response_code"] == 450

    run = play(study, script, OPENADR, **scheduled(study, services_xml((1, 10, 20, -20000)), 7))
    assert run.passed and len(events(run, "refused")) == 8 + 5 + 4 and events(run, "opt_in").empty


def test_a_request_may_be_packed_or_use_any_host_name_and_has_at_most_1_mib(study):
    def script(puppet):
        client, packed = Client(puppet), {"Content-Encoding": "gzip"}
        poll, too_large = create_message("oadrPoll", ven_id="x").encode(), b" " * (2**20 + 1)
        assert client.post(poll, "OadrPoll", "Application/XML; charset=utf-8", {"Host": "vtn.example"})[0] == 200
        assert client.post(gzip.compress(poll), "OadrPoll", headers=packed)[0] == 200
        assert [client.post(poll, service)[0] for service in ("EiQuote", "OadrPoll/")] == [404, 404]
        assert client.post(poll, headers=packed)[0] == 400
        assert client.post(too_large) == (413, b"The request is refused: it is larger than 1 MiB.")
        assert client.post(gzip.compress(too_large), headers=packed)[0] == 413
        yield

    assert events(play(study, script, OPENADR), "refused").message.str.contains("with 413").sum() == 2


def certificate(study, name):
    """One that has signed itself, and so is its own authority."""
    key, subject = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string(f"CN={name}")
    span = datetime(2020, 1, 1, tzinfo=UTC), datetime(2120, 1, 1, tzinfo=UTC)
    host = x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))])
    builder = x509.CertificateBuilder(subject, subject, key.public_key(), 1, *span).add_extension(host, False)
    pem = serialization.Encoding.PEM
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    public = builder.sign(key, hashes.SHA256()).public_bytes(pem)
    return study.write(f"{name}.pem", public), study.write(f"{name}.key", private)


def test_with_tls_only_a_client_with_a_known_certificate_gets_in(study):
    def script(puppet):
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.load_verify_locations(vtn[0])
        with pytest.raises(OSError):
            Client(puppet, context).register()
        context.load_cert_chain(*ven)
        assert Client(puppet, context).register()["registration_id"]
        assert puppet.addresses["openadr"]["url"].startswith("https://127.0.0.1:")
        yield

    vtn, ven = certificate(study, "vtn"), certificate(study, "ven")
    tls = {"cert": vtn[0], "key": vtn[1], "client_ca": ven[0]}
    assert len(events(play(study, script, OPENADR | {"tls": tls}), "registered")) == 1
    derms = {"type": "proportional", "protocols": [OPENADR | {"tls": tls | {"key": ven[1]}}]}
    assert "TLS cannot use vtn.pem and ven.key" in study.input_error(derms=derms)
