"""The parts of a run that a DERMS reaches, with the record behind them in place of a simulation."""

from collections.abc import Callable
from typing import Any

import numpy as np
import orjson

from me.arrays import Flags, Floats
from me.core.replay.answers import Answers
from me.derms.links.network import Network
from me.derms.packets import Heard, as_answers
from me.derms.recording.reader import Recording
from me.devices.packets import MESSAGE
from me.errors import InputError
from me.inputs.identification import DERIdentificationManager
from me.inputs.source import DER, DERSource, ReportingSource


class _Reported(ReportingSource):
    """One DER whose power is reported over HTTP."""

    def __init__(self, der: DER) -> None:
        self._der = der

    def ders(self) -> list[DER]:
        return [self._der]

    def power(self, time: float) -> list[complex]:
        return [0]

    def report(self, position: int, power: complex) -> None:
        """No grid draws it."""


class RecordedDERs(DERIdentificationManager):
    """The register of a stored run's DERs."""

    def __init__(self, recording: Recording) -> None:
        site, self._recorded = recording.run.site, recording.fleets
        super().__init__([], list(site.ders.values()), site.der_customers)
        self.ids, self.controllable = list(site.ders), self._recorded.controllable

    def flagged(self, name: str) -> Flags:
        flags = np.zeros(len(self.ids), dtype=bool)
        for span, nameplate in self._recorded.nameplates:
            flags[span] = nameplate.get(name, False)
        return flags

    def source_of(self, position: int) -> tuple[DERSource, int]:
        location = str(self._recorded.reported_at[position])
        source: Any = _Reported(DER(self.ids[position], location)) if location else None
        return source, 0


class RecordedNetwork(Network):
    """Only the links between the DERMS's own parts are at work. The record is from after the others."""

    xml: Callable[[], bytes]

    def posted_xml(self) -> bytes:
        return self.xml()


class RecordedPackets:
    """A coordinator's end of the line to a packetized fleet."""

    def __init__(self, recording: Recording, answers: Answers, place: str) -> None:
        if not len(recording.times) or (terms := recording.value(0, "packets.terms")) is None:
            raise InputError(f"{place}: the stored run has no packetized fleet, so no requests for packets.")
        self._recording, self._answers, terms = recording, answers, orjson.loads(terms)
        self.heaters, self.batteries, self.groups = terms["heaters"], terms["batteries"], terms["groups"]
        self.running = list(map(tuple, terms["running"]))

    def receive(self) -> Heard:
        messages = np.frombuffer(self._text("packets.messages"), MESSAGE).copy()
        return Heard(messages, orjson.loads(self._text("packets.p_w") or b"null"))

    def answer(self, answers: Any) -> Floats:
        self._answers.packets = np.concatenate([self._answers.packets, as_answers(answers)])
        return np.frombuffer(self._text("packets.waits_s"), float).copy()

    def hang_up(self) -> None:
        """The devices did what they did."""

    def _text(self, name: str) -> bytes:
        return bytes(self._recording.value(self._answers.steps[0], name) or b"")
