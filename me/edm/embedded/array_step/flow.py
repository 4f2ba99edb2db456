"""The array path: a step with OpenDSS's matrix and controls, and with currents that are held against OpenDSS's own."""

import numpy as np

from me.arrays import Complexes
from me.edm.embedded.array_step.iteration import Iteration
from me.edm.embedded.array_step.legs import Injection, Legs
from me.edm.embedded.array_step.occasion import Occasion
from me.edm.embedded.array_step.watched_powers import WatchedPowers
from me.edm.embedded.element_powers import ElementPowers
from me.edm.embedded.power_flow import PowerFlow
from me.edm.interface import Solver, Study
from me.model.opendss.circuit import DIVERGED, HUNTING
from me.model.opendss.solver_arrays import SolverArrays
from me.model.opendss.wiring import enabled, node_order
from me.phrases import iso

CHECK_EVERY = 100  # solves
_CURRENTS_AGREE, _LEAST_A = 1e-8, 1e-9  # the first as a share of a node's currents, of which rounding is about 1e-15
_ARRAYS = Solver("arrays", "the arrays cover all that the feeder has")


class ArrayFlow(PowerFlow):
    """The solver of a feeder that the arrays cover. All that follows a failed check is left to OpenDSS."""

    def __init__(self, study: Study, elements: ElementPowers) -> None:
        super().__init__(study.circuit, elements, "")
        self.solver, self._journal = _ARRAYS, study.journal
        self._engine = engine = study.circuit.engine
        self._solution, self._matrix, self._arrays = engine.Solution, engine.YMatrix, SolverArrays(engine)
        self._iteration, self._legs, self._watched = Iteration(engine), Legs(engine, elements), WatchedPowers(engine)
        self._sources = [(source, source.NodeRef()) for source in enabled(engine, "Vsource", "Isource")]
        follows_shapes = study.loads.settings.shapes is not None
        self._stores_energy = follows_shapes and bool(enabled(engine, "Storage"))
        self._occasion = Occasion(engine, follows_shapes)
        self._probed_for: object = None
        self._driven: list[Complexes] = []
        self._injection: Injection | None = None  # if it was the arrays that gave the last solution
        self._passed_at, self._has_unchecked = study.journal.time, False  # of the latest check, and the solves since
        self.follow_circuit()

    def solve(self, controls: bool, moved: bool) -> str | None:
        if self.solver is not _ARRAYS:
            return super().solve(controls, moved)
        self._follow_powers()
        if moved or self._solution.SystemYChanged:
            self._follow_matrix()
        return self._circuit.solve(controls, self._attempt)

    def solve_afresh(self, controls: bool) -> str | None:
        cause = super().solve_afresh(controls)
        self.follow_circuit()
        if cause is None and self.solver is _ARRAYS:
            self._passes_check()  # or arrays that never converge would go unnoticed
        return cause

    def element_powers(self) -> Complexes:
        if self._injection is None:
            return super().element_powers()
        return self._legs.powers(self._arrays.voltages_v(), self._injection.drawn_a)

    def losses_w(self) -> float:
        """What the sources and the legs put into the lines and transformers."""
        if self._injection is None:
            return super().losses_w()
        voltages_v = self._arrays.voltages_v()
        drawn_w = sum(np.vdot(source.Currents(), voltages_v[nodes]).real for source, nodes in self._sources)
        injected_w = np.vdot(self._injection.into_nodes_a, voltages_v).real
        return float(injected_w - self._legs.in_matrix_w(voltages_v) - drawn_w)

    def follow_circuit(self) -> None:
        self._injection = None
        self._follow_powers()
        self._follow_matrix()

    def follow_loads(self) -> None:
        in_matrix_va, self._legs = self._legs.in_matrix_va, Legs(self._engine, self._elements)
        self._legs.set_in_matrix(in_matrix_va)
        self._probed_for = None

    def finish_step(self) -> None:
        """OpenDSS fills and empties storage by the current that it last worked out."""
        if self._stores_energy:
            self._probed_for = None
            if self._injection is not None:
                self._ask_opendss()

    def _follow_powers(self) -> None:
        """OpenDSS says what the feeder's own elements are to draw, since that takes its shapes, growth and dispatch."""
        legs, driven = self._legs, [loads.powers for loads in self._circuit.driven]
        if (occasion := self._occasion.now()) != self._probed_for:
            voltages_v = self._arrays.voltages_v()
            solved_v, voltages_v[:] = voltages_v.copy(), legs.probe_v
            self._solution.InitSnap()
            self._matrix.GetPCInjCurr()
            nominal_va, self._probed_for = legs.nominal_from(self._elements.read()), occasion
            voltages_v[:] = solved_v
            self._read_sources()
        elif all(now is before for now, before in zip(driven, self._driven, strict=True)):
            return
        else:
            nominal_va = legs.nominal_va.copy()
        for loads in self._circuit.driven:
            nominal_va[loads.rows] = loads.powers
        legs.set_nominal(nominal_va)
        self._driven = driven

    def _follow_matrix(self) -> None:
        self._circuit.update_matrix()
        self._legs.read_matrix()
        self._read_sources()
        self._solves_to_check = 0

    def _read_sources(self) -> None:
        self._matrix.ZeroInjCurr()
        self._matrix.GetSourceInjCurrents()
        self._sources_a = self._arrays.currents_a().copy()

    def _attempt(self, controls: bool) -> str | None:
        """As `Circuit.attempt`: the controls look at each solution, until none of them acts."""
        if not controls:
            return self._solve_once()
        solution = self._solution
        solution.InitSnap()
        most = solution.MaxControlIterations
        for iteration in range(1, most + 1):
            solution.ControlIterations = iteration
            if (cause := self._solve_once()) or iteration == most:
                break
            solution.Sample_DoControlActions()
            if solution.ControlActionsDone:
                return None
            self._follow_matrix()
        return cause or HUNTING

    def _solve_once(self) -> str | None:
        """With the controls held."""
        if self.solver is _ARRAYS:
            start_v = self._arrays.voltages_v().copy()
            self._injection = self._iteration.solve(self._sources_a, self._legs)
            if self._injection is None:
                return DIVERGED
            if self._passes_check():
                self._watched.refresh()
                return None
            self._injection, self._arrays.voltages_v()[:] = None, start_v
        return self._circuit.attempt(controls=False)

    def _ask_opendss(self) -> Complexes:
        """Its own currents into the nodes, at the present voltages."""
        self._circuit.hand_over_powers()
        self._matrix.LoadsNeedUpdating = True
        self._matrix.ZeroInjCurr()
        self._matrix.GetSourceInjCurrents()
        self._matrix.GetPCInjCurr()
        return self._arrays.currents_a()

    @np.errstate(all="ignore")
    def _passes_check(self) -> bool:
        self._solves_to_check -= 1
        if self._solves_to_check >= 0:
            self._has_unchecked = True
            return True
        self._solves_to_check, voltages_v = CHECK_EVERY - 1, self._arrays.voltages_v()
        gaps_a = np.abs(self._sources_a + self._legs.injection(voltages_v).into_nodes_a - self._ask_opendss())[1:]
        sizes_a = (np.abs(self._sources_a) + self._legs.sizes_a(voltages_v))[1:]
        excess = gaps_a / (_CURRENTS_AGREE * sizes_a + _LEAST_A)
        if excess[row := int(np.argmax(excess))] <= 1:
            self._passed_at, self._has_unchecked = self._journal.time, False
            return True
        bus, number = node_order(self._engine)[row]
        why = (
            f"the arrays failed their check at {iso(self._journal.time)}, "
            f"with a current at node {bus}.{number} that was {gaps_a[row]:.3g} A from OpenDSS's own"
        )
        self.solver = Solver("opendss", why)
        warning = f"OpenDSS solved the rest of the run by itself, since {why}."
        if self._has_unchecked:
            warning += (
                f" The steps between that and the check at {iso(self._passed_at)} are in doubt. "
                "To be sure of them, run again with edm.solver set to opendss."
            )
        self._journal.warn(warning)
        return False
