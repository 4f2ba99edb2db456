"""Takes the platform's requests from a broker, and answers each."""

import base64
import hmac
import os
import secrets
import threading
from collections.abc import Callable, Mapping
from contextlib import ExitStack, closing, suppress
from typing import Any

from gridappsd import topics

from me.edm.gridappsd.client import (
    DEMO_LOGINS,
    PASSWORD_VARIABLE,
    SIMULATION_QUEUE,
    STATUS_QUEUE,
    TOKEN_REFUSED,
    TOKEN_TOPIC,
    password_of,
)
from me.edm.gridappsd.connection import BrokerError, Connection, Frame, LoginRefused
from me.edm.gridappsd.settings import STOMP_PORT
from me.errors import InputError, MEError
from me.hosting.sockets import LOOPBACK
from me.phrases import quote
from me.platform.loading import SPARQL_PORT, SPARQL_PORT_KEY
from me.platform.service.bridge import Bridge
from me.platform.service.broker import Broker
from me.platform.service.catalogue import Catalogue
from me.platform.service.endpoint import Endpoint
from me.platform.service.model import Model
from me.platform.service.order import read_order

_REQUESTS = f"/queue/{topics.PROCESS_PREFIX}.>"
_GOODBYE_S = 5.0


class Responder:
    """The compatible service on one broker: it answers requests, and starts a bridge for each simulation."""

    def __init__(self, model: Model, host: str, port: int, logins: Mapping[str, str], token: str, pace: float | None):
        self._model, self._logins, self._pace = model, logins, pace
        self._catalogue = Catalogue(model.store, model.feeder.generation)
        self._bridges: dict[str, Bridge] = {}
        self._token: str | None = token
        with ExitStack() as cleanup:
            self.connection = cleanup.enter_context(closing(Connection(host, port, *next(iter(logins.items())))))
            try:
                Connection(host, port, token, "").close()
            except LoginRefused:  # by someone else's broker; with no token, clients go on with their password
                self._token = None
            self.endpoint = Endpoint(model.store, SPARQL_PORT if port == STOMP_PORT else 0)
            cleanup.callback(self.endpoint.close)
            for destination in (TOKEN_TOPIC, _REQUESTS, topics.simulation_input_topic(">")):
                self.connection.subscribe(destination)
            self._cleanup = cleanup.pop_all()

    def respond(self, until: threading.Event) -> None:
        """Raises MEError if the broker is lost."""
        while not until.is_set():
            with suppress(BrokerError):  # a reply to a client that has left
                if frame := self.connection.receive(0.1):
                    self._handle(frame)

    def close(self) -> None:
        for bridge in self._bridges.values():
            bridge.abort("The service was shut down.")
        for bridge in self._bridges.values():
            bridge.join(_GOODBYE_S)
        self.connection.flush(_GOODBYE_S)
        self._cleanup.close()

    def _handle(self, frame: Frame) -> None:
        destination, reply_to = frame.headers.get("destination", ""), frame.headers.get("reply-to")
        if destination.startswith(topics.simulation_input_topic("")):
            if (bridge := self._bridges.get(destination.rpartition(".")[2])) and bridge.is_alive():
                bridge.command(frame.json() or frame.body)
        elif reply_to and destination == TOKEN_TOPIC:
            if token := self._token if self._is_login(frame.body) else TOKEN_REFUSED:
                self.connection.send(reply_to, token)
        elif reply_to:
            try:
                reply = self._reply(destination, frame.json())
            except Exception as error:
                cause = (
                    str(error) if isinstance(error, MEError | SyntaxError) else f"The request is invalid: {error!r}."
                )
                reply = _wrapped(error={"message": cause})
            self.connection.send(reply_to, reply)
            if bridge := self._bridges.get(reply.get("simulationId", "")):
                bridge.start()

    def _is_login(self, body: str) -> bool:
        with suppress(ValueError):
            given = base64.b64decode(body)
            return any(hmac.compare_digest(given, ":".join(login).encode()) for login in self._logins.items())
        return False

    def _reply(self, queue: str, request: Any) -> dict[str, Any]:
        if not isinstance(request, dict):
            raise InputError("A request is a JSON object.")
        if queue == topics.BLAZEGRAPH:
            return _wrapped(data=self._catalogue.answer(request))
        if queue == topics.CONFIG:
            return _wrapped(data=self._catalogue.dictionary(request))
        if queue == STATUS_QUEUE:
            nothing: dict[str, Any] = {
                key: [] for key in ("applications", "services", "appInstances", "serviceInstances")
            }
            return nothing | {SPARQL_PORT_KEY: self.endpoint.port}
        if queue == SIMULATION_QUEUE:
            order = read_order(request, self._model.feeder.generation)
            self._catalogue.feeder(order.Line_name)
            bridge = Bridge(self.connection, self._catalogue, self._model.master, order, self._pace)
            self._bridges = {key: each for key, each in self._bridges.items() if each.is_alive()} | {bridge.id: bridge}
            return {"simulationId": bridge.id}
        raise InputError(f"The service does not serve the queue {quote(queue)}.")


def _wrapped(**content: Any) -> dict[str, Any]:
    return content | {"responseComplete": True, "id": str(secrets.randbelow(2**31))}


def serve(model: Model, port: int, broker_host: str | None, pace: float | None, say: Callable[[str], None]) -> None:
    """Until interrupted. With no `broker_host` it starts a broker of its own."""
    user = os.environ.get("GRIDAPPSD_USER") or "system"
    logins = {user: password_of(user)} | ({} if os.environ.get(PASSWORD_VARIABLE) else DEMO_LOGINS)
    token = secrets.token_hex(16)
    with ExitStack() as cleanup:
        if broker_host is None:
            port = cleanup.enter_context(closing(Broker(port, logins | {token: ""}))).port
        responder = cleanup.enter_context(closing(Responder(model, broker_host or LOOPBACK, port, logins, token, pace)))
        say(
            f"ready: STOMP at {responder.connection.address}, SPARQL at {responder.endpoint.url}, "
            f"feeder {model.feeder}, {model.feeder.generation} generation"
        )
        responder.respond(threading.Event())
