"""One OpenDSS engine with one feeder in it, solved as its owner wrote it."""

import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from altdss import altdss
from dss import DSSException

from me.errors import InputError
from me.findings import Findings
from me.model.opendss.driven_loads import DrivenLoads
from me.model.opendss.script import TOO_MANY_CONTROL_ITERATIONS, ScriptReader
from me.model.opendss.survey import nodes_of, survey
from me.model.opendss.syntax import quoted
from me.model.opendss.wiring import Wiring, disabled, node_order
from me.phrases import short_path, some

_LEAST_ITERATIONS = 100  # the 8500-node feeder does not solve in OpenDSS's default of 15
_SETTLED_TOLERANCE = 1e-8
DIVERGED = "the power flow did not converge"
HUNTING = "the feeder's controls do not come to rest"
SWING_PU = 0.002
SOLVED = 1  # what KLU answers, unless the matrix is singular
_WHOLE_MATRIX = 2


class Circuit:
    """A feeder compiled and solved in an OpenDSS engine of its own."""

    def __init__(self, master: Path, findings: Findings) -> None:
        # These hold for every context in the process, and making a context would itself change directory.
        altdss.Settings.AllowChangeDir = False
        altdss.Settings.AllowEditor = False
        altdss.Settings.AllowDOScmd = False
        altdss.Settings.AllowForms = False
        self.swings = 0  # the solves that have been accepted at SWING_PU
        self.driven: list[DrivenLoads] = []
        self.engine: Any = altdss.NewContext()
        # Nothing that the reader lets through should write. If it does, it writes here.
        self._scratch = tempfile.TemporaryDirectory(prefix="me-")
        try:
            self.engine.Settings.DataPath = self._scratch.name
            self._compile(master, findings)
            wiring = Wiring(self.engine)
            self.series = wiring.series  # the lines and transformers that join buses, with their terminals
            self.feeder = survey(self.engine, wiring, master, findings)
            if not self.feeder.live.any():
                hint = "Check that its source is enabled, and that its pu is above 0."
                raise InputError(f"{short_path(master)} has no voltage at any bus. {hint}")
            self._correct_bases()
            head = self.feeder.head_bus
            self.head_base_pu = self.feeder.buses[head].base_v / wiring.nominal_v[wiring.level[head]]  # of its source
        except BaseException:
            self.close()
            raise

    def _compile(self, master: Path, findings: Findings) -> None:
        reader = ScriptReader(self.engine, findings)
        reader.read(master)
        if not self.engine.to_dss_python().NumCircuits:
            raise InputError(f"{short_path(master)} defines no circuit. Name the master file, which has `New Circuit`.")
        reader.loose_ends.review(self.engine, master, findings)
        solution = self.engine.Solution
        solution.MaxIterations = max(solution.MaxIterations, _LEAST_ITERATIONS)
        solution.MaxControlIterations = max(solution.MaxControlIterations, _LEAST_ITERATIONS)
        cause = self.settle()
        if loose := self._nodes_with_no_admittance():
            raise InputError(
                f"{short_path(master)} has no solution, since no line reaches {some(loose)} and what is there has "
                "0 kW. Correct the bus or the phases of that element, or remove it."
            )
        if cause:
            raise InputError(f"{short_path(master)} compiles, but {cause}. Make it solve in OpenDSS first.")
        self._open_disabled_switches()

    def _correct_bases(self) -> None:
        """The engine's tolerance is in per unit of its own bases, and it exports them to CIM."""
        for name, stated_kv in zip(self.engine.BusNames(), self.engine.Bus.kVBase().tolist(), strict=True):
            bus = self.feeder.buses.get(name)
            if bus and bus.base_v != stated_kv * 1e3:
                self.engine.Command(f"setkvbase bus={quoted(name)} kvln={bus.base_v / 1e3}")

    def _nodes_with_no_admittance(self) -> list[str]:
        """With one of them the matrix is singular, and OpenDSS gives whatever was in its memory as the solution."""
        matrix = self.engine.to_dss_python().YMatrix.GetCompressedYMatrix(False)
        if matrix is None:
            return []
        values, rows, _ = matrix
        held = set(rows[values != 0].tolist())
        return [f"{bus}.{number}" for row, (bus, number) in enumerate(node_order(self.engine)) if row not in held]

    def _open_disabled_switches(self) -> None:
        """A tie that is disabled becomes one that is open, so that it can be closed without renumbering the nodes."""
        nodes = set(node_order(self.engine))
        self._ties = [
            line
            for line in disabled(self.engine.Line)
            if line.Switch
            if nodes.issuperset([*nodes_of(line.Bus1, line.Phases), *nodes_of(line.Bus2, line.Phases)])
        ]
        for line in self._ties:
            line.Enabled = True
            line.Open(1, 0)
            line.Open(2, 0)
        if self._ties:
            self.settle()

    def disable_ties(self) -> None:
        """For a run that closes none. Open ties fill the matrix in, which slows the 8500-node feeder by a sixth."""
        switched = {control.SwitchedObj.Name for control in self.engine.SwtControl if control.SwitchedObj is not None}
        for line in self._ties:
            line.Enabled = line.Name in switched

    def drive(self, rows: Sequence[int]) -> DrivenLoads:
        """From now on, the Loads at these places draw the powers that the result is given."""
        self.driven.append(DrivenLoads(self.engine, rows))
        return self.driven[-1]

    def hand_over_powers(self) -> None:
        for loads in self.driven:
            loads.hand_over()

    def build_matrix(self) -> None:
        """The whole of it, and with it the order of nodes."""
        self.hand_over_powers()
        self.engine.Solution.BuildYMatrix(_WHOLE_MATRIX, True)

    def update_matrix(self) -> None:
        """As a solve would, if anything in it has changed."""
        solution = self.engine.Solution
        if solution.SystemYChanged:
            self.build_matrix()
        # A tap that waits to change single entries is left out of a new matrix, and OpenDSS does not tell of one. In
        # its last round of control, it sees to them and lets no control act.
        self.hand_over_powers()
        iteration, solution.ControlIterations = solution.ControlIterations, solution.MaxControlIterations
        solution.CheckControls()
        solution.ControlIterations = iteration

    def solve(self, controls: bool = True, attempt: Callable[[bool], str | None] | None = None) -> str | None:
        """Solve at the engine's present time, perhaps by another way to `attempt` it. Returns why, if it cannot."""
        attempt = attempt or self.attempt
        cause, solution = attempt(controls), self.engine.Solution
        if cause == DIVERGED and self._only_swings(attempt):
            tolerance, solution.Tolerance = solution.Tolerance, max(solution.Tolerance, SWING_PU)
            cause, solution.Tolerance = attempt(controls), tolerance
            self.swings += cause is None
        return cause

    def _only_swings(self, attempt: Callable[[bool], str | None]) -> bool:
        """Whether a whole further solve leaves the voltages where they are. A feeder that collapses drifts on.

        The power of some load models jumps at vminpu and vmaxpu. A load that sits there is thrown from side to side.
        """
        before_pu = self.engine.BusVMagPU()
        attempt(False)
        with np.errstate(invalid="ignore"):  # of voltages that have run away
            return bool(np.abs(self.engine.BusVMagPU() - before_pu).max() < SWING_PU)

    def attempt(self, controls: bool) -> str | None:
        """One solve by OpenDSS."""
        self.hand_over_powers()
        try:
            (self.engine.Solution.SolveSnap if controls else self.engine.Solution.SolveNoControl)()
        except DSSException as error:
            if error.args[0] == TOO_MANY_CONTROL_ITERATIONS:
                return HUNTING
            return "OpenDSS stopped: " + " ".join(str(error.args[1]).split()).rstrip(".")
        # OpenDSS raises nothing when it gives up, and counts NaN as converged. So it does voltages that a singular
        # matrix leaves as they were.
        if not self.engine.Solution.Converged or not np.isfinite(self.engine.YNodeVarray()).all():
            return DIVERGED
        if self.engine.YMatrix.SolveSystem(np.empty(self.engine.NumNodes + 1, dtype=complex)) != SOLVED:
            return f"nothing holds the voltage of {some(self._nodes_with_no_admittance() or ['a node'])}"
        return None

    def settle(self, controls: bool = True) -> str | None:
        """Solve, and then on to a tight tolerance, so that steps with no change do not creep."""
        if cause := self.solve(controls):
            return cause
        solution = self.engine.Solution
        tolerance, solution.Tolerance = solution.Tolerance, min(solution.Tolerance, _SETTLED_TOLERANCE)
        solution.SolveNoControl()
        solution.Tolerance = tolerance
        return None

    def start_afresh(self) -> None:
        """Each solve starts from the last, so NaN or runaway voltages would stay. A direct solve needs no start."""
        self.hand_over_powers()
        self.engine.Solution.SolveDirect()

    def close(self) -> None:
        self.engine.ClearAll()  # a dropped context would keep its memory
        self._scratch.cleanup()
