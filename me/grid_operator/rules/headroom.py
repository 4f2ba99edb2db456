"""How much room the voltages and the branches leave for exports."""

import numpy as np

from me.arrays import Complexes, Floats, Indices
from me.edm.embedded.linear_model import export_model
from me.grid_operator.rules.exporters import Exporters
from me.grid_operator.rules.rule import ServiceArea
from me.model.opendss.survey import DEAD_PU
from me.phrases import watts

_NO_EFFECT_PU = 1e-6


class Headroom:
    """The bounds effects @ export_w <= room: a row in pu for each node, and then one in VA for each branch."""

    def __init__(
        self,
        area: ServiceArea,
        exporters: Exporters,
        nodes: Indices,
        max_pu: float,
        branches: Indices,
        max_loading: float,
    ) -> None:
        self._feeder = feeder = area.site.feeder
        model = export_model(area.study, list(area.site.ders.values()), exporters.shares, nodes, branches)
        total = model.branch_change @ exporters.rating_w
        carrying = np.flatnonzero(total)
        self._nodes, self._max_pu, self._branches = nodes, max_pu, branches[carrying]
        self._ends = [feeder.node_rows[feeder.branches[row].bus, feeder.branches[row].phase] for row in self._branches]
        self._most_a = max_loading * area.rating_a[self._branches]
        # Each branch's power is turned so that exports add to its real part.
        self._turn = np.abs(total[carrying]) / total[carrying]
        self._flows = model.branch_change[carrying].multiply(self._turn[:, None]).tocsr()
        # Through a delta winding, exports on different phases add at an angle. They are counted as if in line.
        in_line = abs(self._flows).multiply(self._flows.real.sign()).toarray()
        self.effects: Floats = np.vstack([model.voltage_change, in_line])
        self.effects[np.abs(self.effects) * exporters.rating_w < _NO_EFFECT_PU] = 0
        self.idle = exporters.read(model.customer_loads, np.zeros(len(area.site.ders), dtype=complex))
        self.modelled = self.room(model.voltages_v, model.branch_powers, self.idle.export_w)

    def room(self, voltages_v: Complexes, branch_powers: Complexes, export_w: Floats) -> Floats:
        """With every exporter's meter at 0 W, and all else as in this measurement. NaN where that has no voltage."""
        voltages_v = np.where(np.abs(voltages_v) > DEAD_PU * self._feeder.base_v, voltages_v, np.nan)
        voltage_pu = self._feeder.service_pu(voltages_v / self._feeder.base_v)[self._nodes]
        voltage_pu -= self.effects[: len(self._nodes)] @ export_w
        flow = branch_powers[self._branches] * self._turn - self._flows @ export_w
        most_va = self._most_a * np.abs(voltages_v[self._ends])
        return np.concatenate(
            [self._max_pu - voltage_pu, np.sqrt(np.maximum(most_va**2 - flow.imag**2, 0)) - flow.real]
        )

    def describe(self, row: int, room: float) -> str:
        """A row that has no room."""
        if row < len(self._nodes):
            return f"{'.'.join(self._feeder.nodes[self._nodes[row]])} could reach {self._max_pu - room:.4f} pu"
        branch = self._feeder.branches[self._branches[row - len(self._nodes)]]
        return f"phase {branch.phase} of {branch.element} could be {watts(-room)} beyond max_loading"
