"""One way to reach a DERMS: what the run asks of it, and what it gets to work with."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from me.clock import Clock
from me.derms.commands import CommandReader
from me.derms.context import DERMSContext
from me.derms.digests import Digests
from me.derms.links.network import Network
from me.derms.links.settings import PATHS
from me.derms.views import Observation, Site
from me.files.parts import Part
from me.grid_operator.output_interface import GOOutputInterface
from me.inputs.controls import Controls
from me.inputs.identification import DERIdentificationManager
from me.record.http_exchanges import HTTPExchanges
from me.record.journal import Journal


@dataclass(frozen=True)
class Harness:
    """What a connection gets to work with, once the run has its folder."""

    site: Site
    reader: CommandReader
    identification: DERIdentificationManager
    output: GOOutputInterface
    network: Network
    run_folder: Path
    journal: Journal
    preview: Callable[[], Observation]  # the state at the start, for what must answer before the first step
    true_state: Callable[[], Observation]  # that of the present step, as no link has held it up or changed it
    environment: Mapping[str, str] = field(default_factory=dict)  # more of it, for a program that is started

    def http_exchanges(self, token: str | None, brief: Sequence[str]) -> HTTPExchanges:
        """The record of ME's HTTP API. An exchange has the time of its request, since a step's answer comes later."""
        journal, end_time = self.journal, self.site.end_time
        journal.redaction.add(token)
        return HTTPExchanges(lambda: partial(journal.messages.add, "http", journal.time, end_time), brief)


class Connection(ABC):
    """One way to reach a DERMS. Its methods raise DERMSFailure when the DERMS crashes, hangs or never comes."""

    paths: Sequence[str] = PATHS  # those whose messages ME carries, so that links can act on them
    own_links: Sequence[str] = ()  # the names of the paths between its own parts
    protocols: Sequence[Part[Any]] = ()  # the field protocols by which the DERMS also comes in

    def prepare(self, clock: Clock, scenario_folder: Path, place: str) -> None:  # noqa: B027 - optional
        """Before the run: raise InputError for whatever would keep it from starting."""

    def review_scenario(self, context: DERMSContext) -> None:  # noqa: B027 - optional
        """Before the run, once the DERs are known: raise InputError if they do not suit it."""

    def files(self) -> Digests:
        """The hashes of the DERMS's files, each as it was before it ran."""
        return {}

    @abstractmethod
    def open(self, harness: Harness) -> None: ...

    def hear(self) -> None:  # noqa: B027 - optional
        """On any thread: the DERMS has sent a request by one of its protocols."""

    @abstractmethod
    def exchange(self, observation: Observation) -> Sequence[Controls]:
        """Show the DERMS a step, and return the commands that take effect in it."""

    def finish(self, observation: Observation) -> None:  # noqa: B027 - optional
        """After the last step, with an observation that is `done`."""

    @abstractmethod
    def close(self) -> None:
        """However the run ended, and also if it never began."""
