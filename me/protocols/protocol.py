"""What a protocol is."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Annotated, Any, ClassVar

from pydantic import Field

from me.derms.interface import Answer
from me.derms.links.settings import PATHS
from me.derms.views import Observation, Site
from me.hosting.sockets import listen
from me.inputs.dispatch import Commands
from me.record import site as stored
from me.record.journal import Journal

Port = Annotated[int, Field(ge=0, le=65535)]  # 0 is any that is free


class ProtocolContext:
    """What a protocol may ask of the run. `heard`, `event` and `warn` may be called on any thread."""

    def __init__(self, site: stored.SiteModel, journal: Journal, place: str, on_request: Callable[[], None]) -> None:
        self._site, self._journal, self.place, self._on_request = site, journal, place, on_request
        self._sockets: list[socket.socket] = []
        self._was_heard = False
        self.pace: float | None = site.clock.pace  # simulated seconds for each second of wall time; None is fast

    def listen(self, host: str = "127.0.0.1", port: int = 0) -> socket.socket:
        """A listening TCP socket, which ME closes at the end. A port that is in use is bad input."""
        self._sockets.append(listen(host, port, self.place))
        return self._sockets[-1]

    def heard(self) -> None:
        """The DERMS has sent a request, so it has joined and is alive."""
        self._was_heard = True
        self._on_request()

    def event(self, kind: str, subject: str, message: str) -> None:
        """Add a row to the events table, at the present simulated time."""
        self._journal.event(str(kind), str(subject), str(message))

    def warn(self, message: str) -> None:
        self._journal.warn(f"{self.place}: {message}")


class Protocol(ABC):
    """A server that speaks for the DERs or the grid operator. The scenario's keys are its arguments.

    Its methods are called on the run's thread, and must not wait for the DERMS.
    """

    paths: ClassVar[Sequence[str]] = PATHS  # the messages that it carries

    def prepare(self, context: ProtocolContext) -> None:  # noqa: B027 - optional
        """Called first, also by `me validate`. Take the ports here, and answer nobody yet."""

    @abstractmethod
    def start(self, site: Site, observation: Observation) -> Mapping[str, Any]:
        """Begin to serve, with the state at the start. Return its addresses, which go to protocols.json."""

    @abstractmethod
    def show(self, observation: Observation) -> None:
        """Called at each step, and once more when the run is `done`, with what has come through the links."""

    def collect(self) -> Answer | Commands:
        """Called later in each step: the commands that have come in, as `DERMS.step` returns them."""
        return None

    def close(self) -> None:  # noqa: B027 - optional
        """Called once at the end, however the run ended, and also if it never began."""
