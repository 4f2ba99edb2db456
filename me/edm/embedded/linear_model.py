"""The power flow, linearised from its admittance matrix.

OpenDSS solves Y·V = I(V), where I is what the sources and loads inject. So a small current J from the DERs moves the
voltages by (Y − dI/dV)⁻¹·J. I is not analytic in V, so real and imaginary parts are unknowns of their own.
"""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from me.arrays import Complexes, Floats, Indices
from me.edm.embedded.feeder_loads import FeederLoads
from me.edm.embedded.inverters import Inverters
from me.edm.embedded.meters import Meters
from me.edm.interface import Study
from me.findings import Findings
from me.model.der_ems import DEREM
from me.model.opendss.circuit import Circuit
from me.model.opendss.survey import NODE_NUMBERS
from me.model.opendss.wiring import node_order
from me.record.journal import Journal

_NUDGE_V = 1e-3
_COLUMNS_AT_ONCE = 64


class LinearModel(NamedTuple):
    """The power flow linearised in the DERs' P and Q, for node voltages and the power at the feeder head.

    DERs on the same phases of one bus share a column. The changes are for one W (index 0) or var (1) more drawn.
    """

    column_of: Indices  # for each DER-EM
    voltage_pu: Floats  # with every DER idle
    head_p_w: Floats
    voltage_change: Floats  # by W or var, node and column
    head_change: Floats  # by W or var, phase and column


def linear_model(study: Study, der_ems: Sequence[DEREM], rows: Indices) -> LinearModel:
    """For the feeder's nodes in `rows`, on a circuit of its own with the loads of the start and its controls held."""
    with closing(Circuit(study.circuit.feeder.path, Findings())) as circuit:
        FeederLoads(replace(study, circuit=circuit, journal=Journal(Findings(), study.clock.start_time)))
        circuit.settle()
        inverters = Inverters(circuit, der_ems)
        circuit.settle()
        meters, feeder = Meters(circuit), circuit.feeder
        volts, head_p_w = meters.voltages_v(), meters.feeder_head().real
        solver = splu(_jacobian(circuit.engine, volts[:-1]))
        head_of = _head_sensitivity(circuit, volts)

    size, currents = len(volts) - 1, inverters.currents_per_va(volts)[:-1]
    phasors_pu = volts[meters.node_rows] / feeder.base_v
    voltage_change, head_change = (np.empty((2, len(each), currents.shape[1])) for each in (rows, head_p_w))
    for part, power in enumerate((1, 1j)):
        for first in range(0, currents.shape[1], _COLUMNS_AT_ONCE):
            columns = slice(first, first + _COLUMNS_AT_ONCE)
            injected = currents[:, columns].toarray() * np.conj(power)
            solved = solver.solve(np.vstack([injected.real, injected.imag]))
            moved = solved[:size] + 1j * solved[size:]
            moved_pu = moved[meters.node_rows].T / feeder.base_v
            across = feeder.service_pu(phasors_pu + moved_pu) - feeder.service_pu(phasors_pu - moved_pu)
            voltage_change[part, :, columns] = across.T[rows] / 2
            head_change[part, :, columns] = (head_of @ moved).real
    return LinearModel(inverters.point_of, feeder.service_pu(phasors_pu)[rows], head_p_w, voltage_change, head_change)


def _jacobian(engine: Any, volts: Complexes) -> Any:
    admittance = sparse.csc_array(engine.YMatrix.GetCompressedYMatrix(), shape=(len(volts),) * 2)
    by_real, by_imaginary = (unit * admittance - _injection_slopes(engine, volts, unit) for unit in (1, 1j))
    return sparse.block_array([[by_real.real, by_imaginary.real], [by_real.imag, by_imaginary.imag]], format="csc")


def _injection_slopes(engine: Any, volts: Complexes, unit: complex) -> Any:
    """dI/dV along `unit`, asked of OpenDSS so that it holds for every kind of load and generator.

    An element injects only at its own bus, so one node of every bus can be nudged at once.
    """
    matrix, buses, seen = engine.YMatrix, [bus for bus, _ in node_order(engine)], Counter[str]()
    places = np.array([seen.update([bus]) or seen[bus] for bus in buses])
    bus_numbers = np.unique(buses, return_inverse=True)[1]
    ffi = engine._api_util.ffi  # noqa: SLF001 - altdss returns pointers, and keeps their reader private
    engine_volts, engine_currents = (
        np.frombuffer(ffi.buffer(pointer, 16 * (len(volts) + 1)), dtype=complex)[1:]
        for pointer in (matrix.GetVPointer(), matrix.GetIPointer())
    )

    def injected(at_volts: Complexes) -> Complexes:
        engine_volts[:] = at_volts
        matrix.ZeroInjCurr()
        matrix.GetPCInjCurr()
        return engine_currents.copy()

    slopes = sparse.csc_array((len(volts),) * 2, dtype=complex)
    for place in range(1, places.max() + 1):
        nudged = places == place
        nudge = nudged * (unit * _NUDGE_V)
        slope = (injected(volts + nudge) - injected(volts - nudge)) / (2 * _NUDGE_V)
        nudged_node = np.zeros(len(seen), dtype=np.intp)
        nudged_node[bus_numbers[nudged]] = np.flatnonzero(nudged)
        at = np.flatnonzero(slope)
        slopes += sparse.csc_array((slope[at], (at, nudged_node[bus_numbers[at]])), shape=slopes.shape)
    engine_volts[:] = volts
    return slopes


def _head_sensitivity(circuit: Circuit, volts: Complexes) -> Complexes:
    """H, such that the real part of H·ΔV is the change in each phase's power, −Σ V·conj(I) over the sources."""
    numbers = [NODE_NUMBERS[phase] for phase in circuit.feeder.head_phases]
    head = np.zeros((len(numbers), len(volts)), dtype=complex)
    for source in filter(lambda source: source.Enabled, circuit.engine.Vsource):
        nodes = source.NodeRef() - 1  # ground is last
        admittance = source.YPrim().reshape(len(nodes), -1, order="F")
        by_conductor = np.diag(source.Currents().conj()) + volts[nodes, None].conj() * admittance
        np.add.at(head.T, nodes, -(np.equal.outer(numbers, source.NodeOrder()) @ by_conductor).T)
    return head[:, :-1]
