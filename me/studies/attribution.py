"""Which of a scenario's checks gave each verdict of a run, and about what. A run folder does not say."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import yaml

from me.errors import InputError
from me.phrases import short_path
from me.record.folder import SCENARIO
from me.record.run import Run, Verdict

PER_SERVICE = ("service", "tracking")  # the checks that give a verdict for each service

Keys = Mapping[str, Any]


class Attribution(NamedTuple):
    """Where a verdict comes from."""

    checks: tuple[int, ...]  # positions in `checks`: none for `derms` and `power flow`, several if it cannot be told
    subject: str  # a service's tag, a protocol's rule or the like; empty for a check's only verdict


def resolved_scenario(run: Run) -> dict[str, Any]:
    try:
        scenario = yaml.load((run.folder / SCENARIO).read_bytes(), getattr(yaml, "CSafeLoader", yaml.SafeLoader))
        if all(isinstance(check["type"], str) for check in scenario["checks"]):
            return dict(scenario)
    except (OSError, yaml.YAMLError, LookupError, TypeError, ValueError):
        pass
    raise InputError(f"{short_path(run.folder / SCENARIO)} is missing or damaged.")


def attribute(run: Run, checks: Sequence[Keys]) -> list[Attribution]:
    """One for each verdict. `checks` are those of the resolved scenario."""
    found: list[Attribution] = []
    alike: dict[Attribution, list[int]] = {}
    names: set[str] = set()
    service_names = {service.tag: service.name for service in run.services}
    for position, verdict in enumerate(run.checks):
        numbered = re.fullmatch(r"(.*) \d+", verdict.name, re.DOTALL)
        name = numbered[1] if numbered and numbered[1] in names else verdict.name
        if any(check.get("name") == verdict.name for check in checks):
            name = verdict.name
        names.add(name)
        found.append(_candidates(verdict, name, checks, service_names))
        alike.setdefault(found[-1], []).append(position)
    for (candidates, subject), positions in alike.items():
        if len(candidates) == len(positions):  # verdicts are in the order of their checks
            for position, check in zip(positions, candidates, strict=True):
                found[position] = Attribution((check,), subject)
    return found


def _candidates(verdict: Verdict, name: str, checks: Sequence[Keys], service_names: Mapping[str, str]) -> Attribution:
    kind = str(verdict.figures.get("type"))
    tag = str(verdict.figures.get("service", "")) if kind in PER_SERVICE else ""
    able = {
        position: check.get("name") or ""
        for position, check in enumerate(checks)
        if check["type"].rpartition("/")[2] == kind and (not tag or covers(check, tag, service_names.get(tag, tag)))
    }
    title = max((each for each in able.values() if each and f"{name}, ".startswith(f"{each}, ")), key=len, default="")
    usual = kind.rpartition(":")[2]
    titles = {title, ""} if name in (usual, tag) else {title}
    subject = "" if name == usual else name[len(title) + 2 :] if title else name
    return Attribution(
        tuple(position for position, each in able.items() if each in titles), tag if kind in PER_SERVICE else subject
    )


def covers(check: Keys, tag: str, name: str) -> bool:
    """Whether a check's key `services` lets it judge a service."""
    chosen = check.get("services")
    listed = chosen if isinstance(chosen, list) else [chosen]
    return chosen is None or bool({tag, name.lower()} & {str(each).lower() for each in listed})
