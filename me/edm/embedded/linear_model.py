"""The power flow, linearised from its admittance matrix.

OpenDSS solves Y·V = I(V), where I is what the sources and loads inject. So a small current J from the DERs moves the
voltages by (Y − dI/dV)⁻¹·J. I is not analytic in V, so real and imaginary parts are unknowns of their own.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from me.arrays import Complexes, Floats, Indices
from me.edm.embedded.customer_loads import CustomerLoads
from me.edm.embedded.element_powers import ElementPowers
from me.edm.embedded.feeder_loads import FeederLoads
from me.edm.embedded.inverters import Inverters
from me.edm.embedded.meters import Meters
from me.edm.interface import Study
from me.findings import Findings
from me.model.der_ems import DEREM
from me.model.opendss.circuit import Circuit
from me.model.opendss.solver_arrays import SolverArrays
from me.model.opendss.survey import NODE_NUMBERS
from me.model.opendss.wiring import node_order
from me.record.journal import Journal

_NUDGE_V = 1e-3
_COLUMNS_AT_ONCE = 64
_LEAST_FLOW = 0.05  # of an export. A smaller change in a branch comes from losses, or from loads that feel the voltage.


class LinearModel(NamedTuple):
    """The power flow linearised in the DERs' P and Q, for node voltages and the power at the feeder head.

    DERs on the same phases of one bus share a column. The changes are for one W (index 0) or var (1) more drawn.
    """

    column_of: Indices  # for each DER-EM
    voltage_pu: Floats  # with every DER idle
    head_p_w: Floats
    voltage_change: Floats  # by W or var, node and column
    head_change: Floats  # by W or var, phase and column


class ExportModel(NamedTuple):
    """The power flow linearised in the exports of sets of DERs, for node voltages and the flows in branches.

    The changes have a column for each set, and are for one W more fed in.
    """

    voltages_v: Complexes  # of every node, with every DER idle
    branch_powers: Complexes  # of every branch, likewise
    customer_loads: Complexes
    voltage_change: Floats  # in pu
    branch_change: Any  # W + j·var, as a sparse array


def linear_model(study: Study, der_ems: Sequence[DEREM], rows: Indices) -> LinearModel:
    """For the feeder's nodes in `rows`, on a circuit of its own."""
    with closing(Circuit(study.circuit.feeder.path, Findings())) as circuit:
        flow = _Linearised(circuit, study, der_ems)
        head_p_w, head_of = flow.meters.feeder_head(flow.volts).real, _head_sensitivity(circuit, flow.volts)
        voltage_change, head_change = (np.empty((2, len(each), flow.points)) for each in (rows, head_p_w))
        for part, power in enumerate((1, 1j)):
            for columns, moved in flow.moves(sparse.eye_array(flow.points) * power):
                voltage_change[part, :, columns] = flow.voltage_change(moved)[rows]
                head_change[part, :, columns] = (head_of @ moved).real
    voltage_pu = circuit.feeder.service_pu(flow.phasors_pu)[rows]
    return LinearModel(flow.point_of, voltage_pu, head_p_w, voltage_change, head_change)


def export_model(study: Study, der_ems: Sequence[DEREM], shares: Any, nodes: Indices, branches: Indices) -> ExportModel:
    """For some of the feeder's nodes and branches. `shares` is sparse: the part that each DER-EM has in each set."""
    with closing(Circuit(study.circuit.feeder.path, Findings())) as circuit:
        flow = _Linearised(circuit, study, der_ems)
        elements = ElementPowers(circuit.engine)
        customer_loads = CustomerLoads(circuit, elements).of(elements.read())
        idle = flow.volts[flow.meters.node_rows], flow.meters.branches(flow.volts)[0], customer_loads
        ends, admittance = _branch_admittance(circuit, flow.meters.node_rows, branches)
        volts = flow.volts[:-1, None]
        amps = admittance @ volts
        voltage_change, blocks = np.empty((len(nodes), shares.shape[1])), []
        for columns, moved in flow.moves(-sparse.eye_array(flow.points, format="csc")[:, flow.point_of] @ shares):
            voltage_change[:, columns] = flow.voltage_change(moved)[nodes]
            change = moved[ends] * amps.conj() + volts[ends] * (admittance @ moved).conj()
            blocks.append(sparse.csr_array(change * (np.abs(change) > _LEAST_FLOW)))
    return ExportModel(*idle, voltage_change, sparse.hstack(blocks, format="csr"))


class _Linearised:
    """A circuit with the loads of the start and every DER idle, and how its voltages move with its controls held."""

    def __init__(self, circuit: Circuit, study: Study, der_ems: Sequence[DEREM]) -> None:
        FeederLoads(replace(study, circuit=circuit, journal=Journal(Findings(), study.clock.start_time)))
        circuit.settle()
        inverters = Inverters(circuit, der_ems)
        circuit.settle()
        self._circuit, self.meters, self.point_of = circuit, Meters(circuit), inverters.point_of
        self.volts = self.meters.voltages_v()
        self.phasors_pu = self.volts[self.meters.node_rows] / circuit.feeder.base_v
        self._currents = inverters.currents_per_va(self.volts)[:-1]
        self.points = self._currents.shape[1]

    @cached_property
    def _solver(self) -> Any:
        return splu(_jacobian(self._circuit.engine, self.volts[:-1]))

    def moves(self, drawn: Any) -> Iterator[tuple[slice, Complexes]]:
        """The change in the engine's voltages for some columns at a time of `drawn`, the points' powers.

        This upsets the circuit's currents, so read its meters first.
        """
        size = len(self.volts) - 1
        currents = sparse.csc_array(self._currents @ drawn.conj())
        for first in range(0, currents.shape[1], _COLUMNS_AT_ONCE):
            columns = slice(first, first + _COLUMNS_AT_ONCE)
            injected = currents[:, columns].toarray()
            solved = self._solver.solve(np.vstack([injected.real, injected.imag]))
            yield columns, solved[:size] + 1j * solved[size:]

    def voltage_change(self, moved: Complexes) -> Floats:
        """In pu, with a row for each of the feeder's nodes."""
        feeder = self._circuit.feeder
        moved_pu = moved[self.meters.node_rows].T / feeder.base_v
        return (feeder.service_pu(self.phasors_pu + moved_pu) - feeder.service_pu(self.phasors_pu - moved_pu)).T / 2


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
    arrays = SolverArrays(engine)
    engine_volts, engine_currents = arrays.voltages_v()[1:], arrays.currents_a()[1:]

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


def _branch_admittance(circuit: Circuit, node_rows: Indices, branches: Indices) -> tuple[Indices, Any]:
    """The engine's node at which each of some branches is measured, and the matrix from voltages to its current."""
    feeder, elements = circuit.feeder, circuit.engine.PDElement
    by_name = dict(zip(map(str.lower, elements.FullName()), elements, strict=True))
    chosen = [feeder.branches[row] for row in branches]
    ends = node_rows[[feeder.node_rows[branch.bus, branch.phase] for branch in chosen]]
    admittance = sparse.lil_array((len(chosen), circuit.engine.NumNodes + 1), dtype=complex)
    for row, branch in enumerate(chosen):
        if (element := by_name[branch.element]).Enabled:
            nodes = (element.NodeRef() - 1).tolist()  # ground is last
            of_conductor = element.YPrim().reshape(len(nodes), -1, order="F")[nodes.index(ends[row])]
            for node, siemens in zip(nodes, of_conductor.tolist(), strict=True):
                admittance[row, node] += siemens
    return ends, admittance.tocsr()[:, :-1]
