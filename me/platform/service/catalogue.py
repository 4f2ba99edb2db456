"""Answers the platform's model queries and its CIM dictionary from the store."""

import json
from collections import defaultdict
from typing import Any

from pyoxigraph import Literal

from me.errors import InputError
from me.model.cim.document import CIM, Generation
from me.model.cim.network import (
    PREFIX,
    Equipment,
    Network,
    Point,
    StoredFeeder,
    Unit,
    read_network,
    select_in,
    stored_feeders,
)
from me.model.cim.store import MemoryStore
from me.phrases import quote

Entry = dict[str, Any]

_INFO_KEYS = {
    "modelName": "name",
    "modelId": "mrid",
    "stationName": "station",
    "stationId": "station_id",
    "subRegionName": "subregion",
    "subRegionId": "subregion_id",
    "regionName": "region",
    "regionId": "region_id",
}
_SECTIONS = {
    "synchronousmachines": "SynchronousMachine",
    "capacitors": "LinearShuntCompensator",
    "switches": "LoadBreakSwitch",
    "fuses": "Fuse",
    "jumpers": "Jumper",
    "sectionalisers": "Sectionaliser",
    "breakers": "Breaker",
    "reclosers": "Recloser",
    "disconnectors": "Disconnector",
    "energyconsumers": "EnergyConsumer",
}
_SIMULATED_AS = {
    "ACLineSegment": "line",
    "PowerTransformer": "xf",
    "LinearShuntCompensator": "cap",
    "EnergyConsumer": "ld",
}
_MEMBERS = """SELECT DISTINCT ?s ?id ?type ?property ?value WHERE {
  ?s ?link FEEDER; c:IdentifiedObject.mRID ?id; a ?type; ?property ?value } ORDER BY ?id ?property"""


class Catalogue:
    """The part of the compatible service that answers questions about the stored CIM models.

    It raises InputError, or SyntaxError for a query, with what to tell the client.
    """

    def __init__(self, store: MemoryStore, generation: Generation) -> None:
        self._store, self._generation = store, generation

    def feeder(self, mrid: object) -> StoredFeeder:
        """As on the platform, only by the exact mRID."""
        feeders = stored_feeders(self._store.select)
        for feeder in feeders:
            if feeder.mrid == mrid:
                return feeder
        raise InputError(f"There is no feeder {quote(mrid)}. The service has {', '.join(map(str, feeders))}.")

    def network(self, mrid: object) -> Network:
        return read_network(self._store.select, self.feeder(mrid))

    def answer(self, request: Entry) -> Any:
        kind, model = request.get("requestType"), request.get("modelId")
        if request.get("resultFormat", "JSON") != "JSON":
            raise InputError("The service answers only with the resultFormat JSON.")
        match kind:
            case "QUERY":
                return self._store.query(str(request.get("queryString")))
            case "QUERY_MODEL_NAMES":
                return {"modelNames": [feeder.mrid for feeder in stored_feeders(self._store.select)]}
            case "QUERY_MODEL_INFO":
                feeders = stored_feeders(self._store.select)
                return {"models": [{key: getattr(each, name) for key, name in _INFO_KEYS.items()} for each in feeders]}
            case "QUERY_OBJECT_MEASUREMENTS":
                points = self.network(model).points
                return self._list(
                    [_listed(p) for p in points if _is_asked(request, p.equipment.kind, p.equipment.mrid)]
                )
            case "QUERY_OBJECT_DICT":
                return self._list(self._members(request))
            case "QUERY_OBJECT_IDS":
                return {"objectIds": [member["id"] for member in self._members(request)]}
            case "QUERY_OBJECT_TYPES" if model:
                return {"objectTypes": sorted({CIM + member["type"] for member in self._members({"modelId": model})})}
            case "QUERY_OBJECT_TYPES":
                rows = self._store.select("SELECT DISTINCT ?type WHERE { ?s a ?type } ORDER BY ?type")
                return {"objectTypes": [row["type"] for row in rows]}
            case "QUERY_OBJECT":
                mrid = Literal(str(request.get("objectId")))
                pattern = f"?s c:IdentifiedObject.mRID {mrid}; ?property ?value"
                return self._store.query(f"{PREFIX}SELECT ?property ?value WHERE {{ {pattern} }}")
        raise InputError(f"The service does not serve the requestType {quote(kind)}.")

    def _list(self, entries: list[Entry]) -> list[Entry] | str:
        return json.dumps(entries) if self._generation is Generation.NEW else entries

    def _members(self, request: Entry) -> list[Entry]:
        members: dict[str, Entry] = {}
        for row in select_in(self._store.select, self.feeder(request.get("modelId")), _MEMBERS):
            kind = row["type"].removeprefix(CIM)
            if _is_asked(request, kind, row["id"]) and row["property"].startswith(CIM):
                member = members.setdefault(row["s"], {"id": row["id"], "type": kind})
                member[row["property"].removeprefix(CIM)] = row["value"].rpartition("#")[2].removeprefix("urn:uuid:")
        return list(members.values())

    def dictionary(self, request: Entry) -> Entry:
        if (kind := request.get("configurationType")) != "CIM Dictionary":
            raise InputError(f'The service does not serve the configurationType {quote(kind)}, only "CIM Dictionary".')
        network = self.network(request["parameters"].get("model_id"))
        feeder, metered = network.feeder, network.metered_kinds()
        units = {unit.inverter: unit for unit in network.units}
        entry: Entry = {"name": feeder.name, "mRID": feeder.mrid, "substation": feeder.station}
        entry |= {"substationID": feeder.station_id, "subregion": feeder.subregion, "subregionID": feeder.subregion_id}
        entry |= {"region": feeder.region, "regionID": feeder.region_id, "regulators": self._regulators(network)}
        for section, kind in _SECTIONS.items():
            entry[section] = [_connected(each) for each in network.equipment if each.kind == kind]
        for section, kind in (("batteries", "Battery"), ("solarpanels", "Photovoltaic")):
            entry[section] = [_unit(unit) for unit in network.units if unit.kind == kind]
        entry["measurements"] = [self._point(point, units.get(point.equipment), metered) for point in network.points]
        return {"feeders": [entry]}

    def _regulators(self, network: Network) -> list[Entry]:
        plural = "s" if self._generation is Generation.NEW else ""
        banks: dict[str, Entry] = defaultdict(lambda: defaultdict(list))
        for changer in sorted(network.tap_changers, key=lambda changer: changer.terminal.phases):
            bank = banks[changer.transformer.name]
            bank[f"mRID{plural}"].append(changer.mrid)
            bank[f"endPhase{plural}"].append("".join(changer.terminal.phases))
            bank["lowStep"].append(int(changer.lowest))
            bank["highStep"].append(int(changer.highest))
        return [{"bankName": name, **bank} for name, bank in banks.items()]

    def _point(self, point: Point, unit: Unit | None, metered: dict[str, str]) -> Entry:
        equipment, bus = point.equipment, point.terminal.bus
        name = unit.name if unit and self._generation is Generation.NEW else equipment.name
        if unit:
            simulated = (
                f"bat_{name}" if point.kind == "SoC" else f"{bus}_{'st' if metered[bus] == 'Battery' else 'pv'}mtr"
            )
        elif equipment.kind == "PowerTransformer" and point.kind == "Pos":
            simulated = f"reg_{name}"
        else:
            simulated = f"{_SIMULATED_AS.get(equipment.kind, 'swt')}_{name}"
        return {
            "name": point.name,
            "mRID": point.mrid,
            "ConductingEquipment_mRID": equipment.mrid,
            "Terminal_mRID": point.terminal.mrid,
            "measurementType": point.kind,
            "phases": point.phase,
            "MeasurementClass": _class_of(point),
            "ConductingEquipment_type": equipment.kind,
            "ConductingEquipment_name": name,
            "ConnectivityNode": bus,
            "SimObject": simulated,
        }


def _is_asked(request: Entry, kind: str, mrid: str) -> bool:
    if request.get("objectId"):
        return bool(request["objectId"] == mrid)
    return str(request.get("objectType") or kind).removeprefix(CIM) == kind


def _class_of(point: Point) -> str:
    return "Discrete" if point.kind == "Pos" else "Analog"


def _listed(point: Point) -> Entry:
    equipment, terminal = point.equipment, point.terminal
    own = {"measid": point.mrid, "type": point.kind, "class": _class_of(point), "name": point.name}
    where = {"bus": terminal.bus, "phases": point.phase, "trmid": terminal.mrid}
    return own | where | {"eqtype": equipment.kind, "eqname": equipment.name, "eqid": equipment.mrid}


def _connected(equipment: Equipment) -> Entry:
    buses = {f"CN{terminal.number}": terminal.bus for terminal in equipment.terminals}
    return {"name": equipment.name, "mRID": equipment.mrid, "phases": "".join(equipment.terminals[0].phases)} | buses


def _unit(unit: Unit) -> Entry:
    entry = _connected(unit.inverter) | {"name": unit.name, "mRID": unit.mrid, "maxIFault": unit.fault_pu}
    entry |= {"ratedS": unit.rated_va, "ratedU": unit.rated_v, "p": unit.injected_va.real, "q": unit.injected_va.imag}
    if unit.kind == "Battery":
        p_w = unit.injected_va.real
        state = "Discharging" if p_w > 0 else "Charging" if p_w else "Waiting"
        entry |= {"ratedE": unit.rated_wh, "storedE": unit.stored_wh, "batteryState": state}
    return entry
