"""What to send the platform at a step. One difference that it does not take ends its simulation, so each is checked."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Complexes
from me.edm.interface import Operation
from me.errors import InputError, MEError
from me.model.cim.document import bare
from me.model.cim.network import Network, Unit
from me.phrases import number, power, watts
from me.record.journal import Journal

P, Q = "PowerElectronicsConnection.p", "PowerElectronicsConnection.q"
OPEN, SECTIONS, STEP = "Switch.open", "ShuntCompensator.sections", "TapChanger.step"
AUTOMATIC = "RegulatingControl.enabled"

_ATTRIBUTES = {  # by the list of the CIM dictionary that an object is in
    **dict.fromkeys(("batteries", "solarpanels"), (P, Q)),
    **dict.fromkeys(("switches", "breakers", "reclosers"), (OPEN,)),
    "capacitors": (SECTIONS, AUTOMATIC),
    "regulators": (STEP, AUTOMATIC),
}
_DECIMALS = 3  # also keeps a number from being written as 1e-05, which the platform's YAML reader takes for text


class Difference(NamedTuple):
    """A new value for one attribute of one CIM object, which is the form that GridAPPS-D's commands take."""

    mrid: str
    attribute: str
    value: float
    before: float


class Targets:
    """The CIM objects and attributes that can be set in a GridAPPS-D simulation."""

    def __init__(self, dictionary: dict[str, Any]) -> None:
        self._spellings = {}
        for section, attributes in _ATTRIBUTES.items():
            for entry in dictionary.get(section) or ():
                named = entry.get("mRIDs") or entry.get("mRID") or ()
                for mrid in [named] if isinstance(named, str) else named:
                    self._spellings.update({(bare(mrid), attribute): mrid for attribute in attributes})

    def takes(self, mrid: str, attribute: str) -> bool:
        return (bare(mrid), attribute) in self._spellings

    def checked(self, mrid: str, attribute: str, value: float, before: float) -> Difference:
        if not self.takes(mrid, attribute) or not math.isfinite(value):
            raise MEError(f"ME did not send {attribute} = {value} for {mrid}: GridAPPS-D would end the simulation.")
        return Difference(self._spellings[bare(mrid), attribute], attribute, value, before)


class Dispatch:
    """The set points that make GridAPPS-D's batteries and PV units draw the DERs' power.

    `units` has a unit for each DER, and those in `idle` are held at zero. Several DERs may have one unit, which then
    takes their sum. With `turns` above 1, the buses take turns over that many steps. Both are the remedies of Keene
    2022, section 5.2.1.
    """

    def __init__(
        self, targets: Targets, units: Sequence[Unit], idle: Sequence[Unit], turns: int, journal: Journal
    ) -> None:
        self._targets, self._turns, self._journal = targets, turns, journal
        rows = {unit: row for row, unit in enumerate(dict.fromkeys([*units, *idle]))}
        buses = {bus: position for position, bus in enumerate(dict.fromkeys(unit.bus for unit in rows))}
        self._units = list(rows)
        self._row_of = np.array([rows[unit] for unit in units], dtype=np.intp)
        self._rated_va = np.array([unit.rated_va for unit in rows])
        self._turn = np.array([buses[unit.bus] % turns for unit in rows])
        self._injected = np.array([unit.injected_va for unit in rows], dtype=complex)
        self._due = self._injected != 0
        self._clipped = np.zeros(len(rows), dtype=bool)
        self._drawn = np.zeros(len(rows), dtype=complex)

    def step(self, step: int, powers: Complexes) -> None:
        drawn = np.zeros_like(self._drawn)
        np.add.at(drawn, self._row_of, powers)
        clipped = np.abs(drawn) > self._rated_va * (1 + 1e-9)
        for row in np.flatnonzero(clipped & ~self._clipped):
            unit = self._units[row]
            self._journal.event(
                "clipped",
                unit.inverter.name,
                f"The DERs at bus {unit.bus} ask for {power(drawn[row])} together, and are held to the "
                f"{watts(unit.rated_va, 'VA')} of their DER-EM {unit.inverter.name}.",
            )
        drawn[clipped] *= self._rated_va[clipped] / np.abs(drawn[clipped])
        self._drawn, self._clipped = drawn, clipped
        self._due |= self._turn == step % self._turns

    def changes(self) -> list[Difference]:
        """Since the last call. The platform counts what is fed in as positive."""
        injected = np.where(self._due, np.round(0 - self._drawn, _DECIMALS), self._injected)
        changes = [
            self._targets.checked(self._units[row].mrid, attribute, float(now[row]), float(before[row]))
            for attribute, now, before in (
                (P, injected.real, self._injected.real),
                (Q, injected.imag, self._injected.imag),
            )
            for row in np.flatnonzero(now != before)
        ]
        self._injected = injected
        self._due[:] = False
        return changes


def differences_for(operation: Operation, network: Network, targets: Targets) -> list[Difference]:
    """A tap or capacitor is also taken off its control, so that it stays where it is put."""
    position = round(operation.value)
    if operation.kind == "tap":
        changers = [changer for changer in network.tap_changers if changer.element == operation.element]
        for changer in changers:
            if not changer.lowest <= position <= changer.highest:
                limits = f"{number(changer.lowest)} to {number(changer.highest)}"
                raise InputError(f"{operation.element} has no tap {position} on GridAPPS-D. Choose from {limits}.")
        mrids, values = [changer.mrid for changer in changers], {AUTOMATIC: False, STEP: position}
    else:
        mrids = [each.mrid for each in network.equipment if each.element("") == operation.element]
        values = {AUTOMATIC: False, SECTIONS: position} if operation.kind == "capacitor" else {OPEN: int(not position)}
    if not mrids or not all(targets.takes(mrid, attribute) for mrid in mrids for attribute in values):
        raise InputError(f"GridAPPS-D cannot operate {operation.element}. Choose another, or run embedded.")
    if operation.kind == "capacitor" and position not in (0, 1):
        raise InputError(f"GridAPPS-D switches all of {operation.element} at once. Set it to 0 or 1, or run embedded.")
    # The platform does not read the value from before, and ME may not have measured it.
    return [targets.checked(mrid, key, value, value) for mrid in mrids for key, value in values.items()]
