"""A DERMS's connection together with its protocols."""

import dataclasses
from collections.abc import Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from me.clock import Clock
from me.derms.connection import Connection, Harness
from me.derms.context import DERMSContext
from me.derms.digests import Digests
from me.derms.leaks import ConnectionLimit, leaks_first
from me.derms.views import Observation
from me.errors import InputError
from me.files.parts import Part, blame, close_part
from me.inputs.controls import Controls
from me.protocols.findings import ProtocolFindings
from me.protocols.protocol import Protocol, ProtocolContext
from me.record.folder import PROTOCOLS, write_json
from me.record.journal import Journal
from me.record.site import SiteModel


class WithProtocols(Connection):
    """A DERMS's connection, with the protocol adapters that stand beside it.

    The adapters are shown a step before the connection is, and emptied after it has answered. So in a fast run,
    whatever a DERMS does by a protocol before it answers a step belongs to that step.
    """

    protocols: Sequence[Part[Protocol]]

    def __init__(
        self,
        connection: Connection,
        protocols: Sequence[Part[Protocol]],
        site: SiteModel | None,
        seed: int,
        journal: Journal,
    ) -> None:
        self._connection, self.protocols = connection, protocols
        self._site, self._seed, self._journal = site, seed, journal
        self._prepared: list[Part[Protocol]] = []
        self._contexts: list[ProtocolContext] = []
        self._heard: set[str] = set()
        self._sockets = ExitStack()
        self._limits: list[ConnectionLimit] = []
        self._findings = {each.name: ProtocolFindings(each.name, journal) for each in protocols}
        self.own_links = connection.own_links
        self.paths = [*connection.paths, *(path for each in protocols for path in each.instance.paths)]

    def prepare(self, clock: Clock, scenario_folder: Path, place: str) -> None:
        findings, names = self._journal.findings, [each.name for each in self.protocols]
        with findings.collect():
            self._connection.prepare(clock, scenario_folder, place)
        for position, each in enumerate(self.protocols if self._site else ()):
            assert self._site
            heard = partial(self._hear, each.name)
            with findings.collect(), blame(each.call("prepare")):
                if each.name in names[:position]:
                    raise InputError(f"{each.place}: {each.name} is already among the protocols. Remove one.")
                self._prepared.append(each)
                found = self._findings[each.name]
                context = ProtocolContext(self._site, self._journal, self._seed, each, self._sockets, heard, found)
                self._contexts.append(context)
                each.instance.prepare(context)
                server, ders = f"the {each.name} server", len(context.ders)
                self._limits.append(ConnectionLimit(server, context.listeners, clock.steps, ders, by_device=True))

    def review_scenario(self, context: DERMSContext) -> None:
        self._connection.review_scenario(context)

    def files(self) -> Digests:
        return self._connection.files()

    def open(self, harness: Harness) -> None:
        self._reader, addresses, file = harness.reader, {}, harness.run_folder / PROTOCOLS
        first = harness.preview()
        defaults = {
            der.id: default.control
            for source, _ in harness.identification.spans
            if (default := source.part.shared.default_control)
            for der in source.ders
        }
        for context in self._contexts:
            context.true_state, context.default_controls = harness.true_state, defaults
        for each in self.protocols:
            with blame(each.call("start")):
                addresses[each.name] = dict(each.instance.start(harness.site, first))
        write_json(file, addresses, indent=1)
        with leaks_first(self._limits):
            self._connection.open(dataclasses.replace(harness, environment={"ME_PROTOCOLS": str(file)}))

    def exchange(self, observation: Observation) -> list[Controls]:
        self._show(observation)
        with leaks_first(self._limits):
            sent = list(self._connection.exchange(observation))
        for limit in self._limits:
            limit.step()
        for each in self.protocols:
            with blame(each.call("collect")):
                answer = each.instance.collect()
            controls, _ = self._reader.read(answer)
            sent += [controls] if controls else []
        return sent

    def finish(self, observation: Observation) -> None:
        self._show(observation)
        with leaks_first(self._limits):
            self._connection.finish(observation)
        for found in self._findings.values():
            found.write()
        for each in (each for each in self.protocols if each.name not in self._heard):
            self._journal.warn(f"{each.place}: the DERMS sent no request by {each.name}.")

    def close(self) -> None:
        with self._sockets:
            try:
                self._connection.close()
            finally:
                for each in self._prepared:
                    close_part(each, self._journal.warn)

    def _hear(self, name: str) -> None:
        self._heard.add(name)
        self._connection.hear()

    def _show(self, observation: Observation) -> None:
        for each in self.protocols:
            with blame(each.call("show")):
                each.instance.show(observation)
