"""The VTN's HTTP server."""

import logging
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

from starlette.requests import Request
from starlette.responses import PlainTextResponse, Response
from starlette.routing import Route, Router

from me.derms.views import Observation, Site
from me.errors import InputError
from me.files.settings import PositiveDuration
from me.hosting.gate import BodyTooLarge
from me.hosting.server import HTTPServer, media_type
from me.hosting.sockets import LOOPBACK, is_loopback
from me.hosting.tls import TLS
from me.phrases import number
from me.protocols.clock import ProtocolClock, Times
from me.protocols.openadr.events import whole_seconds
from me.protocols.openadr.vtn import VTN, VTN_ID, Malformed
from me.protocols.protocol import Port, Protocol, ProtocolContext
from me.record.http_exchanges import exchange_of
from me.record.messages import Exchange

_PATH = "/OpenADR2/Simple/2.0b"
_SERVICES = ("EiRegisterParty", "EiEvent", "EiOpt", "EiReport", "OadrPoll")
_POLLS = ("oadrPoll", "oadrRequestEvent", "oadrQueryRegistration")
_MOST_BYTES = 2**20
_GZIP_OR_ZLIB = 32 + zlib.MAX_WBITS


@dataclass
class OpenADR(Protocol):
    """The grid operator's OpenADR 2.0b server (VTN), which gives each service as an event to clients that poll."""

    paths: ClassVar[Sequence[str]] = ("services",)

    host: str = LOOPBACK
    port: Port = 0
    poll: PositiveDuration = 1.0  # of wall time, that clients are asked to keep
    times: Times | None = None  # left out, wall in a paced run
    tls: TLS | None = None

    _server = None

    def prepare(self, context: ProtocolContext) -> None:
        self._context, place = context, context.place
        if not float(self.poll).is_integer():
            raise InputError(f"{place}: poll is {number(self.poll)} s, and OpenADR has only whole seconds. Round it.")
        self._clock = ProtocolClock(context, self.times, "openadr", "OpenADR")
        # Not guarded: OpenADR has no tokens, and its clients may know the server by any name.
        self._server = HTTPServer(place, self.host, self.port, guarded=False, tls=self.tls, max_body_bytes=_MOST_BYTES)
        context.listeners.append(self._server.listener)
        if not (self.tls or is_loopback(self.host)):
            context.warn(f"whoever reaches {self.host} can register and answer for the DERMS. Add tls.")

    def start(self, site: Site, observation: Observation) -> Mapping[str, Any]:
        assert self._server
        self._vtn, self._timestep_s = VTN(self._context, int(self.poll)), site.timestep_s
        routes = [Route(f"{_PATH}/{service}", self._handle, methods=["POST"]) for service in _SERVICES]
        self._server.start(Router(routes, redirect_slashes=False), self._context.http_exchanges().around)
        url = self._server.url + _PATH
        logging.getLogger("me").info("OpenADR 2.0b at %s", url)
        return {"url": url, "vtn_id": VTN_ID}

    def show(self, observation: Observation) -> None:
        times = self._clock.step(observation.time)
        for service in observation.services:
            if abs(whole_seconds(service, times) * times.pace - (service.ends - service.begins)) > self._timestep_s:
                cause = "OpenADR has only whole seconds, so an event's end is more than a step from its service's"
                self._context.warn(f"{cause}. Lower the pace, or make the windows a multiple of it.")
        self._vtn.show(observation.time, observation.services, times)

    def close(self) -> None:
        if self._server:
            self._server.close()

    async def _handle(self, request: Request) -> Response:
        self._context.heard()
        try:
            if media_type(request) != "application/xml":  # which also keeps out the pages of a local browser
                raise Malformed("its Content-Type is not application/xml")
            return self._answer(await _unpacked_body(request), exchange_of(request.scope))
        except BodyTooLarge as error:
            status, cause = 413, f"it is larger than {error.limit}"
        except Malformed as error:
            status, cause = 400, str(error)
        self._context.event("refused", "DERMS", f"An OpenADR request is refused with {status}: {cause}.")
        return PlainTextResponse(f"The request is refused: {cause}.", status)

    def _answer(self, body: bytes, exchange: Exchange) -> Response:
        """A poll that brings events counts as a write, so that empty polls do not crowd it out."""
        exchange.request_body = body
        answered = self._vtn.answer(body)
        exchange.peer = answered.ven or exchange.peer
        exchange.request += f" {answered.request}"
        exchange.answer = f"{answered.reply} {answered.error_code or ''}"
        if answered.error_code:
            exchange.kind = "refused"
        elif answered.request in _POLLS and (answered.request, answered.reply) != ("oadrPoll", "oadrDistributeEvent"):
            exchange.kind = "poll"
        return Response(answered.body, media_type="application/xml")


async def _unpacked_body(request: Request) -> bytes:
    body = await request.body()
    if request.headers.get("content-encoding", "").lower() not in ("gzip", "deflate"):
        return body
    try:
        body = zlib.decompressobj(_GZIP_OR_ZLIB).decompress(body, _MOST_BYTES + 1)
    except zlib.error:
        raise Malformed("it is not packed as its Content-Encoding says") from None
    if len(body) > _MOST_BYTES:
        raise BodyTooLarge(_MOST_BYTES)
    return body
