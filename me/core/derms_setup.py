"""The scenario's `derms` and `links`, made into a connection and a session."""

from typing import Any

from me.components.component import Simulation
from me.controllers import CONTROLLERS
from me.core.configuration import Scenario
from me.derms import CONNECTIONS
from me.derms.connection import Connection
from me.derms.in_process import InProcess
from me.derms.interface import DERMS
from me.derms.links.channels import Ends
from me.derms.links.network import plan_network
from me.derms.session import DERMSSession
from me.files.parts import Family, Part
from me.files.settings import PositiveDuration, Settings
from me.findings import Findings
from me.grid_operator.output_interface import GOOutputInterface
from me.protocols import PROTOCOLS
from me.protocols.adapters import WithProtocols
from me.record.journal import Journal
from me.record.site import SiteModel


class _DERMSKeys(Settings):
    """The keys that every DERMS takes."""

    timeout: PositiveDuration = 30.0


DERMS_TYPES: Family[DERMS | Connection] = Family(
    DERMS, dict(sorted((CONNECTIONS | CONTROLLERS).items())), shared=_DERMSKeys
)


def connection_of(scenario: Scenario, site: SiteModel | None, journal: Journal) -> Part[Connection] | None:
    entry, document, findings = scenario.config.derms, scenario.document, journal.findings
    if entry is None:
        return None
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
    protocols = PROTOCOLS.build_all(listed, document, at, findings)
    if part is None or len(protocols) < len(listed):
        return None
    if not protocols:
        return part
    settings = part.settings | {"protocols": [each.settings for each in protocols]}
    connection = WithProtocols(part.instance, protocols, site, scenario.config.simulation.seed, journal)
    return Part(connection, part.place, settings)


def _own_connection(entry: Any, scenario: Scenario, findings: Findings) -> Part[Connection] | None:
    part = DERMS_TYPES.build(entry, scenario.document, ("derms",), findings)
    if part is None:
        return None
    if isinstance(part.instance, Connection):
        return Part(part.instance, part.place, part.settings)
    timeout_s = part.shared.timeout if part.is_users else None  # ME's own are trusted not to hang
    settings = part.settings | ({"timeout": timeout_s} if timeout_s else {})
    return Part(InProcess(part.instance, timeout_s), part.place, settings)


def session_of(
    scenario: Scenario, derms: Part[Connection], simulation: Simulation, output: GOOutputInterface, whole: bool
) -> DERMSSession:
    """`whole` is False if a component that the DERMS may need has errors."""
    site, sensor, inputs, study = simulation.site, simulation.sensor, simulation.inputs, simulation.edm.study
    served = list(dict.fromkeys([*site.groups, *sensor.scheduled_groups]))
    own_paths = [name.lower() for name in derms.instance.own_links]
    ends = Ends(site, inputs.identification.controllable, served, own_paths, sensor.board, whole)
    config, document, findings = scenario.config, scenario.document, study.journal.findings
    plan = plan_network(config.links, derms.instance.paths, ends, config.simulation.seed, document, findings)
    return DERMSSession(derms, plan, study, inputs, output, document.folder)
