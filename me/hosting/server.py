"""The one way in which ME serves HTTP."""

import os
import secrets
import threading
from collections.abc import Callable

import uvicorn
from starlette.requests import Request
from starlette.types import ASGIApp

from me.errors import InputError
from me.hosting.gate import Gate
from me.hosting.sockets import ANOTHER_PORT, LOOPBACK, is_loopback, listen, url_of
from me.hosting.tls import TLS, server_context

MAX_BODY_BYTES = 32 * 2**20


class HTTPServer:
    """Takes a port when it is made, and serves an ASGI app on it from `start` to `close`.

    - `place` begins the message of each input error, and `port_hint` ends the one for a port that cannot be had.
    - A `guarded` server refuses web pages on loopback. On any other host each request must carry its `token`, which is
      that of ME_TOKEN. If that is not set, `invent_token` makes one, for a caller that can hand it to the client.
    - An app that reads more than `max_body_bytes` of a body gets `BodyTooLarge`.
    """

    def __init__(
        self,
        place: str,
        host: str = LOOPBACK,
        port: int = 0,
        *,
        guarded: bool = True,
        invent_token: bool = False,
        tls: TLS | None = None,
        max_body_bytes: int = MAX_BODY_BYTES,
        port_hint: str = ANOTHER_PORT,
    ) -> None:
        self._guarded, self._max_body_bytes = guarded, max_body_bytes
        self.token = _token(place, host, invent_token) if guarded and not is_loopback(host) else None
        self._ssl = server_context(tls, place) if tls else None
        self.listener = listen(host, port, place, port_hint)
        self.port: int = self.listener.getsockname()[1]
        self.url = url_of("https" if tls else "http", host, self.port)
        self._running: tuple[uvicorn.Server, threading.Thread] | None = None

    def start(self, app: ASGIApp, around: Callable[[ASGIApp], ASGIApp] = lambda app: app) -> None:
        """Serve on a thread of its own, and print nothing. What `around` adds also sees what the guard refuses."""
        server = self._uvicorn(around(self._gate(app)), log_level="critical")
        thread = threading.Thread(target=server.run, args=([self.listener],), name=self.url, daemon=True)
        thread.start()
        self._running = server, thread

    def run(self, app: ASGIApp) -> None:
        """Serve on this thread until SIGINT or SIGTERM, and print the app's errors."""
        self._uvicorn(self._gate(app), log_level="warning").run([self.listener])

    def close(self) -> None:
        """Requests that are under way get a second to end. It may be called again, and with no `start`."""
        if self._running:
            server, thread = self._running
            server.should_exit = True
            thread.join()
        self.listener.close()

    def _gate(self, app: ASGIApp) -> ASGIApp:
        return Gate(app, self._guarded, self.token, self._max_body_bytes)

    def _uvicorn(self, app: ASGIApp, log_level: str) -> uvicorn.Server:
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level=log_level,
            access_log=False,
            lifespan="off",
            loop="asyncio",  # uvloop would accept connections without the listener
            ws="none",
            proxy_headers=False,
            timeout_keep_alive=3600,  # a client may think for long between two requests
            timeout_graceful_shutdown=1,
        )
        config.load()
        config.ssl = self._ssl  # made with the port, so that a bad certificate is an input error
        return uvicorn.Server(config)


def media_type(request: Request) -> str:
    """A request's Content-Type, in lower case and with no parameters."""
    return request.headers.get("content-type", "").partition(";")[0].strip().lower()


def _token(place: str, host: str, invent: bool) -> str:
    token = os.environ.get("ME_TOKEN") or (secrets.token_urlsafe() if invent else None)
    if not token:
        hint = "Put a secret in the environment variable ME_TOKEN, and give it to the DERMS."
        raise InputError(f"{place}: a server on {host} can be reached from other machines. {hint}")
    return token
