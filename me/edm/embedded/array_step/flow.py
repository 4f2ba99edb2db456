"""OpenDSS's iteration, V = Y⁻¹·I(V), with the currents I as arrays. It is held against OpenDSS's own currents."""

from typing import Any

import numpy as np

from me.arrays import Complexes
from me.edm.embedded.array_step.legs import Legs
from me.edm.embedded.array_step.occasion import Occasion
from me.edm.embedded.element_powers import ElementPowers
from me.edm.embedded.power_flow import PowerFlow
from me.edm.interface import Solver, Study
from me.model.opendss.circuit import HUNTING, SWING_PU
from me.model.opendss.solver_arrays import SolverArrays
from me.model.opendss.wiring import enabled, node_order
from me.phrases import iso

CHECK_EVERY = 100  # solves
_CURRENTS_AGREE = 1e-7  # as a share of a node's currents. Rounding gives less than 1e-12.
_LEAST_A = 1e-9


class ArrayFlow(PowerFlow):
    """The array path. A step that does not converge is left to OpenDSS, and so is all that follows a failed check."""

    def __init__(self, study: Study, elements: ElementPowers) -> None:
        super().__init__(study.circuit, elements, "")
        self.solver = Solver("arrays", "the arrays cover all that the feeder has")
        self._journal, self._engine = study.journal, study.circuit.engine
        engine, follows_shapes = self._engine, study.loads.settings.shapes is not None
        self._solution, self._matrix, self._arrays = engine.Solution, engine.YMatrix, SolverArrays(engine)
        self._sources = [(source, source.NodeRef()) for source in enabled(engine, "Vsource", "Isource")]
        self._stores_energy = follows_shapes and bool(enabled(engine, "Storage"))
        self._controls_read_power = _controls_read_power(engine)
        self._occasion = Occasion(engine, follows_shapes)
        self._legs = Legs(engine, elements)
        self._probed_for: object = None
        self._driven: list[object] = []
        self._injected_a: Complexes | None = None  # by the legs, if it was the arrays that gave the last solution
        self._solves_to_check = 0
        self.follow_circuit()

    def solve(self, controls: bool, moved: bool) -> str | None:
        if self.solver.path != "arrays":
            return super().solve(controls, moved)
        solution = self._solution
        with np.errstate(all="ignore"):  # of legs with no voltage, and of voltages that run away
            self._follow_powers()
            if moved or solution.SystemYChanged:
                self._follow_matrix()
            if not controls:
                return self._solve_once()
            solution.InitSnap()
            for iteration in range(1, solution.MaxControlIterations):
                solution.ControlIterations = iteration
                if cause := self._solve_once():
                    return cause
                solution.Sample_DoControlActions()
                if solution.ControlActionsDone:
                    return None
                self._follow_matrix()
            solution.ControlIterations += 1
            return self._solve_once() or HUNTING

    def element_powers(self) -> Complexes:
        if self._injected_a is None:
            return super().element_powers()
        with np.errstate(divide="ignore", invalid="ignore"):
            return self._legs.powers(self._arrays.voltages_v())

    def losses_w(self) -> float:
        """What the sources and the legs put into the lines and transformers."""
        if self._injected_a is None:
            return super().losses_w()
        voltages_v = self._arrays.voltages_v()
        drawn_w = sum(np.vdot(source.Currents(), voltages_v[nodes]).real for source, nodes in self._sources)
        return float(np.vdot(self._injected_a, voltages_v).real - self._legs.in_matrix_w(voltages_v) - drawn_w)

    def follow_circuit(self) -> None:
        self._injected_a = None
        self._follow_powers()
        self._follow_matrix()

    def follow_loads(self) -> None:
        in_matrix_va, self._legs = self._legs.in_matrix_va, Legs(self._engine, self._elements)
        self._legs.set_in_matrix(in_matrix_va)
        self._probed_for = None

    def finish_step(self) -> None:
        """OpenDSS fills and empties storage by the current that it last worked out."""
        if self._stores_energy and self.solver.path == "arrays":
            self._own_currents_a()
            self._probed_for = None

    def _follow_powers(self) -> None:
        """OpenDSS says what its own elements are to draw, since that takes its shapes, growth and dispatch."""
        legs, driven = self._legs, [each.powers for each in self._circuit.driven]
        if (occasion := self._occasion.now()) != self._probed_for:
            voltages_v = self._arrays.voltages_v()
            solved_v, voltages_v[:] = voltages_v.copy(), legs.probe_v
            self._solution.InitSnap()
            self._matrix.GetPCInjCurr()
            nominal_va, self._probed_for = legs.nominal_from(self._elements.read()), occasion
            voltages_v[:] = solved_v
        elif all(now is before for now, before in zip(driven, self._driven, strict=True)):
            return
        else:
            nominal_va = legs.nominal_va.copy()
        for loads in self._circuit.driven:
            nominal_va[loads.rows] = loads.powers
        legs.set_nominal(nominal_va)
        self._driven = list(driven)

    def _follow_matrix(self) -> None:
        self._circuit.update_matrix()
        self._legs.read_matrix()
        self._solves_to_check = 0

    def _solve_once(self) -> str | None:
        """With the controls held."""
        if self.solver.path == "arrays":
            start_v = self._arrays.voltages_v().copy()
            if self._controls_read_power:  # OpenDSS keeps an element's power until it has solved anew by itself
                self._solution.SolveDirect()
                self._arrays.voltages_v()[:] = start_v
            self._injected_a = self._iterate()
            if self._injected_a is not None and self._passes_check():
                return None
            self._injected_a, self._arrays.voltages_v()[:] = None, start_v
        self._matrix.LoadsNeedUpdating = True
        return self._circuit.solve(controls=False)

    def _iterate(self) -> Complexes | None:
        """Returns what the legs inject in the solution, or None if there is none."""
        matrix, solution = self._matrix, self._solution
        voltages_v, currents_a = self._arrays.voltages_v(), self._arrays.currents_a()
        matrix.ZeroInjCurr()
        matrix.GetSourceInjCurrents()
        sources_a, least = currents_a.copy(), solution.MinIterations
        for iteration in range(1, solution.MaxIterations + 1):
            injected_a = self._legs.injected_a(voltages_v)
            np.add(sources_a, injected_a, out=currents_a)
            matrix.SolveSystem()
            if matrix.CheckConvergence() and iteration >= least:
                return injected_a if np.isfinite(voltages_v.sum()) else None
        return None

    def _own_currents_a(self) -> Complexes:
        """What OpenDSS has the loads and the generation inject, at the present voltages."""
        self._circuit.hand_over_powers()
        self._matrix.LoadsNeedUpdating = True
        self._matrix.ZeroInjCurr()
        self._matrix.GetPCInjCurr()
        return self._arrays.currents_a()

    def _passes_check(self) -> bool:
        self._solves_to_check -= 1
        if self._solves_to_check >= 0:
            return True
        self._solves_to_check = CHECK_EVERY - 1
        if (difference := self._difference()) is None:
            return True
        why = f"at {iso(self._journal.time)} the arrays' check failed: {difference}"
        self.solver = Solver("opendss", why)
        self._journal.warn(f"OpenDSS solved the rest of the run by itself, since {why}.")
        return False

    def _difference(self) -> str | None:
        voltages_v = self._arrays.voltages_v()
        ours_a, own_a = self._legs.injected_a(voltages_v), self._own_currents_a()
        gaps_a = np.abs(ours_a - own_a)[1:]
        excess = gaps_a / (_CURRENTS_AGREE * self._legs.sizes_a(voltages_v)[1:] + _LEAST_A)
        if not excess[row := int(np.argmax(excess))] <= 1:
            bus, number = node_order(self._engine)[row]
            return f"their current at node {bus}.{number} was {gaps_a[row]:.3g} A from OpenDSS's"
        return None


def _controls_read_power(engine: Any) -> bool:
    if int(engine.Solution.ControlMode) < 0:
        return False
    return (
        any(each.Type_str.lower() not in ("voltage", "current", "time") for each in enabled(engine, "CapControl"))
        or any(each.Reversible or each.Cogen for each in enabled(engine, "RegControl"))
        or bool(enabled(engine, "Relay"))
    )
