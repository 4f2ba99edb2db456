"""Two folders of `me accept`, scenario by scenario."""

import json
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from me.errors import InputError
from me.phrases import count, short_path, some
from me.record.folder import FORMAT_VERSION, SUMMARY
from me.record.run import Run, damage_to
from me.studies.compare.runs import UNGRADED, RunPair, compare_runs, tally, turned

_JUDGED = ("passed", "failed")
_ABSENT = "–"


@dataclass(frozen=True)
class Entry:
    """How a scenario ended in one suite."""

    status: str = _ABSENT
    reason: str = ""  # for a status with no verdict
    failed: tuple[tuple[str, str], ...] = ()  # the name and reason of each failed check
    folder: Path | None = None
    is_counted: bool = False  # whether the suite's verdict rests on it


class Suite:
    """The summary of a folder of `me accept`."""

    def __init__(self, folder: Path) -> None:
        self.folder, summary = folder.absolute(), _summary(folder)
        with damage_to(folder / SUMMARY):
            if summary["format_version"] > FORMAT_VERSION:
                raise InputError(f"{short_path(folder)} was written by a later version of ME. Upgrade ME.")
            self.status, self.changes = str(summary["status"]), summary.get("changes") or {}
            self.entries = {each["name"]: self._entry(each, False) for each in summary.get("skipped", ())}
            self.entries |= {each["name"]: self._entry(each, True) for each in summary["scenarios"]}
            self.derms = str((summary.get("derms") or {}).get("type", "none")).rpartition("/")[2]

    @property
    def passes(self) -> str:
        counted = [entry.status for entry in self.entries.values() if entry.is_counted]
        return f"{counted.count('passed')} of {count(len(counted), 'scenario')} passed"

    def _entry(self, entry: dict[str, Any], is_counted: bool) -> Entry:
        failed = tuple((str(each["name"]), str(each["reason"])) for each in entry["failed_checks"])
        folder = self.folder / entry["folder"] if entry["folder"] else None
        return Entry(str(entry["status"]), str(entry["reason"] or ""), failed, folder, is_counted)


@dataclass(frozen=True)
class ScenarioRow:
    """A scenario in A and in B."""

    name: str
    entries: tuple[Entry, Entry]
    change: str
    is_regression: bool
    pair: RunPair | None = None  # if both have verdicts, and run folders

    @property
    def remarks(self) -> list[str]:
        """What there is to say of a scenario whose runs cannot be put side by side."""
        remarks = []
        for name, entry in zip("AB", self.entries, strict=True):
            remarks += [f"{name}: {entry.reason}"] * bool(entry.reason)
            remarks += [f"{name}: {check}: {reason}" for check, reason in entry.failed if not self.pair]
        return remarks


@dataclass(frozen=True)
class SuitePair:
    """What `me compare` found of two suites. Regressions come first."""

    suites: tuple[Suite, Suite]
    scenarios: list[ScenarioRow]
    notes: list[str]

    @property
    def derms(self) -> tuple[str, str]:
        """A run tells more of it than the suite does."""
        of_runs = (row.pair.derms for row in self.scenarios if row.pair)
        return next(of_runs, (self.suites[0].derms, self.suites[1].derms))

    @property
    def regressions(self) -> list[str]:
        return [row.name for row in self.scenarios if row.is_regression]

    @property
    def tally(self) -> str:
        changes = tally(row.change for row in self.scenarios)
        names = self.regressions
        ending = f"{count(len(names), 'regression')}: {some(names)}." if names else "No regression."
        return f"Scenarios in B: {changes}. {ending}"


def are_suites(a: Path, b: Path) -> bool:
    """Raises InputError for a run and a suite."""
    suites = [folder for folder in (a, b) if "scenarios" in _summary(folder)]
    if len(suites) == 1:
        suite, run = suites[0], Run(b if suites[0] is a else a)
        same = suite / "runs" / run.name
        hint = short_path(same) if (same / SUMMARY).is_file() else "one of the folders in its runs/"
        raise InputError(
            f"{short_path(suite)} holds an acceptance suite, not a run as {short_path(run.folder)} does. "
            f"Name {hint}, or two suites."
        )
    return bool(suites)


def compare_suites(a: Path, b: Path) -> SuitePair:
    suites = Suite(a), Suite(b)
    rows = [
        _scenario(name, suites[0].entries.get(name, Entry()), suites[1].entries.get(name, Entry()))
        for name in {**suites[0].entries, **suites[1].entries}
    ]
    if not any(row.is_regression or all(entry.status in _JUDGED for entry in row.entries) for row in rows):
        raise InputError(
            f"No scenario has a verdict in both {short_path(a)} and {short_path(b)}. Run the suites again."
        )
    rows.sort(key=lambda row: (not row.is_regression, row.change == "same", row.change == "changed"))
    return SuitePair(suites, rows, list(_notes(suites, rows)))


def _summary(folder: Path) -> dict[str, Any]:
    """Empty if it cannot be read, which opening it as a run then explains."""
    try:
        return dict(json.loads((folder / SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def _scenario(name: str, a: Entry, b: Entry) -> ScenarioRow:
    if a.status in _JUDGED and b.status in _JUDGED:
        return _judged_in_both(name, a, b)
    if a.status in _JUDGED:
        return ScenarioRow(name, (a, b), "only in A" if b.status == _ABSENT else "no verdict", True)
    is_new_trouble = b.is_counted and b.status != "passed" and (b.status == "failed" or not a.is_counted)
    change = "only in B" if b.status in _JUDGED or a.status == _ABSENT else "no verdict"
    if a.status == b.status and not b.is_counted:
        change = "same"
    return ScenarioRow(name, (a, b), "only in A" if b.status == _ABSENT else change, is_new_trouble)


def _judged_in_both(name: str, a: Entry, b: Entry) -> ScenarioRow:
    try:
        pair = compare_runs(Run(a.folder), Run(b.folder)) if a.folder and b.folder else None
    except InputError:
        pair = None
    if pair and tuple(run.status for run in pair.runs) != (a.status, b.status):
        pair = None  # as when a scenario's process died before its run could say so
    fell, rose = (a.status, b.status) == _JUDGED, (b.status, a.status) == _JUDGED
    if pair is None:
        fell |= bool({check for check, _ in b.failed} - {check for check, _ in a.failed})
        return ScenarioRow(name, (a, b), turned(not fell, False) if fell or rose else "same", fell)
    changes = {row.change for row in pair.verdicts}
    is_regression = fell or any(row.is_regression for row in pair.verdicts)
    if "worse" in changes:
        change = "worse"
    elif fell or "now fails" in changes or any(row.is_regression and row.b for row in pair.verdicts):
        change = "now fails"
    elif is_regression:
        change = "no verdict"
    elif rose or changes & {"better", "now passes"}:
        change = turned(True, "better" in changes and "now passes" not in changes)
    else:
        change = "changed" if changes - {"same"} or any(each.differs for each in pair.outcome) else "same"
    return ScenarioRow(name, (a, b), change, is_regression, pair)


def _notes(suites: tuple[Suite, Suite], rows: list[ScenarioRow]) -> Iterator[str]:
    """What holds for many scenarios is said once."""
    for name, suite in zip("AB", suites, strict=True):
        if suite.status not in _JUDGED:
            yield f"{name} did not finish: its status is {suite.status}."
    scenarios = defaultdict(list)
    for row in rows:
        if row.pair:
            for note in [f"{row.pair.other_test} {UNGRADED}"] * bool(row.pair.other_test) + row.pair.notes:
                scenarios[note].append(row.name)
        elif all(entry.status in _JUDGED for entry in row.entries):
            scenarios[f"A run folder is missing or unfinished, so only the scorecards are compared. {UNGRADED}"].append(
                row.name
            )
    for note, names in scenarios.items():
        yield f"In {'every scenario' if len(names) == len(rows) > 1 else some(names, 3)}: {note}"
    if suites[0].changes != suites[1].changes:
        shown = [json.dumps(suite.changes, ensure_ascii=False) if suite.changes else "nothing" for suite in suites]
        yield f"--set changed {shown[0]} in A, and {shown[1]} in B."
