"""The scenario's `grid_operator`: its keys, and all that they give it to do, read and checked."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field

from me.clock import Clock
from me.files.parts import Part, blame
from me.files.settings import InputPath, RelativePath, Settings
from me.files.yaml_file import Document
from me.findings import Findings
from me.grid_operator.amendments import review_amendments
from me.grid_operator.board import free_tags
from me.grid_operator.listed_services import listed_service
from me.grid_operator.rules import RULES
from me.grid_operator.rules.rule import Monitor, Rule, ServiceArea
from me.grid_operator.sensor import GOSensor
from me.grid_operator.service_keys import REQUESTS
from me.grid_operator.signal import SignalSettings, SignalTable, read_signal
from me.grid_operator.subjects import on_the_feeder
from me.model.locations import Groups, require_group
from me.phrases import count, iso, quote, short_path, some
from me.record.journal import Journal
from me.services.request import Request
from me.services.service import Service
from me.services.service_xml import read_schedule

_KEY = "grid_operator"


class GridOperatorSettings(Settings):
    """The keys of `grid_operator`, but for those of components."""

    schedule: InputPath | None = None
    services: list[Any] = Field(default_factory=list)  # each kind checks its own keys
    signals: list[SignalSettings] = Field(default_factory=list)
    rules: list[Any] = Field(default_factory=list)  # and so does each rule
    max_loading: Annotated[float, Field(gt=0, le=10)] | None = None  # a standing order to the DERMS, as a share
    output: RelativePath | None = None
    posts: bool = True  # False keeps every service back, as in the baseline run of `baseline: no_services`


@dataclass(frozen=True)
class OperatorPlan:
    """What the scenario gives the grid operator to do."""

    schedule: Sequence[Service]  # from the XML, and then from the list
    requests: Sequence[Part[Request]]  # of the list
    signals: Sequence[SignalTable]
    rules: Sequence[Part[Rule | Monitor]]
    posts: bool

    @property
    def may_post_limits(self) -> bool:
        """Whether the run can have a limit on meters or on a flow."""
        by_rule = any(rule.settings["type"] == "export_limits" for rule in self.rules)
        return self.posts and (by_rule or any(service.request.is_limit for service in self.schedule))

    def sensor(self, area: ServiceArea, journal: Journal) -> GOSensor:
        sensor = GOSensor(self.schedule, self.rules, area, journal, self.posts)
        for signal in self.signals:
            begins, ends = signal.times[[0, -1]].tolist()
            sensor.add_signal(signal.settings.name, signal.settings.group, signal.at, begins, round(ends - begins, 6))
        return sensor


def read_plan(
    settings: GridOperatorSettings,
    document: Document,
    clock: Clock | None,
    groups: Groups | None,
    area: ServiceArea | None,
    findings: Findings,
) -> OperatorPlan:
    """The clock, the groups and the area are None where errors keep them from being known."""
    schedule: list[Service] = []
    if settings.schedule:
        file = short_path(settings.schedule)
        with findings.collect():
            schedule = read_schedule(settings.schedule, findings, document.zone)
            _review_schedule(schedule, file, groups, clock, findings)
    tags = free_tags(service.tag for service in schedule)
    requests = REQUESTS.build_all(settings.services, document, (_KEY, "services"), findings)
    for part in requests:
        with findings.collect():
            if clock:
                schedule.append(listed_service(part, tags.__next__, clock, groups))
    for position, service in enumerate(schedule):
        errors_before = len(findings.errors)
        review_amendments(service, clock, findings)
        with findings.collect():
            if area and len(findings.errors) == errors_before:
                schedule[position] = on_the_feeder(service, area, findings)
    signals = []
    for position, signal in enumerate(settings.signals):
        with findings.collect():
            if groups is not None:
                require_group(signal.group, groups, document.place((_KEY, "signals", position, "group")))
        with findings.collect():
            signals.append(read_signal(signal, clock, findings))
    rules = RULES.build_all(settings.rules, document, (_KEY, "rules"), findings)
    for rule in rules:
        with findings.collect(), blame(rule.call("review_scenario")):
            if area:
                rule.instance.review_scenario(area, rule.place)
    return OperatorPlan(schedule, requests, signals, rules, settings.posts)


def check_output(settings: GridOperatorSettings, document: Document, findings: Findings) -> None:
    """Last of all, when every input is known."""
    output = settings.output
    if output is None:
        return
    folder = next(parent for parent in output.parents if os.path.lexists(parent))
    causes = {
        "is one of the run's inputs": output in findings.hashes,
        "is a folder": os.path.isdir(output),  # noqa: PTH112 - Path.is_dir raises for an overlong name
        f"is not in a folder that can be written ({short_path(folder)})": not (
            folder.is_dir() and os.access(folder, os.W_OK)
        ),
    }
    for cause in (cause for cause, holds in causes.items() if holds):
        findings.error(f"{document.place((_KEY, 'output'))}: {short_path(output)} {cause}. Name another file.")


def _review_schedule(
    schedule: list[Service], file: str, groups: Groups | None, clock: Clock | None, findings: Findings
) -> None:
    """Warn of services that will be posted to no one, late, or never."""
    for service in schedule:
        if (
            groups is not None
            and service.group
            and service.request.about != "feeder_head"
            and service.group not in groups
        ):
            findings.warn(
                f"{file}: {service.tag} is for {quote(service.group)}, which the scenario lacks. It is posted anyway."
            )
    if clock is None:
        return
    run = f"the run, {iso(clock.start_time)} to {iso(clock.last_time)}"
    early = [f"{each.tag} at {iso(each.start_time)}" for each in schedule if each.start_time < clock.start_time]
    late = [f"{each.tag} at {iso(each.start_time)}" for each in schedule if each.start_time > clock.last_time]
    if early:
        findings.warn(
            f"{file} has {count(len(early), 'service')} due before {run}, and posted at its first step: {some(early)}."
        )
    if late:
        findings.warn(f"{file} has {count(len(late), 'service')} due after {run}, and never posted: {some(late)}.")
