"""Reads the solved circuit into arrays in the `Feeder`'s order."""

from functools import cached_property
from typing import Any

import numpy as np

from me.arrays import Complexes, Floats, Indices
from me.edm.embedded.flows import Flows, switched_elements
from me.model.opendss.circuit import Circuit
from me.model.opendss.survey import NODE_NUMBERS
from me.model.opendss.wiring import node_order


class Meters:
    """A reader of a solved circuit's voltages, flows, and tap, capacitor and switch positions.

    Make it after the last element has been added, since adding one may renumber the nodes.
    """

    def __init__(self, circuit: Circuit) -> None:
        self._engine = engine = circuit.engine
        self._feeder = feeder = circuit.feeder
        self._rows = rows = {node: row for row, node in enumerate(node_order(engine))}
        self.node_rows = np.array([rows[bus, NODE_NUMBERS[phase]] for bus, phase in feeder.nodes], dtype=np.intp)

        head_numbers = [NODE_NUMBERS[phase] for phase in feeder.head_phases]
        self._sources = [
            (source, source.NodeRef() - 1, np.equal.outer(head_numbers, source.NodeOrder()).astype(complex))
            for source in engine.Vsource
            if source.Enabled
        ]

        self._by_name = by_name = dict(zip(map(str.lower, engine.PDElement.FullName()), engine.PDElement, strict=True))
        regulators = {regulator.Transformer.FullName().lower(): regulator for regulator in engine.RegControl}
        self._controls = [
            (control.kind, (regulators if control.kind == "tap" else by_name)[control.element])
            for control in feeder.controls
        ]
        switched = switched_elements(engine)
        self._automatic = [
            row for row, each in enumerate(feeder.controls) if each.kind != "switch" or each.element in switched
        ]
        self.flows = Flows(circuit, rows, {control.element: by_name[control.element] for control in feeder.controls})

    @cached_property
    def _branch_places(self) -> tuple[Indices, Indices]:
        """Each branch's row among the voltages, and its column among all the elements' currents."""
        elements, branches = self._engine.PDElement, self._feeder.branches
        widths = elements.NumConductors() * elements.NumTerminals()
        first_column = dict(zip(self._by_name, (np.cumsum(widths) - widths).tolist(), strict=True))
        rows = [self._rows[branch.bus, NODE_NUMBERS[branch.phase]] for branch in branches]
        columns = [  # all of a disabled element's columns are zero
            first_column[branch.element] + (element.NodeRef().tolist().index(row + 1) if element.Enabled else 0)
            for branch, row in zip(branches, rows, strict=True)
            for element in [self._by_name[branch.element]]
        ]
        return np.array(rows, dtype=np.intp), np.array(columns, dtype=np.intp)

    def voltages_v(self) -> Complexes:
        """In the engine's order, with ground last. `node_rows` picks the feeder's nodes from them."""
        return np.append(self._engine.YNodeVarray(), 0)

    def feeder_head(self, voltages_v: Complexes) -> Complexes:
        """Of all the feeder's sources together. A source's power is negative while it feeds."""
        drawn = (by_phase @ (voltages_v[rows] * source.Currents().conj()) for source, rows, by_phase in self._sources)
        return np.asarray(-sum(drawn))

    def branches(self, voltages_v: Complexes) -> tuple[Complexes, Floats]:
        rows, columns = self._branch_places
        if not len(rows):
            return np.empty(0, dtype=complex), np.empty(0)
        currents_a = self._engine.PDElement.Currents()[columns]
        return voltages_v[rows] * currents_a.conj(), np.abs(currents_a)

    def positions(self) -> Floats:
        return np.array([_position(kind, element) for kind, element in self._controls], dtype=float)

    def positions_after(self, before: Floats) -> Floats:
        """If only the feeder's own controls have acted since. Most switches have none."""
        positions = before.copy()
        positions[self._automatic] = [_position(*self._controls[row]) for row in self._automatic]
        return positions


def _position(kind: str, element: Any) -> int:
    if kind == "tap":
        return int(element.TapNum)
    if not element.Enabled or any(element.IsOpen(terminal + 1, 0) for terminal in range(element.NumTerminals())):
        return 0
    return int(element.States.sum()) if kind == "capacitor" else 1
