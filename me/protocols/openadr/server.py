"""The VTN's HTTP server, and its clock."""

import logging
import ssl
import time
from collections.abc import AsyncIterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

from aiohttp import web

from me.derms.listening import is_loopback, url_of
from me.derms.views import Observation, Site
from me.errors import InputError
from me.files.settings import InputPath, PositiveDuration, Settings
from me.phrases import iso, number, short_path
from me.protocols.background import Background
from me.protocols.openadr.events import TimeMap
from me.protocols.openadr.vtn import VTN, VTN_ID, Malformed
from me.protocols.protocol import Port, Protocol, ProtocolContext

_PATH = "/OpenADR2/Simple/2.0b"
_SERVICES = "EiRegisterParty|EiEvent|EiOpt|EiReport|OadrPoll"
_MOST_BYTES = 2**20
_QUIET = logging.Logger("openadr")  # for aiohttp's tracebacks of requests that are not HTTP
_QUIET.disabled = True


class TLS(Settings):
    cert: InputPath
    key: InputPath
    client_ca: InputPath  # OpenADR has both sides show a certificate


@dataclass
class OpenADR(Protocol):
    paths: ClassVar[Sequence[str]] = ("services",)

    host: str = "127.0.0.1"
    port: Port = 0
    poll: PositiveDuration = 1.0  # of wall time, that clients are asked to keep
    times: Literal["wall", "simulated"] | None = None  # left out, wall in a paced run
    tls: TLS | None = None

    _background = None

    def prepare(self, context: ProtocolContext) -> None:
        self._context, place = context, context.place
        if not float(self.poll).is_integer():
            raise InputError(f"{place}: poll is {number(self.poll)} s, and OpenADR has only whole seconds. Round it.")
        if self.times == "wall" and not context.pace:
            hint = "Set simulation.pace, or times: simulated."
            raise InputError(f"{place}: a fast run's events have no place on the wall clock. {hint}")
        self._ssl = _ssl_context(self.tls, place) if self.tls else None
        self._listener = context.listen(self.host, self.port)
        if not (self.tls or is_loopback(self.host)):
            context.warn(f"whoever reaches {self.host} can register and answer for the DERMS. Add tls.")

    def start(self, site: Site, observation: Observation) -> Mapping[str, Any]:
        self._vtn, self._timestep_s = VTN(self._context, int(self.poll)), site.timestep_s
        self._map: TimeMap | None = None
        self._background = Background("OpenADR", self._serving)
        url = url_of("https" if self.tls else "http", self.host, self._listener) + _PATH
        logging.getLogger("me").info("OpenADR 2.0b at %s", url)
        return {"url": url, "vtn_id": VTN_ID}

    def show(self, observation: Observation) -> None:
        times = self._map = self._map or self._first_map(observation.time)
        for service in observation.services:
            if abs(times.whole_seconds(service) * times.pace - (service.ends - service.begins)) > self._timestep_s:
                cause = "OpenADR has only whole seconds, so an event's end is more than a step from its service's"
                self._context.warn(f"{cause}. Lower the pace, or make the windows a multiple of it.")
        self._vtn.show(observation.time, observation.services, times)

    def close(self) -> None:
        if self._background:
            self._background.stop()

    def _first_map(self, now: float) -> TimeMap:
        if self.times == "simulated" or not self._context.pace:
            return TimeMap()
        times = TimeMap(now, time.time(), self._context.pace)
        message = f"OpenADR's events show this moment as {iso(times.shown)}, and {number(times.pace)} s as 1 s."
        self._context.event("clock", "openadr", message)
        return times

    async def _serving(self) -> AsyncIterator[None]:
        app = web.Application(client_max_size=_MOST_BYTES)
        app.router.add_post(f"{_PATH}/{{service:{_SERVICES}}}", self._handle)
        runner = web.AppRunner(app, access_log=None, logger=_QUIET, shutdown_timeout=1)
        await runner.setup()
        await web.SockSite(runner, self._listener, ssl_context=self._ssl).start()
        yield
        await runner.cleanup()

    async def _handle(self, request: web.Request) -> web.Response:
        self._context.heard()
        try:
            if request.content_type != "application/xml":  # which also keeps out the pages of a local browser
                raise Malformed("its Content-Type is not application/xml")
            return web.Response(body=self._vtn.answer(await request.read()), content_type="application/xml")
        except web.HTTPRequestEntityTooLarge:
            status, cause = 413, f"it is larger than {_MOST_BYTES >> 20} MiB"
        except Malformed as error:
            status, cause = 400, str(error)
        self._context.event("refused", "DERMS", f"An OpenADR request is refused with {status}: {cause}.")
        return web.Response(status=status, text=f"The request is refused: {cause}.")


def _ssl_context(tls: TLS, place: str) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.verify_mode = ssl.CERT_REQUIRED
    files = f"{short_path(tls.cert)} and {short_path(tls.key)}"
    try:
        context.load_cert_chain(tls.cert, tls.key, password="")  # without one, OpenSSL would ask at the terminal
        files = short_path(tls.client_ca)
        context.load_verify_locations(tls.client_ca)
    except OSError as error:
        hint = "Give certificates in PEM, and the key of cert with no passphrase."
        raise InputError(f"{place}: TLS cannot use {files}: {error.strerror}. {hint}") from None
    return context
