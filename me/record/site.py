"""`site.json`: the feeder, the groups and the DERs of a run, so that its tables can be read without its inputs."""

import math
import sys
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Indices
from me.clock import Clock
from me.model.customers import Customer, Customers
from me.model.der_ems import DEREM, buses_of
from me.model.feeder import BranchPhase, Bus, Control, Feeder
from me.model.locations import Groups, Locator
from me.record.tables import ALL_DERS, Table

NO_GROUP = "no group"


class Zone(NamedTuple):
    """Buses that have DERs and are in just the same groups."""

    groups: list[str]
    buses: list[str]


@dataclass(frozen=True)
class SiteModel:
    """The feeder, the groups and the DERs of a run, and the rows of its tables."""

    clock: Clock
    feeder: Feeder
    groups: Groups
    ders: dict[str, DEREM]  # by the DER's id, in the order of the `ders` table
    idle_der_ems: list[DEREM]
    fleets: dict[str, str] = field(default_factory=dict)  # the kind of each
    intervals_s: dict[str, float] = field(default_factory=dict)  # of the tables that are not logged at each measurement
    links: list[str] = field(default_factory=list)  # the path of each
    der_fields: dict[str, list[str]] = field(default_factory=dict)  # of each fleet, which say what it can do
    rows: dict[str, list[tuple[str, ...]]] = field(default_factory=dict)  # of the tables that components log
    own_tables: dict[str, Table] = field(default_factory=dict)  # those of them that are not among ME's own
    live_buses: list[str] = field(default_factory=list)  # those that have a DER of a live source
    der_customers: dict[str, str] = field(default_factory=dict)  # by the id of each DER that is behind a meter
    max_loading: float | None = None  # the share of its rating within which the DERMS is to keep every element

    def interval_s(self, table: str) -> float:
        return self.intervals_s.get(table, self.clock.measurement_interval_s)

    @property
    def locator(self) -> Locator:
        return Locator(self.feeder, self.groups)

    @cached_property
    def zones(self) -> dict[str, Zone]:
        """The buses that have DERs, gathered by the groups that they are in. So groups may overlap, and zones never."""
        groups_at: dict[str, list[str]] = {bus: [] for bus in buses_of(self.ders.values())}
        for group, buses in self.groups.items():
            for bus in groups_at.keys() & buses:
                groups_at[bus].append(group)
        zones: dict[str, Zone] = {}
        for bus, groups in groups_at.items():
            zones.setdefault(" & ".join(groups) or NO_GROUP, Zone(groups, [])).buses.append(bus)
        return zones

    def zone_rows(self, buses: Iterable[str]) -> Indices:
        """For each of some buses that have DERs, the place of its zone among `zones`."""
        rows = {bus: row for row, zone in enumerate(self.zones.values()) for bus in zone.buses}
        return np.array([rows[bus] for bus in buses], dtype=np.intp)

    def pools(self, asked: Collection[str]) -> list[str]:
        """For each zone, the smallest of the groups `asked` that it is in, or else its own name."""

        def size(group: str) -> int:
            return len(self.groups[group])

        zones = self.zones.items()
        return [min((each for each in zone.groups if each in asked), key=size, default=name) for name, zone in zones]

    def labels(self, table: str) -> list[tuple[str, ...]]:
        """The labels of a table's rows at one time."""
        feeder = self.feeder
        match table:
            case "voltages":
                return list(feeder.nodes)
            case "zones":
                return [(zone,) for zone in self.zones]
            case "feeder_head" | "head_samples":
                return [(phase,) for phase in feeder.head_phases]
            case "ders":
                return [(der, der_em.bus) for der, der_em in self.ders.items()]
            case "der_buses":
                return [(bus,) for bus in buses_of(self.ders.values())]
            case "customers":
                return [(customer.name,) for customer in feeder.customers]
            case "groups":
                return [(group,) for group in (*self.groups, ALL_DERS)]
            case "fleets":
                return [(fleet,) for fleet in self.fleets]
            case "links":
                return [(f"links.{position}", path) for position, path in enumerate(self.links)]
            case "branches":
                return [(branch.element, branch.phase) for branch in feeder.branches]
            case "controls":
                return [(control.element,) for control in feeder.controls]
        return self.rows[table]

    def to_json(self) -> dict[str, Any]:
        feeder = self.feeder
        der_ems = chain(self.ders.items(), ((None, der_em) for der_em in self.idle_der_ems))
        return {
            "clock": vars(self.clock),
            "feeder": {"name": feeder.name, "file": feeder.path.name, "head_bus": feeder.head_bus},
            "buses": [vars(bus) for bus in feeder.buses.values()],
            "branches": [branch._asdict() | {"rating_a": _or_null(branch.rating_a)} for branch in feeder.branches],
            "controls": [control._asdict() for control in feeder.controls],
            "customers": [customer._asdict() for customer in feeder.customers],
            "der_customers": self.der_customers,
            "max_loading": self.max_loading,
            "groups": self.groups,
            "fleets": self.fleets,
            "intervals_s": self.intervals_s,
            "links": self.links,
            "der_fields": self.der_fields,
            "rows": self.rows,
            "own_tables": {name: table.to_json() for name, table in self.own_tables.items()},
            "live_buses": self.live_buses,
            "der_ems": [_entry_of(der, der_em) for der, der_em in der_ems],
        }

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "SiteModel":
        for entry in (*data["buses"], *data["controls"], *data["customers"]):
            entry |= {key: tuple(value) for key, value in entry.items() if isinstance(value, list)}
        feeder = Feeder(
            data["feeder"]["name"],
            Path(data["feeder"]["file"]),
            {bus["name"]: Bus(**bus) for bus in data["buses"]},
            data["feeder"]["head_bus"],
            [BranchPhase(**branch | {"rating_a": branch["rating_a"] or math.nan}) for branch in data["branches"]],
            [Control(**control) for control in data["controls"]],
            Customers(Customer(**customer) for customer in data["customers"]),
        )
        ders = {entry["der"]: _der_em_of(entry) for entry in data["der_ems"] if entry["der"] is not None}
        idle = [_der_em_of(entry) for entry in data["der_ems"] if entry["der"] is None]
        rows = {table: list(map(tuple, labels)) for table, labels in data["rows"].items()}
        tables = {name: Table.from_json(name, table) for name, table in data["own_tables"].items()}
        extras = data["fleets"], data["intervals_s"], data["links"], data["der_fields"], rows, tables
        later = data["live_buses"], data["der_customers"], data["max_loading"]
        return cls(Clock(**data["clock"]), feeder, data["groups"], ders, idle, *extras, *later)


def _entry_of(der: str | None, der_em: DEREM) -> dict[str, Any]:
    return {
        "name": der_em.name,
        "bus": der_em.bus,
        "phases": der_em.phases,
        "rated_va": _or_null(der_em.rated_va),
        "unit_type": der_em.unit_type,
        "element": der_em.element,
        "der": der,
    }


def _der_em_of(entry: dict[str, Any]) -> DEREM:
    bus, unit_type = sys.intern(entry["bus"]), sys.intern(entry["unit_type"])  # a million DERs share a few
    rated_va = entry["rated_va"] or math.inf
    return DEREM(entry["name"], bus, tuple(entry["phases"]), rated_va, unit_type, entry.get("element", ""))


def _or_null(value: float) -> float | None:
    return value if math.isfinite(value) else None
