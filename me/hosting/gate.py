"""What stands before every HTTP server: who may talk to it, and how much they may send."""

import hmac

from starlette.exceptions import HTTPException
from starlette.responses import JSONResponse, Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from me.hosting.sockets import is_loopback

_READ_ON = 8  # times the limit, up to which a body that is too large is read and dropped


class BodyTooLarge(HTTPException):
    """Raised where an app reads a body past its server's limit. Unless the app catches it, the answer is 413."""

    def __init__(self, limit_bytes: int) -> None:
        self.limit = f"{limit_bytes / 2**20:g} MiB"
        super().__init__(413, f"The body is larger than {self.limit}.")


class Gate:
    """An ASGI app that lets through only the requests which carry its token or, with none, come from no web page."""

    def __init__(self, app: ASGIApp, guarded: bool, token: str | None, max_body_bytes: int) -> None:
        self._app, self._guarded, self._max_body_bytes = app, guarded, max_body_bytes
        self._expected = f"Bearer {token}".encode() if token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        headers = dict(scope["headers"])
        app = (self._refusal(headers) if self._guarded else None) or self._app
        exchange = _LimitedExchange(receive, send, int(headers.get(b"content-length", 0)), self._max_body_bytes)
        await app(scope, exchange.receive, exchange.send)

    def _refusal(self, headers: dict[bytes, bytes]) -> Response | None:
        if self._expected:
            if hmac.compare_digest(headers.get(b"authorization", b""), self._expected):
                return None
            detail = "Send the header `Authorization: Bearer <token>`, with the token in ME_TOKEN."
            return JSONResponse({"detail": detail}, 401, {"WWW-Authenticate": "Bearer"})
        host = headers.get(b"host", b"localhost")
        name = host.decode("latin-1")  # a page may have pointed a name of its own at this machine
        own_page = headers.get(b"origin", b"http://" + host) == b"http://" + host
        if own_page and (is_loopback(name) or is_loopback(name.rpartition(":")[0])):
            return None
        detail = "This server answers only programs on this machine, at 127.0.0.1 or localhost."
        return JSONResponse({"detail": detail}, 403)


class _LimitedExchange:
    """One request and its answer, with a limit on the request's body."""

    def __init__(self, receive: Receive, send: Send, declared_bytes: int, limit_bytes: int) -> None:
        self._receive, self._send, self._limit_bytes = receive, send, limit_bytes
        self._read_bytes, self._has_more, self._is_too_large = 0, True, declared_bytes > limit_bytes

    async def receive(self) -> Message:
        if not self._is_too_large:
            message = await self._read()
            if self._read_bytes <= self._limit_bytes:
                return message
            self._is_too_large = True
        raise BodyTooLarge(self._limit_bytes)

    async def send(self, message: Message) -> None:
        """The connection is held until a body that is too large has come, or its sender would miss the answer."""
        if self._is_too_large and message["type"] == "http.response.body" and not message.get("more_body"):
            await self._send({**message, "more_body": True})
            while self._has_more and self._read_bytes <= _READ_ON * self._limit_bytes:
                await self._read()
            message = {"type": "http.response.body"}
        await self._send(message)

    async def _read(self) -> Message:
        message = await self._receive()
        self._read_bytes += len(message.get("body", b""))
        self._has_more = message.get("more_body", False)
        return message
