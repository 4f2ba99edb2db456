"""The flows through the elements, worked out from a measurement's voltages only if they are asked for.

OpenDSS gives a current only until the next solve, and a DERMS may look much later. But an element's currents are its
admittances times its voltages, and only a tap or a switch changes the admittances.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from me.arrays import Complexes, Floats, Indices
from me.deferred import sparse
from me.model.opendss.circuit import Circuit
from me.model.opendss.conductors import EARTH, Point
from me.model.opendss.elements import Elements, admittances_s

Matrices = Callable[[Elements], tuple["sparse.csr_array", Indices]]  # from voltages to each current; and its node


def switched_elements(engine: Any) -> dict[str, Any]:
    """Those that protection or a switch control can open, by name."""
    devices = (*engine.Fuse, *engine.Relay, *engine.Recloser, *engine.SwtControl)
    return {on.FullName().lower(): on for each in devices if (on := each.SwitchedObj) is not None}


class Flows:
    """The keeper of the admittances that have changed during a run."""

    def __init__(self, circuit: Circuit, node_rows: Mapping[Point, int], movable: Mapping[str, object]) -> None:
        """`movable` has the element of each of the feeder's controls."""
        switched = switched_elements(circuit.engine)
        lines = {each.element for each in circuit.feeder.controls if each.kind == "switch"}
        self._controls, self._movable = circuit.feeder.controls, {**switched, **movable}
        self._unwatched = [name for name in switched if name not in lines]  # no position tells that they have opened
        self._are_switches = np.array([each.kind == "switch" for each in self._controls], dtype=bool)
        self._positions = np.full(len(self._controls), np.nan)
        self._changed: dict[str, Complexes] = {}
        self._layout = cache(partial(_Layout, node_rows))

    def at(self, voltages_v: Complexes, positions: Floats) -> Callable[[Elements], Floats]:
        """Right after a solve. `positions` is the same array for as long as no control has acted."""
        if positions is not self._positions:
            # An open switch may have opened a further phase.
            rows = np.flatnonzero((positions != self._positions) | (self._are_switches & (positions == 0))).tolist()
            names = [*(self._controls[row].element for row in rows), *self._unwatched]
            self._changed = changed = self._changed | {name: admittances_s(self._movable[name]) for name in names}
            self._matrices: Matrices = cache(lambda elements: self._layout(elements).matrices(changed))
            self._positions = positions
        return partial(_totals, self._matrices, voltages_v)


def _totals(matrices: Matrices, voltages_v: Complexes, elements: Elements) -> Floats:
    matrix, nodes = matrices(elements)
    currents_a = matrix @ voltages_v
    return elements.totals(voltages_v[nodes] * currents_a.conj(), np.abs(currents_a))


class _Layout:
    """The elements' admittances as one sparse matrix, with a row for each meter and a column for each node."""

    def __init__(self, node_rows: Mapping[Point, int], elements: Elements) -> None:
        columns_of, self._primitives = {**node_rows, EARTH: len(node_rows)}, elements.primitives
        self._spans: dict[str, slice] = {}
        columns, starts, nodes = [], [0], []
        for name, (own, metered, _) in self._primitives.items():
            self._spans[name] = slice(starts[-1], starts[-1] + len(own) * len(metered))
            for conductor in metered:
                columns += [columns_of[node] for node in own]
                starts.append(len(columns))
                nodes.append(columns_of[own[conductor]])
        self._columns, self._starts, self._nodes = (np.array(each, dtype=np.intp) for each in (columns, starts, nodes))
        self._shape = len(nodes), len(columns_of)
        self._values = np.empty(len(columns), dtype=complex)
        self._write(self._values, {name: each.admittances_s for name, each in self._primitives.items()})

    def matrices(self, changed: Mapping[str, Complexes]) -> tuple[sparse.csr_array, Indices]:
        self._write(values := self._values.copy(), changed)
        return sparse.csr_array((values, self._columns, self._starts), shape=self._shape), self._nodes

    def _write(self, values: Complexes, admittances: Mapping[str, Complexes]) -> None:
        for name in admittances.keys() & self._spans:
            values[self._spans[name]] = admittances[name][self._primitives[name].metered].ravel()
