"""DER-EMs in OpenDSS: one constant-power Load for each connection point, set without rebuilding the Y matrix."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from me.arrays import Complexes, Floats, Summer
from me.deferred import sparse
from me.edm.embedded.stand_ins import at_bus, in_place_of
from me.model.der_ems import DEREM
from me.model.feeder import Phases
from me.model.opendss.circuit import Circuit
from me.model.opendss.driven_loads import unscaled
from me.model.opendss.own_ders import der_controls, element_of
from me.model.opendss.survey import DEAD_PU
from me.model.opendss.wiring import node_order

_PREFIX = "me_connection_point_"
_STRAIN_PU = 0.2


class Inverters:
    """The DER-EMs of an OpenDSS circuit, as one constant-power Load for each connection point."""

    def __init__(self, circuit: Circuit, der_ems: Sequence[DEREM]) -> None:
        engine, buses = circuit.engine, circuit.feeder.buses
        points: dict[tuple[str, Phases, str], int] = {}
        places = [(em.bus, em.phases, em.element) for em in der_ems]
        self.point_of = np.array([points.setdefault(place, len(points)) for place in places], dtype=np.intp)
        self._points = len(points)
        self._by_point = Summer(self.point_of, len(points))

        fixed, first_row = unscaled(engine), len(engine.Load)
        self._stand_ins = [
            in_place_of(element_of(engine, element), buses[bus]) if element else at_bus(buses[bus], phases)
            for bus, phases, element in points
        ]
        legs: list[tuple[int, str, int, int, float]] = []
        for (bus, _, element), point in points.items():
            stand_in = self._stand_ins[point]
            engine.Command(f"new load.{_PREFIX}{point} {stand_in.properties} kw=0 kvar=0 {fixed}")
            legs += [(point, bus, *pair, stand_in.leg_v) for pair in stand_in.legs]
            if element:
                element_of(engine, element).Enabled = False
        for control in der_controls(engine) if any(em.element for em in der_ems) else ():
            control.Enabled = False
        circuit.build_matrix()
        self._loads = circuit.drive(range(first_row, first_row + len(points))) if points else None

        rows = {node: row for row, node in enumerate(node_order(engine))}
        self._leg_points = np.array([leg[0] for leg in legs], dtype=np.intp)
        self._leg_ends = (
            np.array([[rows.get((leg[1], end), -1) for end in leg[2:4]] for leg in legs], dtype=np.intp)
            .reshape(-1, 2)
            .T
        )
        self._leg_nominal_v = np.array([leg[4] for leg in legs])
        self._low_pu, self._high_pu = np.array([self._stand_ins[leg[0]].band_pu for leg in legs]).reshape(-1, 2).T

    def band(self, der_em: int) -> str:
        """Where a DER-EM holds its power, for a message."""
        return self._stand_ins[int(self.point_of[der_em])].band

    def set(self, powers: Complexes) -> None:
        if self._loads:
            self._loads.powers = self._by_point(powers)

    def currents_per_va(self, voltages_v: Complexes) -> sparse.csc_array:
        """Times the conjugate of each point's power, this gives the currents into the nodes of `voltages_v`."""
        across_v = voltages_v[self._leg_ends[0]] - voltages_v[self._leg_ends[1]]
        live = np.abs(across_v) > DEAD_PU * self._leg_nominal_v
        drawn = live / np.where(live, across_v, 1).conj() / np.bincount(self._leg_points)[self._leg_points]
        places = self._leg_ends.ravel() % len(voltages_v), np.tile(self._leg_points, 2)
        return sparse.csc_array((np.concatenate([-drawn, drawn]), places), shape=(len(voltages_v), self._points))

    def strain_the_feeder(self, voltages_v: Complexes) -> bool:
        """Whether a point that has a power is far from its usual voltage."""
        far = np.abs(self._legs_pu(voltages_v) - 1) > _STRAIN_PU
        return bool(self._loads and self._loads.powers[self._leg_points[far]].any())

    def _legs_pu(self, voltages_v: Complexes) -> Floats:
        across_v = voltages_v[self._leg_ends[0]] - voltages_v[self._leg_ends[1]]
        return np.asarray(np.abs(across_v) / self._leg_nominal_v)

    def share_drawn(self, voltages_v: Complexes, element_powers: Callable[[], Complexes]) -> Floats | None:
        """The share of its set power that each DER-EM drew, or None if all drew all of it.

        `voltages_v` is in the engine's order, with ground last.
        """
        legs_pu = self._legs_pu(voltages_v)
        outside = (legs_pu < self._low_pu) | (legs_pu > self._high_pu)
        if self._loads is None or not outside.any():
            return None
        legs_outside = np.bincount(self._leg_points, outside, self._points)
        shares = 1 - legs_outside / np.bincount(self._leg_points, minlength=self._points)
        loaded = (legs_outside > 0) & (self._loads.powers != 0)
        shares[loaded] = np.abs(element_powers()[self._loads.rows[loaded]] / self._loads.powers[loaded])
        return np.round(shares[self.point_of], 9)
