"""The way between the devices and a coordinator."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from me.arrays import Flags, Floats
from me.controllers.pem.terms import Status, Terms, View
from me.derms.connection import Harness
from me.derms.links import link
from me.inputs.fleets.packet_devices import ANSWER, REQUEST, Answers, Messages


class Line(ABC):
    """Its methods raise DERMSFailure when the coordinator is gone."""

    @abstractmethod
    def start(self, terms: Terms, harness: Harness) -> None: ...

    @abstractmethod
    def exchange(self, status: Status, messages: Messages) -> tuple[View, Answers]:
        """Pass on a step's status and messages, and return what has come back."""

    def switched(self, waits_s: Floats) -> None:  # noqa: B027 - optional
        """For each packet that begins in this step, the time since its request."""

    def finish(self) -> None:  # noqa: B027 - optional
        """After the last step."""

    def close(self) -> None:  # noqa: B027 - optional
        """However the run ended."""


class Direct(Line):
    """In simulated time: all of a step's messages are answered together, within the step."""

    def start(self, terms: Terms, harness: Harness) -> None:
        from me.controllers.pem.coordinator import Coordinator

        self._coordinator = Coordinator(terms)

    def exchange(self, status: Status, messages: Messages) -> tuple[View, Answers]:
        view, messages = self._coordinator.update(status), messages.copy()
        messages["time"] = status.time
        return view, answers_to(messages, self._coordinator.decide(messages))[messages["kind"] == REQUEST]


def answers_to(messages: Messages, accepted: Flags) -> Answers:
    answers = np.empty(len(messages), ANSWER)
    for name in ("time", "device", "number"):
        answers[name] = messages[name]
    answers["accepted"] = accepted
    return answers


def across(links: Sequence[link.Link], step: int, time: float, sent: Messages) -> Messages:
    """The messages or answers that the scenario's links let through in this step, each later by its delay."""
    if not links:
        return sent
    parts = [sent[:0]]
    for _, stamps, rows in link.through(links, step, [link.Messages(sent["device"], np.full(len(sent), time), sent)]):
        parts.append(rows.copy())
        parts[-1]["time"] += time - stamps
    arrived = np.concatenate(parts)
    return arrived[np.argsort(arrived["time"], kind="stable")]
