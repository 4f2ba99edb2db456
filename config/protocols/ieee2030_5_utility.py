"""A small utility DERMS: an IEEE 2030.5 server that shares each posted change among a group's batteries.

It needs only Python's own library. It learns the devices' ratings from what they report.
"""

import hashlib
import json
import math
import os
import ssl
import sys
import time
import xml.etree.ElementTree as xml
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

NS = "urn:ieee:std:2030.5:ns"
RATE = 'pollRate="2"'
STORAGE = "80"  # a DERType
RUN = json.loads(Path(os.environ["ME_PROTOCOLS"]).read_text())["ieee2030_5_client"]
GROUPS = {device["lfdi"]: device["groups"] for device in RUN["devices"]}


@dataclass
class Device:
    lfdi: str
    sfdi: str
    owner: str  # the LFDI of the certificate that registered it
    rated_w: float = 0  # if it is a battery
    controls: dict = field(default_factory=dict)  # by request: when its control was made, begins and ends


devices: dict[str, Device] = {}


def text(element: xml.Element, path: str) -> str:
    return element.findtext("/".join(f"{{{NS}}}{name}" for name in path.split("/")), "")


def mrid(*names: object) -> str:
    return f"<mRID>{hashlib.sha256(repr(names).encode()).hexdigest()[:32].upper()}</mRID>"


def requests_of(device: Device) -> list[tuple[float, float, int]]:
    """Its part of each posted change: the window in simulated time, and opModFixedW."""
    requests = []
    for service in xml.parse(os.environ["ME_POSTED"]).getroot() if Path(os.environ["ME_POSTED"]).exists() else ():
        posted = {child.tag: child.text or "" for child in service}
        group = f"group-{posted['group_id']}" if posted["group_id"].isdigit() else posted["group_id"]
        begins = float(posted["interval_start"])
        begins += 0 if begins > 1e9 else float(posted["start_time"])
        total_w = sum(each.rated_w for each in list(devices.values()) if group in GROUPS.get(each.lfdi, ()))
        if device.rated_w and group in GROUPS.get(device.lfdi, ()) and float(posted["power"]):
            share = max(min(-float(posted["power"]) / total_w, 1), -1)  # the standard counts what is fed in
            requests.append((begins, begins + (float(posted["interval_duration"]) or 86_400), round(share * 10_000)))
    return requests


def controls_of(device: Device) -> list[str]:
    """A control never changes, so one that is no longer wanted is cancelled."""
    now, wanted, controls = time.time(), requests_of(device), []
    for request in (each for each in wanted if each not in device.controls):
        simulated = float(Path(os.environ["ME_CLOCK"]).read_text())
        start, end = (math.ceil(now + (moment - simulated) / RUN["pace"]) for moment in request[:2])
        device.controls[request] = int(now), start, end
    for request, (created, start, end) in device.controls.items():
        status = 2 if request not in wanted else int(now >= start)
        controls += [
            f'<DERControl replyTo="/responses" responseRequired="03">{mrid(device.lfdi, request)}'
            f"<creationTime>{created}</creationTime><EventStatus><currentStatus>{status}</currentStatus>"
            f"<dateTime>{created}</dateTime><potentiallySuperseded>false</potentiallySuperseded></EventStatus>"
            f"<interval><duration>{end - start}</duration><start>{start}</start></interval>"
            f"<DERControlBase><opModFixedW>{request[2]}</opModFixedW></DERControlBase></DERControl>"
        ] * (now < end)
    return controls


def end_device(device: Device) -> str:
    home = f"/devices/{device.lfdi}"
    return (
        f'<EndDevice href="{home}"><DERListLink href="{home}/ders"/><lFDI>{device.lfdi}</lFDI>'
        f"<sFDI>{device.sfdi}</sFDI><changedTime>0</changedTime>"
        f'<FunctionSetAssignmentsListLink href="{home}/assignments"/><postRate>5</postRate></EndDevice>'
    )


def resource(parts: list[str], client: str) -> str | tuple[str, list[str]] | None:
    """Its XML, or for a list the opening of its element and its items."""
    own = {lfdi: device for lfdi, device in list(devices.items()) if device.owner == client}
    home = "/" + "/".join(parts[:2])
    match parts:
        case ["dcap"]:
            links = (
                '<TimeLink href="/time"/><EndDeviceListLink href="/devices"/><MirrorUsagePointListLink href="/meters"/>'
            )
            return f"<DeviceCapability>{links}</DeviceCapability>"
        case ["time"]:
            zone = "<dstEndTime>0</dstEndTime><dstOffset>0</dstOffset><dstStartTime>0</dstStartTime>"
            now = f"<currentTime>{int(time.time())}</currentTime>"
            return f"<Time>{now}{zone}<quality>4</quality><tzOffset>0</tzOffset></Time>"
        case ["meters"]:
            return "MirrorUsagePointList", []
        case ["devices"]:
            return "EndDeviceList", list(map(end_device, own.values()))
        case ["devices", lfdi] if lfdi in own:
            return end_device(own[lfdi])
        case ["devices", lfdi, "ders"] if lfdi in own:
            return "DERList", [
                f'<DER><DERCapabilityLink href="{home}/ratings"/><DERStatusLink href="{home}/status"/></DER>'
            ]
        case ["devices", lfdi, "assignments"] if lfdi in own:
            link = f'<DERProgramListLink href="{home}/programs"/>'
            return "FunctionSetAssignmentsList", [f"<FunctionSetAssignments>{link}{mrid()}</FunctionSetAssignments>"]
        case ["devices", lfdi, "programs"] if lfdi in own:
            link = f'<DERControlListLink href="{home}/controls"/>'
            return f"DERProgramList {RATE}", [f"<DERProgram>{mrid('peak')}{link}<primacy>1</primacy></DERProgram>"]
        case ["devices", lfdi, "controls"] if lfdi in own:
            return "DERControlList", controls_of(own[lfdi])
    return None


class Handler(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"
    disable_nagle_algorithm = True

    @property
    def client(self) -> str:
        return hashlib.sha256(self.connection.getpeercert(binary_form=True)).hexdigest()[:40].upper()

    def do_GET(self) -> None:
        url = urlsplit(self.path)
        found, query = resource(url.path.split("/")[1:], self.client), parse_qs(url.query)
        if isinstance(found, tuple):
            opening, items = found
            page = items[int(query.get("s", [0])[0]) :][: int(query.get("l", [1])[0])]
            found = f'<{opening} all="{len(items)}" results="{len(page)}">{"".join(page)}</{opening.split()[0]}>'
        self.answer(200, found.replace(">", f' xmlns="{NS}">', 1)) if found else self.answer(404)

    def do_POST(self) -> None:
        sent = xml.fromstring(self.rfile.read(int(self.headers["Content-Length"])))
        match self.path.split("/")[1:]:
            case ["devices"]:
                lfdi = text(sent, "lFDI").upper()
                devices.setdefault(lfdi, Device(lfdi, text(sent, "sFDI"), self.client))
                self.answer(201, location=f"/devices/{lfdi}")
            case ["devices", lfdi, report] if lfdi in devices and devices[lfdi].owner == self.client:
                if report == "ratings" and text(sent, "type") == STORAGE:
                    value, multiplier = int(text(sent, "rtgMaxW/value")), int(text(sent, "rtgMaxW/multiplier"))
                    devices[lfdi].rated_w = value * 10**multiplier
                self.answer(204)
            case ["meters", *_]:
                self.answer(201, location=f"/meters/{text(sent, 'mRID')}")
            case ["responses"]:
                sys.stdout.write(f"{text(sent, 'endDeviceLFDI')} responds with {text(sent, 'status')}\n")
                self.answer(201)
            case _:
                self.answer(404)

    do_PUT = do_POST

    def answer(self, status: int, body: str = "", location: str = "") -> None:
        self.send_response_only(status)
        self.send_header("Content-Type", "application/sep+xml")
        self.send_header("Content-Length", str(len(body)))
        if location:
            self.send_header("Location", location)
        self.end_headers()
        self.wfile.write(body.encode())


def main() -> None:
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.maximum_version, tls.verify_mode = ssl.TLSVersion.TLSv1_2, ssl.CERT_REQUIRED
    tls.set_ciphers("ECDHE-ECDSA-AES128-CCM8:@SECLEVEL=0")
    tls.load_cert_chain(RUN["server"]["cert"], RUN["server"]["key"])
    tls.load_verify_locations(RUN["ca"])
    ThreadingHTTPServer.request_queue_size = 128
    server = ThreadingHTTPServer((RUN["host"], RUN["port"]), Handler)
    server.socket = tls.wrap_socket(server.socket, server_side=True, do_handshake_on_connect=False)
    server.serve_forever()


if __name__ == "__main__":
    main()
