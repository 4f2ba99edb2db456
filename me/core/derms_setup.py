"""The scenario's `derms` and `links`, made into a connection and the plan of a network."""

from typing import Any

from me.controllers import DERMS_TYPES
from me.core.configuration import Scenario
from me.derms.connection import Connection
from me.derms.in_process import InProcess
from me.derms.links.channels import Ends, plan_link
from me.derms.links.network import NetworkPlan
from me.derms.links.settings import PATHS
from me.files.parts import Part
from me.files.settings import PositiveDuration, Settings, check_settings
from me.findings import Findings
from me.grid_operator.sensor import Orders
from me.inputs.identification import DERIdentificationManager
from me.model.locations import group_name
from me.protocols import PROTOCOLS
from me.protocols.adapters import WithProtocols
from me.record.journal import Journal
from me.record.site import SiteModel


class _Timeout(Settings):
    timeout: PositiveDuration = 30.0


def connection_of(scenario: Scenario, site: SiteModel | None, journal: Journal) -> Part[Connection] | None:
    entry, document, findings = scenario.config.derms, scenario.document, journal.findings
    if entry is None:
        return None
    listed: Any = []
    if isinstance(entry, dict):
        entry = dict(entry)
        listed = entry.pop("protocols", None) or []
    part, at = _own_connection(entry, scenario, findings), ("derms", "protocols")
    if not isinstance(listed, list):
        findings.error(f"{document.place(at)}: this is not a list. Write [{{type: sunspec}}, {{type: openadr}}].")
        return None
    if part and part.settings["type"] == "external" and not listed:
        findings.error(f"{part.place}: an external DERMS has no way in. Add protocols: [{{type: sunspec}}], or others.")
    if part and listed and part.instance.carries:
        findings.error(f"{part.place}: this DERMS has a line of its own to its devices. Remove protocols.")
        return None
    built = [PROTOCOLS.build(each, document, (*at, position), findings) for position, each in enumerate(listed)]
    protocols = [each for each in built if each]
    if part is None or len(protocols) < len(built):
        return None
    if not protocols:
        return part
    settings = part.settings | {"protocols": [each.settings for each in protocols]}
    return Part(WithProtocols(part.instance, protocols, site, journal), part.place, settings)


def _own_connection(entry: Any, scenario: Scenario, findings: Findings) -> Part[Connection] | None:
    # Every DERMS has a time-out, but only those that ME waits for keep their own.
    patience, document = None, scenario.document
    if isinstance(entry, dict):
        entry = {key: value for key, value in entry.items() if value is not None}
        if str(entry.get("type")).strip().lower() not in ("http", "external", "pem"):
            given = {"timeout": entry.pop("timeout")} if "timeout" in entry else {}
            patience, _ = check_settings(_Timeout, given, document, ("derms",), findings)
    part = DERMS_TYPES.build(entry, document, ("derms",), findings)
    if part is None:
        return None
    if isinstance(part.instance, Connection):
        return Part(part.instance, part.place, part.settings)
    if part.instance._needs_market and not scenario.has_market:
        findings.error(f"{part.place}: this DERMS plans against prices. Add grid_operator.market.")
    timeout_s = patience.timeout if patience and part.is_users else None
    return Part(
        InProcess(part.instance, timeout_s), part.place, part.settings | ({"timeout": timeout_s} if timeout_s else {})
    )


def network_of(
    scenario: Scenario,
    derms: Connection,
    site: SiteModel,
    identification: DERIdentificationManager,
    orders: Orders,
    findings: Findings,
) -> NetworkPlan:
    config, links = scenario.config, []
    served = [*site.groups, *(each.group for each in orders.schedule)]
    served += [group_name(signal.group) for signal in config.grid_operator.signals]
    own_paths = [name.lower() for name in derms.own_links]
    ends = Ends(site, identification.controllable, list(dict.fromkeys(served)), own_paths)
    if config.links and not derms.paths:
        cause = "no link can act on a DERMS that works through files"
        findings.error(
            f"{scenario.document.place(('links',))}: {cause}. Remove the links, or let it speak HTTP or a protocol."
        )
    for position, settings in enumerate(config.links if derms.paths else ()):
        place = scenario.document.place(("links", position))
        if settings.path in PATHS and settings.path not in derms.paths:
            cause = f"none of the DERMS's protocols carries {settings.path}, so this link would test nothing"
            findings.error(f"{place}: {cause}. Remove it, or add a protocol that does.")
            continue
        with findings.collect():
            links.append(plan_link(settings, config.links[:position], ends, place))
    if not scenario.has_market and any(link.settings.path == "prices" for link in links):
        findings.error(f"{scenario.document.place(('links',))}: no prices cross the link. Add grid_operator.market.")
    return NetworkPlan(links, ends, config.simulation.seed, bool(derms.protocols), derms.carries)
