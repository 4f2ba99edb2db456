"""What every check is."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import ClassVar, get_args

from me.clock import Clock
from me.components.evidence import Evidence
from me.errors import InputError
from me.files.settings import Settings
from me.model.locations import Locator
from me.record.chart import Chart
from me.record.context import Context
from me.record.journal import Journal
from me.record.run import Run, Verdict
from me.record.tables import TableName
from me.services.service import Service


class CheckContext(Context):
    """What a check may know of a run before it starts."""

    def __init__(
        self,
        clock: Clock | None,
        journal: Journal,
        place: str,
        tables: Collection[str],
        tables_known: bool,
        locator: Locator | None,
        services: Sequence[Service],
        evidence: Evidence,
    ) -> None:
        """`tables_known` is False if input errors have kept a component from opening its tables."""
        super().__init__(clock, journal, 0, "check", place)
        self._tables, self._tables_known = tables, tables_known
        self.locator = locator  # None if the feeder or the topology has errors
        self.services = services  # those that are scheduled
        self.evidence = evidence  # where a check asks for more to be recorded than the log keeps

    def lacks(self, table: str) -> bool:
        """Whether it is certain that the run will not have a table."""
        return table not in self._tables and (self._tables_known or table in get_args(TableName))

    def needs(self, *tables: str) -> None:
        """Raise InputError unless the run will have these tables."""
        if missing := [table for table in tables if self.lacks(table)]:
            cause = (
                "log.tables leaves out. Add it" if set(missing) <= {*get_args(TableName)} else "this run does not have"
            )
            raise InputError(f"{self.place}: this check reads {', '.join(missing)}, which {cause}.")


class Check(ABC):
    """A judge of a run, from its folder alone. The scenario's keys are its arguments, checked by their annotations."""

    uses_baseline: ClassVar[bool] = False  # True if it reads `run.twin`, which is otherwise not run for it

    def prepare(self, context: CheckContext) -> None:  # noqa: B027 - optional
        """Called before the run, also by `me validate`. Raise me.InputError for what would keep it from judging."""

    @abstractmethod
    def judge(self, run: Run) -> Verdict | Sequence[Verdict]:
        """Called after the last step. A check that has nothing to look at must fail."""

    def charts(self, run: Run) -> Sequence[Chart]:
        """Called after `judge`: the evidence, for the report."""
        return ()


class CheckKeys(Settings):
    """The keys that every check takes."""

    name: str | None = None
