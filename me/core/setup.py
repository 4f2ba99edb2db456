"""Reads everything that a scenario names, and finds all that is wrong with it before the first step."""

import math
import os
from collections import Counter
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from me.checks import CHECKS
from me.checks.check import Check, Plan
from me.components.disturbances import DISTURBANCES, Disturbance, Scene, check_disturbance
from me.components.frequency.component import frequency_of
from me.components.market.prices import read_market_forecast
from me.core.configuration import Scenario, read_scenario
from me.core.derms_setup import connection_of, network_of
from me.derms.connection import Connection
from me.derms.links.network import NetworkPlan
from me.edm.backends import open_edm
from me.edm.interface import EDM, Study
from me.files.parts import Family, Part, blamed
from me.files.yaml_file import KeyPath
from me.findings import Findings
from me.grid_operator.group_meter import GroupMeter
from me.grid_operator.rules import RULES
from me.grid_operator.rules.rule import ServiceArea
from me.grid_operator.sensor import Orders, refuse_absent_phases, review_schedule
from me.grid_operator.signal import read_signal
from me.grid_operator.topology import GOTopologyProcessor
from me.inputs import SOURCES
from me.inputs.assignment import DERAssignmentHandler, refuse_shared_ids
from me.inputs.identification import Declared, DERIdentificationManager
from me.inputs.input_interface import declare
from me.inputs.source import DERSource, SourceContext
from me.model.der_ems import DERFile
from me.model.der_file import read_der_file
from me.model.loads import Loads, read_profile
from me.model.locations import Groups, Locator, group_name
from me.model.opendss.circuit import Circuit
from me.phrases import number, quote, short_path, suggest
from me.record.journal import Journal
from me.record.site import SiteModel
from me.services.service_xml import read_schedule

P = TypeVar("P")


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    site: SiteModel
    tables: list[str]
    edm: EDM
    identification: DERIdentificationManager
    orders: Orders
    area: ServiceArea
    derms: Part[Connection] | None
    network: NetworkPlan | None  # if there is a DERMS
    disturbances: list[Part[Disturbance]]
    checks: list[Part[Check]]
    journal: Journal

    def resolved(self) -> dict[str, Any]:
        """The scenario with its defaults and full paths, as a file that runs again."""
        resolved = self.scenario.config.model_dump(mode="json", exclude_none=True, exclude={"der_sources", "derms"})
        resolved["grid_operator"]["rules"] = [rule.settings for rule in self.orders.rules]
        return (
            {"name": self.scenario.name}
            | resolved
            | {
                "der_sources": [source.part.settings for source, _ in self.identification.spans],
                "derms": self.derms.settings if self.derms else None,
                "disturbances": [disturbance.settings for disturbance in self.disturbances],
                "checks": [check.settings for check in self.checks],
            }
        )


def set_up(path: Path, overrides: Mapping[str, Any], cleanup: ExitStack) -> Setup:
    """Raises one InputError with every error. An error in one file does not keep the others from being read."""
    findings = Findings()
    scenario = read_scenario(path, overrides, findings)
    clock, config = scenario.clock, scenario.config
    journal = Journal(findings, clock.start_time if clock else 0)

    circuit = None
    if not scenario.has_error("model", "feeder"):
        with findings.collect():
            circuit = Circuit(config.model.feeder, findings)
            cleanup.callback(circuit.close)
    groups = _groups(scenario, circuit, findings)
    locator = Locator(circuit.feeder, groups) if circuit and groups is not None else None
    der_file = _der_file(scenario, circuit, findings)
    edm = _edm(scenario, circuit, der_file, journal, cleanup)

    errors_before = len(findings.errors)
    sources = _sources(scenario, journal, cleanup)
    handler = _assignment_handler(scenario, locator, der_file, edm) if locator else None
    identification = DERIdentificationManager(sources, handler.assign(sources, findings) if handler else [])
    site, paths = None, [link.path for link in config.links if config.derms is not None]
    if locator and edm and handler and len(findings.errors) == errors_before:
        with findings.collect():
            edm.check(identification.der_ems)
        ders = dict(zip(identification.ids, identification.der_ems, strict=True))
        fleets = {fleet.name: fleet.kind for fleet, _ in identification.fleets}
        intervals_s = _intervals_s(scenario, edm, findings)
        site = SiteModel(edm.clock, locator.feeder, locator.groups, ders, handler.idle, fleets, intervals_s, paths)

    tables = [*scenario.tables, *(edm.extra_tables if edm else ())]
    tables += ["groups"] * bool(groups) + ["fleets"] * bool(identification.fleets)
    tables += ["links"] * bool(paths) + ["traces"] * (config.derms is not None)
    tables += ["frequency", "regulation"] * bool(config.grid_operator.frequency)
    if scenario.has_market:
        tables += ["market"] + ["costs"] * bool(identification.fleets)
    area = ServiceArea(site, GroupMeter(site)) if site else None
    orders = _orders(scenario, groups, area, findings)
    derms = connection_of(scenario, site, journal)
    if derms and clock:
        cleanup.callback(derms.instance.close)
        with findings.collect():
            derms.instance.prepare(clock, path.absolute().parent, derms.place)
    if derms and site:
        with findings.collect():
            derms.instance.review(site, identification, derms.place)
    network = network_of(scenario, derms.instance, site, identification, orders, findings) if derms and site else None
    disturbances = _parts(DISTURBANCES, config.disturbances, scenario, ("disturbances",), findings)
    if site and edm:
        for each in disturbances:
            check_disturbance(
                each.instance, Scene(site, identification, config.simulation.seed, each.place), edm, findings
            )
    checks = _parts(CHECKS, config.checks, scenario, ("checks",), findings)
    for check in checks:
        with findings.collect():
            check.instance.prepare(Plan(check.place, tables, locator, findings, clock))
    _check_output(scenario, findings)

    findings.raise_errors()
    assert site and edm and area
    return Setup(
        scenario, site, tables, edm, identification, orders, area, derms, network, disturbances, checks, journal
    )


def _parts(family: Family[P], entries: list[Any], scenario: Scenario, at: KeyPath, findings: Findings) -> list[Part[P]]:
    parts = (
        family.build(entry, scenario.document, (*at, position), findings) for position, entry in enumerate(entries)
    )
    return [part for part in parts if part]


def _edm(
    scenario: Scenario, circuit: Circuit | None, der_file: DERFile | None, journal: Journal, cleanup: ExitStack
) -> EDM | None:
    findings, config, request = journal.findings, scenario.config, scenario.request
    loads = Loads(config.model.loads)
    if profile := config.model.loads.profile:
        with findings.collect():
            loads = Loads(config.model.loads, read_profile(profile, config.model.loads, scenario.clock, findings))
    if circuit and scenario.clock:
        measured = [*scenario.tables, "branches"] if config.grid_operator.rules else scenario.tables
        measured = [*measured, "feeder_head"] if config.grid_operator.frequency else measured
        on_platform = (request.feeder_id, request.load_schedule) if request else (None, None)
        kinds = [str(each.get("type")).strip().lower() for each in config.disturbances if isinstance(each, dict)]
        study = Study(circuit, loads, scenario.clock, measured, journal, der_file, *on_platform, "switch" in kinds)
        with findings.collect():
            edm = open_edm(config.edm, study)
            cleanup.callback(edm.close)
            return edm
    return None


def _intervals_s(scenario: Scenario, edm: EDM, findings: Findings) -> dict[str, float]:
    intervals_s: dict[str, float] = {"groups": edm.clock.timestep_s} if edm.knows_every_step else {}
    measured_s = edm.clock.measurement_interval_s
    for table, interval_s in scenario.config.log.intervals.items():
        intervals_s[table] = round(math.ceil(interval_s / measured_s - 1e-9) * measured_s, 6)
        if intervals_s[table] != interval_s:
            findings.warn(
                f"{scenario.document.place(('log', 'intervals', table))}: measurements come every "
                f"{number(measured_s)} s, so the table is logged every {number(intervals_s[table])} s."
            )
    if market := scenario.config.grid_operator.market:
        intervals_s |= dict.fromkeys(("market", "costs"), market.interval)
    return intervals_s


def _groups(scenario: Scenario, circuit: Circuit | None, findings: Findings) -> Groups | None:
    """None if they are not known, so that no group is called unknown for an error in the topology."""
    if path := scenario.config.model.topology:
        with findings.collect():
            return GOTopologyProcessor(path, circuit.feeder if circuit else None, findings).groups
        return None
    return None if scenario.has_error("model", "topology") else {}


def _sources(scenario: Scenario, journal: Journal, cleanup: ExitStack) -> list[Declared]:
    findings = journal.findings
    sources = []
    alike: Counter[str] = Counter()
    for part in _parts(SOURCES, scenario.config.der_sources, scenario, ("der_sources",), findings):
        # A stream goes by name, not by position, so that adding a source leaves the others' draws alone.
        name = f"{type(part.instance).__name__} {part.settings.get('name', '')}"
        alike[name] += 1
        context = SourceContext(
            scenario.clock, journal, scenario.config.simulation.seed, f"{name} {alike[name]}", part.place
        )
        cleanup.callback(_close, part, journal)
        with findings.collect():
            sources.append(declare(part, context))
    refuse_shared_ids(sources, findings)
    return sources


def _close(part: Part[DERSource], journal: Journal) -> None:
    try:
        part.instance.close()
    except Exception as error:
        journal.warn(str(blamed(f"{Declared(part, []).name}.close()", error)))


def _der_file(scenario: Scenario, circuit: Circuit | None, findings: Findings) -> DERFile | None:
    """None also if the file has errors, so that no DER is said to lack a DER-EM for that."""
    if circuit and (path := scenario.config.model.der_ems):
        with findings.collect():
            errors_before = len(findings.errors)
            der_file = read_der_file(path, circuit.feeder, findings)
            return der_file if len(findings.errors) == errors_before else None
    return None


def _assignment_handler(
    scenario: Scenario, locator: Locator, der_file: DERFile | None, edm: EDM | None
) -> DERAssignmentHandler:
    model = scenario.config.model
    if fixed := edm and edm.der_ems():
        return DERAssignmentHandler(locator, fixed[0], False, fixed[1])
    if der_file and model.der_ems:
        hint = f"Add one to {short_path(model.der_ems)}, or set model.make_missing_der_ems: true."
        return DERAssignmentHandler(locator, der_file.der_ems, model.make_missing_der_ems, hint)
    return DERAssignmentHandler(locator, [], True, "")


def _orders(scenario: Scenario, groups: Groups | None, area: ServiceArea | None, findings: Findings) -> Orders:
    settings = scenario.config.grid_operator
    schedule, signals = [], []
    if settings.schedule:
        with findings.collect():
            schedule = read_schedule(settings.schedule, findings)
            review_schedule(schedule, short_path(settings.schedule), groups, scenario.clock, findings)
            if area:
                refuse_absent_phases(schedule, short_path(settings.schedule), area.site.feeder.head_phases)
    for position, signal in enumerate(settings.signals):
        if groups is not None and group_name(signal.group) not in groups:
            place = scenario.document.place(("grid_operator", "signals", position, "group"))
            findings.error(
                f"{place}: the topology has no group {quote(signal.group)}. {suggest(signal.group, groups, 'Add it.')}"
            )
        with findings.collect():
            signals.append(read_signal(signal, scenario.clock, findings))
    rules = _parts(RULES, settings.rules, scenario, ("grid_operator", "rules"), findings)
    for rule in rules:
        with findings.collect():
            if area:
                rule.instance._prepare(area, rule.place)
    outlook = None
    if settings.market and scenario.clock:
        with findings.collect():
            place = scenario.document.place(("grid_operator", "market"))
            outlook = read_market_forecast(settings.market, scenario.clock, place, findings)
    return Orders(schedule, signals, rules, frequency_of(scenario, groups, findings), outlook)


def _check_output(scenario: Scenario, findings: Findings) -> None:
    output = scenario.config.grid_operator.output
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
        findings.error(
            f"{scenario.document.place(('grid_operator', 'output'))}: {short_path(output)} {cause}. Name another file."
        )
