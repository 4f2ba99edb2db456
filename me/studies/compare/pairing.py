"""Which verdict of one run answers which of the other. Names will not do: they are numbered, and tags shift."""

import json
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import cached_property

from me.errors import InputError
from me.record.run import Verdict
from me.services.service import Service
from me.studies.attribution import PER_SERVICE, Attribution, attribute
from me.studies.compare.setting import Setting

_FIGURES_THAT_ARE_KEYS = ("tolerance", "max_needless_curtailment")  # whose defaults go by the kind of service


@dataclass(frozen=True, eq=False)
class Judged:
    """A verdict with what it is about, and the keys of the check that gave it."""

    verdict: Verdict
    type: str  # of the check; or the name, for `derms` and `power flow`
    title: str
    subject: str  # empty if it is about a service
    service: Service | None
    keys: dict[str, str]

    @property
    def check(self) -> Hashable:
        """Equal for verdicts of checks that judge alike."""
        return self.type, frozenset(item for item in self.keys.items() if item[1])

    @cached_property
    def asked(self) -> str:
        """All that its service asked for, and when."""
        if self.service is None:
            return ""
        forms = [version.service.to_json() for version in self.service.versions]
        asked = [[form.get(key) for key in ("kind", "group", "request", "bounds", "begins", "ends")] for form in forms]
        return json.dumps([asked, self.service.ends], sort_keys=True)

    @property
    def own_name(self) -> str:
        """Of its service, unless that is only the tag."""
        return self.service.name if self.service and self.service.name != self.service.tag else ""

    @property
    def is_of_a_rule(self) -> bool:
        return bool(self.service and self.service.origin == "rule")


def judged_in(setting: Setting) -> list[Judged]:
    run, checks = setting.run, setting.scenario["checks"]
    try:
        services, attributions = {each.tag: each for each in run.services}, attribute(run, checks)
    except InputError as error:
        setting.problem = str(error)
        services, attributions = {}, [Attribution((), verdict.name) for verdict in run.checks]
    judged = []
    for verdict, (positions, subject) in zip(run.checks, attributions, strict=True):
        kind, service = str(verdict.figures.get("type", verdict.name)), None
        if isinstance(tag := verdict.figures.get("service"), str) and tag in services:
            service, subject = services[tag], subject.replace(tag, "")
        keys: dict[str, str] = {}
        for number, position in enumerate(positions):
            keys |= {f"{number}." * bool(number) + key: value for key, value in setting.of_check(position).items()}
        if kind in PER_SERVICE:
            keys |= {key: f"{value:g}" for key in _FIGURES_THAT_ARE_KEYS if (value := verdict.figures.get(key))}
        title = str(checks[positions[0]].get("name") or "") if positions else ""
        judged.append(Judged(verdict, kind, title, subject, service, keys))
    return judged


def _where(each: Judged) -> Hashable:
    return each.service and (each.service.origin == "rule", each.service.request.kind, each.service.subject)


# From the surest way to tell that two verdicts are about the same service to the least sure. None tells nothing.
_SERVICE_BY: list[Callable[[Judged], Hashable]] = [
    lambda each: (each.asked, each.own_name),
    lambda each: each.asked,
    lambda each: each.service and (each.service.versions[0].service.begins, each.own_name),
    lambda each: each.service and each.service.versions[0].service.begins,
    lambda each: each.own_name or None,
]
# And that they come from the same check.
_CHECK_BY: list[Callable[[Judged], Hashable]] = [
    lambda each: (each.check, each.title),
    lambda each: each.check,
    lambda each: each.title,
]


def pair_up(a: Sequence[Judged], b: Sequence[Judged]) -> list[tuple[Judged | None, Judged | None]]:
    """In A's order, and then those that only B has. Where it cannot be told which goes with which, none does."""
    partners: dict[Judged, Judged] = {}
    for service_by in _SERVICE_BY:
        for check_by in _CHECK_BY:
            alike: dict[Hashable, tuple[list[Judged], list[Judged]]] = {}
            taken = {*partners, *partners.values()}
            for side, verdicts in enumerate((a, b)):
                for each in verdicts:
                    if each not in taken and (service := service_by(each)) is not None:
                        key = each.type, each.subject, _where(each), service, check_by(each)
                        alike.setdefault(key, ([], []))[side].append(each)
            for of_a, of_b in alike.values():
                if len(of_a) == len(of_b):
                    partners.update(zip(of_a, of_b, strict=True))
    paired = set(partners.values())
    return [*((each, partners.get(each)) for each in a), *((None, each) for each in b if each not in paired)]
