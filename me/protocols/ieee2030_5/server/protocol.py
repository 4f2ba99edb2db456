"""The protocol `ieee2030_5`."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

from pydantic import StringConstraints

from me.derms.views import Observation, Site
from me.errors import InputError, MEError
from me.files.settings import ONE_OR_MORE
from me.hosting.sockets import LOOPBACK, url_of
from me.phrases import quote, some, suggest
from me.protocols.ieee2030_5.certificates import AGGREGATOR, SERVER, of_device
from me.protocols.ieee2030_5.identity import LFDI, PIN, made_up_lfdi, sfdi_of, sharing_one
from me.protocols.ieee2030_5.server.defaults import default_of
from me.protocols.ieee2030_5.server.directory import Directory
from me.protocols.ieee2030_5.server.dispatcher import Dispatcher
from me.protocols.ieee2030_5.server.https import HTTPS
from me.protocols.ieee2030_5.server.members import Level, Members, members_of
from me.protocols.ieee2030_5.server.readings import Readings
from me.protocols.ieee2030_5.server.responses import review_responses
from me.protocols.ieee2030_5.settings import End, Period
from me.protocols.protocol import Port, ProtocolContext

_PointId = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=32)]  # as the schema has it
_REVIEW_S = 60


@dataclass(kw_only=True)
class UtilityServer(End):
    """The grid operator's IEEE 2030.5 server, which gives the posted services to its clients as controls."""

    paths: ClassVar[Sequence[str]] = ("services",)

    host: str = LOOPBACK
    port: Port = 0
    end_devices: Level = "ders"
    registration: Literal["out_of_band", "in_band"] = "out_of_band"
    lfdis: dict[str, LFDI] | None = None  # by the name of a device, or of the aggregator
    connection_points: dict[str, Annotated[list[_PointId], ONE_OR_MORE]] | None = None  # such as NMIs, by device
    pin: PIN = 111115
    poll: Period = 10.0
    post: Period = 10.0
    csip_aus: bool = True

    _https = None

    def prepare(self, context: ProtocolContext) -> None:
        self._prepare(context, "ieee2030_5")
        customers = {der: [customer] for der, customer in context.customers.items()}
        places = {"ders": {}, "customers": customers, "groups": context.groups}[self.end_devices]
        self._members = members_of(self._chosen, places)
        self._lfdis = {name.lower(): lfdi for name, lfdi in (self.lfdis or {}).items()}
        names = [*self._members, AGGREGATOR]
        for name in (name for name in self._lfdis if name not in names):
            hint = suggest(name, names, f"The devices are {some(names)}.")
            raise InputError(f"{context.place}: in lfdis, there is no device {quote(name)}. {hint}")
        self._points = None if self.connection_points is None else self._names_by_point(self.connection_points)
        self._parties = {name: of_device(name) for name in self._members} | {AGGREGATOR: AGGREGATOR}
        self._certificates.check([SERVER], list(self._parties.values()))
        if sharing := sharing_one(self._known_lfdis() if self.certificates else self._lfdis):
            hint = "Give each its own, or give that one to the aggregator alone."
            raise InputError(f"{context.place}: {some(sharing)} have the same LFDI. {hint}")
        self._listener = context.listen(self.host, self.port)

    def start(self, site: Site, observation: Observation) -> Mapping[str, Any]:
        context, certificates = self._context, self._certificates
        certificates.issue(
            [SERVER, *(party for name, party in self._parties.items() if name not in self._lfdis)], self.host
        )
        lfdis, members = self._known_lfdis(), Members(self._members, self.end_devices, site, context.customers)
        self._directory = directory = Directory(self._clock.now, int(self.poll), int(self.post), self.pin, self.pen)
        directory.in_band, directory.csip_aus = self.registration == "in_band", self.csip_aus
        directory.keeps_wall_time, directory.connection_points = self._clock.times == "wall", self._points
        if aggregator := lfdis.get(AGGREGATOR):
            directory.add_aggregator(aggregator)
        for name, ders in self._members.items():
            premises = directory.new_premises(name, lfdis.get(name) or made_up_lfdi(aggregator or "", name, self.pen))
            own = [(site.ders[der], context.default_controls.get(der, {})) for der in ders]
            directory.set_default(premises, premises.programs[0], default_of(own, self._clock.pace, self.csip_aus))
            if not directory.in_band:
                directory.register(premises.lfdi, aggregator, in_band=False)
        self._dispatcher, self._reviewed_at = Dispatcher(directory, members, context, site.timestep_s), directory.now()
        self._readings = Readings(members, site, directory, self.der_forward == "fed", context)
        self._https = HTTPS(
            self._listener,
            certificates,
            directory,
            context.zone,
            context,
            lambda mirror, kind, value, period: self._readings.add(mirror, kind, value, period, directory.now()),
            context.heard,
        )
        url = url_of("https", self.host, self._listener.getsockname()[1]) + "/dcap"
        logging.getLogger("me").info("IEEE 2030.5 at %s, with certificates in %s", url, certificates.folder)
        devices = [
            self._identity(name, directory.premises[name].lfdi) | {"name": name, "ders": ders, "customer": customer}
            for (name, ders), customer in zip(self._members.items(), members.customers, strict=True)
        ]
        found = {
            "pin": self.pin,
            "aggregator": aggregator and self._identity(AGGREGATOR, aggregator),
            "devices": devices,
        }
        return self._shared_addresses(url) | found

    def show(self, observation: Observation) -> None:
        directory, times = self._directory, self._clock.step(observation.time)
        if self._https and self._https.failure:
            raise MEError(f"The IEEE 2030.5 server has failed: {self._https.failure!r}.") from self._https.failure
        with directory.lock:
            self._readings.show(observation, directory.now())
            if not observation.done:
                self._dispatcher.show(observation.services, self._context.true_state(), times)
            if observation.done or directory.now() > self._reviewed_at + _REVIEW_S:
                self._reviewed_at = directory.now()
                review_responses(directory, self._context, self._context.timestep_s / times.pace, observation.done)
            if observation.done:
                self._warn_of_strangers()

    def close(self) -> None:
        if self._https:
            self._https.close()
        super().close()

    def _names_by_point(self, given: Mapping[str, Sequence[str]]) -> dict[str, str]:
        place, names = self._context.place, list(self._members)
        if not self.csip_aus:
            raise InputError(f"{place}: connection_points are part of CSIP-AUS. Set csip_aus: true.")
        found: dict[str, str] = {}
        for name, points in ((name.lower(), points) for name, points in given.items()):
            if name not in self._members:
                hint = suggest(name, names, f"The devices are {some(names)}.")
                raise InputError(f"{place}: in connection_points, there is no device {quote(name)}. {hint}")
            for point in points:
                key = point.lower()
                if (other := key if key in self._members else found.setdefault(key, name)) != name:
                    cause = f"{quote(point)} stands for both {other} and {name}"
                    raise InputError(f"{place}: in connection_points, {cause}. Give each id to one device.")
        return found

    def _known_lfdis(self) -> dict[str, str]:
        having = {name: party for name, party in self._parties.items() if self._certificates.has(party)}
        return {name: self._certificates.lfdi(party) for name, party in having.items()} | self._lfdis

    def _identity(self, name: str, lfdi: str) -> dict[str, Any]:
        files = {} if name in self._lfdis else self._certificates.paths(self._parties[name])
        return {"lfdi": lfdi, "sfdi": sfdi_of(lfdi)} | files

    def _warn_of_strangers(self) -> None:
        devices, aggregators = self._directory.devices.values(), self._directory.aggregators
        if unknown := [each.lfdi for each in devices if each.premises.name is None and each.lfdi not in aggregators]:
            hint = "Name each under lfdis, or have it put a ConnectionPoint with the name of its device."
            self._context.warn(
                f"{some(unknown, 2)} registered, and got no control, since ME knows no such device. {hint}"
            )
