"""Reads everything that a scenario names, and finds all that is wrong with it before the first step."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from me.checks import CHECKS
from me.checks.check import Check, CheckContext
from me.components.component import Simulation
from me.components.evidence import Evidence
from me.components.evidence.limits.terms import LimitTerms
from me.controllers import CONTROLLERS
from me.core.components import Components
from me.core.configuration import Scenario, read_scenario, refuse_too_many_ders
from me.core.sources import declare_sources
from me.core.time_and_place import review_time_and_place
from me.edm.backends import open_edm
from me.edm.interface import EDM, Study
from me.files.parts import Part, blame
from me.findings import Findings
from me.grid_operator.output_interface import GOOutputInterface
from me.grid_operator.plan import OperatorPlan, check_output, read_plan
from me.grid_operator.rules.rule import ServiceArea
from me.grid_operator.topology import GOTopologyProcessor
from me.inputs.assignment import DERAssignmentHandler
from me.inputs.identification import DERIdentificationManager
from me.inputs.input_interface import MCInputInterface
from me.model.der_ems import DERFile, buses_of
from me.model.der_file import read_der_file
from me.model.groups import with_network_groups
from me.model.loads import Loads, read_profile
from me.model.locations import Groups, Locator
from me.model.metered import read_metered
from me.model.opendss.circuit import Circuit
from me.phrases import number, short_path, times_shown_in
from me.record.journal import Journal
from me.record.site import SiteModel
from me.record.tables import LOADING, ROUNDED

if TYPE_CHECKING:
    from me.derms.connection import Connection
    from me.derms.session import DERMSSession


@dataclass(frozen=True)
class Setup:
    """A scenario that has no errors, with its parts made and wired. Nothing has been started or written."""

    scenario: Scenario
    simulation: Simulation
    operator: OperatorPlan
    output: GOOutputInterface
    components: Components
    derms: Part[Connection] | None
    session: DERMSSession | None  # if there is a DERMS
    checks: list[Part[Check]]
    journal: Journal
    exact: set[str]  # the tables that checks need unrounded

    @property
    def rounded(self) -> list[str]:
        tables = () if self.scenario.config.log.exact else self.simulation.tables
        return [table for table in tables if table in ROUNDED and table not in self.exact]

    @property
    def site(self) -> SiteModel:
        return self.simulation.site

    @property
    def edm(self) -> EDM:
        return self.simulation.edm

    @property
    def identification(self) -> DERIdentificationManager:
        return self.simulation.inputs.identification

    @property
    def parts(self) -> list[Part[Any]]:
        """All that the scenario names by a type, and so may be a user's class."""
        sources = [source.part for source, _ in self.identification.spans]
        derms = [self.derms, *self.derms.instance.protocols] if self.derms else []
        return [*sources, *self.operator.requests, *self.operator.rules, *self.components.parts, *derms, *self.checks]

    @property
    def involves_others(self) -> bool:
        """Whether any code but ME's own can take part in a step, or keep time with the run."""
        has_own_parts = any(part.is_users and not isinstance(part.instance, Check) for part in self.parts)
        has_own_derms = self.derms is not None and self.derms.settings["type"] not in CONTROLLERS
        return bool(self.site.clock.pace) or has_own_parts or has_own_derms

    def derms_record(self) -> dict[str, Any] | None:
        """Which DERMS was tested, for summary.json."""
        if self.derms is None:
            return None
        named = {key: value for key in ("type", "command", "folder") if (value := self.derms.settings.get(key))}
        return named | {"files": self.derms.instance.files()}

    def resolved(self) -> dict[str, Any]:
        """The scenario with its defaults and full paths, as a file that runs again."""
        resolved = self.scenario.config.model_dump(mode="json", exclude_none=True, exclude={"der_sources", "derms"})
        resolved["grid_operator"]["services"] = [request.settings for request in self.operator.requests]
        resolved["grid_operator"]["rules"] = [rule.settings for rule in self.operator.rules]
        resolved["der_sources"] = [part.settings for part in self.identification.parts]
        resolved["derms"] = self.derms.settings if self.derms else None
        resolved["checks"] = [check.settings for check in self.checks]
        return {"name": self.scenario.name} | resolved | self.components.resolved


def set_up(path: Path, overrides: Mapping[str, Any], cleanup: ExitStack) -> Setup:
    """Raises one InputError with every error. An error in one file does not keep the others from being read."""
    findings = Findings()
    scenario = read_scenario(path, overrides, findings)
    with times_shown_in(scenario.document.zone):
        return _wire(scenario, findings, cleanup)


def _wire(scenario: Scenario, findings: Findings, cleanup: ExitStack) -> Setup:
    clock, config, document = scenario.clock, scenario.config, scenario.document
    journal = Journal(findings, clock.start_time if clock else 0)

    circuit = None
    if not scenario.has_error("model", "feeder"):
        with findings.collect():
            circuit = Circuit(config.model.feeder, findings)
            cleanup.callback(circuit.close)
    groups = _groups(scenario, circuit, findings)
    locator = Locator(circuit.feeder, groups) if circuit and groups is not None else None
    der_file = _der_file(scenario, circuit, findings)
    components = Components(scenario, journal)
    edm = _edm(scenario, circuit, der_file, components, journal, cleanup)
    identification, site = _ders(scenario, locator, der_file, edm, journal, cleanup)

    area = ServiceArea(site, edm.study, identification) if site and edm else None
    operator = read_plan(config.grid_operator, document, clock, groups, area, findings)
    tables = [*scenario.tables, *(edm.extra_tables if edm else ())]
    tables += ["groups"] * bool(groups) + ["zones"] * bool(identification.ids and (groups or identification.fleets))
    tables += ["fleets", "discomfort"] * bool(identification.fleets)
    tables += ["head_samples"] * ("feeder_head" in tables and "feeder_head" in config.log.intervals)
    tables += [*["links"] * bool(config.links), "traces"] if config.derms is not None else []
    tables += ["protocol_totals"] * bool(isinstance(config.derms, dict) and config.derms.get("protocols"))
    tables += ["commands", "curves"] * bool(config.derms is not None)
    tables += ["messages", "peers"] * (config.derms is not None or "sunspec" in [p.name for p in identification.parts])
    simulation = None
    if area and edm:
        inputs = MCInputInterface(identification, area.site, journal)
        simulation = Simulation(area.site, area, inputs, operator.sensor(area, journal), edm, tables)
    components.prepare(simulation, cleanup)

    output, derms, session = GOOutputInterface(config.grid_operator.output), None, None
    if config.derms is not None:
        from me.core.derms_setup import connection_of, session_of  # a run with no DERMS need not wait for these

        derms = connection_of(scenario, site, journal)
        if derms and clock:
            cleanup.callback(derms.instance.close)
            with findings.collect():
                derms.instance.prepare(clock, document.folder, derms.place)
        if derms and simulation:
            with findings.collect():
                session = session_of(scenario, derms, simulation, output, components.whole)
    checks = CHECKS.build_all(config.checks, document, ("checks",), findings)
    evidence = Evidence(set(config.log.intervals), may_have_limits=operator.may_post_limits)
    if not LOADING.keeps_side_of(config.grid_operator.max_loading or 1):
        evidence.exact.add("branches")
    if operator.posts:
        evidence.scheduled, evidence.has_max_loading = operator.schedule, bool(config.grid_operator.max_loading)
    known = components.whole and site is not None  # or an input error may have kept a table from the run
    for check in checks:
        with findings.collect(), blame(check.call("prepare")):
            check.instance.prepare(
                CheckContext(clock, journal, check.place, tables, known, locator, operator.schedule, evidence)
            )
    if derms and not evidence.limits:  # for the report's charts
        evidence.follow_limits(LimitTerms())
    if derms and not evidence.each_der:
        evidence.follow_each_der(LimitTerms())
    components.add(evidence.recorders(), simulation, cleanup)
    review_time_and_place(scenario, identification, findings)
    check_output(config.grid_operator, document, findings)

    findings.raise_errors()
    assert simulation
    return Setup(scenario, simulation, operator, output, components, derms, session, checks, journal, evidence.exact)


def _ders(
    scenario: Scenario,
    locator: Locator | None,
    der_file: DERFile | None,
    edm: EDM | None,
    journal: Journal,
    cleanup: ExitStack,
) -> tuple[DERIdentificationManager, SiteModel | None]:
    """The sources' DERs, and the site if each has found its DER-EM."""
    findings, errors_before = journal.findings, len(journal.findings.errors)
    sources = declare_sources(scenario, locator, journal, cleanup)
    refuse_too_many_ders(sum(len(source.ders) for source in sources), scenario.document)
    handler = _assignment_handler(scenario, locator, der_file, edm) if locator else None
    der_ems = handler.assign(sources, findings) if handler else []
    identification = DERIdentificationManager(sources, der_ems, handler.customers if handler else {})
    if not (locator and edm and handler and len(findings.errors) == errors_before):
        return identification, None
    with findings.collect():
        edm.check(identification.der_ems)
    fleets = [fleet for fleet, _ in identification.fleets]
    live = [em for each, span in identification.spans if each.part.instance.live for em in identification.der_ems[span]]
    return identification, SiteModel(
        edm.clock,
        locator.feeder,
        locator.groups,
        dict(zip(identification.ids, identification.der_ems, strict=True)),
        handler.idle,
        {fleet.name: str(fleet.source.kind) for fleet in fleets},
        _intervals_s(scenario, edm, findings),
        [link.path for link in scenario.config.links if scenario.config.derms is not None],
        {fleet.name: fleet.fields for fleet in fleets},
        live_buses=buses_of(live),
        der_customers=handler.customers,
        max_loading=scenario.config.grid_operator.max_loading,
    )


def _edm(
    scenario: Scenario,
    circuit: Circuit | None,
    der_file: DERFile | None,
    components: Components,
    journal: Journal,
    cleanup: ExitStack,
) -> EDM | None:
    findings, config, request = journal.findings, scenario.config, scenario.request
    loads = _loads(scenario, circuit, findings)
    if circuit and scenario.clock:
        measured = [*scenario.tables, *components.measures, *["branches"] * bool(config.grid_operator.rules)]
        on_platform = (request.feeder_id, request.load_schedule) if request else (None, None)
        switches = "switch" in components.operations
        study = Study(circuit, loads, scenario.clock, measured, journal, der_file, *on_platform, switches)
        with findings.collect():
            edm = open_edm(config.edm, study)
            cleanup.callback(edm.close)
            return edm
    return None


def _loads(scenario: Scenario, circuit: Circuit | None, findings: Findings) -> Loads:
    settings, profile = scenario.config.model.loads, None
    if settings.profile:
        with findings.collect():
            profile = read_profile(settings.profile, settings, scenario.clock, findings)

    def place_of(position: int) -> str:
        return scenario.document.place(("model", "loads", "meters", *[position] * (len(settings.meters) > 1)))

    customers = circuit.feeder.customers if circuit else None
    return Loads(settings, profile, read_metered(settings.meters, customers, scenario.clock, place_of, findings))


def _intervals_s(scenario: Scenario, edm: EDM, findings: Findings) -> dict[str, float]:
    intervals_s: dict[str, float] = (
        dict.fromkeys(["groups", "zones"], edm.clock.timestep_s) if edm.knows_every_step else {}
    )
    measured_s = edm.clock.measurement_interval_s
    every_measurement = replace(edm.clock, timestep_s=measured_s)
    for table, interval_s in scenario.config.log.intervals.items():
        intervals_s[table] = round(every_measurement.steps_in(interval_s) * measured_s, 6)
        if intervals_s[table] != interval_s:
            findings.warn(
                f"{scenario.document.place(('log', 'intervals', table))}: measurements come every "
                f"{number(measured_s)} s, so the table is logged every {number(intervals_s[table])} s."
            )
    return intervals_s


def _groups(scenario: Scenario, circuit: Circuit | None, findings: Findings) -> Groups | None:
    """None if they are not known, so that no group is called unknown for an error in its definition."""
    model = scenario.config.model
    if scenario.has_error("model", "topology") or any(key[:2] == ("model", "groups") for key in scenario.invalid):
        return None
    with findings.collect():
        feeder = circuit.feeder if circuit else None
        groups: Groups = GOTopologyProcessor(model.topology, feeder, findings).groups if model.topology else {}
        if not (circuit and model.groups):
            return None if model.groups else groups
        errors_before = len(findings.errors)
        groups = with_network_groups(
            groups, model.groups, circuit, lambda *keys: scenario.document.place(("model", "groups", *keys)), findings
        )
        return groups if len(findings.errors) == errors_before else None
    return None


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
