"""The parts of a feeder that its lines and transformers feed, with its switches as the model leaves them."""

from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Flags, Indices
from me.deferred import csgraph, sparse
from me.errors import InputError
from me.model.feeder import find_element
from me.model.opendss.circuit import Circuit
from me.model.opendss.syntax import bus_of
from me.model.opendss.wiring import buses_at
from me.phrases import some

_SOURCES = 0  # the row that stands for all of the circuit's sources
_LEAST_SHARE, _MOST_SHARE = 0.05, 0.5  # of the customers, in a section that is offered as a group
_NEARLY_ALL = 0.9  # of the customers of a larger section, beside which a section is not worth offering


class Section(NamedTuple):
    """All that one element feeds, or all that the sources do."""

    elements: tuple[str, ...]
    buses: list[str]
    customers: int
    within: str  # the element of the next larger section that is offered, or ""

    @property
    def element(self) -> str:
        return ", ".join(self.elements)


class Sections:
    """A feeder as a graph of its buses. Elements between the same two buses, as in a bank of regulators, are one."""

    def __init__(self, circuit: Circuit) -> None:
        engine, self._feeder = circuit.engine, circuit.feeder
        self._buses = ["", *engine.BusNames()]
        self._rows = rows = {bus: row for row, bus in enumerate(self._buses)}
        self._buses_of: dict[str, list[str]] = {}
        self._edges: dict[tuple[int, int], list[str]] = defaultdict(list)
        self._open = {element.FullName().lower() for element in engine.PDElement if not element.Enabled}
        for source in (source for source in engine.Vsource if source.Enabled):
            self._edges[_SOURCES, rows[bus_of(source.Bus1)]].append(source.FullName().lower())
        for element, terminals in circuit.series:
            name = element.FullName().lower()
            self._buses_of[name] = buses_at(terminals)
            joined = buses_at([nodes for number, nodes in enumerate(terminals, 1) if not _is_open(element, number)])
            if len(joined) < 2:
                self._open.add(name)
            for far in joined[1:]:
                self._edges[_pair(rows[joined[0]], rows[far])].append(name)
        devices = (*engine.Recloser, *engine.Relay, *engine.Fuse, *engine.SwtControl)
        acts_on = [*((each, each.SwitchedObj) for each in devices), *((r, r.Transformer) for r in engine.RegControl)]
        self._acts_on = {each.FullName().lower(): on.FullName().lower() for each, on in acts_on if on is not None}
        self._ends = np.array(list(self._edges), dtype=np.intp)
        self._order, self._parents = self._walk(np.ones(len(self._ends), dtype=bool))

    def below(self, names: Sequence[str], place: str) -> list[str]:
        """The buses that lose their supply if these elements are opened."""
        known = {*(name for each in self._edges.values() for name in each), *self._open}
        elements = [self._acts_on.get(name.lower()) or find_element(name, known, place) for name in names]
        for element in self._open.intersection(elements):
            raise InputError(f"{place}: {element} is open in the model, so it feeds nothing. Name a closed element.")
        buses = self.cut_off(elements)
        for element in elements:
            ends = [row for edge, each in self._edges.items() if element in each for row in edge]
            if not np.isin(ends, self._order).any():
                raise InputError(f"{place}: {element} is cut off from the source, so it feeds nothing. Name another.")
            if {self._buses[row] for row in ends}.isdisjoint(buses):
                raise InputError(
                    f"{place}: {element} is in a loop, so all that it feeds has another supply. List every element "
                    f"that feeds the section, as in below: [{some(elements)}, …], or list its buses."
                )
        return buses

    def offered(self) -> list[Section]:
        """Largest first: the whole feeder, the branches off its trunk, and what its regulators and switches feed."""
        at_bus = Counter(customer.bus for customer in self._feeder.customers)
        fed = np.array([at_bus[bus] for bus in self._buses])
        for row in self._order[:0:-1]:
            fed[self._parents[row]] += fed[row]
        least, most = max(_LEAST_SHARE * fed[_SOURCES], bool(fed[_SOURCES])), _MOST_SHARE * fed[_SOURCES]
        controlled = {control.element for control in self._feeder.controls}
        sections: list[Section] = []
        for row in (row for row in self._order[1:].tolist() if fed[row] >= least):
            parent = int(self._parents[row])
            elements = self._edges[_pair(parent, row)]
            leaves_trunk = fed[row] <= most < fed[parent]
            is_head = parent != _SOURCES and self._parents[parent] == _SOURCES
            if not (is_head or leaves_trunk or controlled.intersection(elements)):
                continue
            buses = self.cut_off(elements)
            within = next((each for each in reversed(sections) if buses and buses[0] in each.buses), None)
            customers = sum(at_bus[bus] for bus in buses)
            if buses and (leaves_trunk or not within or customers < _NEARLY_ALL * within.customers):
                sections.append(Section((elements[0],), buses, customers, within.element if within else ""))
        if all(section.customers < fed[_SOURCES] for section in sections):  # as with a ring, or several circuits
            sources = tuple(name for edge, names in self._edges.items() if _SOURCES in edge for name in names)
            whole = Section(sources, self.cut_off(sources), int(fed[_SOURCES]), "")
            sections = [whole, *(each._replace(within=each.within or whole.element) for each in sections)]
        return sorted(sections, key=lambda section: -section.customers)

    def sides(self, element: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Its buses, from the one that is fewest elements from a source; and those of the others that it feeds."""
        ends = sorted(self._buses_of[element], key=lambda bus: self._turns[self._rows[bus]])
        joined = {self._buses[row] for edge in self._edges_of.get(element, ()) for row in self._ends[edge]}
        supplied = [bus for bus in ends if bus in joined and self._turns[self._rows[bus]] < len(self._order)]
        ends.sort(key=lambda bus: bus not in supplied)
        return tuple(ends), tuple(bus for bus in supplied[1:] if bus in self._feeder.buses)

    def cut_off(self, elements: Collection[str]) -> list[str]:
        """As `below`, for full names. An element that is open, has no supply or is in a loop cuts off nothing."""
        kept = np.ones(len(self._ends), dtype=bool)
        kept[[edge for element in elements for edge in self._edges_of.get(element, ())]] = False
        lost = self._turns < len(self._order)
        lost[self._walk(kept)[0]] = False
        return [bus for row in np.flatnonzero(lost).tolist() if (bus := self._buses[row]) in self._feeder.buses]

    @cached_property
    def _edges_of(self) -> dict[str, list[int]]:
        edges_of: dict[str, list[int]] = {}
        for edge, elements in enumerate(self._edges.values()):
            for element in elements:
                edges_of.setdefault(element, []).append(edge)
        return edges_of

    @cached_property
    def _turns(self) -> Indices:
        """The place of each row in the walk from the sources. Those that it does not reach come last."""
        turns = np.full(len(self._buses), len(self._order))
        turns[self._order] = np.arange(len(self._order))
        return turns

    def _walk(self, edges: Flags) -> tuple[Indices, Indices]:
        """The rows that the sources reach over these edges, nearest first, and the row that feeds each."""
        graph = sparse.coo_array((np.ones(edges.sum()), self._ends[edges].T), shape=(len(self._buses),) * 2)
        order, parents = csgraph.breadth_first_order(graph.tocsr(), _SOURCES, directed=False)
        return order, parents


def _pair(first: int, second: int) -> tuple[int, int]:
    return min(first, second), max(first, second)


def _is_open(element: Any, terminal: int) -> bool:
    """On every phase."""
    return all(element.IsOpen(terminal, phase) for phase in range(1, element.NumPhases() + 1))
