"""Follows the requests and answers of an HTTP server, for the table `messages`."""

import time
from collections.abc import Callable, Collection

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from me.record.messages import MOST_BODY_BYTES, Exchange

_SCOPE_KEY = "me.exchange"
_BRIEF_BYTES = 300
_POLL_S = 0.001


def exchange_of(scope: Scope) -> Exchange:
    """For an app that knows better who its peer is, or of which kind the exchange."""
    exchange: Exchange = scope[_SCOPE_KEY]
    return exchange


class HTTPExchanges:
    """Stands around an ASGI app. It reads no header, so that none can reach the record.

    `begin` is called at each request, and returns what takes the exchange once it is answered. On a path in `brief`,
    the bodies of an exchange that succeeds are cut short.
    """

    def __init__(self, begin: Callable[[], Callable[[Exchange], None]], brief: Collection[str] = ()) -> None:
        self._begin, self._brief = begin, brief
        self._under_way = 0

    def around(self, app: ASGIApp) -> ASGIApp:
        async def followed(scope: Scope, receive: Receive, send: Send) -> None:
            passing = _Passing(scope, receive, send, self._begin(), scope["path"] in self._brief)
            self._under_way += 1
            try:
                await app(scope, passing.receive, passing.send)
            finally:
                passing.end()
                self._under_way -= 1

        return followed

    def wait(self, seconds: float) -> None:
        """Until the requests that are under way have been answered."""
        deadline = time.monotonic() + seconds
        while self._under_way and time.monotonic() < deadline:
            time.sleep(_POLL_S)


class _Passing:
    """One request and its answer, of whose bodies only the beginnings are held."""

    def __init__(
        self, scope: Scope, receive: Receive, send: Send, keep: Callable[[Exchange], None], is_brief: bool
    ) -> None:
        self._receive, self._send, self._is_brief = receive, send, is_brief
        self._keep: Callable[[Exchange], None] | None = keep
        self._status, self._request, self._answer = 0, _Beginning(), _Beginning()
        query = scope["query_string"]
        target = (scope["raw_path"] + b"?" * bool(query) + query).decode(errors="backslashreplace")
        self._exchange = scope[_SCOPE_KEY] = Exchange(
            (scope["client"] or ["unknown"])[0], f"{scope['method']} {target}"
        )
        self._exchange.kind = "poll" if scope["method"] in ("GET", "HEAD") else "write"

    async def receive(self) -> Message:
        message = await self._receive()
        self._request.add(message.get("body", b""))
        return message

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self._status = message["status"]
        else:
            self._answer.add(message.get("body", b""))
            if not message.get("more_body"):
                self.end()  # first, so that it is on the record before the client can act on it
        await self._send(message)

    def end(self) -> None:
        keep, self._keep, exchange = self._keep, None, self._exchange
        if keep is None:
            return
        if not exchange.request_body:
            exchange.request_body, exchange.request_rest = self._request.kept, self._request.rest
        exchange.answer_body, exchange.answer_rest = self._answer.kept, self._answer.rest
        exchange.answer = f"{self._status or 'none'} {exchange.answer}".rstrip()
        if not 0 < self._status < 400:
            exchange.kind = "refused"
        if self._is_brief and exchange.kind != "refused":
            exchange.cut(_BRIEF_BYTES)
        keep(exchange)


class _Beginning:
    """The first bytes of a body that comes in pieces, and the number of the rest."""

    def __init__(self) -> None:
        self.kept, self.rest = b"", 0

    def add(self, piece: bytes) -> None:
        taken = piece[: MOST_BODY_BYTES - len(self.kept)]
        self.kept += taken
        self.rest += len(piece) - len(taken)
