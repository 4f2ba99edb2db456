"""Two runs, verdict by verdict: what got better, what got worse, and what only changed."""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

from me.errors import InputError
from me.phrases import count, some
from me.record.run import Run, zone_of
from me.record.verdict_text import why_no_verdict
from me.studies.compare.commands import COMMANDS, first_difference
from me.studies.compare.figures import FigureRow, figure_rows
from me.studies.compare.pairing import Judged, judged_in, pair_up
from me.studies.compare.setting import (
    Setting,
    derms_of,
    differing_keys,
    from_other_releases,
    how_the_tests_differ,
    key_differences,
)

# "now fails" and "now passes" are for a verdict that turned where the tests differ, so that neither need be better.
Change = Literal["worse", "now fails", "only in A", "only in B", "better", "now passes", "changed", "same"]

UNGRADED = "So nothing is called better or worse."
_THE_WORK = (
    "service",
    "tracking",
    "feeder_head",
    "voltage",
    "loading",
    "frequency",
    "cost",
)  # that a DERMS is there for
_ONLY_IF_FAILED = ("derms", "power flow")


@dataclass(frozen=True)
class VerdictRow:
    """A verdict in A and in B."""

    a: Judged | None
    b: Judged | None
    states: tuple[str, str]  # passed, failed, not judged, or a dash
    change: Change
    is_regression: bool = False
    note: str = ""
    figures: list[FigureRow] = field(default_factory=list)

    @property
    def name(self) -> str:
        first, *other = dict.fromkeys(each.verdict.name for each in (self.a, self.b) if each)
        return f"{first} ({other[0]} in B)" if other else first


@dataclass(frozen=True)
class RunPair:
    """What `me compare` found of two runs."""

    runs: tuple[Run, Run]
    derms: tuple[str, str]
    other_test: str  # how the tests differ, if they do
    notes: list[str]
    verdicts: list[VerdictRow]
    outcome: list[FigureRow]

    @property
    def statuses(self) -> list[str]:
        return ["not judged" if run.passed and not run.checks else run.status for run in self.runs]

    @cached_property
    def commands(self) -> str:
        """A sentence on where they first differ."""
        named = dict(zip("AB", self.runs, strict=True))
        if lacking := [name for name, run in named.items() if COMMANDS not in run.tables]:
            has_derms = any("traces" in named[name].tables for name in lacking)
            verb = "have" if len(lacking) > 1 else "has"
            return f"{' and '.join(lacking)} {verb} no record of commands, so those are not compared." * has_derms
        try:
            return first_difference(*self.runs, zone_of(self.runs[0]))
        except InputError as error:
            return f"The commands are not compared: {error}"

    @property
    def tally(self) -> str:
        figures = [*self.outcome, *(figure for row in self.verdicts for figure in row.figures)]
        of_figures = tally(figure.grade or "changed" for figure in figures if figure.differs)
        of_verdicts = tally("same" if row.change == "changed" else row.change for row in self.verdicts)
        return f"Verdicts in B: {of_verdicts or 'none'}. Figures: {of_figures or 'none changed'}."


def tally(changes: Iterable[str]) -> str:
    """'1 worse, 2 better, 5 the same'."""
    counts = Counter(changes)
    order = ["worse", "now fails", "no verdict", "better", "now passes", "only in A", "only in B", "changed", "same"]
    plurals = {"now fails": "now fail", "now passes": "now pass"}
    words = {"same": "the same", "no verdict": "with no verdict"}
    return ", ".join(count(counts[k], words.get(k, k), plurals.get(k, words.get(k, k))) for k in order if counts[k])


def compare_runs(a: Run, b: Run) -> RunPair:
    settings = Setting(a), Setting(b)
    pairs = pair_up(*map(judged_in, settings))
    other_test, other_releases = how_the_tests_differ(*settings), from_other_releases(a, b)
    both_worked = all(map(_did_its_work, (a, b)))
    comparable = not other_test and _solved(a) and _solved(b)  # or a check has not seen all of the run
    checks_of_b = {(theirs.type, theirs.title) for _, theirs in pairs if theirs}
    rows = [
        _of_both(ours, theirs, a, comparable, both_worked, other_releases)
        if ours and theirs
        else _of_one(ours, theirs, a if theirs else b, not other_test, checks_of_b)
        for ours, theirs in pairs
    ]
    # Less curtailment is no gain beside a check that fails, or that one run was spared.
    all_passed = both_worked and all(row.states == ("passed", "passed") and not row.note for row in rows)
    outcomes = [{"type": "outcome", **(run.summary.get("outcome") or {})} for run in (a, b)]
    outcome = figure_rows(outcomes[0], outcomes[1], zone_of(a), not other_test, all_passed)
    derms = derms_of(settings[0]), derms_of(settings[1])
    return RunPair((a, b), derms, other_test, list(_notes(*settings, other_releases)), rows, outcome)


def _broke_down(run: Run) -> bool:
    """Whether its DERMS did, so that no check was judged."""
    return any(check.name == "derms" and "type" not in check.figures for check in run.checks)


def _was_judged(run: Run) -> bool:
    return run.status in ("passed", "failed") and not _broke_down(run)


def _solved(run: Run) -> bool:
    return not run.summary.get("events", {}).get("unsolved")


def _did_its_work(run: Run) -> bool:
    work = [check.passed for check in run.checks if check.figures.get("type") in _THE_WORK]
    return bool(work) and all(work) and _solved(run) and not run.summary.get("unjudged")


def _state(judged: Judged) -> str:
    return "passed" if judged.verdict.passed else "failed"


def _of_both(a: Judged, b: Judged, run: Run, same_test: bool, both_worked: bool, other_releases: bool) -> VerdictRow:
    keys, note = differing_keys(a.keys, b.keys, other_releases), ""
    if keys:
        note = f"The checks differ: {key_differences(a.keys, b.keys, keys)}."
    elif b.verdict.passed and b.verdict.figures.get("tested_s") == 0 != a.verdict.figures.get("tested_s"):
        note = "In B, a DERMS that does nothing would have passed too."
    comparable = same_test and not note and a.type != "matches"  # whose reference may have been replaced
    # A rule sizes its request by what the DERMS did. Whether that was met can be compared, but not by how much.
    if a.asked != b.asked:
        note = f"The service asked for something else in B. {note}".strip()
    figures = figure_rows(a.verdict.figures, b.verdict.figures, zone_of(run), same_test and not note, both_worked)
    change: Change = "changed" if any(figure.differs for figure in figures) else "same"
    if a.verdict.passed != b.verdict.passed:
        change = turned(b.verdict.passed, comparable)
    return VerdictRow(a, b, (_state(a), _state(b)), change, a.verdict.passed > b.verdict.passed, note, figures)


def turned(passes: bool, comparable: bool) -> Change:
    if passes:
        return "better" if comparable else "now passes"
    return "worse" if comparable else "now fails"


def _of_one(
    a: Judged | None, b: Judged | None, other: Run, same_test: bool, checks_of_b: set[tuple[str, str]]
) -> VerdictRow:
    """`other` is the run that lacks the verdict."""
    own = a or b
    assert own
    is_judged = _was_judged(other)
    absent, change = "–" if is_judged else "not judged", _only_in(bool(a))
    if own.type in _ONLY_IF_FAILED and is_judged and (own.type != "derms" or "traces" in other.tables):
        absent, change = "passed", turned(bool(a), same_test)
    if a:
        # B has lost a verdict, unless its check is still there and had no cause to give it.
        had_no_cause = a.is_of_a_rule or not (a.verdict.passed or a.service)
        is_regression = absent != "passed" and not (had_no_cause and (a.type, a.title) in checks_of_b)
    else:
        is_regression = is_judged and not own.verdict.passed
    sides = (own.verdict.figures, {}) if a else ({}, own.verdict.figures)
    figures = figure_rows(*sides, zone_of(other), False, False) if absent == "passed" else []
    states = (_state(own), absent) if a else (absent, _state(own))
    return VerdictRow(a, b, states, change, is_regression, figures=figures)


def _only_in(a: bool) -> Change:
    return "only in A" if a else "only in B"


def _notes(a: Setting, b: Setting, other_releases: bool) -> Iterator[str]:
    for name, run, other in (("A", a.run, b.run), ("B", b.run, a.run)):
        if lacking := why_no_verdict(run.summary):
            yield f"{name}: {lacking}"
        elif _broke_down(run):
            yield f"{name}'s DERMS broke down, so its checks were not judged."
        if unjudged := run.summary.get("unjudged"):
            yield f"In {name}, no check judged {some(unjudged)}."
        if lacks := [key for key in other.summary if key not in run.summary]:
            yield f"{name} was written by an older release of ME, and its summary lacks {', '.join(lacks)}."
    derms = a.below("derms"), b.below("derms")
    keys = [key for key in differing_keys(*derms, other_releases) if key.partition(".")[0] not in ("command", "type")]
    if keys and derms[0].get("type", "").partition(" (")[0] == derms[1].get("type", "").partition(" (")[0]:
        yield f"The DERMS's keys differ: {key_differences(*derms, keys, 'derms.')}."
