"""Which DERs the standing order `max_loading` is about at present."""

from __future__ import annotations

import numpy as np

from me.arrays import Flags
from me.components.component import Component, ComponentContext
from me.components.evidence.limits.places import PlaceFinder
from me.deferred import sparse

# Shares of max_loading. An element is watched once it has passed the first, and a DERMS may act from the second on.
_WATCHED, _NEAR = 0.5, 0.85


class Strain(Component):
    """The watch on heavily loaded elements. Its flags are by the sign of a change of power, and for each DER."""

    measures = ()

    def prepare(self, context: ComponentContext) -> None:
        self._simulation = simulation = context.simulation
        self._finder, self._elements = PlaceFinder(simulation), simulation.area.elements
        self._names, each = list(self._elements.by_name), self._elements.by_name.values()
        self._rating_va, self._phases = np.array([(one.rating_va, len(one.phases)) for one in each]).reshape(-1, 2).T
        self._is_watched, self._watched = np.zeros(len(self._names), dtype=bool), np.empty(0, dtype=np.intp)
        self._below = sparse.csr_array((0, len(context.ders)))
        self.relieves = {sign: np.zeros(len(context.ders), dtype=bool) for sign in (-1, 1)}  # an element needs it
        self.barred = dict(self.relieves)  # an element has no room for it

    def after_step(self, time: float) -> None:
        inputs, most = self._simulation.inputs, self._simulation.site.max_loading or np.inf
        p_w, q_var, loading = self._finder.element_flows().T
        self._watch(np.flatnonzero((loading >= _WATCHED * most) & ~self._is_watched))
        rows, change = self._watched, inputs.dispatch.commanded_change(inputs.drawn)
        flow = (p_w + 1j * q_var)[rows]
        unasked = flow if change is None else flow - self._below @ change
        relief = (np.abs(unasked) - np.abs(flow)) / self._rating_va[rows]
        would_be = loading[rows] + np.maximum(relief, relief * self._phases[rows])  # all of it may be on one phase
        for sign in (-1, 1):
            self.relieves[sign] = self._ders_below((would_be >= _NEAR * most) & (sign * unasked.real < 0))
            self.barred[sign] = self._ders_below((loading[rows] >= _NEAR * most) & (sign * flow.real > 0))

    def _ders_below(self, elements: Flags) -> Flags:
        return np.asarray(elements.astype(float) @ self._below > 0)

    def _watch(self, rows: np.ndarray) -> None:
        if len(rows):
            self._is_watched[rows], self._watched = True, np.append(self._watched, rows)
            self._below = sparse.csr_array(
                sparse.vstack([self._below, *(self._shares(self._names[row]) for row in rows)])
            )

    def _shares(self, element: str) -> sparse.csr_array:
        return self._finder.places((element, "")).ders
