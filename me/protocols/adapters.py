"""A DERMS's connection together with its protocols."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from me.clock import Clock
from me.derms.connection import Connection, Harness
from me.derms.views import Observation
from me.errors import InputError
from me.files.parts import Part, blame, blamed
from me.inputs.dispatch import Commands
from me.protocols.protocol import Protocol, ProtocolContext
from me.record.folder import PROTOCOLS, write_json
from me.record.journal import Journal
from me.record.site import SiteModel


class WithProtocols(Connection):
    """They are shown a step before the connection is, and emptied after it has answered. So in a fast run, whatever a
    DERMS does by a protocol before it answers a step belongs to that step."""

    protocols: Sequence[Part[Protocol]]

    def __init__(
        self, connection: Connection, protocols: Sequence[Part[Protocol]], site: SiteModel | None, journal: Journal
    ) -> None:
        self._connection, self.protocols, self._site, self._journal = connection, protocols, site, journal
        self._contexts: list[ProtocolContext] = []
        self.own_links = connection.own_links
        self.paths = [*connection.paths, *(path for each in protocols for path in each.instance.paths)]

    def prepare(self, clock: Clock, scenario_folder: Path, place: str) -> None:
        findings, keys = self._journal.findings, [_key(each) for each in self.protocols]
        with findings.collect():
            self._connection.prepare(clock, scenario_folder, place)
        for position, each in enumerate(self.protocols if self._site else ()):
            assert self._site
            self._contexts.append(ProtocolContext(self._site, self._journal, each.place, self._connection.hear))
            with findings.collect(), blame(_call(each, "prepare")):
                if keys[position] in keys[:position]:
                    raise InputError(f"{each.place}: {keys[position]} is already among the protocols. Remove one.")
                each.instance.prepare(self._contexts[-1])

    def open(self, harness: Harness) -> None:
        self._reader, addresses, file = harness.reader, {}, harness.run_folder / PROTOCOLS
        first = harness.preview()
        for each in self.protocols:
            with blame(_call(each, "start")):
                addresses[_key(each)] = dict(each.instance.start(harness.site, first))
        write_json(file, addresses, indent=1)
        self._connection.open(dataclasses.replace(harness, environment={"ME_PROTOCOLS": str(file)}))

    def exchange(self, observation: Observation) -> list[Commands]:
        self._show(observation)
        sent = list(self._connection.exchange(observation))
        for each in self.protocols:
            with blame(_call(each, "collect")):
                answer = each.instance.collect()
            commands = answer if isinstance(answer, Commands) else self._reader.read(answer)[0]
            sent += [commands] if commands else []
        return sent

    def finish(self, observation: Observation) -> None:
        self._show(observation)
        self._connection.finish(observation)
        for each, context in zip(self.protocols, self._contexts, strict=True):
            if not context._was_heard:
                context.warn(f"the DERMS sent no request by {_key(each)}.")

    def close(self) -> None:
        try:
            self._connection.close()
        finally:
            for each, context in zip(self.protocols, self._contexts, strict=False):
                try:
                    each.instance.close()
                except Exception as error:
                    self._journal.warn(str(blamed(_call(each, "close"), error)))
                for listener in context._sockets:
                    listener.close()

    def _show(self, observation: Observation) -> None:
        for each in self.protocols:
            with blame(_call(each, "show")):
                each.instance.show(observation)


def _key(protocol: Part[Protocol]) -> str:
    """Its type, or the name of a user's class."""
    return str(protocol.settings["type"]).rpartition(":")[2]


def _call(protocol: Part[Protocol], method: str) -> str:
    return f"{protocol.place}: {type(protocol.instance).__name__}.{method}()"
