"""What cactus asks of the server and cannot see for itself: the device that an id binds, and the run's record."""

import http.client
import ssl
from urllib.parse import urlsplit

import pytest

from tests.puppet import play
from tests.scenarios import events

FLEET = [{"type": "batteries", "name": "bess", "count": 2, "at": "671"}]
STRANGER = f"<lFDI>926B91AB9{'0' * 31}</lFDI><sFDI>393043708733</sFDI><changedTime>0</changedTime>"
READING = f"<MirrorMeterReading><mRID>{'B' * 32}</mRID>{{}}</MirrorMeterReading>"


def send(puppet, method, path, name, content, namespace="urn:ieee:std:2030.5:ns", attributes=""):
    """As the aggregator. Gives the status, and the Location or else the body."""
    server = puppet.addresses["ieee2030_5"]
    tls = ssl.create_default_context(cafile=server["ca"])
    tls.set_ciphers("ECDHE-ECDSA-AES128-CCM8:@SECLEVEL=0")
    tls.load_cert_chain(server["aggregator"]["cert"], server["aggregator"]["key"])
    connection = http.client.HTTPSConnection(urlsplit(server["url"]).netloc, timeout=60, context=tls)
    try:
        body = f'<{name} xmlns="{namespace}" {attributes}>{content}</{name}>'
        connection.request(method, path, body, {"Content-Type": "application/sep+xml"})
        answer = connection.getresponse()
        return answer.status, answer.getheader("Location") or answer.read().decode()
    finally:
        connection.close()


def place(puppet, device, point):
    content = f"<connectionPointId>{point}</connectionPointId>"
    return send(puppet, "PUT", f"{device}/cp", "ConnectionPoint", content, "https://csipaus.org/ns")


@pytest.mark.parametrize(
    ("points", "point", "afterwards"),
    [
        ({"BESS-2": 41020000002}, "41020000002", 400),
        ({"bess-1": "A", "bess-2": ["B", "QAAAVZZZZZ3"]}, "qaaavzzzzz3", 400),
        ({"bess-1": "A"}, "bess-2", 400),
        (None, "bess-2", 204),
    ],
)
def test_a_connection_point_binds_an_unknown_end_device(study, points, point, afterwards):
    def script(puppet):
        _, device = send(puppet, "POST", "/edev", "EndDevice", STRANGER)
        status, error = place(puppet, device, "nowhere")
        assert status == 400 and "<reasonCode>1</reasonCode>" in error
        assert place(puppet, device, point)[0] == 201
        assert place(puppet, device, "nowhere")[0] == afterwards
        yield

    server = {"type": "ieee2030_5", "registration": "in_band", "connection_points": points}
    run = play(study, script, server, der_sources=FLEET)
    assert events(run, "registered").message.tolist()[-1].endswith("stands for bess-2.")


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"connection_points": {"bes-1": "A"}}, 'there is no device "bes-1". Did you mean "bess-1"'),
        ({"connection_points": {"bess-1": "A", "bess-2": "a"}}, '"a" stands for both bess-1 and bess-2'),
        ({"connection_points": {"bess-1": "bess-2"}}, '"bess-2" stands for both bess-2 and bess-1'),
        ({"connection_points": {"bess-1": "A" * 33}}, "32 characters"),
        ({"connection_points": {"bess-1": "A"}, "csip_aus": False}, "Set csip_aus: true"),
    ],
)
def test_connection_points_that_cannot_work_are_bad_input(study, keys, cause):
    derms = {"type": "http", "protocols": [{"type": "ieee2030_5"} | keys]}
    assert cause in study.input_error(derms=derms, der_sources=FLEET)


@pytest.mark.parametrize(
    ("counts", "value", "status", "breach"),
    [('all="1" results="1"', 5000, 201, None), ("", 5000, 201, "'all' is required"), ("", 2**50, 400, "maxInclusive")],
)
def test_readings_whose_list_lacks_only_its_counts_are_taken_as_a_breach(study, counts, value, status, breach):
    def script(puppet):
        mirror = f"<mRID>{'A' * 32}</mRID><roleFlags>0049</roleFlags><serviceCategoryKind>0</serviceCategoryKind>"
        mirror += f"<status>1</status><deviceLFDI>{puppet.addresses['ieee2030_5']['devices'][0]['lfdi']}</deviceLFDI>"
        mirror += READING.format("<ReadingType><uom>33</uom></ReadingType>")
        _, path = send(puppet, "POST", "/mup", "MirrorUsagePoint", mirror)
        reading = READING.format(f"<Reading><value>{value}</value></Reading>")
        assert send(puppet, "POST", path, "MirrorMeterReadingList", reading, attributes=counts)[0] == status
        yield

    run = play(study, script, {"type": "ieee2030_5"}, der_sources=FLEET, checks=[{"type": "protocol"}])
    failed = [verdict.reason for verdict in run.checks if not verdict.passed]
    assert [breach in reason for reason in failed] == [True] * bool(breach)
