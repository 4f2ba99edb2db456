"""What a study's meters, flows and inverters usually stand at with no DERMS. Limits and curves are sized from that."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csr_array

from me.arrays import Floats
from me.components.component import Component, ComponentContext
from me.components.evidence.limits.places import PlaceFinder
from me.components.evidence.scope import Scope
from me.grid_operator.rules.rule import GridState
from me.inputs.targets import Terminals

_MOST_ELEMENTS = 100  # the most loaded are looked at, of those whose flow is back toward the source and of the others


class Element(NamedTuple):
    """A line or transformer."""

    name: str
    p_w: float
    loading: float
    ders: csr_array  # one row, with the share of each DER's power that it carries


@dataclass
class Usual:
    """Each value is the median over the survey."""

    customers: list[str]
    behind: csr_array  # a row for each customer, with a 1 for each of its DERs
    meters_w: Floats
    head_w: float
    elements: list[Element]  # the most loaded first
    # For each DER:
    own_w: Floats
    own_var: Floats
    voltage_pu: Floats
    feeds_in_w: Floats  # at its rating
    rated_va: Floats  # 0 if it has no inverter


class UsualRecorder(Component):
    """The recorder of a `Usual`."""

    def prepare(self, context: ComponentContext) -> None:
        simulation = self._simulation = context.simulation
        self._finder, self._terminals = (
            PlaceFinder(simulation),
            Terminals(simulation.inputs.identification, simulation.site.feeder),
        )
        self._seen: dict[str, list[Any]] = defaultdict(list)

    def on_measurement(self, grid: GridState) -> None:
        if np.isnan(grid.voltage_pu).all():
            return
        inputs, seen = self._simulation.inputs, self._seen
        self._terminals.see(grid.measurement.voltages_v)
        seen["voltage_pu"].append(self._terminals.voltage_pu(slice(0, len(inputs.drawn))))
        seen["own_w"].append(inputs.drawn.real.copy())
        seen["own_var"].append(inputs.drawn.imag.copy())
        seen["meters_w"].append(self._finder.places(()).read_w())
        seen["head_w"].append(grid.measurement.feeder_head.real.sum())
        seen["flows"].append(self._finder.element_flows())

    def found(self) -> Usual:
        medians: dict[str, Any] = {name: np.median(values, axis=0) for name, values in self._seen.items()}
        (p_w, _, loading), names = medians.pop("flows").T, self._simulation.site.feeder.elements
        order = [row for row in np.argsort(-loading, kind="stable").tolist() if loading[row] > 0]
        chosen = {row for sign in (-1, 1) for row in [each for each in order if sign * p_w[each] > 0][:_MOST_ELEMENTS]}
        below = self._simulation.area.elements.sections.cut_off  # none, of an element in a loop
        elements = [
            Element(names[row], float(p_w[row]), float(loading[row]), self._finder.places((names[row], "")).ders)
            for row in order
            if row in chosen and below([names[row]])
        ]
        customers, scope = self._finder.places(()), Scope(self._simulation)
        ratings: dict[str, Any] = {"feeds_in_w": scope.feeds_in_w, "rated_va": scope.rated_va}
        return Usual(list(customers.names), customers.ders, elements=elements, **medians, **ratings)
