"""What a protocol is."""

import socket
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from typing import Annotated, Any, ClassVar

from pydantic import Field

from me.derms.interface import Answer
from me.derms.links.settings import PATHS
from me.derms.views import Observation, Site
from me.files.parts import Part
from me.hosting.sockets import Listener, listen
from me.protocols.findings import ProtocolFindings
from me.record.context import Context
from me.record.http_exchanges import HTTPExchanges
from me.record.journal import Journal
from me.record.site import SiteModel

Port = Annotated[int, Field(ge=0, le=65535)]  # 0 is any that is free


class ProtocolContext(Context):
    """What a protocol may ask of the run. All its methods but `listen` may be called on any thread."""

    # These are known from `start` on.
    true_state: Callable[[], Observation]  # of the present step, untouched by links
    default_controls: dict[str, dict[str, Any]]  # of the DERs that have one

    def __init__(
        self,
        site: SiteModel,
        journal: Journal,
        seed: int,
        part: Part[Any],
        sockets: ExitStack,
        heard: Callable[[], None],
        findings: ProtocolFindings,
    ) -> None:
        super().__init__(site.clock, journal, seed, part.name, part.place)
        self._sockets, self._heard, self._findings = sockets, heard, findings
        self.listeners: list[Listener] = []  # on which ME watches for a leak of connections
        self.ders: list[str] = list(site.ders)  # their ids, in the order of the site
        self.base_v: dict[str, float] = {bus.name: bus.base_v for bus in site.feeder.buses.values()}  # to neutral
        self.buses, self.node_rows = site.feeder.buses, site.feeder.node_rows
        self._site = site

    @property
    def customers(self) -> dict[str, str]:
        """The customer of each DER that is behind a meter."""
        return dict(self._site.der_customers)

    @property
    def groups(self) -> dict[str, list[str]]:
        """Those that each DER is in."""
        at = {bus: zone.groups for zone in self._site.zones.values() for bus in zone.buses}
        return {der: list(at[der_em.bus]) for der, der_em in self._site.ders.items()}

    def listen(self, host: str = "127.0.0.1", port: int = 0) -> socket.socket:
        """A listening TCP socket, which ME closes at the end. A port that is in use is bad input."""
        self.listeners.append(self._sockets.enter_context(listen(host, port, self.place)))
        return self.listeners[-1]

    def heard(self) -> None:
        """The DERMS has sent a request, so it has joined and is alive."""
        self._heard()

    def http_exchanges(self) -> HTTPExchanges:
        """What does the work of `log_exchange` for a protocol that is served by ME's `HTTPServer`."""
        return HTTPExchanges(lambda: self._keep)

    def judge(self, rule: str, subject: str, finding: str | None = None) -> None:
        """Count one case of a rule of the protocol, for the check `protocol`. `finding` says how it was broken."""
        self._findings.add(str(rule), str(subject), None if finding is None else str(finding))

    def warn(self, message: str) -> None:
        super().warn(f"{self.place}: {message}")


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

    def collect(self) -> Answer:
        """Called later in each step: the commands that have come in, as `DERMS.step` returns them."""
        return None

    def close(self) -> None:  # noqa: B027 - optional
        """Called once at the end, however the run ended, and also if it never began."""
