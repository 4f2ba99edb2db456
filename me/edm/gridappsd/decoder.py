"""Turns the platform's measurement messages into a `Measurement`."""

import cmath
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from me.arrays import EMPTY, Complexes
from me.edm.interface import Measurement
from me.model.cim.document import bare
from me.model.cim.network import Equipment, Network, Point, Terminal, Unit
from me.model.feeder import Feeder
from me.phrases import count, some

Quantity = tuple[str, str, str]  # its type; a bus or an element; a phase, or "" for a position
Addends = Collection[Quantity] | None  # to be added up; None if the sum is not measured

_METER = "meter"  # the power of all of a bus's batteries, which each of them reports
_METERED_ELEMENTS = ("line.", "transformer.", "load.")


class Decoder:
    """A translator from GridAPPS-D's measurement messages to a `Measurement` in the feeder's order.

    `units` has the unit that each DER drives. `undriven` has the units whose power ME does not set.
    """

    def __init__(self, feeder: Feeder, network: Network, units: Sequence[Unit], undriven: Collection[Unit]) -> None:
        self._feeder, self._network = feeder, network
        self._metered = network.metered_kinds()
        self._inverters = {unit.inverter: unit for unit in network.units}
        self._slots: dict[Quantity, int] = {}
        self._slot_of = {
            bare(point.mrid): self._slots.setdefault(quantity, len(self._slots))
            for point in network.points
            if (quantity := self._quantity(point))
        }
        self._voltages = self._sums([[("PNV", *node)] for node in feeder.nodes])
        self._branch_voltages = self._sums([[("PNV", each.bus, each.phase)] for each in feeder.branches])
        self._branch_powers = self._sums([[("VA", each.element, each.phase)] for each in feeder.branches])
        self._branch_currents = self._sums([[("A", each.element, each.phase)] for each in feeder.branches])
        self._positions = self._sums([[("Pos", control.element, "")] for control in feeder.controls])
        self._behind_regulators = False
        self._head = self._sums([self._leaving(feeder.head_bus, phase, None) for phase in feeder.head_phases])

        self._customers = self._sums(self._of_customers(undriven))
        self.customer_loads = np.full(len(feeder.customers), EMPTY)  # as in the latest message
        self.latest: Measurement | None = None

        mixed = {meter for unit in undriven for meter in self._meters(unit) or ()}
        meters = [None if mixed.intersection(own or ()) else own for own in map(self._meters, units)]
        sharing = Counter(meter for own in meters for meter in own or ())
        self._ders = self._sums([own if all(sharing[each] == 1 for each in own or ()) else None for own in meters])
        totals: dict[str, Addends] = {}
        for unit, own in zip(units, meters, strict=True):
            so_far = totals.get(unit.bus, ())
            totals[unit.bus] = None if own is None or so_far is None else dict.fromkeys([*so_far, *own])
        self._der_buses, self._buses = self._sums(list(totals.values())), list(totals)
        self._units = units
        self.left_out = 0  # values that have a point, and were not in the latest message

    def decode(self, time: float, measurements: Mapping[str, Any]) -> Measurement:
        values = np.full(len(self._slots) + 1, EMPTY)  # the last stands for all that has no point
        for mrid, reading in measurements.items():
            if (slot := self._slot_of.get(bare(mrid))) is not None and cmath.isfinite(value := _value(reading)):
                values[slot] = value
        self.left_out = int(np.isnan(values[:-1]).sum())
        self.customer_loads = self._customers(values)
        powers, currents_a = self._branch_powers(values), np.abs(self._branch_currents(values))
        volts = np.abs(self._branch_voltages(values))
        np.divide(np.abs(powers), volts, out=currents_a, where=np.isnan(currents_a) & (volts > 0))
        self.latest = Measurement(
            time,
            self._voltages(values),
            self._head(values),
            self._ders(values),
            powers,
            currents_a,
            self._positions(values).real,
            self._der_buses(values),
        )
        return self.latest

    def gaps(self, tables: Collection[str]) -> list[str]:
        """A warning for each table that will have empty cells, or is not quite what its name says."""
        feeder, warnings = self._feeder, []
        for table, sums, noun, names in (
            ("voltages", self._voltages, "node", [".".join(node) for node in feeder.nodes]),
            ("feeder_head", self._head, "phase", feeder.head_phases),
            ("branches", self._branch_powers, "element", [branch.element for branch in feeder.branches]),
            ("controls", self._positions, "element", [control.element for control in feeder.controls]),
            ("customers", self._customers, "customer", [customer.name for customer in feeder.customers]),
        ):
            if table in tables and (lacking := sums.unmeasured(names)):
                warnings.append(
                    f"GridAPPS-D does not measure {count(len(lacking), noun)} of the table {table}, which stay empty: "
                    f"{some(lacking)}. `me platform load` adds the points that it can."
                )
        if self._behind_regulators and "feeder_head" in tables:
            warnings.append("GridAPPS-D measures the feeder head behind its regulators, so without their losses.")
        unknown = self._der_buses.unmeasured(self._buses)
        if unknown:
            warnings.append(
                f"The power of the DERs at {count(len(unknown), 'bus', 'buses')} stays empty: {some(unknown)}. There "
                "GridAPPS-D has no meter for them, or one that also counts the feeder's own storage or PV."
            )
        shared = [bus for bus in self._ders.unmeasured([unit.bus for unit in self._units]) if bus not in unknown]
        if shared:
            warnings.append(
                f"GridAPPS-D has one meter for all DERs of a bus. Where they share it, at {some(shared)}, the table "
                "ders has no measured power, and der_buses has their total."
            )
        return warnings

    def _quantity(self, point: Point) -> Quantity | None:
        if point.kind == "PNV":
            return "PNV", point.terminal.bus, point.phase
        if point.equipment in self._inverters:
            return (_METER, point.terminal.bus, point.phase) if point.kind == "VA" else None
        element = point.equipment.element(point.phase)
        if point.kind == "Pos":
            return "Pos", element, ""
        # At whichever terminal the point is, the platform gives what enters at the first.
        return (point.kind, element, point.phase) if element.startswith(_METERED_ELEMENTS) else None

    def _of_customers(self, undriven: Collection[Unit]) -> list[Addends]:
        """A customer that has some of the feeder's own PV or storage is not measured."""
        customers = self._feeder.customers
        terms: list[list[Quantity]] = [[] for _ in customers]
        for load in (each for each in self._network.equipment if each.kind == "EnergyConsumer"):
            if (row := customers.rows.get(load.name.lower())) is not None:
                terms[row] += [("VA", load.element(phase), phase) for phase in load.terminals[0].phases]
        generate = {customers.only_one_at(unit.bus, unit.phases) for unit in undriven}
        return [None if customer in generate else each for customer, each in zip(customers, terms, strict=True)]

    def _meters(self, unit: Unit) -> list[Quantity] | None:
        return [(_METER, unit.bus, phase) for phase in unit.phases] if self._metered[unit.bus] == unit.kind else None

    def _leaving(self, bus: str, phase: str, fed_by: Equipment | None) -> Addends:
        """The platform cannot measure a source, so its power is what all else on its bus takes."""
        at_bus: dict[Equipment, list[Terminal]] = defaultdict(list)
        for equipment in self._network.equipment:
            for terminal in equipment.terminals:
                if terminal.bus == bus and phase in terminal.phases and equipment is not fed_by:
                    at_bus[equipment].append(terminal)
        terms: dict[Quantity, None] = {}
        for equipment, terminals in at_bus.items():
            if equipment.kind != "EnergySource":
                taken = self._taken_by(equipment, terminals, phase)
                if taken is None:
                    return None
                terms |= dict.fromkeys(taken)
        return terms

    def _taken_by(self, equipment: Equipment, terminals: list[Terminal], phase: str) -> Addends:
        if unit := self._inverters.get(equipment):
            return self._meters(unit) and [(_METER, unit.bus, phase)]
        if [terminal.number for terminal in terminals] != [1]:
            return None
        power = "VA", equipment.element(phase), phase
        if power not in self._slots:
            for changer in self._network.tap_changers:
                far = changer.terminal
                if changer.transformer is equipment and far.tank and far.number == 2 and far.phases == (phase,):
                    self._behind_regulators = True
                    return self._leaving(far.bus, phase, equipment)
        return [power]

    def _sums(self, sums: Sequence[Addends]) -> "_Sums":
        nowhere = len(self._slots)
        return _Sums([[self._slots.get(term, nowhere) for term in terms or ()] or [nowhere] for terms in sums], nowhere)


class _Sums:
    """A list of quantities, each of which is the sum of some of the values in a measurement message.

    A sum is empty if any of its values is.
    """

    def __init__(self, slots: list[list[int]], nowhere: int) -> None:
        self._slots = np.array([slot for each in slots for slot in each], dtype=np.intp)
        self._starts = np.cumsum([0, *map(len, slots)])[:-1]
        self._lacking = [nowhere in each for each in slots]

    def __call__(self, values: Complexes) -> Complexes:
        return np.add.reduceat(values[self._slots], self._starts) if len(self._starts) else values[:0]

    def unmeasured(self, names: Sequence[str]) -> list[str]:
        return list(dict.fromkeys(name for name, lacks in zip(names, self._lacking, strict=True) if lacks))


def _value(reading: Any) -> complex:
    try:
        if "value" in reading:
            return complex(float(reading["value"]))
        return cmath.rect(float(reading["magnitude"]), math.radians(float(reading["angle"])))
    except (KeyError, TypeError, ValueError, OverflowError):
        return EMPTY
