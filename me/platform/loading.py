"""Puts a scenario's feeder, DER-EMs and measurement points into the platform's store, and takes them out again."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from me.core.edm_core import EDMCore
from me.edm.gridappsd.client import STATUS_QUEUE, Client
from me.edm.gridappsd.settings import PlatformSettings
from me.errors import InputError
from me.findings import Findings
from me.model.cim.added_resources import AddedResources
from me.model.cim.cim_file import read_cim
from me.model.cim.document import MRID, SPARQL_PATH, Generation, Resources, bare, value_of
from me.model.cim.export import export_cim
from me.model.cim.generations import feeder_in, in_generation
from me.model.cim.inverters import inverter_resources
from me.model.cim.measurements import measurement_resources
from me.model.cim.network import StoredFeeder, matching_feeder, read_network, stored_feeders
from me.model.cim.store import RemoteStore, Store
from me.model.der_ems import DEREM, DERFile
from me.model.der_file import read_der_file
from me.model.feeder import Feeder, Phases
from me.phrases import count, quote, short_path, some

SPARQL_PORT = 8889
SPARQL_PORT_KEY = "sparqlPort"  # in the status of the compatible service, whose endpoint may be on any port

_PARTS = ("measurements", "der-ems", "feeder")  # each rests on those after it


@dataclass(frozen=True)
class Upload:
    """The feeder and DER-EMs that a scenario needs in the platform's CIM store."""

    feeder: Feeder
    feeder_id: str | None
    ders: DERFile
    cim: Resources | None = None  # left out, it is made from the feeder


def read_upload(
    config: Path, overrides: Mapping[str, Any], cim_path: Path | None, findings: Findings
) -> tuple[Upload, PlatformSettings]:
    """The DER-EMs are those that a run on the embedded engine has, so also those that it makes."""
    with EDMCore(config, {**overrides, "edm.backend": "embedded"}) as core:
        scenario, site = core.setup.scenario, core.setup.site
    settings, path = scenario.config.edm, scenario.config.model.der_ems
    listed = read_der_file(path, site.feeder, findings) if path else DERFile([])
    if settings.sum_by_bus:
        ratings_va: dict[tuple[str, Phases], float] = defaultdict(float)
        for der_em in site.ders.values():
            ratings_va[der_em.bus, der_em.phases] += der_em.rated_va
        der_ems = [DEREM(f"sum_{bus}_{''.join(phases)}", bus, phases, va) for (bus, phases), va in ratings_va.items()]
    else:
        der_ems = list(dict.fromkeys([*listed.der_ems, *site.ders.values()]))
    warn_of_machines(der_ems, findings)

    feeder_id = settings.feeder_id or (scenario.request.feeder_id if scenario.request else None)
    cim = read_cim(cim_path, findings) if cim_path else None
    if cim and cim_path:
        in_file = value_of(cim[feeder_in(cim)], MRID)
        if feeder_id and bare(feeder_id) != bare(in_file):
            raise InputError(
                f"{short_path(cim_path)} is of the feeder {in_file}, and the scenario asks for {quote(feeder_id)}. "
                "Set edm.feeder_id, or give another file."
            )
        feeder_id = in_file
    return Upload(site.feeder, feeder_id, DERFile(der_ems, listed.feeder_id, listed.energies_wh), cim), settings


def warn_of_machines(der_ems: list[DEREM], findings: Findings) -> None:
    if machines := [der_em.name for der_em in der_ems if der_em.unit_type == "SynchronousMachine"]:
        findings.warn(f"A DER-EM is an inverter, so these machines are inserted as batteries: {some(machines)}.")


def store_of(settings: PlatformSettings, url: str | None) -> Store:
    """Writes cannot go through the broker."""
    if url is None:
        with closing(Client(settings)) as client:
            nothing = dict.fromkeys(("applications", "services", "appInstances", "serviceInstances"), False)
            status = client.request(STATUS_QUEUE, nothing, "the request for its status")
        host = f"[{settings.host}]" if ":" in settings.host else settings.host
        url = f"http://{host}:{int(status.get(SPARQL_PORT_KEY, SPARQL_PORT))}{SPARQL_PATH}"
    elif not url.startswith(("http://", "https://")):
        example = f"http://localhost:{SPARQL_PORT}{SPARQL_PATH}"
        raise InputError(f"--sparql {quote(url)} is not a web address. Write it as in {example}.")
    return RemoteStore(url)


def load(store: Store, upload: Upload, findings: Findings) -> str:
    """What an earlier load added for this feeder is replaced. Returns a sentence on the outcome."""
    feeder, changed = _upload(store, upload, findings)
    points = AddedResources(store, feeder.mrid, "measurements")
    inverters = AddedResources(store, feeder.mrid, "der-ems")
    try:
        network = read_network(store.select, feeder, inverters.iris())
        changed |= inverters.replace_with(inverter_resources(store.select, network, upload.feeder, upload.ders))
    except InputError:
        if changed and not inverters.iris():
            AddedResources(store, feeder.mrid, "feeder").replace_with({})
        raise
    network = read_network(store.select, feeder, points.iris())
    added = measurement_resources(network, on_regulators=feeder.generation is Generation.NEW)
    changed |= points.replace_with(added)
    has = f"{count(len(upload.ders.der_ems), 'DER-EM')} and {count(len(network.points) + len(added), 'measurement')}"
    return f"{'Loaded' if changed else 'Nothing changed'}: the feeder {feeder} has the scenario's {has}."


def remove(store: Store, upload: Upload) -> str:
    feeder = matching_feeder(stored_feeders(store.select), upload.feeder_id, upload.feeder.name)
    if feeder and sum(AddedResources(store, feeder.mrid, part).replace_with({}) for part in _PARTS):
        return f"Removed all that was loaded for the feeder {feeder}."
    return f"Nothing changed: nothing was loaded for the feeder {feeder or upload.feeder_id or upload.feeder.name}."


def _upload(store: Store, upload: Upload, findings: Findings) -> tuple[StoredFeeder, bool]:
    """A feeder that the store has from elsewhere is left as it is."""
    feeders = stored_feeders(store.select)
    feeder = matching_feeder(feeders, upload.feeder_id, upload.feeder.name)
    if feeder and feeder.iri not in AddedResources(store, feeder.mrid, "feeder").iris():
        if upload.cim:
            findings.warn(f"The platform already has the feeder {feeder}, which stays as it is. --cim is not used.")
        return feeder, False
    mrid = feeder.mrid if feeder else upload.feeder_id
    generation = feeders[0].generation if feeders else Generation.of(feeder_in(upload.cim)) if upload.cim else None
    if upload.cim:
        cim = in_generation(upload.cim, generation or Generation.NEW)
    else:
        cim = export_cim(upload.feeder.path, generation or Generation.NEW, findings, mrid)
    mrid = value_of(cim[feeder_in(cim)], MRID)
    changed = AddedResources(store, mrid, "feeder").replace_with(cim)
    uploaded = matching_feeder(stored_feeders(store.select), mrid, "")
    if uploaded is None:
        AddedResources(store, mrid, "feeder").replace_with({})
        raise InputError("The CIM's feeder has no name or no mRID. Give CIM such as `me model cim` writes.")
    return uploaded, changed
