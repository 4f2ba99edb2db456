"""What the service has in its store when it starts."""

from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from me.findings import Findings
from me.model.cim.cim_file import read_cim
from me.model.cim.document import Generation
from me.model.cim.export import export_cim
from me.model.cim.generations import feeder_in, in_generation
from me.model.cim.inverters import inverter_resources
from me.model.cim.measurements import measurement_resources
from me.model.cim.network import StoredFeeder, read_network, stored_feeders
from me.model.cim.store import MemoryStore
from me.model.der_ems import DERFile
from me.model.der_file import read_der_file
from me.model.opendss.circuit import Circuit
from me.platform.loading import warn_of_machines
from me.platform.service.simulated_feeder import check_match


@dataclass(frozen=True)
class Model:
    """The feeder that the compatible service offers: its OpenDSS master file, and its CIM in a store."""

    master: Path
    store: MemoryStore
    feeder: StoredFeeder


def build_model(
    master: Path, cim_path: Path | None, der_path: Path | None, generation: Generation | None, findings: Findings
) -> Model:
    """With no generation given it is the CIM file's, or else the old one, which the original ME needs."""
    with closing(Circuit(master, findings)) as circuit:
        feeder = circuit.feeder
    ders = read_der_file(der_path, feeder, findings) if der_path else DERFile([])
    findings.raise_errors()
    warn_of_machines(ders.der_ems, findings)
    if cim_path:
        cim = read_cim(cim_path, findings)
        cim = in_generation(cim, generation or Generation.of(feeder_in(cim)))
    else:
        cim = export_cim(master, generation or Generation.OLD, findings, ders.feeder_id)
    store = MemoryStore()
    store.add(cim)
    feeders = stored_feeders(store.select)
    network = read_network(store.select, feeders[0])
    check_match(network, feeder)
    store.add(inverter_resources(store.select, network, feeder, ders))
    store.add(measurement_resources(read_network(store.select, feeders[0]), on_regulators=True))
    return Model(master.absolute(), store, feeders[0])
