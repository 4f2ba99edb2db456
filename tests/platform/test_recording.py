"""A log from a real platform, turned back into the platform's messages and decoded."""

import ast
import cmath
import csv
import math
from contextlib import closing

import numpy as np
import pytest
from pyoxigraph import NamedNode

from me.edm.gridappsd.decoder import Decoder
from me.findings import Findings
from me.model.cim.cim_file import read_cim
from me.model.cim.document import Generation, describe, member
from me.model.cim.inverters import inverter_resources
from me.model.cim.network import read_network, stored_feeders
from me.model.cim.store import MemoryStore
from me.model.der_ems import DEREM, DERFile
from me.model.opendss.circuit import Circuit
from tests.scenarios import bare_opendss

# Each of the recording's batteries feeds in 1 kW, but for one at 634.
FED_IN_W = {"645": 1000, "632": 6000, "633": 6000, "634": 5000, "671": 3000, "675": 3000, "680": 3000, "692": 3000}


@pytest.fixture(scope="module")
def recording(reference):
    """The feeder, the platform's model of it with the recorded points, and the cells of each row by time."""
    with (reference / "platform-recording/MeasOutputLogsExample.csv").open() as file:
        rows = {row[0][11:]: list(map(ast.literal_eval, row[1:])) for row in list(csv.reader(file))[1:]}
    cells = rows["18:32:09"]
    with closing(Circuit(reference / "feeders/ieee13/IEEE13_CDPSM.dss", Findings())) as circuit:
        feeder = circuit.feeder
    store = MemoryStore()
    store.add(read_cim(reference / "feeders/ieee13/IEEE13_2022_rdfid.xml", Findings()))
    (stored,) = stored_feeders(store.select)
    batteries = {cell["Conducting Equipment Name"]: cell["Bus"] for cell in cells if "Battery" in cell["Meas Name"]}
    ders = DERFile([DEREM(name, bus, feeder.buses[bus].phases) for name, bus in batteries.items()])
    store.add(inverter_resources(store.select, read_network(store.select, stored), feeder, ders))
    equipment = {(each.kind, each.name): each for each in read_network(store.select, stored).equipment}
    for cell in cells:
        kind = cell["Meas Name"].partition("_")[0].replace("RatioTapChanger", "PowerTransformer")
        owner = equipment[kind, cell["Conducting Equipment Name"]]
        terminal = next(terminal for terminal in owner.terminals if terminal.bus == cell["Bus"])
        values = {
            "IdentifiedObject.mRID": cell["measurement_mrid"],
            "IdentifiedObject.name": cell["Meas Name"],
            "Measurement.PowerSystemResource": NamedNode(owner.iri),
            "Measurement.Terminal": NamedNode(terminal.iri),
            "Measurement.phases": member(f"PhaseCode.{cell['Phases']}"),
            "Measurement.measurementType": cell["MeasType"],
        }
        store.add({Generation.OLD.iri(cell["measurement_mrid"]): describe("Analog", values)})
    return feeder, read_network(store.select, stored), rows


def decoded(recording, time):
    feeder, network, rows = recording
    fields = ("measurement_mrid", "magnitude", "angle", "value")
    message = {cell["measurement_mrid"]: {key: cell[key] for key in fields if key in cell} for cell in rows[time]}
    units = [unit for unit in network.units if unit.name.startswith("DER_")]
    return Decoder(feeder, network, units, []).decode(0, message), units


def test_every_row_decodes_to_its_voltages_head_power_and_der_totals(recording):
    feeder, _, rows = recording
    assert len(rows) == 21
    for time, cells in rows.items():
        measured, units = decoded(recording, time)
        for cell in (cell for cell in cells if cell["MeasType"] == "PNV"):
            volts = measured.voltages_v[feeder.node_rows[cell["Bus"], cell["Phases"]]]
            assert volts == pytest.approx(cmath.rect(cell["magnitude"], math.radians(cell["angle"])), rel=1e-4)
        head = {c["Phases"]: c for c in cells if (c["Bus"], c["MeasType"]) == ("sourcebus", "VA")}
        assert measured.feeder_head.real == pytest.approx(
            [head[phase]["magnitude"] * math.cos(math.radians(head[phase]["angle"])) for phase in "ABC"]
        )
        totals = dict(zip(dict.fromkeys(unit.bus for unit in units), measured.der_buses, strict=True))
        assert totals == pytest.approx({bus: -watts for bus, watts in FED_IN_W.items()}, abs=1)
        alone = [-1000 if unit.bus == "645" else np.nan for unit in units]
        assert len(units) == 31 and measured.ders.real == pytest.approx(alone, abs=1, nan_ok=True)


def test_the_decoded_row_agrees_with_opendss_under_the_same_conditions(recording, reference):
    feeder = recording[0]
    measured, _ = decoded(recording, "18:32:09")
    engine = bare_opendss(
        reference / "feeders/ieee13/IEEE13_CDPSM.dss",
        "batchedit load..* model=5 vminpu=0.7 vmaxpu=1.3",
        "set loadmult=0.674353",
        "new generator.g645 bus1=645.2.3 phases=2 kv=4.16 kw=1 pf=1",
        "batchedit pvsystem..* enabled=no",
        "batchedit storage..* enabled=no",
        *(
            f"new generator.g{bus} bus1={bus} kv={0.48 if bus == '634' else 4.16} kw={w / 1e3} pf=1"
            for bus, w in FED_IN_W.items()
            if bus != "645"
        ),
    )
    assert measured.feeder_head.sum().real == pytest.approx(-1e3 * engine.TotalPower().real, rel=0.01)
    theirs = dict(zip(engine.NodeNames(), engine.BusVMagPU(), strict=True))
    ours = dict(zip(feeder.nodes, np.abs(measured.voltages_v) / feeder.base_v, strict=True))
    gaps = [abs(pu - theirs[f"{bus}.{'ABC'.index(phase) + 1}"]) for (bus, phase), pu in ours.items() if phase in "ABC"]
    assert np.isfinite(gaps).sum() > 40 and np.nanmax(gaps) < 0.03
    assert measured.positions[:5].tolist() == [10, 8, 11, 1, 1]
    assert np.isnan(ours["650z", "A"]), "the recording has no point there"
