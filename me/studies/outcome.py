"""What a sweep found: its runs, gathered into points and limits."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

from me.studies.request import Request, Values, label_of, text_of
from me.studies.search import Passes, SearchResult

Status = Literal["passed", "failed", "error"]


@dataclass(frozen=True)
class Row:
    """The result of one run of a sweep, which is one row of its table."""

    values: Values
    seed: int
    folder: Path
    status: Status
    reason: str  # of the checks that failed, or of the error
    checks: list[dict[str, Any]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    reused: bool = False


@dataclass(frozen=True)
class Point:
    """One combination of the swept keys' values, with a run for each seed and their joint verdict."""

    values: Values
    rows: list[Row]
    passes: Passes

    @classmethod
    def of(cls, rows: list[Row], request: Request) -> "Point":
        """An error or a missing run counts neither way, so it leaves the verdict open unless the others settle it."""
        counts = Counter(row.status for row in rows)
        if counts["passed"] >= request.seeds_to_pass:
            return cls(rows[0].values, rows, True)
        return cls(rows[0].values, rows, False if request.seeds - counts["failed"] < request.seeds_to_pass else None)

    @property
    def status(self) -> Status:
        return "error" if self.passes is None else "passed" if self.passes else "failed"

    @property
    def passed_seeds(self) -> int:
        return sum(row.status == "passed" for row in self.rows)

    @property
    def evidence(self) -> Row:
        """A run that shows its verdict."""
        return next((row for row in self.rows if row.status == self.status), self.rows[0])


@dataclass(frozen=True)
class Limit:
    """The result of a limit search, for one combination of the other keys that vary."""

    values: Values  # of the keys that vary
    finding: SearchResult

    @property
    def label(self) -> str:
        return label_of(self.values)


@dataclass(frozen=True)
class Outcome:
    """The result of a whole sweep: its runs, its limits and its warnings."""

    request: Request
    name: str
    folder: Path
    finished: list[Row]  # in any order
    limits: list[Limit]
    warnings: list[str]
    stopped: BaseException | None = None  # what ended the sweep early

    @cached_property
    def points(self) -> list[Point]:
        """In the order of the values as they were given, and of the searched value."""
        places = {key: {text_of(v): n for n, v in enumerate(values)} for key, values in self.request.vary.items()}
        grouped: dict[tuple[float, ...], list[Row]] = {}
        for row in sorted(self.finished, key=lambda row: row.seed):
            place = tuple(places[key][text_of(value)] if key in places else value for key, value in row.values.items())
            grouped.setdefault(place, []).append(row)
        return [Point.of(grouped[place], self.request) for place in sorted(grouped)]

    @property
    def rows(self) -> list[Row]:
        return [row for point in self.points for row in point.rows]

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(row.status for row in self.finished)

    @property
    def status(self) -> str:
        if isinstance(self.stopped, KeyboardInterrupt):
            return "interrupted"
        if self.stopped or self.counts["error"]:
            return "error"
        if self.request.find:
            return "passed" if all(limit.finding.outcome == "found" for limit in self.limits) else "failed"
        return "passed" if all(point.passes for point in self.points) else "failed"

    def sides(self, limit: Limit) -> tuple[Point, Point] | None:
        """The points between which a limit lies: the one that passes, and the one that fails."""
        if self.request.find is None or limit.finding.limit is None:
            return None
        key = self.request.find.key
        passing, failing = (
            self._by_label[label_of(limit.values | {key: value})]
            for value in (limit.finding.limit, limit.finding.fails_at)
        )
        return passing, failing

    def link(self, row: Row) -> str:
        return row.folder.relative_to(self.folder).as_posix()

    @cached_property
    def _by_label(self) -> dict[str, Point]:
        return {label_of(point.values): point for point in self.points}
