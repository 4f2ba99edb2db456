"""What judges the services that are about each customer, each DER or a flow, and not about a sum of a group's power."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from me.checks.check import CheckContext
from me.checks.delivery import Failure
from me.record.run import Run, Verdict
from me.services.service import Service


class Terms(NamedTuple):
    """The keys of one `service` check."""

    tolerance: float | None  # None if the scenario leaves it to the kind of service
    response_time_s: float
    recovery_time_s: float
    allowed_outside_s: float
    max_needless_curtailment: float | None = None  # likewise None if the scenario gives none


def first_failure(**tests: Callable[[], Failure | None]) -> tuple[Failure | None, dict[str, str]]:
    """Also the figure `failed_by`, which names the test that found it."""
    for name, test in tests.items():
        if failure := test():
            return failure, {"failed_by": name}
    return None, {}


class SubjectJudge(ABC):
    """The part of one `service` check for the services with one value of `request.about`."""

    def __init__(self, terms: Terms) -> None:
        self.terms = terms

    @abstractmethod
    def prepare(self, context: CheckContext) -> None:
        """Ask for the evidence. It is called whatever is scheduled, since a rule may post a service later."""

    @abstractmethod
    def verdict(self, service: Service, run: Run) -> Verdict:
        """Named by the service's tag, which is also its figure `service`."""
