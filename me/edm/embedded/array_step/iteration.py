"""OpenDSS's iteration V = Y⁻¹·I(V) and its rule for stopping, with the currents I from arrays."""

import math
from collections import deque
from typing import Any

import numpy as np

from me.arrays import Complexes, Floats
from me.edm.embedded.array_step.extrapolation import LEAST_ITERATES, MOST_ITERATES, extrapolated
from me.edm.embedded.array_step.legs import Injection, Legs
from me.model.opendss.circuit import SOLVED
from me.model.opendss.solver_arrays import SolverArrays
from me.model.opendss.wiring import node_order

_LEAST_V = 1e-30
_CLOSING_IN = 0.98  # an iteration whose changes fall less than this may be swinging


class Iteration:
    """The solver of one state of the circuit. It starts from the engine's voltages, and leaves its result there."""

    def __init__(self, engine: Any) -> None:
        self._solution, self._solve_system, self._arrays = (
            engine.Solution,
            engine.YMatrix.SolveSystem,
            SolverArrays(engine),
        )
        self._least, self._most = engine.Solution.MinIterations, engine.Solution.MaxIterations
        of_bus = dict(zip(engine.BusNames(), (1e3 * engine.Bus.kVBase()).tolist(), strict=True))
        base_v = np.array([1, *(of_bus[bus] for bus, _ in node_order(engine))])
        self._without_base, self._per_v = np.flatnonzero(base_v == 0), 1 / np.maximum(base_v, _LEAST_V)

    @np.errstate(all="ignore")  # of legs with no voltage, and of voltages that run away
    def solve(self, sources_a: Complexes, legs: Legs) -> Injection | None:
        """Returns the currents that gave the solution, or None if there is none."""
        voltages_v, currents_a = self._arrays.voltages_v(), self._arrays.currents_a()
        iterates_v, sizes_v = deque[Complexes](maxlen=MOST_ITERATES), np.abs(voltages_v)
        done, change_pu, tolerance_pu = 0, math.inf, self._solution.Tolerance
        while done < self._most:
            injection = legs.injection(voltages_v)
            np.add(sources_a, injection.into_nodes_a, out=currents_a)
            if self._solve_system() != SOLVED:
                return None
            before_v, sizes_v, done = sizes_v, np.abs(voltages_v), done + 1
            before_pu, change_pu = change_pu, self._change_pu(before_v, sizes_v) if done >= self._least else math.inf
            if change_pu <= tolerance_pu:
                return injection
            iterates_v.append(voltages_v.copy())
            if len(iterates_v) >= LEAST_ITERATES and change_pu < _CLOSING_IN * before_pu:
                skipped, further_v = extrapolated(iterates_v, self._per_v, tolerance_pu, self._most - done)
                if skipped:
                    voltages_v[:], sizes_v, done = further_v, np.abs(further_v), done + skipped
                    iterates_v.clear()
        return None

    def _change_pu(self, before_v: Floats, sizes_v: Floats) -> float:
        """NaN if a voltage has run away. At a bus with no base, it is a share of the voltage itself."""
        if len(self._without_base):
            self._per_v[self._without_base] = 1 / np.maximum(sizes_v[self._without_base], _LEAST_V)
        return float((np.abs(sizes_v - before_v) * self._per_v).max())
