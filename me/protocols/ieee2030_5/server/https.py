"""The server's HTTP over TLS. It is aiohttp's, which unlike ME's other servers tells whose certificate has asked."""

import asyncio
import logging
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from datetime import tzinfo

from aiohttp import web
from aiohttp.http import HttpProcessingError

from me.hosting.background import Background
from me.hosting.sockets import url_of
from me.hosting.tls import handshake_failure
from me.protocols.ieee2030_5.certificates import SERVER, Certificates
from me.protocols.ieee2030_5.exchanges import answer_line, kind_of
from me.protocols.ieee2030_5.identity import lfdi_of
from me.protocols.ieee2030_5.messages import MEDIA_TYPE
from me.protocols.ieee2030_5.server.answers import MOST_BYTES, Answer, Answers, Request
from me.protocols.ieee2030_5.server.directory import Directory
from me.protocols.ieee2030_5.server.notifier import Notifier
from me.protocols.ieee2030_5.server.submissions import Caller, OnReading, Witness

_HINTS = {
    "NO_SHARED_CIPHER": " The client must offer ECDHE-ECDSA-AES128-CCM8, or the scenario set allow_gcm: true.",
    "CERTIFICATE_VERIFY_FAILED": " The client's certificate must descend from ca.crt, and come with any intermediates.",
    "TLSV1_ALERT_UNKNOWN_CA": " The client must trust ca.crt, and server.crt have any intermediates appended.",
}


class HTTPS:
    """Serves a directory from when it is made until `close`. `heard` is called at each request of a known client."""

    def __init__(
        self,
        listener: socket.socket,
        certificates: Certificates,
        directory: Directory,
        zone: tzinfo,
        witness: Witness,
        on_reading: OnReading,
        heard: Callable[[], None],
    ) -> None:
        self._listener, self._directory, self._witness, self._heard = listener, directory, witness, heard
        self._answers = Answers(directory, zone, witness, on_reading)
        self._notifier = Notifier(directory, zone, certificates.context(SERVER, ssl.PROTOCOL_TLS_CLIENT), witness)
        self._tls = certificates.context(SERVER, ssl.PROTOCOL_TLS_SERVER)
        self._tls.sslobject_class = _telling(self._handshake_failed)
        self.failure: BaseException | None = None  # a mistake of ME's own, which must not pass for one of the client's
        self._background = Background("IEEE 2030.5 server", self._serve)

    def close(self) -> None:
        self._background.stop()

    async def _serve(self) -> AsyncIterator[None]:
        log = logging.Logger("aiohttp")
        log.addFilter(self._logged)
        runner = web.ServerRunner(web.Server(self._handle, logger=log, access_log=None), shutdown_timeout=0.1)
        await runner.setup()
        await web.SockSite(runner, self._listener, ssl_context=self._tls, backlog=4096).start()
        notifying = asyncio.create_task(self._notifier.run())
        notifying.add_done_callback(self._notifier_ended)
        try:
            yield
        finally:
            notifying.cancel()
            await runner.cleanup()

    async def _handle(self, request: web.BaseRequest) -> web.Response:
        tls, here = request.get_extra_info("ssl_object"), request.get_extra_info("sockname")
        if tls is None:  # it has hung up
            return web.Response(status=400)
        caller = Caller(lfdi_of(tls.getpeercert(binary_form=True)), request.remote or "", url_of("https", *here[:2]))
        if self._answers.knows(caller.lfdi):
            self._heard()
        sent, answer = await self._answer(request, caller)
        self._witness.log_exchange(
            self._directory.name_of(caller.lfdi),
            f"{request.method} {request.raw_path}",
            answer_line(answer.status, (answer.headers or {}).get("Location")),
            request_body=sent,
            answer_body=answer.body,
            kind=kind_of(request.method, sent, answer.status, answer.body),
        )
        media_type = MEDIA_TYPE if answer.body else None
        return web.Response(
            status=answer.status, body=answer.body or None, headers=answer.headers, content_type=media_type
        )

    async def _answer(self, request: web.BaseRequest, caller: Caller) -> tuple[bytes, Answer]:
        """With the body of the request, if that could be read."""
        try:
            body: bytes | None = await request.clone(client_max_size=MOST_BYTES).read() if request.body_exists else b""
        except web.HTTPRequestEntityTooLarge:
            body = None
        except (HttpProcessingError, web.RequestPayloadError, OSError):
            self._witness.event("refused", "DERMS", "The body of an IEEE 2030.5 request is cut short, or badly packed.")
            return b"", Answer(400)
        try:
            answer = self._answers.to(
                Request(caller, request.method, request.path, request.query, request.content_type, body)
            )
        except Exception as error:
            self.failure, answer = error, Answer(500)
        return body or b"", answer

    def _notifier_ended(self, task: asyncio.Task[None]) -> None:
        self.failure = self.failure if task.cancelled() else task.exception()

    def _logged(self, record: logging.LogRecord) -> bool:
        if record.exc_info and isinstance(record.exc_info[1], HttpProcessingError):
            self._witness.event("refused", "DERMS", "A request to the IEEE 2030.5 server is not HTTP, and gets 400.")
        return False

    def _handshake_failed(self, error: ssl.SSLError) -> None:
        reason, cause = handshake_failure(error)
        said = f"A TLS handshake with the IEEE 2030.5 server has failed: {cause}.{_HINTS.get(reason, '')}"
        self._witness.event("refused", "DERMS", said)


def _telling(failed: Callable[[ssl.SSLError], None]) -> type[ssl.SSLObject]:
    """asyncio drops a connection whose handshake fails, and tells nobody."""

    class Telling(ssl.SSLObject):
        def do_handshake(self) -> None:
            try:
                super().do_handshake()
            except (ssl.SSLWantReadError, ssl.SSLWantWriteError):
                raise
            except ssl.SSLError as error:
                failed(error)
                raise

    return Telling
