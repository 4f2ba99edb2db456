"""A circuit's levels: buses that wires join, with no transformer between them. Each has a voltage and an earth."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

Terminal = list[tuple[str, int]]  # the bus and node of each conductor; earth is ("", 0)

_WYE = 0


def node_order(engine: Any) -> list[tuple[str, int]]:
    """The bus and node number of each entry of `YNodeVarray`. An element's `NodeRef` counts them from 1."""
    return [(bus, int(number)) for bus, _, number in (name.lower().rpartition(".") for name in engine.YNodeOrder())]


def buses_at(terminals: list[Terminal]) -> list[str]:
    return list(dict.fromkeys(bus for nodes in terminals for bus, _ in nodes if bus))


class _Winding(NamedTuple):
    """A transformer winding: the voltage level that it is on, and how it is connected and earthed."""

    level: int
    delta: bool  # of three phases
    earthed: bool
    alone: bool  # its transformer has one phase


class Wiring:
    """A circuit's connectivity: which buses form each voltage level, and each level's nominal voltage and earthing."""

    def __init__(self, engine: Any) -> None:
        self._nodes = [("", 0), *node_order(engine)]
        self.voltages: dict[str, dict[int, complex]] = {name: {} for name in engine.BusNames()}
        for (bus, number), voltage in zip(self._nodes[1:], engine.YNodeVarray().tolist(), strict=True):
            self.voltages[bus][number] = voltage

        elements = [(element, self._terminals(element)) for element in engine.PDElement if element.Enabled]
        self.series = [(element, terminals) for element, terminals in elements if len(buses_at(terminals)) > 1]
        position = {bus: index for index, bus in enumerate(self.voltages)}
        wires = [buses_at(terminals)[:2] for element, terminals in self.series if not _is_transformer(element)]
        ends = np.array([[position[bus] for bus in wire] for wire in wires], dtype=int).reshape(-1, 2)
        graph = coo_array((np.ones(len(ends)), ends.T), shape=(len(position),) * 2)
        self.level = dict(zip(position, connected_components(graph, directed=False)[1].tolist(), strict=True))

        self.nominal_v: dict[int, float] = {}  # phase to neutral
        self.grounded: set[int] = set()  # where current can return through earth
        fed = []
        for source in filter(lambda source: source.Enabled, engine.Vsource):
            first, second = self._terminals(source)
            fed.append(self._rate(first + second, source.BasekV, source.Phases > 1))
            self.grounded |= set() if buses_at([second]) else {fed[-1]}
        self._wired = {
            node for each, terminals in elements if not _is_transformer(each) for nodes in terminals for node in nodes
        }
        self._follow_earth(
            fed, [self._windings(each, terminals) for each, terminals in elements if _is_transformer(each)]
        )

    def _terminals(self, element: Any) -> list[Terminal]:
        nodes = [self._nodes[reference] for reference in element.NodeRef()]
        width = element.NumConductors()
        return [nodes[start : start + width] for start in range(0, len(nodes), width)]

    def _rate(self, nodes: Terminal, kv: float, between_phases: bool) -> int:
        level: int = self.level[buses_at([nodes])[0]]
        self.nominal_v.setdefault(level, float(kv) * 1e3 / (math.sqrt(3) if between_phases else 1))
        return level

    def _windings(self, transformer: Any, terminals: list[Terminal]) -> list[_Winding]:
        alone, windings = transformer.Phases == 1, []
        neutral_ohms = getattr(transformer, "RNeut", [-1] * len(terminals))  # negative where it is not earthed
        for nodes, kv, connection, ohms in zip(
            terminals, transformer.kVs, transformer.Conns, neutral_ohms, strict=True
        ):
            if buses_at([nodes]):
                # A winding's far end is earth, a neutral such as node 4, or another phase.
                neutrals = [node for node in (nodes if alone else nodes[-1:]) if node[1] not in (1, 2, 3)]
                delta = not alone and int(connection) != _WYE and type(transformer).__name__ != "AutoTrans"
                earthed = not delta and any(node[1] == 0 or ohms >= 0 or node in self._wired for node in neutrals)
                windings.append(_Winding(self._rate(nodes, kv, not alone or not neutrals), delta, earthed, alone))
        return windings

    def _follow_earth(self, fed: list[int], transformers: list[list[_Winding]]) -> None:
        """From the sources outward. An earthed wye beside a delta makes an earth, and wye to wye only passes one on."""
        at_level = defaultdict(list)
        for windings in transformers:
            for winding in windings:
                at_level[winding.level].append((winding, windings))
                if winding.earthed and any(other.delta for other in windings):
                    self.grounded.add(winding.level)
        turns = {level: turn for turn, level in enumerate(fed)}
        for level in fed:
            for primary, windings in at_level[level]:
                for winding in windings:
                    if winding.level not in turns:
                        turns[winding.level] = len(fed)
                        fed.append(winding.level)
                    passed_on = winding.alone or (primary.earthed and level in self.grounded)
                    if winding.earthed and passed_on and turns[winding.level] > turns[level]:
                        self.grounded.add(winding.level)


def _is_transformer(element: Any) -> bool:
    return type(element).__name__ in ("Transformer", "AutoTrans")
