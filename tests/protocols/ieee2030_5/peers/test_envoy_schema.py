"""The models of envoy, a utility's server, read all that ME's client sends."""

import json
import subprocess
from pathlib import Path

import pytest
from lxml import etree

from tests.checks.homes import sun
from tests.protocols.ieee2030_5.peers.habits import ONE, rewritten, served
from tests.protocols.ieee2030_5.peers.outside import python_of
from tests.protocols.ieee2030_5.runs import HEATER
from tests.protocols.ieee2030_5.wire import CSIP_AUS

pytestmark = pytest.mark.long

KINDS = {"EndDevice", "ConnectionPoint", "DERCapability", "DERSettings", "DERStatus", "DERAvailability"}
KINDS |= {"MirrorUsagePoint", "MirrorMeterReading", "MirrorMeterReadingList", "DERControlResponse"}
POINT = b'<csipaus:ConnectionPointLink href="/u/point"/></EndDevice>'


def envoy(*files):
    command = [python_of("cactus"), Path(__file__).with_name("envoy_reader.py"), *files]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def values(body):
    """The models pass over what they do not know, so that reading without an error shows little."""
    leaves = (each for each in etree.fromstring(body).iter() if each.text)
    return sorted(([parent.tag for parent in each.iterancestors()], each.tag, each.text.lower()) for each in leaves)


@pytest.mark.parametrize("aggregator", [False, True])
def test_envoys_models_keep_every_value_of_every_kind_of_message(study, aggregator):
    ours, theirs, sent = f'"{CSIP_AUS}"'.encode(), f'"{envoy()}"'.encode(), []

    def habit(usual, target, body):
        sent.extend([body] * bool(body))
        if b"ReadingList" in body and sum(b"ReadingList" in each for each in sent) == 1:
            return 400, b"", ""  # so that one usage point gets single readings
        return rewritten(rewritten(usual(body.replace(theirs, ours)), b"</EndDevice>", POINT), ours, theirs)

    pv = sun(study, shares={0: 0.6, 99: 0.6}, rated_va=5000, customers=None, at="a.A")
    large = ONE[0] | {"name": "large", "rated_w": 80_000, "capacity_wh": 200_000}  # beyond 16 bits
    served(study, habit, sources=[*ONE, large, pv, HEATER], aggregator=aggregator, pen=54321)

    assert {etree.QName(etree.fromstring(body)).localname for body in sent} == KINDS
    read = envoy(*(study.write(f"sent/{number}.xml", body) for number, body in enumerate(sent)))
    for body, understood in zip(sent, read, strict=True):
        assert values(understood) == values(body)
