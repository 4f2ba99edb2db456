"""What other people's servers do or demand within the standard, played by the scripted server."""

from tests.protocols.ieee2030_5.peers.habits import rewritten, served
from tests.protocols.ieee2030_5.runs import said
from tests.protocols.ieee2030_5.wire import document, tags
from tests.scenarios import START, powers


def test_links_that_only_a_registered_client_is_shown_are_used_at_once(study):
    def habit(usual, target, body):
        if target == "/dcap" and not posted:
            return 200, document(tags(DeviceCapability='<EndDeviceListLink href="/u/devices"/>')), ""
        posted.extend([body] * bool(body))
        return usual(body)

    posted = []
    _, utility = served(study, habit)
    assert utility.messages("MirrorMeterReadingList")


def test_a_server_that_refuses_a_list_of_readings_gets_them_one_at_a_time(study):
    run, utility = served(study, lambda usual, _, body: (400, b"", "") if b"ReadingList" in body else usual(body), 90)
    assert len(said(run, "finding")) == len(utility.messages("MirrorUsagePoint")) == 2
    assert "-2500" in [root.findtext(".//value") for _, root in utility.messages("MirrorMeterReading")]


def test_readings_for_csip_aus_are_the_averages_of_whole_minutes(study):
    _, utility = served(study, lambda usual, _, body: rewritten(usual(body), b"postRate>20", b"postRate>60"), 250)
    der = [root for _, root in utility.messages("MirrorMeterReadingList") if len(root) == 3]
    readings = [[int(root.findtext(f".//{name}")) for name in ("start", "duration", "value")] for root in der]
    assert readings[:3] == [[START, 60, -1250], [START + 60, 60, -2500], [START + 120, 60, -2500]]


def test_a_der_takes_no_control_while_it_cannot_read_its_pin(study):
    def habit(usual, target, body):
        return (404, b"", "") if target == "/u/pin" else usual(body)

    run, utility = served(study, habit, 40, pin=111115)
    assert set(powers(run, "bess-1")) == {0} and [root.tag for _, root in utility.sent] == ["EndDevice"]
