"""The original's log: a column for each measurement point, a dictionary in each cell (Keene 2022, tables 4.2, 4.3)."""

import cmath
import heapq
import itertools
import math
import uuid
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import UTC, datetime
from typing import Any, NamedTuple

import numpy as np

from me.model.der_ems import DEREM, buses_of
from me.record.run import Run
from me.record.site import SiteModel
from me.record.tables import MEASURED

Now = dict[str, list[list[float]]]  # at one time: for each table, its value columns

_TABLES = ("voltages", "feeder_head", "ders", "der_buses", "branches", "controls")
_NAMESPACE = uuid.UUID("6d0f3c52-8a47-4b1e-9c35-52e7a1d40b68")
_BRANCH_CLASSES = {"line": "ACLineSegment", "reactor": "SeriesCompensator", "capacitor": "SeriesCompensator"}
_CONTROL_NAMES = {
    "tap": "RatioTapChanger_{}",
    "capacitor": "LinearShuntCompensator_{}",
    "switch": "LoadBreakSwitch_{}_State",
}


class Point(NamedTuple):
    """A measurement point, which is a column of the original's log."""

    name: str
    equipment: str
    bus: str
    phase: str
    kind: str  # PNV, VA or Pos
    read: Callable[[Now], complex]
    association: dict[str, str] | None = None


def legacy_rows(run: Run) -> Iterator[list[str]]:
    """The header, and then a row for each measurement. What was not measured is an empty cell."""
    tables = [table for table in run.tables if table in _TABLES and run.site.labels(table)]
    points = list(_points(run.site, tables))
    seen: Counter[str] = Counter()
    header, fixed = ["Timestamp"], []
    for point in points:
        header.append(f"{point.name}.{seen[point.name]}" if seen[point.name] else point.name)
        seen[point.name] += 1
        fixed.append(
            {
                "measurement_mrid": _mrid(header[-1]),
                "Measurement name": point.name,
                "Meas Name": point.name,
                "Conducting Equipment Name": point.equipment,
                "Bus": point.bus,
                "Phases": point.phase,
                "MeasType": point.kind,
            }
            | (point.association or {})
        )
    yield header
    unlogged = {table: [[math.nan] * len(run.site.labels(table))] * 2 for table in tables}  # see log.intervals
    in_order = heapq.merge(*(_measurements(run, table) for table in tables))
    for time, measurements in itertools.groupby(in_order, lambda measurement: measurement[0]):
        now = unlogged | {table: values for _, table, values in measurements}
        moment = datetime.fromtimestamp(time, UTC).replace(tzinfo=None)
        yield [str(moment), *(_cell(point, keys, now) for point, keys in zip(points, fixed, strict=True))]


def _measurements(run: Run, table: str) -> Iterator[tuple[float, str, list[list[float]]]]:
    for times, *matrices in run.matrices(table, MEASURED[table].values[:2]):
        for row, time in enumerate(times.tolist()):
            yield time, table, [matrix[row].tolist() for matrix in matrices]


def _cell(point: Point, keys: dict[str, str], now: Now) -> str:
    value = point.read(now)
    if cmath.isnan(value):
        return ""
    reading: dict[str, Any] = {"magnitude": abs(value), "angle": math.degrees(cmath.phase(value))}
    if point.kind == "Pos":
        reading = {"value": int(value.real)}
    return repr({"measurement_mrid": keys["measurement_mrid"]} | reading | keys)


def _points(site: SiteModel, tables: list[str]) -> Iterator[Point]:
    feeder = site.feeder
    voltages = {node: _voltage(row, float(feeder.base_v[row])) for node, row in feeder.node_rows.items()}
    if "feeder_head" in tables:
        for row, phase in enumerate(feeder.head_phases):
            yield Point("EnergySource_source_Power", "source", feeder.head_bus, phase, "VA", _power("feeder_head", row))
    der_ems = [*site.ders.items(), *(("Unassigned", der_em) for der_em in site.idle_der_ems)]
    for row, (der, der_em) in enumerate(der_ems):
        name = f"PowerElectronicsConnection_{der_em.unit_type}Unit_{der_em.name}_{der_em.unit_type}"
        association = {"Inverter Control mRID": _mrid(name).upper(), "Input Unique ID": der}
        for phase in der_em.phases:
            if "ders" in tables and row < len(site.ders):
                yield Point(name, der_em.name, der_em.bus, phase, "VA", _phase_share(site, der_em, row), association)
            if "voltages" in tables:
                yield Point(name, der_em.name, der_em.bus, phase, "PNV", voltages[der_em.bus, phase], association)
    if "der_buses" in tables:
        for row, bus in enumerate(buses_of(site.ders.values())):
            phases = "".join(feeder.buses[bus].phases)
            yield Point(f"ConnectivityNode_{bus}_DER_Power", bus, bus, phases, "VA", _power("der_buses", row))
    if "voltages" in tables:
        for (bus, phase), read in voltages.items():
            yield Point(f"ConnectivityNode_{bus}_Voltage", bus, bus, phase, "PNV", read)
    if "branches" in tables:
        switches = {control.element for control in feeder.controls if control.kind == "switch"}
        for row, branch in enumerate(feeder.branches):
            kind, _, name = branch.element.partition(".")
            cim_class = (
                "LoadBreakSwitch" if branch.element in switches else _BRANCH_CLASSES.get(kind, "PowerTransformer")
            )
            yield Point(f"{cim_class}_{name}_Power", name, branch.bus, branch.phase, "VA", _power("branches", row))
    if "controls" in tables:
        for row, control in enumerate(feeder.controls):
            name = control.element.partition(".")[2]
            for phase in control.phases:
                yield Point(_CONTROL_NAMES[control.kind].format(name), name, control.bus, phase, "Pos", _position(row))


def _voltage(row: int, base_v: float) -> Callable[[Now], complex]:
    return lambda now: complex(now["voltages"][0][row] * base_v * np.exp(1j * math.radians(now["voltages"][1][row])))


def _power(table: str, row: int) -> Callable[[Now], complex]:
    return lambda now: complex(now[table][0][row], now[table][1][row])


def _phase_share(site: SiteModel, der_em: DEREM, row: int) -> Callable[[Now], complex]:
    """A DER-EM draws alike on each of its phases while all have voltage. Otherwise a phase's share is not known."""
    total = _power("ders", row)
    nodes = [site.feeder.node_rows[der_em.bus, phase] for phase in der_em.phases]

    def read(now: Now) -> complex:
        uneven = len(nodes) > 1 and "voltages" in now and any(now["voltages"][0][node] < 0.5 for node in nodes)
        return complex(math.nan) if uneven and total(now) else total(now) / len(nodes)

    return read


def _position(row: int) -> Callable[[Now], complex]:
    return lambda now: now["controls"][0][row]


def _mrid(name: str) -> str:
    return f"_{uuid.uuid5(_NAMESPACE, name)}"
