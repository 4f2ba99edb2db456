"""The server's life, and the run's waiting for the DERMS."""

import logging
import math
import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from pydantic import Field
from starlette.types import ASGIApp, Receive, Scope, Send

from me.clock import Clock
from me.derms.connection import Connection, Harness
from me.derms.digests import Digests
from me.derms.http.mailbox import Mailbox
from me.derms.http.routes import build_app
from me.derms.leaks import ConnectionLimit, leaks_first
from me.derms.program import Program
from me.derms.views import Observation
from me.errors import DERMSFailure
from me.files.settings import Command, InputPath, PositiveDuration
from me.hosting.server import HTTPServer
from me.hosting.sockets import LOOPBACK, reachable
from me.inputs.controls import Controls
from me.phrases import number

_POLL_S = 0.05  # how soon a program's crash is noticed
_GOODBYE_S = 2.0  # for a program to end by itself after the last step
_SIGNS_OF_LIFE = ("/v1/", "/services", "/der")  # reading /docs is none


@dataclass
class HTTPDERMS(Connection):
    """A DERMS that calls ME's HTTP server. In a fast run, each step waits for its answer."""

    command: Command | None = None  # left out, the DERMS joins by itself
    host: str = LOOPBACK
    port: Annotated[int, Field(ge=0, le=65535)] = 0
    timeout: PositiveDuration = 30.0
    folder: InputPath | None = None  # in which the command runs; left out, the scenario's

    def __post_init__(self) -> None:
        self._mailbox = Mailbox()
        self._program: Program | None = None
        self._server: HTTPServer | None = None
        self._published_at = 0.0  # the latest step. A DERMS that is heard after the last one has stayed to the end

    @property
    def mailbox(self) -> Mailbox:
        return self._mailbox

    def prepare(self, clock: Clock, scenario_folder: Path, place: str) -> None:
        self._lock_step, self._steps = clock.pace is None, clock.steps
        self._program = Program(self.command, self.folder or scenario_folder, place) if self.command else None
        self._server = HTTPServer(place, self.host, self.port, invent_token=bool(self.command))

    def files(self) -> Digests:
        return self._program.files if self._program else {}

    def open(self, harness: Harness) -> None:
        assert self._server
        ders = len(harness.identification.ids)
        self._limit = ConnectionLimit("the HTTP server", [self._server.listener], self._steps, ders, by_device=False)
        self._exchanges = harness.http_exchanges(self._server.token, brief=("/v1/step", "/v1/observation"))
        self._server.start(self._hearing(build_app(harness, self._mailbox)), self._exchanges.around)
        host, self._url = reachable(self.host), self._server.url
        if self._program:
            token = {"ME_TOKEN": self._server.token} if self._server.token else {}
            direct = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), host]))
            self._program.start(
                {"ME_URL": self._url, "no_proxy": direct, "NO_PROXY": direct} | token | dict(harness.environment),
                harness.run_folder,
            )
        else:
            limit = f" up to {number(self.timeout)} s" if math.isfinite(self.timeout) else ""
            logging.getLogger("me").info("Waiting%s for the DERMS at %s", limit, self._url)
        self._wait(for_step=False)

    def hear(self) -> None:
        self._mailbox.hear()

    def exchange(self, observation: Observation) -> list[Controls]:
        if not self._lock_step:  # first, since it may end once it has seen the last step
            self._check_alive()
        deliveries = self._mailbox.collect()  # in a paced run, an answer to this step always acts in a later one
        self._published_at = time.monotonic()
        self._mailbox.publish(observation)
        if self._lock_step:
            self._wait(for_step=True)
            deliveries += self._mailbox.collect()
        self._limit.step()
        commands = []
        for delivery in deliveries:
            if isinstance(delivery, Controls):
                commands.append(delivery)
            else:
                delivery()
        return commands

    def finish(self, observation: Observation) -> None:
        self._mailbox.publish(observation)
        if self._program:
            self._program.wait(_GOODBYE_S)
            stayed = (self._mailbox.silent_s or 0) <= time.monotonic() - self._published_at
            self._check_program(may_end=self._lock_step or stayed)
        elif not self._lock_step:  # a DERMS that polls gets a moment to see `done`
            time.sleep(min(_GOODBYE_S, self.timeout))
        self._exchanges.wait(_GOODBYE_S)

    def close(self) -> None:
        if self._program:
            self._program.stop()
        self._mailbox.publish(None)
        if self._server:
            self._server.close()

    def _hearing(self, routes: ASGIApp) -> ASGIApp:
        async def app(scope: Scope, receive: Receive, send: Send) -> None:
            if scope["path"].startswith(_SIGNS_OF_LIFE):
                self._mailbox.hear()
            await routes(scope, receive, send)

        return app

    def _wait(self, for_step: bool) -> None:
        deadline = time.monotonic() + self.timeout
        while not self._mailbox.wait(for_step, _POLL_S):
            self._check_program()
            if time.monotonic() > deadline:
                within = f"within {number(self.timeout)} s (derms.timeout)"
                raise DERMSFailure(
                    f"hung: it sent no POST /v1/step {within}."
                    if for_step
                    else f"never connected to {self._url} {within}."
                )

    def _check_program(self, may_end: bool = False) -> None:
        self._limit.check()
        if self._program:
            with leaks_first([self._limit]):
                self._program.check(may_end)

    def _check_alive(self) -> None:
        self._check_program()
        if (self._mailbox.silent_s or 0) > self.timeout:
            raise DERMSFailure(f"hung: it sent no request for {number(self.timeout)} s (derms.timeout).")
