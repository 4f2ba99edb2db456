"""For parsers.py: the parsers of CIM, and of what crosses the platform's broker. Nothing here opens a socket."""

import json
from contextlib import closing, suppress
from pathlib import Path
from types import SimpleNamespace

from me.clock import Clock
from me.edm.gridappsd.decoder import Decoder
from me.edm.gridappsd.readings import Readings
from me.errors import MEError
from me.files.text import decode
from me.findings import Findings
from me.model.cim.cim_file import read_cim
from me.model.cim.document import CIM, RDF, Generation
from me.model.cim.generations import in_generation
from me.model.cim.measurements import measurement_resources
from me.model.cim.network import read_network, stored_feeders
from me.model.cim.store import MemoryStore, _refuse_other_hosts
from me.model.opendss.circuit import Circuit
from me.platform.service.bridge import _differences
from me.platform.service.model import build_model
from me.platform.service.order import read_order
from me.record.journal import Journal

MASTER = Path(__file__).parent.parent / "models/ieee13/ieee13.dss"
MODEL = build_model(MASTER, None, None, None, Findings())
NETWORK = read_network(MODEL.store.select, MODEL.feeder)
with closing(Circuit(MASTER, Findings())) as circuit:
    FEEDER = circuit.feeder
DECODER = Decoder(FEEDER, NETWORK, [], [])
TERMS = SimpleNamespace(clock=Clock(1570039200, 1, 60, 3), period_s=3, interval_s=3, duration_s=60)


def cim(path, dialect):
    resources = in_generation(read_cim(path, Findings()), Generation.NEW if dialect else Generation.OLD)
    store = MemoryStore()
    store.add(resources)
    measurement_resources(read_network(store.select, stored_feeders(store.select)[0]), on_regulators=True)


def _json(path):
    with suppress(ValueError, RecursionError):
        return json.loads(path.read_bytes())


def order(path, dialect):
    if isinstance(request := _json(path), dict):
        read = read_order(request, Generation.NEW if dialect else Generation.OLD)
        _ = read.loads, read.left_out


def update(path, _):
    _differences(_json(path))


def measurements(path, _):
    readings = Readings(TERMS, DECODER, FEEDER, Journal(Findings(), 0))
    with suppress(MEError):
        readings.receive(_json(path))
        readings.take_next()


def sparql(path, _):
    """Only the guard: the query is never run."""
    with suppress(SyntaxError):
        _refuse_other_hosts(decode(path.read_bytes()))


def _resource(kind, name, *properties):
    identity = f'c:IdentifiedObject.mRID="_{name}" c:IdentifiedObject.name="{name}"'
    inner = (
        f'<c:{key} r:resource="{value}"/>' if "#" in value else f"<c:{key}>{value}</c:{key}>"
        for key, value in map(str.split, properties)
    )
    return f'<c:{kind} r:ID="_{name}" {identity}>{"".join(inner)}</c:{kind}>'


INVERTER = "PowerElectronicsConnection"
RESOURCES = [
    _resource("Feeder", "f"),
    _resource("ConnectivityNode", "n", "ConnectivityNode.ConnectivityNodeContainer #_f"),
    _resource(
        "Terminal",
        "t",
        "ACDCTerminal.sequenceNumber 1",
        "Terminal.ConnectivityNode #_n",
        "Terminal.ConductingEquipment #_i",
    ),
    _resource(
        INVERTER,
        "i",
        "Equipment.EquipmentContainer #_f",
        *(f"{INVERTER}.{key} 1.5" for key in ("ratedS", "ratedU", "p", "q", "maxIFault")),
    ),
    _resource("BatteryUnit", "u", f"PowerElectronicsUnit.{INVERTER} #_i", "BatteryUnit.ratedE 5"),
]
POINTS = {point.kind: point.mrid for point in NETWORK.points}
VALUES = {POINTS["PNV"]: {"magnitude": 2400.5, "angle": -120}, POINTS["Pos"]: {"value": 1}}
TIMING = {"start_time": "1570039200", "duration": 9, "model_creation_config": {"z_fraction": 1, "model_state": {}}}
MESSAGE_SEEDS = {
    cim: [f'<r:RDF xmlns:r="{RDF}" xmlns:c="{CIM}">{"".join(RESOURCES[:count])}</r:RDF>' for count in (1, 5)],
    order: [json.dumps({"power_system_config": {"Line_name": "a"}, "simulation_config": TIMING, "test_config": {}})],
    update: ['{"message": {"forward_differences": [{"object": "a", "value": 1}], "reverse_differences": []}}'],
    measurements: [json.dumps({"message": {"timestamp": 1570039203, "measurements": VALUES}})],
    sparql: ["SELECT ?load { ?s c:a \"service\" . ?s <a#b> '''x''' } # LOAD"],
}
