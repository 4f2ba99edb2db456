"""A feeder's lines and transformers, each as a whole: what it feeds, its rating, and where its flow is measured."""

import math
from contextlib import closing
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Complexes, Floats, Summer
from me.findings import Findings
from me.model.feeder import BranchPhase, Feeder, Phases
from me.model.opendss.circuit import Circuit
from me.model.opendss.conductors import Point, Terminal, is_transformer
from me.model.opendss.sections import Sections
from me.model.opendss.survey import NODE_NUMBERS


class Element(NamedTuple):
    """A line, switch, transformer or series reactor or capacitor."""

    bus: str  # its source side
    feeds: tuple[str, ...]  # its other buses, or none if it is open or has no supply
    phases: Phases  # on the source side
    rating_a: float  # of its first terminal, as in `Feeder.branches`; NaN if it has none
    rating_va: float


class Primitive(NamedTuple):
    """An element's own admittances, which turn the voltages of its conductors into their currents."""

    nodes: list[Point]  # of all its conductors
    metered: list[int]  # the conductors that have a meter
    admittances_s: Complexes  # a row and a column for each conductor


class _Meter(NamedTuple):
    element: int
    branch: int  # its row of `Feeder.branches`, or -1
    sign: int  # with which its power counts toward the fed side


class Elements:
    """The elements of `Feeder.branches`, with the switches as the model leaves them.

    They are read from a circuit of their own, so any thread may make them at any time of a run.
    """

    def __init__(self, feeder: Feeder) -> None:
        self._feeder = feeder
        self._phase_of = {(bus, NODE_NUMBERS[phase]): phase for bus, phase in feeder.nodes}
        self._branch_rows = {branch[:3]: row for row, branch in enumerate(feeder.branches)}
        self._meters: list[_Meter] = []
        self.by_name: dict[str, Element] = {}
        self.primitives: dict[str, Primitive] = {}
        with closing(Circuit(feeder.path, Findings())) as circuit:
            self.sections = Sections(circuit)
            for element, terminals in circuit.series:
                if not self._phase_of.keys().isdisjoint(terminals[0]):
                    self._add(element, terminals)
        self._owners, self.branch_rows, self._signs = np.array(self._meters, dtype=np.intp).reshape(-1, 3).T

    def _add(self, element: Any, terminals: list[Terminal]) -> None:
        name, nodes = element.FullName().lower(), [node for terminal in terminals for node in terminal]
        ends, feeds = self.sections.sides(name)
        live = [position for position, node in enumerate(nodes) if node in self._phase_of]
        first = nodes[live[0]][0]
        # At the first terminal, as the branches table has it, unless that is only one of several fed sides.
        metered_bus = first if len(ends) == 2 else ends[0]
        metered, own = [], []
        for position in live:
            bus, phase = nodes[position][0], self._phase_of[nodes[position]]
            row = self._branch_rows[name, bus, phase] if position < len(terminals[0]) else -1
            sign = (bus == metered_bus) * (1 if metered_bus == ends[0] else -1)
            own += [self._feeder.branches[row]] if row >= 0 and bus == first else []
            if sign or row >= 0:
                metered.append(position)
                self._meters.append(_Meter(len(self.by_name), row, sign))
        phases = {self._phase_of[nodes[position]] for position in live if nodes[position][0] == ends[0]}
        rating_va = own[0].rating_a * self._volts(own, is_transformer(element) and element.NumPhases() == 1)
        self.by_name[name] = Element(ends[0], feeds, tuple(sorted(phases)), own[0].rating_a, rating_va)
        self.primitives[name] = Primitive(nodes, metered, admittances_s(element))

    def _volts(self, branches: list[BranchPhase], is_one_winding: bool) -> float:
        """The VA that an ampere on each of these phases carries at the nominal voltage."""
        bus = self._feeder.buses[branches[0].bus]
        if len(branches) == 2 and (is_one_winding or not bus.grounded):
            return bus.line_v
        if bus.high_leg and len(branches) == 3:
            return math.sqrt(3) * bus.line_v
        return sum(bus.base_of(branch.phase) for branch in branches)

    def totals(self, powers: Complexes, currents_a: Floats) -> Floats:
        """From what each meter reads, a row for each element: W and var toward its fed side, and its loading."""
        total = self._by_element(np.where(self._signs, powers * self._signs, 0))
        loading = np.zeros(len(total))
        with np.errstate(invalid="ignore"):  # of NaN
            np.maximum.at(loading, self._owners, np.where(self.branch_rows < 0, 0, currents_a) / self._ratings_a)
        return np.column_stack([total.real, total.imag, loading])

    @cached_property
    def _by_element(self) -> Summer:
        return Summer(self._owners, len(self.by_name))

    @cached_property
    def _ratings_a(self) -> Floats:
        return np.array([element.rating_a for element in self.by_name.values()]).take(self._owners)


def admittances_s(element: Any) -> Complexes:
    """As its taps and switches stand."""
    size = element.NumConductors() * element.NumTerminals()
    if not element.Enabled:
        return np.zeros((size, size), dtype=complex)
    return np.asarray(element.YPrim()).reshape(size, size, order="F")
