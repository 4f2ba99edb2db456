"""The way from the DERMS `pem` to the coordinator's logic, which may be in another process."""

from abc import ABC, abstractmethod

from me.arrays import Floats
from me.controllers.pem.terms import Status, Terms, View
from me.devices.packets import REQUEST, Answers, Messages, answers_to


class Line(ABC):
    """A transport to a coordinator. Its methods raise DERMSFailure when the coordinator is gone."""

    @abstractmethod
    def start(self, terms: Terms) -> None: ...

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
    """The transport `arrays`: all of a step's messages are answered together, within the step."""

    def start(self, terms: Terms) -> None:
        from me.controllers.pem.coordinator import Coordinator

        self._coordinator = Coordinator(terms)

    def exchange(self, status: Status, messages: Messages) -> tuple[View, Answers]:
        view, messages = self._coordinator.update(status), messages.copy()
        messages["time"] = status.time
        return view, answers_to(messages, self._coordinator.decide(messages))[messages["kind"] == REQUEST]
