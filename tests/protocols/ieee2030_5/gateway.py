"""A client of ME's server that a test steers, one request at a time."""

import http.client
import ssl
from urllib.parse import urlsplit

from tests.protocols.ieee2030_5.wire import MEDIA_TYPE, document, tags, tls, valid

SERVER = {"type": "ieee2030_5"}


class Gateway:
    def __init__(self, puppet, name="bess-1", files=None, **keys):
        self.server = server = puppet.addresses["ieee2030_5"]
        self.own = next((each for each in server["devices"] if each["name"] == name), server["aggregator"])
        self.lfdi, context = self.own["lfdi"], tls(ssl.PROTOCOL_TLS_CLIENT, server["ca"], files or self.own, **keys)
        self.connection = http.client.HTTPSConnection(urlsplit(server["url"]).netloc, timeout=60, context=context)

    def ask(self, method, href, body=None, media_type=MEDIA_TYPE):
        body = document(body) if isinstance(body, str) else body
        self.connection.request(method, href, body, {"Content-Type": media_type} if body is not None else {})
        self.answer = self.connection.getresponse()
        content = self.answer.read()
        assert not content or self.answer.getheader("Content-Type") == MEDIA_TYPE
        self.root, self.location = valid(content) if content else None, self.answer.getheader("Location")
        return self.answer.status

    def get(self, href):
        assert self.ask("GET", href) == 200
        return self.root

    def follow(self, holder, link):
        return self.get(holder.find(f".//{link}").get("href") + "?l=1000" * link.endswith("ListLink"))

    def end_devices(self):
        return self.follow(self.get("/dcap"), "EndDeviceListLink")

    def end_device(self, lfdi=None):
        return next(each for each in self.end_devices() if each.findtext("lFDI") == (lfdi or self.lfdi))

    def program(self, lfdi=None):
        assignments = self.follow(self.end_device(lfdi), "FunctionSetAssignmentsListLink")
        return self.follow(assignments, "DERProgramListLink")[0]

    def controls(self, lfdi=None):
        return list(self.follow(self.program(lfdi), "DERControlListLink"))

    def register(self, lfdi=None, sfdi=None):
        return self.ask("POST", "/edev", end_device(lfdi or self.lfdi, sfdi))

    def respond(self, control, status, lfdi=None):
        said = tags(endDeviceLFDI=lfdi or self.lfdi, status=status, subject=control.findtext("mRID"))
        return self.ask("POST", control.get("replyTo"), tags(DERControlResponse=said))

    def mirror(self, *types, roles="0049", mrid="0A", lfdi=None):
        """Each type has the children of a ReadingType, and gets its place from 1 as its mRID."""
        prefix = (lfdi or self.lfdi)[:20] + mrid
        readings = "".join(
            tags(MirrorMeterReading=tags(mRID=f"{prefix}{n:02}", ReadingType=tags(**each)))
            for n, each in enumerate(types, 1)
        )
        point = tags(mRID=mrid, roleFlags=roles, serviceCategoryKind=0, status=1, deviceLFDI=lfdi or self.lfdi)
        status = self.ask("POST", "/mup", tags(MirrorUsagePoint=point + readings))
        self.mirrored = self.location, prefix
        return status

    def read(self, place, value, start=None, duration=0):
        period = start and tags(duration=duration, start=int(start))
        reading = tags(mRID=f"{self.mirrored[1]}{place:02}", Reading=tags(timePeriod=period, value=round(value)))
        assert self.ask("POST", self.mirrored[0], tags(MirrorMeterReading=reading)) == 201


def end_device(lfdi, sfdi=None):
    short = int(lfdi[:9], 16)
    sfdi = sfdi or next(short * 10 + n for n in range(10) if sum(map(int, str(short * 10 + n))) % 10 == 0)
    return tags(EndDevice=tags(lFDI=lfdi, sFDI=sfdi, changedTime=0))


def window(control, since):
    start = int(control.findtext("interval/start")) - since
    return start, start + int(control.findtext("interval/duration"))


def status(control):
    return int(control.findtext("EventStatus/currentStatus"))
