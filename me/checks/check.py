"""What every check is."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

from me.clock import Clock
from me.errors import InputError
from me.files.settings import Settings
from me.findings import Findings
from me.model.locations import Locator
from me.record.run import RunFolder


@dataclass(frozen=True)
class Plan:
    """What is known of a run before it starts."""

    place: str  # of the check in the scenario
    tables: Collection[str]
    locator: Locator | None  # None if the feeder or the topology has errors
    findings: Findings
    clock: Clock | None

    def needs(self, *tables: str) -> None:
        if missing := [table for table in tables if table not in self.tables]:
            raise InputError(
                f"{self.place}: this check reads {', '.join(missing)}, which log.tables leaves out. Add it."
            )


class Judgement(NamedTuple):
    passed: bool
    reason: str
    figures: dict[str, Any]  # `failed_at` is the moment that the report links to
    subject: str = ""  # where a check gives a verdict on each of several things


class Check(Settings, ABC):
    uses_baseline: ClassVar[bool] = False

    name: str | None = None

    @abstractmethod
    def prepare(self, plan: Plan) -> None:
        """Raise InputError for whatever would keep the check from judging."""

    @abstractmethod
    def judge(self, run: RunFolder) -> Sequence[Judgement]:
        """A check with nothing to look at fails."""
