"""What the rest of ME knows of a feeder, whichever back end solves it."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from me.arrays import Complexes, Flags, Floats, Indices
from me.errors import InputError
from me.model.customers import Customers
from me.phrases import quote, some, suggest

PRIMARY_PHASES = ("A", "B", "C")
SPLIT_PHASES = ("s1", "s2")

Phases = tuple[str, ...]


class Node(NamedTuple):
    """One phase of one bus."""

    bus: str
    phase: str


class BranchPhase(NamedTuple):
    """One phase of a line or transformer, at its first terminal."""

    element: str  # line.650632
    bus: str
    phase: str
    rating_a: float


class Control(NamedTuple):
    """A regulator, capacitor or switch of the feeder, with the range of its positions."""

    element: str
    kind: str  # tap, capacitor or switch
    bus: str
    phases: Phases
    positions: tuple[int, int] = (0, 1)  # the lowest and the highest


@dataclass(frozen=True)
class Bus:
    """A bus of the feeder, with its phases, voltage base and grounding."""

    name: str  # in lower case
    phases: Phases
    base_v: float  # phase to neutral
    grounded: bool  # False on a three-wire system, where nothing can be connected from phase to neutral
    energized: bool  # as the model's owner left it
    neutral: int = 0  # the number of its neutral's node, where the model has one apart from earth
    loads: int = 0
    xy: tuple[float, float] | None = None
    neighbours: tuple[str, ...] = ()  # the far ends of the lines and transformers that begin here
    fed_from: Phases = ()  # on a split-phase secondary, the phases of its transformer's primary
    floating: Phases = ()  # those with no supply, on a bus that has some with
    cut_off: Phases = ()  # those on which a load has no voltage
    high_leg: str = ""  # of a four-wire delta: the phase that is √3 times as far from the neutral as the other two

    @property
    def live_phases(self) -> Phases:
        return tuple(phase for phase in self.phases if phase not in self.floating) if self.energized else ()

    @property
    def line_v(self) -> float:
        """The nominal voltage between two phases."""
        return self.base_v * (2 if self.high_leg or self.phases[0] in SPLIT_PHASES else math.sqrt(3))

    def base_of(self, phase: str) -> float:
        return self.base_v * (math.sqrt(3) if phase == self.high_leg else 1)

    def is_between(self, phases: Phases) -> bool:
        """Whether a DER on these phases lies between them, and not from each to the neutral."""
        return not self.grounded or (len(phases) > 1 and self.high_leg in phases)

    def rated_v(self, phases: Phases) -> float:
        """Of a DER on these phases, as OpenDSS and CIM have it: between phases, unless it has one to the neutral."""
        if self.is_between(phases):
            return self.line_v
        return self.base_of(phases[0]) * (math.sqrt(3) if len(phases) > 1 else 1)


@dataclass(frozen=True)
class Feeder:
    """A distribution feeder's buses, branches and controls, in a form that is the same for every back end."""

    name: str
    path: Path
    buses: dict[str, Bus]
    head_bus: str
    branches: list[BranchPhase]
    controls: list[Control]
    customers: Customers = field(default_factory=Customers)

    @cached_property
    def nodes(self) -> list[Node]:
        """Every phase of every bus. Neutrals are not among them."""
        return [Node(bus.name, phase) for bus in self.buses.values() for phase in bus.phases]

    @cached_property
    def node_rows(self) -> dict[tuple[str, str], int]:
        return {node: row for row, node in enumerate(self.nodes)}

    @cached_property
    def elements(self) -> list[str]:
        """The names of the lines and transformers of `branches`."""
        return list(dict.fromkeys(branch.element for branch in self.branches))

    @cached_property
    def base_v(self) -> Floats:
        return np.array([self.buses[node.bus].base_of(node.phase) for node in self.nodes])

    @cached_property
    def live(self) -> Flags:
        """Which nodes have voltage, as the model's owner left it."""
        return np.array([node.phase in self.buses[node.bus].live_phases for node in self.nodes], dtype=bool)

    @cached_property
    def cut_off(self) -> Flags:
        """At which nodes a load has no voltage, as the model's owner left it."""
        return np.array([node.phase in self.buses[node.bus].cut_off for node in self.nodes], dtype=bool)

    @cached_property
    def _across(self) -> tuple[Indices, Indices, Floats]:
        """Each node of a three-wire bus, the next phase's, and the nominal voltage between them in per unit."""
        buses = [bus for bus in self.buses.values() if not bus.grounded and len(bus.live_phases) > 1]
        rows = [[self.node_rows[bus.name, phase] for phase in bus.live_phases] for bus in buses]
        nominal_pu = np.array([bus.line_v / bus.base_v for bus in buses for _ in bus.live_phases])
        own, following = ([row for each in rows for row in np.roll(each, -turn)] for turn in (0, 1))
        return np.array(own, dtype=np.intp), np.array(following, dtype=np.intp), nominal_pu

    @property
    def three_wire_rows(self) -> Indices:
        return self._across[0]

    @property
    def has_three_wire_buses(self) -> bool:
        return len(self.three_wire_rows) > 0

    def service_pu(self, phasors_pu: Complexes) -> Floats:
        """The voltage that customers get at each node, which is the last axis.

        On a three-wire bus that is the voltage to the next phase, since the one to earth means nothing there.
        """
        own, following, nominal_pu = self._across
        pu = np.abs(phasors_pu)
        if len(own):
            pu[..., own] = np.abs(phasors_pu[..., own] - phasors_pu[..., following]) / nominal_pu
        return pu

    @property
    def head_phases(self) -> Phases:
        return self.buses[self.head_bus].phases

    def bus(self, name: str, place: str) -> Bus:
        if name.lower() not in self.buses:
            hint = suggest(name, self.buses, "`me model show` lists the buses.")
            raise InputError(f"{place}: bus {quote(name)} is not in {self.path.name}. {hint}")
        return self.buses[name.lower()]

    def phases_on(self, bus: Bus, text: str, place: str) -> Phases:
        """The phases that a text such as A, BC, s1s2 or 1.2 names, which the bus must have."""
        family = SPLIT_PHASES if bus.phases[0] in SPLIT_PHASES else PRIMARY_PHASES
        rest = text.lower().replace(".", "").replace(" ", "").replace("s12", "s1s2")
        phases = []
        for position, phase in enumerate(family, 1):
            spelling = str(position) if text[:1].isdigit() else phase.lower()
            if spelling in rest:
                rest = rest.replace(spelling, "", 1)
                phases.append(phase)
        if rest or not phases or not set(phases) <= set(bus.phases):
            has = ", ".join(bus.phases)
            raise InputError(f"{place}: bus {bus.name} has no phase {quote(text)}. Choose from {has}.")
        return tuple(phases)

    def rated_branches(self, elements: Sequence[str] | None, place: str) -> Flags:
        """Which of `branches` have a rating and belong to the elements. None is every element."""
        known = {branch.element for branch in self.branches}
        chosen = known if elements is None else {find_element(name, known, place) for name in elements}
        return np.array([branch.element in chosen and branch.rating_a > 0 for branch in self.branches], dtype=bool)


def find_element(name: str, known: Collection[str], place: str) -> str:
    """The element that a name such as line.650632 means. Its class may be left out where that leaves no doubt."""
    found = (
        [name.lower()] if name.lower() in known else [each for each in known if each.partition(".")[2] == name.lower()]
    )
    if len(found) != 1:
        hint = suggest(name, known, f"Choose from {some(sorted(found or known), 10)}." if known else "It has none.")
        raise InputError(
            f"{place}: the feeder has {'more than one' if found else 'no'} such element {quote(name)}. {hint}"
        )
    return found[0]
