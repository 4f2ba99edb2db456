"""The scenario's `derms` and `links`, made into a connection and a session."""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

from me.components.component import Simulation
from me.controllers import CONTROLLERS
from me.core.configuration import Scenario
from me.derms import CONNECTIONS, digests
from me.derms.connection import Connection
from me.derms.containment import Containment
from me.derms.death import Death, Watch
from me.derms.in_process import InProcess
from me.derms.interface import DERMS
from me.derms.links.channels import Ends
from me.derms.links.network import plan_network
from me.derms.links.settings import PATHS
from me.derms.session import DERMSSession
from me.derms.stand_in import StandIn
from me.errors import InputError
from me.files.copies import mirrored
from me.files.parts import Family, Part
from me.files.settings import InputPath, PositiveDuration, Settings, check_settings
from me.files.yaml_file import Document
from me.findings import Findings
from me.grid_operator.output_interface import GOOutputInterface
from me.protocols import EXTRAS, PROTOCOLS
from me.protocols.adapters import WithProtocols
from me.protocols.protocol import Protocol
from me.record.journal import Journal
from me.record.site import SiteModel


class _DERMSKeys(Settings):
    """The keys that every DERMS takes."""

    timeout: PositiveDuration = 30.0


class _ClassKeys(_DERMSKeys):
    """The keys that a user's class takes. It may have a `folder` of its own."""

    program_folder: InputPath | None = None  # in which `context.program` runs; left out, the scenario's


DERMS_TYPES: Family[DERMS | Connection] = Family(
    DERMS, dict(sorted((CONNECTIONS | CONTROLLERS).items())), shared=_DERMSKeys
)
_PROTOCOL_TYPES: Family[Protocol] = Family(Protocol, PROTOCOLS, extras=EXTRAS)


def connection_of(scenario: Scenario, site: SiteModel | None, journal: Journal) -> Part[Connection] | None:
    entry, document, findings = scenario.config.derms, scenario.document, journal.findings
    listed: Any = []
    if isinstance(entry, dict):
        entry = {key: value for key, value in entry.items() if value is not None}
        listed = entry.pop("protocols", None) or []
    part, at = _own_connection(entry, scenario, findings), ("derms", "protocols")
    if not isinstance(listed, list):
        findings.error(f"{document.place(at)}: this is not a list. Write [{{type: sunspec}}, {{type: openadr}}].")
        return None
    if part and part.settings["type"] == "external" and not listed:
        findings.error(f"{part.place}: an external DERMS has no way in. Add protocols: [{{type: sunspec}}], or others.")
    protocols = _PROTOCOL_TYPES.build_all(listed, document, at, findings)
    if part is None or len(protocols) < len(listed):
        return None
    if not protocols:
        return part
    settings = part.settings | {"protocols": [each.settings for each in protocols]}
    connection = WithProtocols(part.instance, protocols, site, scenario.config.simulation.seed, journal)
    return Part(connection, part.place, settings)


def build_derms(entry: Any, document: Document, findings: Findings) -> Part[DERMS | Connection] | None:
    """With no containment and no protocols."""
    family = replace(DERMS_TYPES, shared=_ClassKeys) if _is_users(entry) else DERMS_TYPES
    return family.build(entry, document, ("derms",), findings)


def _is_users(entry: Any) -> bool:
    return isinstance(entry, dict) and isinstance(entry.get("type"), str) and ":" in entry["type"]


def _own_connection(entry: Any, scenario: Scenario, findings: Findings) -> Part[Connection] | None:
    if _is_users(entry):
        if Watch.present and Watch.present.earlier:
            return _stand_in(entry, scenario, Watch.present.earlier)
        return _users_class(entry, scenario, findings)
    part = build_derms(entry, scenario.document, findings)
    if part is None:
        return None
    settings = dict(part.settings)
    if settings.get("command"):
        settings.setdefault("folder", str(_folder_of(scenario).resolve()))
    connection = part.instance if isinstance(part.instance, Connection) else InProcess(part.instance)
    return Part(connection, part.place, settings)


def _users_class(entry: dict[str, Any], scenario: Scenario, findings: Findings) -> Part[Connection] | None:
    """Only a user's DERMS is contained. ME's own are trusted."""
    document, at, part = scenario.document, ("derms",), None
    given = {key: entry[key] for key in _DERMSKeys.model_fields if key in entry}
    keys = check_settings(_DERMSKeys, given, document, at, Findings())[0] or _DERMSKeys()
    containment, modules, errors = Containment(keys.timeout), set(sys.modules), len(findings.errors)
    try:
        with findings.collect(), containment.setting_up(f"the loading of {entry['type']}", document.place(at)):
            built = build_derms(entry, document, findings)
            if own_errors := findings.errors[errors:]:
                del findings.errors[errors:]
                raise InputError(*own_errors)
            part = built
    finally:
        if part is None or len(findings.errors) > errors:
            part = None
            containment.close()
    if part is None:
        return None
    assert isinstance(part.instance, DERMS)
    settings = part.settings | {"timeout": keys.timeout}
    if type(part.instance).review_scenario is not DERMS.review_scenario:  # its only way to `context.program`
        settings.setdefault("program_folder", str(_folder_of(scenario).resolve()))
    files = digests.of_class(part.settings["type"], _folder_of(scenario), sorted(set(sys.modules) - modules))
    return Part(InProcess(part.instance, containment, files), part.place, settings)


def _stand_in(entry: dict[str, Any], scenario: Scenario, death: Death) -> Part[Connection]:
    """None of the DERMS's code may run, so its keys stay as they were written."""
    home, _, name = entry["type"].strip().rpartition(":")
    if home.lower().endswith(".py"):
        home = str((_folder_of(scenario) / mirrored(Path(home.replace("\\", "/")))).resolve())
    settings = entry | {"type": f"{home}:{name}"}
    own_links = [link.path for link in scenario.config.links if link.path not in PATHS]
    stand_in = StandIn(death.reason, digests.of_class(settings["type"], _folder_of(scenario)), own_links)
    return Part(stand_in, scenario.document.place(("derms",)), settings)


def _folder_of(scenario: Scenario) -> Path:
    return scenario.document.folder


def session_of(
    scenario: Scenario, derms: Part[Connection], simulation: Simulation, output: GOOutputInterface, whole: bool
) -> DERMSSession:
    """`whole` is False if a component that the DERMS may need has errors."""
    site, sensor, inputs, study = simulation.site, simulation.sensor, simulation.inputs, simulation.edm.study
    served = list(dict.fromkeys([*site.groups, *sensor.named_groups]))
    own_paths = [name.lower() for name in derms.instance.own_links]
    ends = Ends(site, inputs.identification.controllable, served, own_paths, sensor.board, whole, study.circuit)
    config, document, findings = scenario.config, scenario.document, study.journal.findings
    plan = plan_network(config.links, derms.instance.paths, ends, config.simulation.seed, document, findings)
    folder = Path(derms.settings.get("program_folder") or _folder_of(scenario))
    return DERMSSession(derms, plan, study, inputs, output, folder, config.log.observations)
