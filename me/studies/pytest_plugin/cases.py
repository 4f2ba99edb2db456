"""The verdicts that a scenario file will give, foreseen without a run, a solver or any code of the user's."""

from collections.abc import Iterator, Sequence
from itertools import chain, count
from pathlib import Path
from typing import Any, NamedTuple

from me.errors import InputError
from me.files.yaml_file import Document, parse_value, read_yaml
from me.findings import Findings
from me.grid_operator.board import free_tags
from me.phrases import one_line
from me.services import KINDS
from me.services.service_xml import read_schedule
from me.studies.attribution import covers

RUN = "run"
# What a file that has errors can raise here. Running it then says what they are.
_UNREADABLE = (InputError, LookupError, TypeError, ValueError, AttributeError, OSError)


class Case(NamedTuple):
    """A test. With no subject it has all of its check's verdicts that no other case has."""

    name: str
    check: int | None = None  # its position in `checks`; None for the run as a whole
    subject: str = ""
    line: int = 1


class _Planned(NamedTuple):
    tag: str
    name: str
    judged_by: str


def cases_of(path: Path, overrides: Sequence[str]) -> list[Case]:
    """`overrides` are as `--set` takes them."""
    try:
        document = read_yaml(path, Findings())
        for key, _, text in (pair.partition("=") for pair in overrides):
            document.set(key, parse_value(text, key))
        cases = [Case(RUN), *_of_checks(document)]
    except _UNREADABLE:
        return [Case(RUN)]
    named: dict[str, Case] = {}
    for case in cases:
        stem = one_line(case.name).replace("::", ":")
        name = next(each for each in chain([stem], (f"{stem} {n}" for n in count(2))) if each not in named)
        named[name] = case._replace(name=name)
    return list(named.values())


def _of_checks(document: Document) -> Iterator[Case]:
    operator = document.data.get("grid_operator") or {}
    try:
        services = list(_planned(document, operator))
    except _UNREADABLE:
        services = []
    for position, check in enumerate(document.data.get("checks") or []):
        kind, title = check["type"].strip(), str(check.get("name") or "")
        kind = kind.rpartition(":")[2] if ":" in kind else kind.lower()
        named, has_more = _subjects(check, services, bool(operator.get("rules")))
        line = document.lines.get(("checks", position), 1)
        several = len(named) + has_more > 1
        if has_more:
            yield Case(title or kind, position, "", line)
        for subject, name in named.items():
            yield Case(f"{title}, {name}" if title and several else title or name, position, subject, line)


def _subjects(check: dict[str, Any], services: list[_Planned], has_rules: bool) -> tuple[dict[str, str], bool]:
    """The names of the verdicts that are foreseen, by their subjects; and whether the check may give others."""
    kind, named = check["type"].strip().lower(), {}
    if kind in ("service", "tracking"):
        tags = [each.tag for each in services if each.judged_by == kind and covers(check, each.tag, each.name)]
        named = {tag: tag if kind == "service" else f"tracking of {tag}" for tag in tags}
        return named, has_rules or not named
    if kind == "protocol":
        named = {str(rule): str(rule) for rule in check.get("rules") or ()}
    if kind == "frequency" and check.get("max_tie_w"):
        return {"tie line": "tie line"}, True
    # A check with a name gives its only verdict that name, and no subject.
    return ({}, True) if len(named) <= bool(check.get("name")) else (named, False)


def _planned(document: Document, operator: dict[str, Any]) -> Iterator[_Planned]:
    """With the tags that the grid operator will give them."""
    schedule = []
    if file := operator.get("schedule"):
        schedule = read_schedule(document.folder / file.replace("\\", "/"), Findings(), document.zone)
    yield from (_Planned(each.tag, each.name, each.request.judged_by) for each in schedule if not each.asks_nothing)
    tags = free_tags(each.tag for each in schedule)
    for entry, tag in zip(operator.get("services") or (), tags, strict=False):
        kind = KINDS.get(entry["type"].strip().lower())
        yield _Planned(tag, str(entry.get("name") or tag), kind.judged_by if kind else "service")
    for entry, tag in zip(operator.get("signals") or (), tags, strict=False):
        yield _Planned(tag, str(entry.get("name") or tag), "tracking")
