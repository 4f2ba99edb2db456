"""For parsers.py: what a DERMS may send by a field protocol. Nothing here opens a socket."""

import struct
from contextlib import suppress
from types import SimpleNamespace

from lxml import etree
from openleadr.messaging import XML_SCHEMA, create_message

from me.derms.views import Nameplate, ServiceView
from me.findings import Findings
from me.model.feeder import Bus
from me.protocols.clock import TimeMap
from me.protocols.openadr.vtn import VTN, Malformed
from me.protocols.sunspec.devices.device import Device, Refused
from me.protocols.sunspec.devices.readings import State
from me.protocols.sunspec.devices.registers import BASE
from me.protocols.sunspec.exchanges import shown_request
from me.record.journal import Journal
from me.record.messages import Exchange
from me.services.power_change import PowerChange
from me.services.service import Service

SERVICE = ServiceView.of(Service("s", "s", "t", "g", PowerChange(-5), 9, 0, 90), 999)
NAMEPLATE = Nameplate(kind="battery", bus="675", phases=["A"], controllable=True, min_p_w=-5000, max_p_w=5000)
NAMEPLATE |= {"rated_va": 5000, "capacity_wh": 13_500, "reserve": 0.1}
ASKING = {"ven_id": "v", "request_id": "1"}
PROFILE = {"ven_name": "n", "http_pull_model": True, "profile_name": "2.0b", "transport_name": "simpleHttp"}
REGISTRATION = create_message("oadrCreatePartyRegistration", xml_signature=False, report_only=False, **ASKING | PROFILE)
OK = {"response_code": 200, "response_description": "OK", "request_id": "1"}
OPT = OK | {"event_id": "s", "modification_number": 0, "opt_type": "optIn"}


def openadr(path, _):
    vtn = VTN(SimpleNamespace(event=lambda *_: None), 1)
    vtn.show(0, [SERVICE], TimeMap())
    vtn.answer(REGISTRATION.encode())
    with suppress(Malformed):
        if answer := vtn.answer(path.read_bytes()).body:
            XML_SCHEMA.assertValid(etree.fromstring(answer))


def modbus(path, _):
    """The input is a row of writes, each of an offset and of one or two registers."""
    device, data = Device("bess-1", 1, NAMEPLATE, Bus("675", ("A",), 2400, True, True)), path.read_bytes()
    for time, (offset, count, values) in enumerate(struct.iter_unpack(">HB4s", data[: min(len(data) // 7, 9) * 7])):
        device.revert(time)
        device.refresh(time, State(0, 0, 0, True, 0.5, [1.0], 0, 0))
        with suppress(Refused):
            device.write(BASE + offset % 600, values[: 2 + 2 * (count % 2)])
        device.take_controls(time)


def exchange(path, _):
    """The input is a Modbus request, a request line and a body. In the body, a bar stands for a known secret."""
    data, journal = path.read_bytes(), Journal(Findings(), 0)
    shown_request(data or b"\0")
    journal.redaction.add(secret := "Zq9/7 w&x")
    line = data.decode(errors="surrogateescape")
    journal.messages.add("p", 0, 1, Exchange(line, line, line, data.replace(b"|", secret.encode()) * 3, line))
    (row,) = journal.take_unwritten("messages")
    assert not any(secret.encode() in text.encode() for text in row[1:])


PROTOCOL_SEEDS = {
    openadr: [
        REGISTRATION,
        create_message("oadrPoll", **ASKING),
        create_message("oadrRequestEvent", reply_limit=1, **ASKING),
        create_message("oadrCreatedEvent", response=OK, event_responses=[OPT], **ASKING),
        create_message("oadrCancelOpt", opt_id="o", **ASKING),
    ],
    modbus: ["\x01\x7f\x00\x00\x01\x00\x00"],
    exchange: [
        '{"token": "a\\"b", "pin": 1, "key": [2], "x": "|"} ?pass=a&b=| Bearer c https://a:b@c Cookie: d',
        "<a:pIN b='c'><![CDATA[1]]></a:pIN>|-----BEGIN EC PRIVATE KEY-----a-----END",
        "\x17\x00\x01\x00\x01\x00\x02\x00\x01\x02\x00\x05",
    ],
}
