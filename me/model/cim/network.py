"""What ME needs to know of a feeder in a CIM store: equipment, inverters, tap changers and measurement points.

The queries are the same for both generations, and go wherever `Select` sends them.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from pyoxigraph import NamedNode

from me.errors import InputError
from me.model.cim.document import CIM, Generation, bare
from me.model.feeder import PRIMARY_PHASES, Phases
from me.phrases import quote, some

Row = dict[str, str]
Select = Callable[[str], list[Row]]

PREFIX = f"PREFIX c: <{CIM}>\n"
SWITCHES = ("LoadBreakSwitch", "Breaker", "Recloser")  # those that the platform measures and operates
INVERTER = "PowerElectronicsConnection"

_OPENDSS_CLASSES = {
    **dict.fromkeys(("ACLineSegment", "Fuse", "Sectionaliser", "Disconnector", "Jumper", *SWITCHES), "line"),
    "PowerTransformer": "transformer",
    "LinearShuntCompensator": "capacitor",
    "EnergyConsumer": "load",
}

_FEEDERS = """SELECT * WHERE {
  ?iri a c:Feeder; c:IdentifiedObject.mRID ?mrid; c:IdentifiedObject.name ?name.
  OPTIONAL {
    ?iri c:Feeder.NormalEnergizingSubstation ?s.
    ?s c:IdentifiedObject.name ?station; c:IdentifiedObject.mRID ?station_id; c:Substation.Region ?u.
    ?u c:IdentifiedObject.name ?subregion; c:IdentifiedObject.mRID ?subregion_id; c:SubGeographicalRegion.Region ?r.
    ?r c:IdentifiedObject.name ?region; c:IdentifiedObject.mRID ?region_id }
} ORDER BY ?name ?mrid"""
_TERMINALS = """SELECT * WHERE {
  ?node c:ConnectivityNode.ConnectivityNodeContainer FEEDER; c:IdentifiedObject.name ?bus.
  ?terminal c:Terminal.ConnectivityNode ?node; c:Terminal.ConductingEquipment ?of;
    c:IdentifiedObject.mRID ?terminal_id; c:ACDCTerminal.sequenceNumber ?number.
  ?of a ?kind; c:IdentifiedObject.mRID ?mrid; c:IdentifiedObject.name ?name }"""
_PHASES = "SELECT ?of ?phase WHERE {{ ?of c:Equipment.EquipmentContainer FEEDER. ?part c:{} ?of; c:{} ?phase }}"
_PHASE_PROPERTIES = (
    ("ACLineSegmentPhase.ACLineSegment", "ACLineSegmentPhase.phase"),
    ("SwitchPhase.Switch", "SwitchPhase.phaseSide1"),
    ("EnergyConsumerPhase.EnergyConsumer", "EnergyConsumerPhase.phase"),
    ("ShuntCompensatorPhase.ShuntCompensator", "ShuntCompensatorPhase.phase"),
    ("PowerElectronicsConnectionPhase.PowerElectronicsConnection", "PowerElectronicsConnectionPhase.phase"),
)
_TANK_ENDS = """SELECT ?terminal ?name ?phases ?ordered WHERE {
  ?tank c:Equipment.EquipmentContainer FEEDER; c:IdentifiedObject.name ?name.
  ?end c:TransformerTankEnd.TransformerTank ?tank; c:TransformerEnd.Terminal ?terminal.
  OPTIONAL { ?end c:TransformerTankEnd.phases ?phases }
  OPTIONAL { ?end c:TransformerTankEnd.orderedPhases ?ordered } }"""
_UNITS = """SELECT DISTINCT ?of ?kind ?mrid ?name ?va ?v ?p ?q ?fault ?rated ?stored WHERE {
  { ?of c:PowerElectronicsConnection.PowerElectronicsUnit ?unit }
  UNION { ?unit c:PowerElectronicsUnit.PowerElectronicsConnection ?of }
  ?of c:Equipment.EquipmentContainer FEEDER; c:PowerElectronicsConnection.ratedS ?va;
    c:PowerElectronicsConnection.ratedU ?v; c:PowerElectronicsConnection.p ?p; c:PowerElectronicsConnection.q ?q;
    c:PowerElectronicsConnection.maxIFault ?fault.
  ?unit a ?kind; c:IdentifiedObject.mRID ?mrid; c:IdentifiedObject.name ?name.
  OPTIONAL { ?unit c:BatteryUnit.ratedE ?rated; c:BatteryUnit.storedE ?stored }
} ORDER BY ?name ?mrid"""
_TAP_CHANGERS = """SELECT ?mrid ?terminal ?low ?high WHERE {
  ?changer c:RatioTapChanger.TransformerEnd ?end; c:IdentifiedObject.mRID ?mrid;
    c:TapChanger.lowStep ?low; c:TapChanger.highStep ?high.
  ?end c:TransformerEnd.Terminal ?terminal } ORDER BY ?mrid"""
_POINTS = """SELECT * WHERE {
  ?of c:Equipment.EquipmentContainer FEEDER.
  ?iri c:Measurement.PowerSystemResource ?of; c:Measurement.Terminal ?terminal; c:Measurement.phases ?phase;
    c:Measurement.measurementType ?kind; c:IdentifiedObject.mRID ?mrid; c:IdentifiedObject.name ?name }"""


class StoredFeeder(NamedTuple):
    """The names and identifiers of a feeder in a CIM store, with those of its substation and regions."""

    iri: str
    mrid: str
    name: str
    station: str
    station_id: str
    subregion: str
    subregion_id: str
    region: str
    region_id: str

    @property
    def generation(self) -> Generation:
        return Generation.of(self.iri)

    def __str__(self) -> str:
        return f"{self.name} ({self.mrid})"


class Terminal(NamedTuple):
    """A CIM Terminal: the connection of a piece of equipment to a bus."""

    iri: str
    mrid: str
    number: int
    bus: str  # in lower case
    node: str  # the bus's IRI
    phases: Phases
    tank: str  # of a transformer bank, or ""


@dataclass(eq=False)
class Equipment:
    """A piece of CIM conducting equipment, such as a line, transformer, switch, load or inverter."""

    iri: str
    mrid: str
    kind: str  # its CIM class
    name: str
    terminals: list[Terminal] = field(default_factory=list)

    def element(self, phase: str) -> str:
        """OpenDSS's name for it, as in the tables. Of a bank of transformers, for the one on this phase."""
        tank = next((terminal.tank for terminal in self.terminals if phase in terminal.phases), "")
        return f"{_OPENDSS_CLASSES.get(self.kind, self.kind)}.{tank or self.name}".lower()


@dataclass(eq=False)
class Unit:
    """A battery or PV array with its inverter. Differences name the unit; measurements name the inverter."""

    mrid: str
    name: str
    kind: str  # Battery or Photovoltaic
    inverter: Equipment
    rated_va: float
    rated_v: float
    fault_pu: float
    injected_va: complex  # at the start
    rated_wh: float
    stored_wh: float

    @property
    def bus(self) -> str:
        return self.inverter.terminals[0].bus

    @property
    def phases(self) -> Phases:
        return self.inverter.terminals[0].phases

    @property
    def element(self) -> str:
        """Its name in OpenDSS, if the feeder's own file has it."""
        return f"{'storage' if self.kind == 'Battery' else 'pvsystem'}.{self.inverter.name.lower()}"


class TapChanger(NamedTuple):
    """The tap changer of a regulator or transformer in the CIM, with its range of taps."""

    mrid: str
    transformer: Equipment
    terminal: Terminal
    lowest: float
    highest: float

    @property
    def element(self) -> str:
        return self.transformer.element(self.terminal.phases[0])


class Point(NamedTuple):
    """A measurement point (a CIM Measurement): one quantity on one phase of one terminal."""

    mrid: str
    name: str
    kind: str  # PNV, VA, A, Pos or SoC
    equipment: Equipment
    terminal: Terminal
    phase: str


@dataclass(frozen=True)
class Network:
    """A feeder as its CIM describes it: equipment, batteries and PV, tap changers and measurement points."""

    feeder: StoredFeeder
    equipment: list[Equipment]
    units: list[Unit]
    tap_changers: list[TapChanger]
    points: list[Point]

    @property
    def buses(self) -> set[str]:
        return {terminal.bus for equipment in self.equipment for terminal in equipment.terminals}

    def metered_kinds(self) -> dict[str, str]:
        """The platform reads one meter a bus for all inverters: the batteries' if there are any, else the PV's."""
        return {unit.bus: unit.kind for unit in sorted(self.units, key=lambda unit: unit.kind == "Battery")}


def stored_feeders(select: Select) -> list[StoredFeeder]:
    return [StoredFeeder(*(row.get(key, "") for key in StoredFeeder._fields)) for row in select(PREFIX + _FEEDERS)]


def matching_feeder(feeders: Sequence[StoredFeeder], mrid: str | None, name: str) -> StoredFeeder | None:
    """The feeder with this mRID or, if none is given, with this name."""
    found = [each for each in feeders if (bare(each.mrid) == bare(mrid) if mrid else each.name.lower() == name.lower())]
    if len(found) > 1:
        listing = some([each.mrid for each in found])
        raise InputError(f"The platform has several feeders named {quote(name)}: {listing}. Set edm.feeder_id.")
    return found[0] if found else None


def select_in(select: Select, feeder: StoredFeeder, query: str) -> list[Row]:
    return select(PREFIX + query.replace("FEEDER", str(NamedNode(feeder.iri))))


def read_network(select: Select, feeder: StoredFeeder, ignored: Collection[str] = ()) -> Network:
    """As if the resources with the `ignored` IRIs were not there."""

    def rows(query: str) -> list[Row]:
        found = select_in(select, feeder, query)
        return [row for row in found if row.get("of") not in ignored and row.get("iri") not in ignored]

    phases: dict[str, str] = defaultdict(str)
    for properties in _PHASE_PROPERTIES:
        for row in rows(_PHASES.format(*properties)):
            phases[row["of"]] += _last_part(row["phase"])
    tanks = {}
    for row in rows(_TANK_ENDS):
        tanks[row["terminal"]] = row["name"]
        phases[row["terminal"]] = _last_part(row.get("phases") or row.get("ordered", ""))

    equipment: dict[str, Equipment] = {}
    terminals: dict[str, tuple[Equipment, Terminal]] = {}
    for row in sorted(rows(_TERMINALS), key=lambda row: (row["name"], row["mrid"], row["number"], row["terminal_id"])):
        iri = row["terminal"]
        owner = equipment.setdefault(row["of"], Equipment(row["of"], row["mrid"], _last_part(row["kind"]), row["name"]))
        code = (phases[iri] or phases[owner.iri]).replace("s12", "s1s2")
        own_phases = tuple(sorted(set(re.findall("[ABC]|s[12]", code)))) or PRIMARY_PHASES
        bus, number = row["bus"].lower(), int(float(row["number"]))
        owner.terminals.append(
            Terminal(iri, row["terminal_id"], number, bus, row["node"], own_phases, tanks.get(iri, ""))
        )
        terminals[iri] = owner, owner.terminals[-1]

    units = [
        _unit(row, equipment[row["of"]])
        for row in rows(_UNITS)
        if row["of"] in equipment and _last_part(row["kind"]) in ("BatteryUnit", "PhotovoltaicUnit")
    ]
    tap_changers = [
        TapChanger(row["mrid"], *terminals[row["terminal"]], float(row["low"]), float(row["high"]))
        for row in rows(_TAP_CHANGERS)
        if row["terminal"] in terminals
    ]
    points = [
        Point(row["mrid"], row["name"], row["kind"], *terminals[row["terminal"]], _last_part(row["phase"]))
        for row in sorted(rows(_POINTS), key=lambda row: (row["name"], row["mrid"]))
        if row["terminal"] in terminals
    ]
    return Network(feeder, list(equipment.values()), units, tap_changers, points)


def _unit(row: Row, inverter: Equipment) -> Unit:
    va, v, fault, p, q, rated, stored = (
        float(row.get(key, 0)) for key in ("va", "v", "fault", "p", "q", "rated", "stored")
    )
    kind = _last_part(row["kind"]).removesuffix("Unit")
    return Unit(row["mrid"], row["name"], kind, inverter, va, v, fault, complex(p, q), rated, stored)


def _last_part(iri: str) -> str:
    """A class's name, or an enumeration's member."""
    return iri.rpartition("#")[2].rpartition(".")[2]
