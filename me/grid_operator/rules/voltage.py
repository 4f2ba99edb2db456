"""A rule on the voltage of every node."""

from dataclasses import dataclass, field
from typing import Annotated

import numpy as np
from pydantic import Field

from me.errors import InputError
from me.files.settings import Locations
from me.grid_operator.rules.rule import Concern, GridState, Rule, ServiceArea
from me.model.opendss.survey import DEAD_PU

_LEAST_EFFECT_PU_PER_W = 1e-9  # a megawatt must move a node by 0.001 pu, or no service could help it


@dataclass(kw_only=True)
class Voltage(Rule):
    """A rule on the voltages. Each node is the concern of the group whose power moves it most."""

    min_pu: float = 0.95
    max_pu: float = 1.05
    at: Locations | None = None
    ignore: Locations = field(default_factory=list)
    group: str | None = None
    hysteresis: Annotated[float, Field(ge=0)] = 0.005

    def review_scenario(self, area: ServiceArea, place: str) -> None:
        if self.min_pu + 2 * self.hysteresis >= self.max_pu:
            raise InputError(f"{place}: min_pu and max_pu leave no room for the hysteresis. Move them apart.")
        rows = area.rows_for(self.group, place)
        drops = -area.sensitivity.voltage_pu[rows]
        watched = area.site.locator.live_nodes(self.at, self.ignore, place) & (
            drops.max(axis=0) > _LEAST_EFFECT_PU_PER_W
        )
        if not watched.any():
            raise InputError(f"{place}: no group's DERs can move the voltage of these nodes. Widen `at`, or move DERs.")
        self._nodes, self._drop_pu_per_w = area.site.feeder.nodes, drops.max(axis=0)
        owners = drops.argmax(axis=0)
        self._watched = {area.groups[row]: np.flatnonzero(watched & (owners == n)) for n, row in enumerate(rows)}

    def assess(self, grid: GridState) -> list[Concern]:
        concerns = []
        pu = grid.voltage_pu
        for group, nodes in self._watched.items():
            nodes = nodes[pu[nodes] > DEAD_PU]
            if len(nodes):
                low, high = nodes[pu[nodes].argmin()], nodes[pu[nodes].argmax()]
                for node, excess, direction in ((low, self.min_pu - pu[low], -1), (high, pu[high] - self.max_pu, 1)):
                    cause = f"{'.'.join(self._nodes[node])} is at {pu[node]:.4f} pu"
                    concerns.append(Concern(group, excess, direction / self._drop_pu_per_w[node], cause))
        return concerns
