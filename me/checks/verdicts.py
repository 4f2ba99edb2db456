"""From a run folder and its checks to its verdicts."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np

from me.checks.check import Check
from me.errors import InputError
from me.files.parts import Part, blame_all
from me.phrases import iso, quote
from me.record.run import Run, Verdict

_FORM = "Return me.Verdict(passed=..., reason=...), or a list of them."
_LAST_TIME = 1e11  # a later one has no date


class Judge:
    """The caller of a run's checks. It gives each verdict a name that no other has."""

    def __init__(self, titles: Iterable[str | None] = ()) -> None:
        """`titles` are the checks' own names, which no number may run into."""
        self._titles, self._names = set(titles), set[str]()

    def verdicts(self, check: Part[Check], run: Run) -> list[Verdict]:
        if check.is_users:
            with blame_all(check.call("judge")):
                given = _checked(check.instance.judge(run), check.call("judge"))
        else:
            answer = check.instance.judge(run)
            given = [answer] if isinstance(answer, Verdict) else list(answer)
        verdicts = []
        for verdict in given:
            name = verdict.name or check.name
            if title := check.shared.name:
                name = f"{title}, {verdict.name}" if verdict.name and len(given) > 1 else title
            if name in self._names:
                numbered = (f"{name} {number}" for number in itertools.count(2))
                name = next(each for each in numbered if each not in self._names and each not in self._titles)
            self._names.add(name)
            # The report knows ME's own checks by their type, which a user's class must not pass for.
            own = {"type": check.settings["type"].rpartition("/")[2]}
            verdicts.append(dataclasses.replace(verdict, name=name, figures=own | verdict.figures | own))
        return verdicts


def power_flow(run: Run) -> list[Verdict]:
    """A failure, if a step did not solve."""
    if not (unsolved := run.summary["events"].get("unsolved")):
        return []
    first = next(run.events_of("unsolved"))
    reason = f"{unsolved:,} of {run.summary['steps']:,} steps did not solve, the first at {iso(first['time'])}. "
    figures = {"unsolved_steps": unsolved, "failed_at": first["time"]}
    return [Verdict(False, reason + first["message"], figures, "power flow")]


def _checked(answer: Any, who: str) -> list[Verdict]:
    given = list(answer) if isinstance(answer, list | tuple | Iterator) else [answer]
    if not given or not all(isinstance(each, Verdict) for each in given):
        raise InputError(f"{who} gave {quote(repr(answer))}. {_FORM}")
    verdicts = []
    for each in given:
        if not isinstance(each.passed, bool | np.bool_):
            raise InputError(f"{who} gave a verdict whose `passed` is {quote(repr(each.passed))}. Give True or False.")
        if not (isinstance(each.reason, str) and each.reason.strip() and isinstance(each.name, str)):
            raise InputError(f"{who} gave a verdict whose reason or name is not text. Say in a sentence what it found.")
        if not isinstance(each.figures, Mapping):
            raise InputError(f"{who} gave the figures {quote(repr(each.figures))}. Give a dictionary, by name.")
        figures = _plain(each.figures, who)
        moment = figures.get("failed_at")
        if not (moment is None or (type(moment) in (int, float) and 0 <= moment < _LAST_TIME)):
            raise InputError(f"{who} gave {quote(moment)} as failed_at. Give a time in Unix seconds, or None.")
        verdicts.append(Verdict(bool(each.passed), each.reason, figures, each.name))
    return verdicts


def _plain(figure: Any, who: str) -> Any:
    """As JSON has it, with null for what is not a finite number."""
    figure = figure.tolist() if isinstance(figure, np.generic | np.ndarray) else figure
    if figure is None or isinstance(figure, bool | int | str):
        return figure
    if isinstance(figure, Real):
        return float(figure) if math.isfinite(figure) else None
    if isinstance(figure, Mapping):
        return {str(name): _plain(value, who) for name, value in figure.items()}
    if isinstance(figure, list | tuple):
        return [_plain(each, who) for each in figure]
    hint = "Give numbers, text, or lists and dictionaries of them."
    raise InputError(f"{who} gave a figure of the type {type(figure).__name__}. {hint}")
