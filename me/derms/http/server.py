"""The server's life, and the run's waiting for the DERMS."""

import logging
import os
import secrets
import socket
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import uvicorn
from pydantic import Field

from me.clock import Clock
from me.derms.connection import Connection, Harness
from me.derms.http.gate import Gate
from me.derms.http.mailbox import Mailbox
from me.derms.http.routes import build_app
from me.derms.interface import DERMSFailure
from me.derms.listening import is_loopback, listen, reachable, url_of
from me.derms.program import Command, Program
from me.derms.views import Observation
from me.errors import InputError
from me.files.settings import PositiveDuration
from me.inputs.dispatch import Commands
from me.phrases import number

_POLL_S = 0.05  # how soon a program's crash is noticed
_GOODBYE_S = 2.0  # for a program to end by itself after the last step


@dataclass
class HTTPDERMS(Connection):
    command: Command | None = None  # left out, the DERMS joins by itself
    host: str = "127.0.0.1"
    port: Annotated[int, Field(ge=0, le=65535)] = 0
    timeout: PositiveDuration = 30.0

    def __post_init__(self) -> None:
        self._mailbox = Mailbox()
        self._program: Program | None = None
        self._socket: socket.socket | None = None
        self._server: uvicorn.Server | None = None

    def prepare(self, clock: Clock, scenario_folder: Path, place: str) -> None:
        self._lock_step = clock.pace is None
        self._program = Program(self.command, scenario_folder, place) if self.command else None
        self._token = None
        if not is_loopback(self.host):
            self._token = os.environ.get("ME_TOKEN") or (secrets.token_urlsafe() if self.command else None)
            if not self._token:
                hint = "Put a secret in the environment variable ME_TOKEN, and give it to the DERMS."
                raise InputError(f"{place}: a server on {self.host} can be reached from other machines. {hint}")
        self._socket = listen(self.host, self.port, place)

    def open(self, harness: Harness) -> None:
        assert self._socket
        app = Gate(build_app(harness, self._mailbox), self._token, self._mailbox.hear)
        config = uvicorn.Config(
            app,
            log_config=None,
            log_level="critical",
            access_log=False,
            lifespan="off",
            ws="none",
            timeout_keep_alive=3600,
            timeout_graceful_shutdown=1,
        )
        self._server = uvicorn.Server(config)
        self._thread = threading.Thread(target=self._server.run, args=([self._socket],), name="HTTP", daemon=True)
        self._thread.start()
        host, self._url = reachable(self.host), url_of("http", self.host, self._socket)
        if self._program:
            token = {"ME_TOKEN": self._token} if self._token else {}
            direct = ",".join(filter(None, [os.environ.get("no_proxy") or os.environ.get("NO_PROXY"), host]))
            self._program.start(
                {"ME_URL": self._url, "no_proxy": direct, "NO_PROXY": direct} | token | dict(harness.environment),
                harness.run_folder,
            )
        else:
            logging.getLogger("me").info("Waiting up to %s s for the DERMS at %s", number(self.timeout), self._url)
        self._wait(for_step=False)

    def hear(self) -> None:
        self._mailbox.hear()

    def exchange(self, observation: Observation) -> list[Commands]:
        self._mailbox.publish(observation)
        if self._lock_step:
            self._wait(for_step=True)
        else:
            self._check_alive()
        commands = []
        for delivery in self._mailbox.collect():
            if isinstance(delivery, Commands):
                commands.append(delivery)
            else:
                delivery()
        return commands

    def finish(self, observation: Observation) -> None:
        self._mailbox.publish(observation)
        if self._program:
            self._program.wait(_GOODBYE_S)
            self._program.check(may_end=True)
        elif not self._lock_step:  # a DERMS that polls gets a moment to see `done`
            time.sleep(min(_GOODBYE_S, self.timeout))

    def close(self) -> None:
        if self._program:
            self._program.stop()
        self._mailbox.publish(None)
        if self._server:
            self._server.should_exit = True
            self._thread.join()
            self._server = None
        if self._socket:
            self._socket.close()

    def _wait(self, for_step: bool) -> None:
        deadline = time.monotonic() + self.timeout
        while not self._mailbox.wait(for_step, _POLL_S):
            if self._program:
                self._program.check()
            if time.monotonic() > deadline:
                within = f"within {number(self.timeout)} s (derms.timeout)"
                raise DERMSFailure(
                    f"hung: it sent no POST /v1/step {within}."
                    if for_step
                    else f"never connected to {self._url} {within}."
                )

    def _check_alive(self) -> None:
        if self._program:
            self._program.check()
        if (self._mailbox.silent_s or 0) > self.timeout:
            raise DERMSFailure(f"hung: it sent no request for {number(self.timeout)} s (derms.timeout).")
