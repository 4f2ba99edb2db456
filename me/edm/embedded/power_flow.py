"""The power flow of a step as OpenDSS solves it by itself, which is the plain path."""

from me.arrays import Complexes
from me.edm.embedded.element_powers import ElementPowers
from me.edm.interface import Solver
from me.model.opendss.circuit import Circuit
from me.model.opendss.overview import losses_w

# A tap changes a few entries of the matrix, and KLU keeps its pivots. That takes a sixth of the time of a new matrix.
_REUSE_NUMERIC_FACTORIZATION = 3


class PowerFlow:
    """The solver of a circuit that has all its elements, and the reader of what depends on their currents."""

    def __init__(self, circuit: Circuit, elements: ElementPowers, why: str) -> None:
        self._circuit, self._elements = circuit, elements
        self.solver = Solver("opendss", why)
        circuit.engine.YMatrix.SolverOptions = _REUSE_NUMERIC_FACTORIZATION
        circuit.build_matrix()  # from which on the option holds

    def solve(self, controls: bool, moved: bool) -> str | None:
        """As `Circuit.solve`. `moved` is whether a tap, a capacitor or a switch may have moved since the last one."""
        return self._circuit.solve(controls)

    def solve_afresh(self, controls: bool) -> str | None:
        """After a solve that failed. On either path, it is OpenDSS that has the last word."""
        self._circuit.start_afresh()
        return self._circuit.solve(controls)

    def element_powers(self) -> Complexes:
        """In the order of `ElementPowers`."""
        return self._elements.read()

    def losses_w(self) -> float:
        return losses_w(self._circuit.engine)

    def follow_circuit(self) -> None:
        """Called after the circuit has been solved by itself."""
        self._circuit.update_matrix()

    def follow_loads(self) -> None:
        """Called after loads have been edited."""

    def finish_step(self) -> None:
        """Called before storage that follows a shape is filled or emptied."""
