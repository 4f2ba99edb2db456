"""The legs of a circuit's loads and generation, and the currents that they put into its nodes.

A leg is a pair of nodes with an equal share of an element between them. OpenDSS has an admittance for each leg in its
matrix, so what it injects is the difference between the current of that admittance and the leg's true current.
"""

import math
from collections import defaultdict
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Complexes, Floats, Summer
from me.edm.embedded.array_step import load_models
from me.edm.embedded.array_step.load_models import LoadModel, Terms
from me.edm.embedded.element_powers import GENERATION, ElementPowers
from me.model.opendss.buses import legs_of
from me.model.opendss.wiring import enabled

_FLOATING_NEUTRAL = 1e-6  # of a wye load's admittance, which OpenDSS puts between its neutral and ground
_PROBE_V = 1e-3
_LEAST_CHANGE_VA = 1e-6  # a smaller one may be rounding
_NO_EXPONENTS, _NO_ZIPV = (0.0,) * 2, (0.0,) * 7


class _Leg(NamedTuple):
    element: int  # its row in `ElementPowers`
    near: int  # a place in the engine's voltages, where 0 is ground
    far: int
    base_v: float
    share: float  # of the element's power at 1 pu
    band_pu: tuple[float, float, float] = (0, 0, 0)
    rated_var: float = 0
    exponents: tuple[float, ...] = _NO_EXPONENTS
    zipv: tuple[float, ...] = _NO_ZIPV


class Injection(NamedTuple):
    """The legs' currents at some voltages."""

    drawn_a: Complexes  # by each leg
    into_nodes_a: Complexes  # Ground, which is first, has a number that means nothing.


class Legs:
    """All the legs, as arrays that are sorted by load model."""

    def __init__(self, engine: Any, elements: ElementPowers) -> None:
        by_model: dict[LoadModel, list[_Leg]] = defaultdict(list)
        self._loads, self._generation = engine.Load, enabled(engine, *GENERATION)
        for load in enabled(engine, "Load"):
            _add_load(by_model, load, elements.rows[load.FullName().lower()])
        self._generation_rows = [elements.rows[each.FullName().lower()] for each in self._generation]
        for element, row in zip(self._generation, self._generation_rows, strict=True):
            _add_generation(by_model, element, row)

        legs = [leg for own in by_model.values() for leg in own]
        self._element, self._near, self._far = (np.array([leg[at] for leg in legs], dtype=np.intp) for at in range(3))
        self._per_v = 1 / np.array([leg.base_v for leg in legs])
        self._siemens_per_va = np.array([leg.share for leg in legs]) * self._per_v**2
        ends = np.cumsum([0, *map(len, by_model.values())]).tolist()
        self._models = [
            (model, slice(*span), _terms(own))
            for (model, own), span in zip(by_model.items(), pairwise(ends), strict=True)
        ]
        self._to_far = self._far.nonzero()[0]  # most legs end at ground, whose current counts for nothing
        nodes = engine.NumNodes + 1
        self._by_node = Summer(np.concatenate([self._near, self._far[self._to_far]]), nodes)
        self._by_element = Summer(self._element, len(elements.rows))

        self.nominal_va: Complexes = np.zeros(len(elements.rows), dtype=complex)  # of each element, at 1 pu
        self._nominal_s = np.zeros(len(legs), dtype=complex)
        self.in_matrix_va = self.nominal_va.copy()
        self._in_matrix_s = self._nominal_s.copy()
        self._prepare_probe(nodes)

    def set_nominal(self, nominal_va: Complexes) -> None:
        self.nominal_va, self._nominal_s = nominal_va, self._admittances_s(nominal_va)

    def read_matrix(self) -> None:
        """After the matrix may have changed. A new matrix has each load at its nominal power of that moment.

        A tap changes only its own entries, and OpenDSS does not say which it has done. One load tells for all.
        """
        loads, in_matrix_va = len(self._loads), self.in_matrix_va.copy()
        before_va, nominal_va = in_matrix_va[:loads], self.nominal_va[:loads]
        changes_va = np.abs(nominal_va - before_va)
        if changes_va.max(initial=0) > _LEAST_CHANGE_VA:
            found_va = _in_matrix_va(self._loads[row := int(changes_va.argmax())])
            if abs(found_va - before_va[row]) < abs(found_va - nominal_va[row]):
                return
            before_va[:] = nominal_va
        in_matrix_va[self._generation_rows] = [_in_matrix_va(element) for element in self._generation]
        self.set_in_matrix(in_matrix_va)

    def set_in_matrix(self, in_matrix_va: Complexes) -> None:
        self.in_matrix_va, self._in_matrix_s = in_matrix_va, self._admittances_s(in_matrix_va)

    def injection(self, voltages_v: Complexes) -> Injection:
        across_v = self._across_v(voltages_v)
        drawn_a = self._drawn_a(across_v, self._nominal_s)
        currents_a = self._in_matrix_s * across_v - drawn_a
        return Injection(drawn_a, self._by_node(np.concatenate([currents_a, -currents_a[self._to_far]])))

    def sizes_a(self, voltages_v: Complexes) -> Floats:
        """For each node, how large the currents are of which `injection` is the difference."""
        sizes_a = (np.abs(self._in_matrix_s) + np.abs(self._nominal_s)) * (
            np.abs(voltages_v[self._near]) + np.abs(voltages_v[self._far])
        )
        return self._by_node(np.concatenate([sizes_a, sizes_a[self._to_far]])).real

    def powers(self, voltages_v: Complexes, drawn_a: Complexes) -> Complexes:
        """What each element draws. With the currents that gave the voltages, as in OpenDSS, all adds up."""
        return self._by_element(self._across_v(voltages_v) * drawn_a.conj())

    def in_matrix_w(self, voltages_v: Complexes) -> float:
        """What the legs' admittances in the matrix draw together."""
        across_v = self._across_v(voltages_v)
        return float(np.vdot(across_v, self._in_matrix_s * across_v).real)

    def nominal_from(self, probed_va: Complexes) -> Complexes:
        """Each element's nominal power, from what it draws at the voltages `probe_v`."""
        return probed_va * self._va_per_probed

    def _prepare_probe(self, nodes: int) -> None:
        """So far below its band, an element is an impedance. So an error of a model within its band cannot hide."""
        self.probe_v = _PROBE_V * np.exp(1j * np.arange(nodes)) * (np.arange(nodes) > 0)
        across_v = self._across_v(self.probe_v)
        with np.errstate(divide="ignore", invalid="ignore"):
            unit_a = self._drawn_a(across_v, self._admittances_s(np.full(len(self.nominal_va), 1 + 1j)))
            probed_per_va = self.powers(self.probe_v, unit_a).real
            self._va_per_probed = np.where(probed_per_va != 0, 1 / probed_per_va, 0)

    def _admittances_s(self, element_va: Complexes) -> Complexes:
        return np.asarray(element_va.conj()[self._element] * self._siemens_per_va)

    def _across_v(self, voltages_v: Complexes) -> Complexes:
        across_v = voltages_v[self._near]
        if len(self._to_far):
            across_v -= voltages_v[self._far]
        return across_v

    def _drawn_a(self, across_v: Complexes, nominal_s: Complexes) -> Complexes:
        pu, drawn_a = np.abs(across_v) * self._per_v, np.empty_like(across_v)
        for model, legs, terms in self._models:
            np.multiply(model(pu[legs], nominal_s[legs], terms), across_v[legs], out=drawn_a[legs])
        return drawn_a


def _base_v(element: Any) -> float:
    """An element's kV is between phases, unless it has one phase."""
    return float(element.kV * 1e3 / (math.sqrt(3) if element.Phases in (2, 3) and element.Conn_str == "wye" else 1))


def _in_matrix_va(element: Any) -> complex:
    """What the element's admittances in the matrix draw at 1 pu."""
    conductors = element.NumConductors()
    near, far = legs_of(element, range(conductors))[0]
    return complex(-element.YPrim()[near * conductors + far].conjugate() * _base_v(element) ** 2 * element.Phases)


def _add_load(by_model: dict[LoadModel, list[_Leg]], load: Any, row: int) -> None:
    model, base_v, nodes = load_models.BY_NUMBER[int(load.Model)], _base_v(load), load.NodeRef().tolist()
    pairs, band_pu = legs_of(load, nodes), (load.VLowpu, load.VMinpu, load.VMaxpu)
    exponents = (load.CVRWatts, load.CVRVars) if model is load_models.exponential else _NO_EXPONENTS
    zipv = tuple(load.ZIPV) if model is load_models.zip_shares else _NO_ZIPV
    leg = _Leg(row, 0, 0, base_v, 1 / len(pairs), band_pu, load.kvar * 1e3, exponents, zipv)
    by_model[model] += [leg._replace(near=near, far=far) for near, far in pairs]
    if nodes[-1] and load.Conn_str == "wye":
        by_model[load_models.no_current].append(_Leg(row, nodes[-1], 0, base_v, _FLOATING_NEUTRAL))


def _add_generation(by_model: dict[LoadModel, list[_Leg]], element: Any, row: int) -> None:
    model, pairs = load_models.BY_NUMBER[int(element.Model)], legs_of(element, element.NodeRef().tolist())
    if model is load_models.constant_power and element.Phases == 1 and element.Conn_str == "delta":
        model = load_models.generation_between_two_phases
    base_v, band_pu = _base_v(element), (0, element.VMinpu, element.VMaxpu)
    by_model[model] += [_Leg(row, near, far, base_v, 1 / len(pairs), band_pu) for near, far in pairs]


def _terms(legs: list[_Leg]) -> Terms:
    band_pu, exponents, zipv = (
        np.array([getattr(leg, name) for leg in legs], dtype=float).T.copy()
        for name in ("band_pu", "exponents", "zipv")
    )
    susceptances_s = np.array([-leg.rated_var * leg.share / leg.base_v**2 for leg in legs])
    return Terms(band_pu[0], band_pu[1], band_pu[2], susceptances_s, exponents, zipv)
