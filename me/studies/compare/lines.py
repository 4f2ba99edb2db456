"""A comparison as lines for the terminal. Each begins with ME's own words, so that no name can pass for them."""

from collections.abc import Iterable, Iterator, Sequence

from me.phrases import one_line, short_path
from me.studies.compare.figures import FigureRow
from me.studies.compare.runs import UNGRADED, RunPair, VerdictRow
from me.studies.compare.suites import SuitePair

Row = tuple[str, str, str, str] | str  # the change, the name, A and B; or a remark on the row above

_WIDEST = 36  # characters of a cell that its column makes room for
_LOUD = ("worse", "better", "now fails", "now passes", "no verdict")


def lines_of_runs(pair: RunPair) -> Iterator[str]:
    lines = [
        f"{name}: {short_path(run.folder)} ({run.name}, {status}). DERMS: {derms}"
        for name, run, status, derms in zip("AB", pair.runs, pair.statuses, pair.derms, strict=True)
    ]
    lines += [f"{pair.other_test} {UNGRADED}"] * bool(pair.other_test) + pair.notes
    rows = [row for verdict in pair.verdicts for row in _verdict(verdict, "")]
    if outcome := list(_figures(pair.outcome, "  ")):
        rows += [("", "outcome", "", ""), *outcome]
    lines += ["", *_table(rows), ""] if rows else []
    return map(one_line, [*lines, *[pair.commands] * bool(pair.commands), pair.tally])


def lines_of_suites(pair: SuitePair) -> Iterator[str]:
    """Of a scenario, only the verdicts that turned and the figures that got better or worse. The page has the rest."""
    lines = [
        f"{name}: {short_path(suite.folder)} ({suite.passes}). DERMS: {derms}"
        for name, suite, derms in zip("AB", pair.suites, pair.derms, strict=True)
    ]
    rows: list[Row] = []
    for scenario in (each for each in pair.scenarios if each.change != "same"):
        rows += [_row(scenario.change, scenario.name, [entry.status for entry in scenario.entries]), *scenario.remarks]
        for verdict in scenario.pair.verdicts if scenario.pair else ():
            if verdict.change not in ("same", "changed") or any(figure.grade for figure in verdict.figures):
                rows += _verdict(verdict, "  ", only_graded=True)
    return map(one_line, [*lines, *pair.notes, *(["", *_table(rows), ""] if rows else []), pair.tally])


def _verdict(verdict: VerdictRow, indent: str, only_graded: bool = False) -> Iterator[Row]:
    yield _row("same" if verdict.change == "changed" else verdict.change, indent + verdict.name, verdict.states)
    for name, judged in (("A", verdict.a), ("B", verdict.b)):
        if judged and not judged.verdict.passed and (name == "B" or verdict.change != "same"):
            yield f"{indent}{name}: {judged.verdict.reason}"
    if verdict.note:
        yield indent + verdict.note
    yield from _figures((each for each in verdict.figures if each.grade or not only_graded), f"{indent}  ")


def _row(change: str, name: str, states: Sequence[str]) -> Row:
    return change.upper() if change in _LOUD else change, name, states[0], states[1]


def _figures(figures: Iterable[FigureRow], indent: str) -> Iterator[Row]:
    return ((f"  {each.grade}", indent + each.name, each.a, each.b) for each in figures if each.differs)


def _table(rows: list[Row]) -> Iterator[str]:
    rows = [("", "", "A", "B"), *rows]
    columns = zip(*(row for row in rows if isinstance(row, tuple)), strict=True)
    widths = [max((len(cell) for cell in column if len(cell) <= _WIDEST), default=0) for column in columns]
    for row in rows:
        if isinstance(row, str):
            yield " " * (widths[0] + 4) + row
        else:
            yield "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
