"""A circuit's conductors: nodes that wires join. Some are neutrals, and some have no path to a source."""

from collections.abc import Hashable, Iterable, Sequence
from itertools import pairwise
from typing import Any, TypeVar

Point = tuple[str, int]  # a bus and a node number
Terminal = list[Point]  # one for each conductor
Connected = list[tuple[Any, list[Terminal]]]  # elements, each with its terminals

EARTH: Point = ("", 0)
PHASE_NUMBERS = (1, 2, 3)

_WYE = 0
_NEAR_EARTH = 0.3  # of the highest voltage on its bus
_Vertex = TypeVar("_Vertex", bound=Hashable)


def components(vertices: Iterable[_Vertex], edges: Iterable[tuple[_Vertex, _Vertex]]) -> dict[_Vertex, int]:
    """A number for each vertex, which those share that edges join."""
    joined: dict[_Vertex, list[_Vertex]] = {vertex: [] for vertex in vertices}
    for near, far in edges:
        joined[near].append(far)
        joined[far].append(near)
    numbers: dict[_Vertex, int] = {}
    for number, first in enumerate(vertex for vertex in joined if vertex not in numbers):
        waiting = [first]
        while waiting:
            if (vertex := waiting.pop()) not in numbers:
                numbers[vertex] = number
                waiting += joined[vertex]
    return {vertex: numbers[vertex] for vertex in joined}


def buses_at(terminals: list[Terminal]) -> list[str]:
    return list(dict.fromkeys(bus for nodes in terminals for bus, _ in nodes if bus))


def is_transformer(element: Any) -> bool:
    return type(element).__name__ in ("Transformer", "AutoTrans")


class Conductors:
    """Which nodes are one conductor, which of them are neutrals, and which a source reaches."""

    def __init__(self, voltages: dict[str, dict[int, complex]], elements: Connected, sources: Connected) -> None:
        self._volts = {(bus, number): abs(volts) for bus in voltages for number, volts in voltages[bus].items()}
        self._highest = {bus: max(map(abs, volts.values()), default=0.0) for bus, volts in voltages.items()}
        transformers = [(element, terminals) for element, terminals in elements if is_transformer(element)]
        wires = [
            (element, position, ends)
            for element, terminals in elements
            if not is_transformer(element) and (len(buses_at(terminals)) > 1 or type(element).__name__ == "Line")
            for position, ends in enumerate(zip(terminals[0], terminals[1], strict=True), 1)
        ]
        self.number = components([EARTH, *self._volts], (ends for _, _, ends in wires))

        centre_taps = [node for each, terminals in transformers if each.NumPhases() == 1 for node in _shared(terminals)]
        seeds = [*centre_taps, *(node for node in self._volts if node[1] not in PHASE_NUMBERS)]
        neutral = {self.number[node] for node in (EARTH, *filter(self._is_near_earth, seeds))}
        self.neutrals = {EARTH, *(node for node in self._volts if self.number[node] in neutral)}
        self.neutrals -= {node for node in self.neutrals if node[1] in PHASE_NUMBERS and not self._is_near_earth(node)}
        self.phase_wires = [ends for _, _, ends in wires if self.neutrals.isdisjoint(ends) and self._are_phases(ends)]

        earthing = [each for each in elements if type(each[0]).__name__ == "Reactor" and EARTH in each[1][-1]]
        ends = (node for _, terminals in transformers + sources + earthing for nodes in terminals for node in nodes)
        self._returns = {self.number[node] for node in (EARTH, *ends)}

        links = [ends for wire, at, ends in wires if not (wire.IsOpen(1, at) or wire.IsOpen(2, at))]
        links += [link for each in transformers for core in self._cores(*each) for link in pairwise(core)]
        island = components(self._volts, (ends for ends in links if self.neutrals.isdisjoint(ends)))
        driven = {node for _, terminals in sources for nodes in terminals for node in nodes} - self.neutrals
        supplied = {island[node] for node in driven}
        self.reached = {node for node in island if island[node] in supplied}

    def leads_back(self, node: Point) -> bool:
        """Whether a neutral goes to earth, a winding or a source. The star point of a load alone does not."""
        return self.number[node] in self._returns

    def _is_near_earth(self, node: Point) -> bool:
        return node == EARTH or self._volts[node] < _NEAR_EARTH * self._highest[node[0]]

    def _are_phases(self, ends: Sequence[Point]) -> bool:
        """A second circuit on a pole is numbered from 5 or so, and only its voltage tells it from a dead neutral."""
        return all(node[1] in PHASE_NUMBERS or self._volts[node] > 1 for node in ends)

    def _cores(self, transformer: Any, terminals: list[Terminal]) -> list[list[Point]]:
        """The nodes that give each other voltage. Only between wyes does each phase keep to itself."""
        phases = transformer.NumPhases()
        apart = phases > 1 and all(int(connection) == _WYE for connection in transformer.Conns)
        cores: list[list[Point]] = [[] for _ in range(phases if apart else 1)]
        for winding, nodes in enumerate(terminals, 1):
            for position, node in enumerate(nodes[:phases] if phases > 1 else nodes):
                if node not in self.neutrals and not transformer.IsOpen(winding, position % phases + 1):
                    cores[position if apart else 0].append(node)
        return cores


def _shared(terminals: list[Terminal]) -> list[Point]:
    return [node for first, second in pairwise(terminals) for node in first if node in second]
