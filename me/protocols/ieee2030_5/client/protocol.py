"""The protocol `ieee2030_5_client`."""

import logging
import ssl
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import aiohttp
from pydantic import AfterValidator
from yarl import URL

from me.derms.interface import Answer
from me.derms.views import Observation, Site
from me.errors import InputError, MEError
from me.files.settings import PositiveDuration
from me.hosting.sockets import LOOPBACK, free_port, url_of
from me.phrases import count, quote, some
from me.protocols.ieee2030_5.certificates import AGGREGATOR, SERVER, of_device
from me.protocols.ieee2030_5.client.der import DER
from me.protocols.ieee2030_5.client.runner import Runner
from me.protocols.ieee2030_5.client.session import Session
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.client.telemetry import Telemetry
from me.protocols.ieee2030_5.identity import PIN, made_up_lfdi, sfdi_of, sharing_one
from me.protocols.ieee2030_5.settings import End, Period
from me.protocols.protocol import ProtocolContext


def _checked_url(text: str) -> str:
    try:
        url = URL(text.strip())
        is_sound = url.scheme == "https" and url.host and url.port and not (url.user or url.password)
    except ValueError:
        is_sound = False
    if not is_sound:
        example = "https://127.0.0.1:8443/dcap"
        raise ValueError(f"{quote(text)} is not the https address of a DeviceCapability, such as {example}.")
    return str(url if url.path != "/" else url.with_path("/dcap"))


@dataclass(kw_only=True)
class Clients(End):
    """The DERs as IEEE 2030.5 clients of a DERMS that is a utility's server."""

    paths: ClassVar[Sequence[str]] = ("telemetry", "commands", "measurements", "customers")

    url: Annotated[str, AfterValidator(_checked_url)] | None = None  # left out, ME chooses one on loopback
    aggregator: bool = False
    pin: PIN | None = None
    poll: Period | None = None  # the longest, whatever the server gives
    post: Period | None = None
    timeout: PositiveDuration = 10.0
    csip_aus: bool | None = None  # left out, as the server shows
    after_silence: PositiveDuration | None = None
    flow_reservation: bool = False
    reservation_window: PositiveDuration = 3600.0

    _runner = None

    def prepare(self, context: ProtocolContext) -> None:
        self._prepare(context, "ieee2030_5_client")
        self._parties = [AGGREGATOR] if self.aggregator else list(map(of_device, self._chosen))
        self._certificates.check(self._parties)
        if self.certificates:
            lfdis = {party: self._certificates.lfdi(party) for party in self._parties if self._certificates.has(party)}
            if sharing := [f"{party}.crt" for party in sharing_one(lfdis)]:
                hint = "Give each DER its own, or set aggregator: true."
                raise InputError(f"{context.place}: {some(sharing)} are the same certificate. {hint}")

    def start(self, site: Site, observation: Observation) -> Mapping[str, Any]:
        context, certificates, customers = self._context, self._certificates, self._context.customers
        self._url = url = URL(self.url or url_of("https", LOOPBACK, free_port()) + "/dcap")
        certificates.issue([*self._parties, SERVER], url.host or "")
        self._telemetry = Telemetry(site, self._chosen, context)
        self._telemetry.show(observation, self._clock.now(), is_step=False)
        window_s = self.reservation_window if self.flow_reservation else None
        keys = self.pen, self.pin, self.poll, self.post, self.csip_aus, self.der_forward == "fed", self.after_silence
        shared = Shared(context, self._clock, self._telemetry, *keys, window_s)
        self._ders = [DER(n, der, site.ders[der], customers.get(der), shared) for n, der in enumerate(self._chosen)]
        if self.flow_reservation and not any(der.reservations for der in self._ders):
            context.warn("flow_reservation is on, and none of the clients is a water heater.")

        own = certificates.lfdi(AGGREGATOR) if self.aggregator else None
        lfdis = [made_up_lfdi(own, der, self.pen) if own else certificates.lfdi(of_device(der)) for der in self._chosen]
        by_lfdi = dict(zip(lfdis, self._ders, strict=True))
        groups = {"the aggregator": by_lfdi} if own else {der.name: {lfdi: der} for lfdi, der in by_lfdi.items()}
        contexts = [certificates.context(party, ssl.PROTOCOL_TLS_CLIENT) for party in self._parties]

        def sessions(http: aiohttp.ClientSession) -> list[Session]:
            named = zip(groups.items(), contexts, strict=True)
            return [Session(name, ders, http, tls, url, self.timeout, shared) for (name, ders), tls in named]

        self._runner = Runner(sessions, shared)
        said = "%s of %s, with certificates in %s"
        logging.getLogger("me").info(said, count(len(lfdis), "IEEE 2030.5 client"), url, certificates.folder)
        devices = [
            {"name": der.name, "lfdi": lfdi, "sfdi": sfdi_of(lfdi), "customer": der.customer}
            | {key: der.nameplate[key] for key in ("kind", "bus", "groups")}
            for lfdi, der in by_lfdi.items()
        ]
        addresses = {"host": url.host, "port": url.port, "server": certificates.paths(SERVER) or None}
        addresses |= {"aggregator": own and {"lfdi": own, "sfdi": sfdi_of(own)}, "devices": devices}  # type: ignore[dict-item]
        return self._shared_addresses(str(url)) | addresses

    def show(self, observation: Observation) -> None:
        assert self._runner
        is_first = self._clock.map is None
        self._clock.step(observation.time)
        self._runner.step()
        self._telemetry.show(observation, self._clock.now(), is_step=not is_first)
        if self._runner.failure:
            raise MEError(f"An IEEE 2030.5 client has failed: {self._runner.failure!r}.") from self._runner.failure
        if observation.done:
            self._runner.close()  # before the DERMS is ended, which would look like a loss of contact
            for der in self._ders:
                if der.reservations:
                    der.reservations.finish(self._clock.now() + der.offset_s)
            for session in (each for each in self._runner.sessions if not each.has_listed):
                name, cause = session.connection.name, session.connection.trouble or "see the other events."
                self._context.judge("requests", name, f"{name} never got the server's list of devices: {cause}")

    def collect(self) -> Answer:
        assert self._runner
        if not self._context.pace:
            self._runner.catch_up()
        now = self._clock.now()
        return {der.name: command for der in self._ders for command in der.step(now)} or None

    def close(self) -> None:
        try:
            if self._runner:
                self._runner.close()
                self._warn(self._runner)
        finally:
            super().close()

    def _warn(self, runner: Runner) -> None:
        connections = [each.connection for each in runner.sessions]
        if unheard := [each for each in connections if each.trouble and not each.has_answered]:
            who = "no client reached" if not any(each.has_answered for each in connections) else None
            who = who or f"{some([each.name for each in unheard])} never reached"
            said = f"{who} {self._url}: {unheard[0].trouble}"
            self._context.event("no_contact", unheard[0].name, said[0].upper() + said[1:])
        devices = [device for each in runner.sessions if each.has_listed for device in each.devices]
        if unknown := [device.der.name for device in devices if not device.end_device]:
            hint = "Let it take registrations, or give it the LFDIs in protocols.json."
            self._context.warn(f"the server had no EndDevice for {some(unknown)}. {hint}")
        if self._context.pace and runner.periods_late > 1 and self._clock.times == "wall":
            cause = (
                "the clients fell more than a period behind in their polls, since the server or this machine is slow"
            )
            self._context.warn(f"{cause}. Lengthen the server's rates, or use fewer clients.")
