"""A circuit's levels: buses that wires join, with no transformer between them. Each has a voltage and an earth."""

import math
from collections import defaultdict
from typing import Any, NamedTuple

from me.model.opendss.conductors import (
    EARTH,
    PHASE_NUMBERS,
    Conductors,
    Connected,
    Terminal,
    buses_at,
    components,
    is_transformer,
)

__all__ = ["Feed", "Terminal", "Winding", "Wiring", "buses_at", "disabled", "node_order"]

_WYE = 0


def node_order(engine: Any) -> list[tuple[str, int]]:
    """The bus and node number of each entry of `YNodeVarray`. An element's `NodeRef` counts them from 1."""
    return [(bus, int(number)) for bus, _, number in (name.lower().rpartition(".") for name in engine.YNodeOrder())]


def disabled(elements: Any) -> list[Any]:
    """Those of one class. It spares making an object for each of the others."""
    return [elements[position] for position, enabled in enumerate(elements.Enabled) if not enabled]


def enabled(engine: Any, *kinds: str) -> list[Any]:
    """The elements of these classes that are in service."""
    return [element for kind in kinds for element in getattr(engine, kind) if element.Enabled]


class Winding(NamedTuple):
    """A transformer winding: the voltage level that it is on, and how it is rated, connected and earthed."""

    transformer: Any
    level: int
    nodes: Terminal
    rated_v: float  # between phases, unless `to_neutral`
    tap: float
    to_neutral: bool  # it has one phase, and its far end is a neutral or earth
    delta: bool  # of three phases
    earthed: bool
    alone: bool  # its transformer has one phase


class Feed(NamedTuple):
    """The two windings by which one level feeds the next."""

    primary: Winding
    secondary: Winding


class Wiring:
    """A circuit's connectivity: which buses form each voltage level, and what feeds and earths each level."""

    def __init__(self, engine: Any) -> None:
        self._nodes = [EARTH, *node_order(engine)]
        self.voltages: dict[str, dict[int, complex]] = {name: {} for name in engine.BusNames()}
        for (bus, number), voltage in zip(self._nodes[1:], engine.YNodeVarray().tolist(), strict=True):
            self.voltages[bus][number] = voltage

        elements, sources = self.connected(engine.PDElement), self.connected(engine.Vsource)
        self.loads = self.connected(engine.Load)
        self.lines = [element for element, _ in elements if type(element).__name__ == "Line"]
        self.series = [(element, terminals) for element, terminals in elements if len(buses_at(terminals)) > 1]
        self.conductors = Conductors(self.voltages, elements, sources)
        self.level = components(self.voltages, ((near[0], far[0]) for near, far in self.conductors.phase_wires))

        self.nominal_v: dict[int, float] = {}  # phase to neutral, by the source or the first winding on the level
        self.source_pu: dict[int, float] = {}
        self.grounded: set[int] = set()  # where current can return through earth
        for source, terminals in sources:
            level = self.level[buses_at(terminals)[0]]
            self.nominal_v.setdefault(level, _source_v(source, self.conductors.neutrals.issuperset(terminals[1])))
            self.source_pu.setdefault(level, source.pu)
            self.grounded |= set() if buses_at(terminals[1:]) else {level}
        self._wired = {
            node for each, terminals in elements if not is_transformer(each) for nodes in terminals for node in nodes
        }
        self.feeds: dict[int, list[Feed]] = {level: [] for level in self.nominal_v}  # from the sources outward
        transformers = [self._windings(each, terminals) for each, terminals in elements if is_transformer(each)]
        self._follow(transformers)
        for winding in (winding for windings in transformers for winding in windings):
            self.nominal_v.setdefault(winding.level, winding.rated_v / (1 if winding.to_neutral else math.sqrt(3)))

    def connected(self, elements: Any) -> Connected:
        """Those that are enabled, each with its terminals."""
        return [(element, self._terminals(element)) for element in elements if element.Enabled]

    def _terminals(self, element: Any) -> list[Terminal]:
        nodes = [self._nodes[reference] for reference in element.NodeRef().tolist()]
        width = element.NumConductors()
        return [nodes[start : start + width] for start in range(0, len(nodes), width)]

    def _windings(self, transformer: Any, terminals: list[Terminal]) -> list[Winding]:
        alone, auto, windings = transformer.Phases == 1, type(transformer).__name__ == "AutoTrans", []
        neutral_ohms = getattr(transformer, "RNeut", [-1] * len(terminals))  # negative where it is not earthed
        for position, (nodes, kv, tap, connection, ohms) in enumerate(
            zip(terminals, transformer.kVs, transformer.Taps, transformer.Conns, neutral_ohms, strict=True)
        ):
            if buses_at([nodes]):
                # A winding's far end is earth, a neutral such as node 4, or another phase.
                ends = terminals[1] if auto and position == 0 else nodes  # a series winding ends on the common one
                neutrals = [
                    node
                    for node in (ends if alone else ends[-1:])
                    if node[1] not in PHASE_NUMBERS or node in self.conductors.neutrals
                ]
                delta = not alone and int(connection) != _WYE and not (auto and position < 2)
                earthed = not delta and any(node == EARTH or ohms >= 0 or node in self._wired for node in neutrals)
                level, to_neutral = self.level[buses_at([nodes])[0]], alone and bool(neutrals)
                rating = float(kv) * 1e3, float(tap)
                windings.append(Winding(transformer, level, nodes, *rating, to_neutral, delta, earthed, alone))
        return windings

    def _follow(self, transformers: list[list[Winding]]) -> None:
        """From the sources outward. An earthed wye beside a delta makes an earth, and wye to wye only passes one on."""
        at_level = defaultdict(list)
        for windings in transformers:
            for winding in windings:
                at_level[winding.level].append((winding, windings))
                if winding.earthed and any(other.delta for other in windings):
                    self.grounded.add(winding.level)
        fed = list(self.feeds)
        turns = {level: turn for turn, level in enumerate(fed)}
        for level in fed:
            for primary, windings in at_level[level]:
                for winding in windings:
                    if winding.level not in turns:
                        turns[winding.level] = len(fed)
                        fed.append(winding.level)
                    if turns[winding.level] > turns[level]:
                        self.feeds.setdefault(winding.level, []).append(Feed(primary, winding))
                        if winding.earthed and (winding.alone or (primary.earthed and level in self.grounded)):
                            self.grounded.add(winding.level)


def _source_v(source: Any, to_neutral: bool) -> float:
    """A source's kV is between neighbours among its phases, or across its one phase."""
    if source.Phases == 1:
        return float(source.BasekV) * 1e3 / (1 if to_neutral else math.sqrt(3))
    return float(source.BasekV) * 1e3 / (2 * math.sin(math.pi / source.Phases))
