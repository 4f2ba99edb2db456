"""A server for ME's clients that a test scripts. Its paths are unlike those of ME's own, and its pages are short."""

import hashlib
import socket
import ssl
import threading
from contextlib import contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

from tests.protocols.ieee2030_5.wire import CIPHER, MEDIA_TYPE, document, tags, tls, valid
from tests.scenarios import START

CLIENTS = {"type": "ieee2030_5_client"}
_PAGE = 2


def control(mrid, begins, duration, status=0, created=0, attributes="", more="", **modes):
    """Its times are in seconds from the run's start. `more` has randomizeDuration and randomizeStart."""
    state = tags(currentStatus=status, dateTime=START, potentiallySuperseded="false")
    event = tags(mRID=f"{mrid:02X}", creationTime=START + created, EventStatus=state)
    event += tags(interval=tags(duration=duration, start=START + begins)) + more
    category = tags(deviceCategory=modes.pop("deviceCategory", None))
    base = "".join(value if name.endswith("_link") else tags(**{name: value}) for name, value in modes.items())
    attributes = attributes or 'replyTo="/u/said" responseRequired="03"'
    return f"<DERControl {attributes}>{event}{tags(DERControlBase=base)}{category}</DERControl>"


class Utility:
    """`faults` has, by path, a status, a body, or a status and a Location, to give in place of the answer."""

    def __init__(self, puppet, csip_aus=True, cipher=CIPHER, files=None, rate=5):
        self.puppet, self.run, self.csip_aus, self.rate = puppet, puppet.addresses["ieee2030_5_client"], csip_aus, rate
        self.controls, self.default, self.grants, self.faults, self.others = [], "", [], {}, {}
        self.devices, self.asked, self.sent, self.errors = {}, [], [], []
        self.takes_registrations, self.pin = True, 111115
        self._tls = tls(ssl.PROTOCOL_TLS_SERVER, self.run["ca"], files or self.run["server"], cipher)
        self._connections = []

    def start(self):
        utility = self

        class Handler(BaseHTTPRequestHandler):
            protocol_version, disable_nagle_algorithm = "HTTP/1.1", True

            def do_GET(self):
                utility._connections.append(self.connection)
                client = hashlib.sha256(self.connection.getpeercert(True)).hexdigest()[:40].upper()
                body = self.rfile.read(int(self.headers["Content-Length"] or 0))
                try:
                    status, content, location = utility._answer(client, self.command, self.path, body)
                except Exception as error:
                    utility.errors.append(error)
                    raise
                self.send_response_only(status)
                for name, value in {
                    "Content-Type": MEDIA_TYPE,
                    "Content-Length": len(content),
                    "Location": location,
                }.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(content)

            do_POST = do_PUT = do_GET

        self._server = ThreadingHTTPServer((self.run["host"], self.run["port"]), Handler)
        self._server.socket = self._tls.wrap_socket(self._server.socket, True, do_handshake_on_connect=False)
        self._server.handle_error = lambda *_: None
        threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self._server.shutdown()
        self._server.server_close()
        for connection in self._connections:
            with suppress(OSError):
                socket.socket.shutdown(connection, socket.SHUT_RDWR)

    def messages(self, name):
        """Each with the second at which it came."""
        return [(second, root) for second, root in self.sent if root.tag == name]

    def responses(self, mrid=None):
        said = [root for _, root in self.messages("DERControlResponse")]
        return [int(each.findtext("status")) for each in said if mrid in (None, int(each.findtext("subject"), 16))]

    def _answer(self, client, method, target, body):
        url = urlsplit(target)
        self.asked.append((self.puppet.second, method, url.path, client))
        if body and self.faults.get(url.path) != 429:
            self.sent.append((self.puppet.second, root := valid(body, self.csip_aus)))
        match self.faults.get(url.path):
            case int(status):
                return status, b"", ""
            case bytes(content):
                return 200, content, ""
            case (status, location):
                return status, b"", location
        if method == "POST" and url.path == "/u/devices":
            if not self.takes_registrations:
                return 403, b"", ""
            self.devices[root.findtext("lFDI")] = root.findtext("sFDI"), client
            return 201, b"", f"/u/devices/{root.findtext('lFDI')}"
        if method != "GET":
            return (201, b"", f"{url.path}/{root.findtext('mRID')}") if method == "POST" else (204, b"", "")
        found = self._resource(url.path.split("/")[1:], client) or self.others.get(url.path)
        if isinstance(found, tuple):
            opening, items = found
            query = {key: int(values[0]) for key, values in parse_qs(url.query).items()}
            page = items[query.get("s", 0) :][: min(query.get("l", 1), _PAGE)]
            found = f'<{opening} all="{len(items)}" results="{len(page)}">{"".join(page)}</{opening.split()[0]}>'
        return (200, document(found, self.csip_aus), "") if found else (404, b"", "")

    def _resource(self, parts, client):
        rate = f'pollRate="{self.rate}"'
        own = [lfdi for lfdi, (_, owner) in self.devices.items() if owner == client]
        match parts:
            case ["dcap"]:
                return tags(
                    DeviceCapability=_links(Time="time", EndDeviceList="devices", MirrorUsagePointList="meters")
                )
            case ["u", "time"]:
                zone = tags(dstEndTime=0, dstOffset=0, dstStartTime=0, quality=7, tzOffset=0)
                return tags(Time=tags(currentTime=int(self.puppet.now.time)) + zone)
            case ["u", "devices"]:
                return "EndDeviceList", [self._end_device(lfdi) for lfdi in reversed(own)]
            case ["u", "devices", lfdi] if lfdi in own:
                return self._end_device(lfdi)
            case ["u", "pin"]:
                return f"<Registration {rate}>{tags(dateTimeRegistered=0, pIN=self.pin)}</Registration>"
            case ["u", "ders"]:
                return "DERList", [
                    tags(DER=_links(DERAvailability="a", DERCapability="c", DERSettings="g", DERStatus="s"))
                ]
            case ["u", "assignments", lfdi] if lfdi in own:
                assignment = _links(DERProgramList=f"programs/{lfdi}") + tags(mRID="01")
                return "FunctionSetAssignmentsList", [tags(FunctionSetAssignments=assignment)]
            case ["u", "programs", lfdi] if lfdi in own:
                links = _links(DefaultDERControl="default", DERControlList="controls")
                return f"DERProgramList {rate}", [tags(DERProgram=tags(mRID="02") + links + tags(primacy=1))]
            case ["u", "default"]:
                base, _, rest = self.default.partition("|")
                return tags(DefaultDERControl=tags(mRID="03", DERControlBase=base) + rest)
            case ["u", "controls"]:
                return "DERControlList", self.controls
            case ["u", "grants"]:
                return f"FlowReservationResponseList {rate}", self.grants
            case ["u", "meters"]:
                return "MirrorUsagePointList", []
        return None

    def _end_device(self, lfdi):
        own = _links(DERList="ders") + tags(lFDI=lfdi, sFDI=self.devices[lfdi][0], changedTime=0)
        own += _links(FlowReservationRequestList="requests", FlowReservationResponseList="grants")
        own += _links(FunctionSetAssignmentsList=f"assignments/{lfdi}") + tags(postRate=20) + _links(Registration="pin")
        return tags(EndDevice=own)


def _links(**hrefs):
    return "".join(f'<{name}Link href="/u/{href}"/>' for name, href in hrefs.items())


@contextmanager
def serving(puppet, **keys):
    utility = Utility(puppet, **keys)
    utility.start()
    try:
        yield utility
    finally:
        utility.stop()
    assert not utility.errors
