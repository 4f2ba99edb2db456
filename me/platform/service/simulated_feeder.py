"""A stored feeder on the embedded engine: it takes the platform's differences, and gives its measurements."""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from me.clock import Clock
from me.edm.embedded.feeder_loads import FeederLoads
from me.edm.embedded.grid import Grid
from me.edm.gridappsd.differences import AUTOMATIC, OPEN, SECTIONS, STEP, P, Q
from me.edm.interface import Measurement, Operation, Study
from me.errors import InputError
from me.findings import Findings
from me.model.cim.document import Generation
from me.model.cim.inverters import der_em_of, own_elements
from me.model.cim.network import SWITCHES, Network, Point, TapChanger, Unit
from me.model.feeder import Feeder
from me.model.loads import Loads
from me.model.opendss.circuit import Circuit
from me.model.opendss.survey import DEAD_PU, NODE_NUMBERS
from me.model.opendss.syntax import quoted
from me.phrases import number, quote, some
from me.platform.service.order import StartRequest
from me.record.journal import Journal

_REGULATOR_SETTINGS = {
    "RegulatingControl.targetValue": "VReg",
    "RegulatingControl.targetDeadband": "Band",
    "TapChanger.initialDelay": "Delay",
    "TapChanger.lineDropR": "R",
    "TapChanger.lineDropX": "X",
}


def check_match(network: Network, feeder: Feeder) -> None:
    """The CIM only names things. What is solved is the feeder's own file."""
    unknown = sorted(network.buses.difference(feeder.buses))
    if unknown or len(network.buses) < len(feeder.buses) / 2:
        cause = f"that has no bus {some(unknown)}" if unknown else "that has many more buses"
        raise InputError(
            f"The CIM of {network.feeder} is not that of {feeder.path.name}, which the service solves: {cause}. "
            "Start the service with the matching --feeder."
        )


class SimulatedFeeder:
    """A feeder in OpenDSS that takes GridAPPS-D's commands and gives its measurements, a second at a time.

    It raises InputError where the platform's simulation would end in an error.
    """

    def __init__(self, circuit: Circuit, network: Network, request: StartRequest) -> None:
        self._engine, self._feeder, self._network = circuit.engine, circuit.feeder, network
        check_match(network, circuit.feeder)
        self._time = float(request.start_time)
        self._journal = Journal(Findings(), self._time)
        study = Study(
            circuit, Loads(request.loads), Clock(self._time, 1, request.duration, 1), ["branches"], self._journal
        )
        loads = FeederLoads(study)
        if cause := circuit.settle():
            raise InputError(f"With these loads {cause}.")

        units = network.units
        for unit in units:
            self._feeder.phases_on(self._feeder.buses[unit.bus], "".join(unit.phases), unit.name)
        # The feeder's own storage and PV run as its file says, until a difference hands them to their stand-in.
        own = own_elements(circuit)
        self._own = {unit: self._element(unit.element) for unit in units if unit.element in own}
        self._rows = {unit.inverter: row for row, unit in enumerate(units)}
        self._injected = np.array([0 if unit in self._own else unit.injected_va for unit in units], dtype=complex)
        self._rated_va = np.array([unit.rated_va for unit in units])
        self._stored_wh = np.array([unit.stored_wh for unit in units])
        self._rated_wh = np.array([unit.rated_wh for unit in units])
        self._grid = Grid(study, loads, [der_em_of(unit) for unit in units], "differences edit the circuit")

        self._branches = {(each.element, each.phase): row for row, each in enumerate(self._feeder.branches)}
        self._controls = {control.element: row for row, control in enumerate(self._feeder.controls)}
        shunts = (*self._engine.Load, *self._engine.Capacitor)
        self._shunts = {element.FullName().lower(): element for element in shunts}
        self._setters = self._all_setters()
        self._solve()

    def apply(self, difference: dict[str, Any]) -> None:
        mrid, attribute, value = (difference.get(key) for key in ("object", "attribute", "value"))
        if (setter := self._setters.get((str(mrid), str(attribute)))) is None:
            raise InputError(f"The service cannot set {quote(attribute)} of the object {quote(mrid)}.")
        try:
            amount = float(str(value) if isinstance(value, str) else value)  # type: ignore[arg-type]
        except (TypeError, ValueError):
            amount = math.nan
        if not math.isfinite(amount):
            raise InputError(f"The value {quote(value)} for {attribute} of {mrid} is not a number.")
        setter(amount)

    def advance(self) -> None:
        self._time += 1
        self._solve()
        drawn_w = self._drawn.real.copy()
        for unit, element in self._own.items():
            drawn_w[self._rows[unit.inverter]] = 1e3 * element.Powers().sum().real
        self._stored_wh = np.clip(self._stored_wh + drawn_w / 3600, 0, self._rated_wh)

    def _solve(self) -> None:
        apparent_va = np.maximum(np.abs(self._injected), 1e-9)
        self._drawn = -self._injected * np.minimum(1, self._rated_va / apparent_va)
        self._grid.solve(self._time, self._drawn)
        for _, kind, _, message in self._journal.take_unwritten("events"):
            if kind == "unsolved":
                raise InputError(message)

    def measurements(self) -> dict[str, dict[str, Any]]:
        """A point that the engine has no value for is left out."""
        now = self._grid.measure(self._time)
        meters, readings = self._meters(now), {}
        for point in self._network.points:
            value = self._read(point, now, meters)
            if value is not None and point.kind in ("Pos", "SoC"):
                amount = int(value.real) if point.kind == "Pos" else float(value.real)
                readings[point.mrid] = {"measurement_mrid": point.mrid, "value": amount}
            elif value is not None:
                magnitude, radians = cmath.polar(value)
                polar = {"magnitude": magnitude, "angle": math.degrees(radians)}
                readings[point.mrid] = {"measurement_mrid": point.mrid, **polar}
        return readings

    def _read(self, point: Point, now: Measurement, meters: dict[tuple[str, str], complex]) -> complex | None:
        node, element = (point.terminal.bus, point.phase), point.equipment.element(point.phase)
        if point.kind == "SoC" and (row := self._rows.get(point.equipment)) is not None:
            # The old platform looks for the battery under its inverter's name.
            is_found = self._network.units[row].name == point.equipment.name
            if self._rated_wh[row] and (is_found or self._network.feeder.generation is Generation.NEW):
                return complex(100 * self._stored_wh[row] / self._rated_wh[row])
        elif point.kind == "Pos" and element in self._controls:
            position = now.positions[self._controls[element]]
            return complex(position if element.startswith("transformer.") else min(position, 1))
        elif point.kind == "PNV" and node in self._feeder.node_rows:
            return complex(now.voltages_v[self._feeder.node_rows[node]])
        elif point.kind in ("VA", "A"):
            if (row := self._branches.get((element, point.phase))) is not None:
                power, node = complex(now.branch_powers[row]), (self._feeder.branches[row].bus, point.phase)
            elif point.equipment in self._rows:
                power = meters[node]
            elif element in self._shunts and len(point.terminal.phases) == 1:
                # A load between two phases has one point, on which the platform gives all of its power.
                power = complex(1e3 * self._shunts[element].Powers().sum())
            elif element in self._shunts:
                power = _phase_power(self._shunts[element], point.phase)
            else:
                return None
            if point.kind == "VA":
                return power
            volts = complex(now.voltages_v[self._feeder.node_rows[node]])
            return (power / volts).conjugate() if volts else 0j
        return None

    def _meters(self, now: Measurement) -> dict[tuple[str, str], complex]:
        meters: dict[tuple[str, str], complex] = defaultdict(complex)
        metered = self._network.metered_kinds()
        for unit, drawn in zip(self._network.units, now.ders.tolist(), strict=True):
            if metered[unit.bus] == unit.kind:
                for phase, share in zip(unit.phases, self._shares(unit, now), strict=True):
                    own = _phase_power(self._own[unit], phase) if unit in self._own else 0
                    meters[unit.bus, phase] += drawn * share + own
        return meters

    def _shares(self, unit: Unit, now: Measurement) -> list[complex]:
        bus = self._feeder.buses[unit.bus]
        volts = [complex(now.voltages_v[self._feeder.node_rows[unit.bus, phase]]) for phase in unit.phases]
        if (
            len(volts) == 2 and not bus.grounded and volts[0] != volts[1]
        ):  # one current, out by one and back by the other
            return [volts[0] / (volts[0] - volts[1]), volts[1] / (volts[1] - volts[0])]
        live = [abs(each) > DEAD_PU * bus.base_v for each in volts]
        return [is_live / max(sum(live), 1) for is_live in live]

    def _element(self, name: str) -> Any:
        kind, _, own_name = name.partition(".")
        return (self._engine.Storage if kind == "storage" else self._engine.PVSystem)[own_name]

    def _all_setters(self) -> dict[tuple[str, str], Callable[[float], None]]:
        setters: dict[tuple[str, str], Callable[[float], None]] = {}
        for unit in self._network.units:
            setters |= {(unit.mrid, key): partial(self._set_power, unit, key) for key in (P, Q)}
        for changer in self._network.tap_changers:
            if changer.element in self._controls:
                keys = (STEP, AUTOMATIC, *_REGULATOR_SETTINGS)
                setters |= {(changer.mrid, key): partial(self._set_regulator, changer, key) for key in keys}
        for equipment in self._network.equipment:
            element = equipment.element("")
            if equipment.kind in SWITCHES and element in self._controls:
                setters[equipment.mrid, OPEN] = partial(self._set_switch, element)
            elif equipment.kind == "LinearShuntCompensator" and element in self._controls:
                setters |= {
                    (equipment.mrid, k): partial(self._set_capacitor, element, k) for k in (SECTIONS, AUTOMATIC)
                }
            elif equipment.kind == "EnergyConsumer" and element in self._shunts:
                setters[equipment.mrid, "EnergyConsumer.p"] = partial(self._set_load, self._shunts[element])
        return setters

    def _set_power(self, unit: Unit, attribute: str, value: float) -> None:
        row = self._rows[unit.inverter]
        if (element := self._own.pop(unit, None)) is not None:
            self._injected[row] = -1e3 * element.Powers().sum()
            off = "%idlingkw=0 kw=0 state=idling" if unit.kind == "Battery" else "irradiance=0"
            self._engine.Command(f"edit {quoted(element.FullName())} {off} kvar=0")
        before = self._injected[row]
        self._injected[row] = complex(value, before.imag) if attribute == P else complex(before.real, value)

    def _set_regulator(self, changer: TapChanger, attribute: str, value: float) -> None:
        name = changer.element.partition(".")[2]
        regulator = next(each for each in self._engine.RegControl if each.Transformer.Name == name)
        if attribute == STEP and not changer.lowest <= value <= changer.highest:
            raise InputError(f"The tap changer {changer.mrid} has no step {number(value)}.")
        if attribute in _REGULATOR_SETTINGS:
            setattr(regulator, _REGULATOR_SETTINGS[attribute], value)
        elif attribute == STEP or not value:
            self._grid.operate(Operation("tap", changer.element, value if attribute == STEP else regulator.TapNum))

    def _set_switch(self, element: str, value: float) -> None:
        self._grid.operate(Operation("switch", element, value != 1))

    def _set_capacitor(self, element: str, attribute: str, value: float) -> None:
        capacitor = self._shunts[element]
        if attribute == SECTIONS:
            self._grid.operate(Operation("capacitor", element, capacitor.NumSteps if value == 1 else 0))
        elif not value:
            self._grid.operate(Operation("capacitor", element, 0 if capacitor.IsOpen(1, 0) else capacitor.States.sum()))

    def _set_load(self, load: Any, value: float) -> None:
        factor = self._engine.Solution.LoadMult or 1
        load.kW, load.kvar = value / 1e3 / factor, load.kvar


def _phase_power(element: Any, phase: str) -> complex:
    return complex(1e3 * element.Powers()[element.NodeOrder() == NODE_NUMBERS.get(phase)].sum())
