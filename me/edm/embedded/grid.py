"""The feeder with its DER-EMs, solved one step at a time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from me.arrays import EMPTY, Complexes
from me.edm.embedded.array_step.coverage import not_covered
from me.edm.embedded.array_step.flow import ArrayFlow
from me.edm.embedded.controls import SOLVE_BOUND_CONTROLS, Controls, Hunting
from me.edm.embedded.customer_loads import CustomerLoads
from me.edm.embedded.element_powers import ElementPowers
from me.edm.embedded.feeder_loads import FeederLoads
from me.edm.embedded.inverters import Inverters
from me.edm.embedded.meters import Meters
from me.edm.embedded.operations import operate
from me.edm.embedded.power_flow import PowerFlow
from me.edm.interface import Measurement, Operation, Solution, Study
from me.model.der_ems import DEREM
from me.model.opendss.bases import is_plausible
from me.model.opendss.circuit import SWING_PU
from me.model.opendss.survey import DEAD_PU
from me.model.opendss.wiring import enabled
from me.phrases import count, number, power, some

SKIPS_IDLE_SOLVES = True  # False is the plain path, against which a test holds the shortcut


class Grid:
    """The time-series power flow of a feeder with its DER-EMs, solved in OpenDSS one step at a time."""

    def __init__(self, study: Study, loads: FeederLoads, der_ems: Sequence[DEREM], why_plain: str = "") -> None:
        """With `why_plain`, OpenDSS solves every step by itself."""
        self._circuit, self._feeder, self._journal = study.circuit, study.circuit.feeder, study.journal
        self._solution = study.circuit.engine.Solution
        self._loads, self._der_ems = loads, der_ems
        self._measures_branches = "branches" in study.tables
        self._inverters = Inverters(study.circuit, der_ems)
        self._circuit.settle(controls=False)
        engine = study.circuit.engine
        self._elements = elements = ElementPowers(engine)
        self._meters, self._customers = Meters(study.circuit), CustomerLoads(study.circuit, elements)
        self._customer_loads: Complexes | None = self._customers.of(elements.read())
        self._controls = Controls(study.circuit, loads.clock, study.clock.timestep_s)
        self._may_skip_solves = SKIPS_IDLE_SOLVES and not enabled(engine, *SOLVE_BOUND_CONTROLS)
        if not why_plain and (uncovered := list(dict.fromkeys(not_covered(engine)))):
            why_plain = f"the feeder has {some(uncovered, 3)}, which the arrays do not cover"
        self.flow = PowerFlow(study.circuit, elements, why_plain) if why_plain else ArrayFlow(study, elements)

        self._solved = self._operated = self._by_hand = self._loads_changed = self._was_tried = False
        self._is_strained = False  # whether the matrix may have a huge DER power in it
        self._read_voltages()
        self._sources = [(source, source.pu) for source in engine.Vsource if source.Enabled]
        self._positions = self._meters.positions()
        self._dead = np.abs(self._nodes_v) < DEAD_PU * self._feeder.base_v
        self._measurement: Measurement | None = None
        self._powers = self._drawn = np.zeros(len(der_ems), dtype=complex)
        self._short = np.zeros(len(der_ems), dtype=bool)

    def settle(self, powers: Complexes) -> Complexes | None:
        """Before the first step. Returns the nodes' voltages, or None if these powers have no solution."""
        self._inverters.set(powers)
        if self._circuit.solve(controls=False):
            self._recover()
            return None
        self._controls.settle()
        self._read_voltages()
        self._positions, self._customer_loads = self._meters.positions(), self._customers.of(self._elements.read())
        self.flow.follow_circuit()
        self._is_strained = self._inverters.strain_the_feeder(self._voltages_v)
        return self._nodes_v

    def operate(self, operation: Operation) -> None:
        """It shows in the next solve."""
        if operation.kind == "load":
            self._loads.step(operation.element, operation.value)
            self.flow.follow_loads()
        elif operation.kind == "source":
            first_pu = self._sources[0][1]
            if not is_plausible(first_pu):  # as in basekv=115 pu=0.108, where 1 pu is not the source's own kV
                first_pu /= self._circuit.head_base_pu
            for source, own_pu in self._sources:
                source.pu = own_pu if np.isnan(operation.value) else operation.value * own_pu / first_pu
        else:
            operate(self._circuit.engine, operation)
        self._operated = self._by_hand = True

    def trial(self, time: float, powers: Complexes) -> Complexes | None:
        """The nodes' voltages with the loads of `time`. No control acts, and nothing is noted."""
        self._move_to(time)
        self._was_tried = True
        self._set_powers(powers)
        self._solution.InitSnap()  # or loads would keep the values that their shapes had at the last full solve
        if self.flow.solve(controls=False, moved=self._operated) and self.flow.solve_afresh(controls=False):
            self._recover()
            return None
        return self._meters.voltages_v()[self._meters.node_rows]

    def _move_to(self, time: float) -> None:
        if not self._was_tried:
            self._loads_changed = self._loads.move_to(time)
            self._operated |= self._controls.move_to(time)

    def solve(self, time: float, powers: Complexes) -> None:
        """With the loads and powers of `time`, and then with each move that the controls make before the next step."""
        self._move_to(time)
        loads_changed, operated, is_as_solved = (
            self._loads_changed,
            self._operated,
            self._solved and not self._was_tried,
        )
        self._operated = self._was_tried = False
        same_powers = is_as_solved and (powers is self._powers or np.array_equal(powers, self._powers))
        is_idle = same_powers and self._may_skip_solves and not (loads_changed or operated)
        if not same_powers:
            self._set_powers(powers)
        self._powers, cause = powers, None
        is_new = not is_idle or self._controls.act()
        if is_new:
            cause = self._solve(time, is_idle or operated)
        if not cause and self._controls.are_waiting:
            moved, cause = self._follow_controls(time)
            is_new |= moved
        if not is_new:
            return
        self._solved, self._measurement, self._customer_loads = cause is None, None, None
        if cause:
            self._report_unsolved(cause, powers)
            self._recover()
        else:
            self._note_drawn(powers)
            self.flow.finish_step()
            self._loads.finish_step()

    def _follow_controls(self, time: float) -> tuple[bool, str | None]:
        """Solve after each move within the step. Returns whether there was one, and why if it has no solution."""
        moved = False
        try:
            for since_s in self._controls.moves():
                moved = True
                if cause := self._solve(round(time + since_s, 6), acted=True, controls=False):
                    return True, cause
        except Hunting as hunting:
            return True, str(hunting)
        return moved, None

    def _solve(self, time: float, acted: bool, controls: bool = True) -> str | None:
        """Returns the cause if there is no solution. `acted` is whether a control has moved since the last one."""
        swings, cause = self._circuit.swings, self.flow.solve(controls, acted)
        # A solve that swings is begun again, and with it the count of its rounds of control.
        acted = acted or self._solution.ControlIterations > 1 or self._circuit.swings > swings
        may_be_strained = acted or self._is_strained
        if cause:
            cause, acted = self.flow.solve_afresh(controls), True
        if not cause:
            self._read_voltages()
        self._is_strained = may_be_strained and (bool(cause) or self._inverters.strain_the_feeder(self._voltages_v))
        if self._circuit.swings:
            self._journal.warn(
                f"Some steps are solved only to {SWING_PU} pu, since the power flow swings between two states. "
                "The usual cause is a load at its vminpu or vmaxpu, where the power of its model jumps."
            )
        if acted:
            self._note_controls(time)
        return cause

    def _recover(self) -> None:
        self._inverters.set(np.zeros_like(self._powers))
        self._circuit.start_afresh()
        self._solution.SolveNoControl()
        self.flow.follow_circuit()

    def _set_powers(self, powers: Complexes) -> None:
        """A new matrix has the DER-EMs' powers of that moment in it. If those strained the feeder, a solve with others
        would creep and stop short, or run away. So the matrix then follows the powers until the strain is over.
        """
        self._inverters.set(powers)
        if self._is_strained:
            self._circuit.build_matrix()
            self.flow.follow_circuit()

    def _read_voltages(self) -> None:
        self._voltages_v = self._meters.voltages_v()
        self._nodes_v = self._voltages_v[self._meters.node_rows]

    def solution(self) -> Solution:
        return Solution(self._nodes_v, self._drawn) if self._solved else Solution(None, None)

    def measure(self, time: float) -> Measurement:
        """While nothing changes, it has the very arrays of the one before."""
        self._measurement = replace(self._measurement, time=time) if self._measurement else self._read_meters(time)
        return self._measurement

    def customer_loads(self) -> Complexes:
        if self._customer_loads is None:
            unsolved = np.full(len(self._feeder.customers), EMPTY)
            self._customer_loads = self._customers.of(self.flow.element_powers()) if self._solved else unsolved
        return self._customer_loads

    def _read_meters(self, time: float) -> Measurement:
        feeder = self._feeder
        if self._solved and self._measures_branches:
            branches = self._meters.branches(self._voltages_v)
        else:
            branches = np.full(len(feeder.branches), EMPTY), np.full(len(feeder.branches), np.nan)
        if not self._solved:
            voltages, head, ders = (np.full(len(of), EMPTY) for of in (feeder.nodes, feeder.head_phases, self._der_ems))
            return Measurement(time, voltages, head, ders, *branches, np.full(len(feeder.controls), np.nan))
        head, losses_w = self._meters.feeder_head(self._voltages_v), self.flow.losses_w()
        flows = self._meters.flows.at(self._voltages_v, self._positions)
        return Measurement(time, self._nodes_v, head, self._drawn, *branches, self._positions, None, losses_w, flows)

    def _report_unsolved(self, cause: str, powers: Complexes) -> None:
        message = f"The step has no solution: {cause}."
        if powers.any():
            largest = int(np.argmax(np.abs(powers)))
            der_em = self._der_ems[largest]
            message += (
                f" The largest DER power asked for is {power(powers[largest])}, of {der_em.name} at bus {der_em.bus}."
            )
        self._journal.event("unsolved", self._feeder.name, message)

    def _note_drawn(self, powers: Complexes) -> None:
        shares = self._inverters.share_drawn(self._voltages_v, self.flow.element_powers)
        if shares is None:
            self._drawn = powers
            self._short[:] = False
            return
        self._drawn = powers * shares
        short = (shares != 1) & (powers != 0)
        for index in np.flatnonzero(short & ~self._short).tolist():
            der_em = self._der_ems[index]
            self._journal.event(
                "undelivered",
                der_em.name,
                f"{der_em.name} drew {power(self._drawn[index])} of {power(powers[index])}: "
                f"the voltage at bus {der_em.bus} is outside {self._inverters.band(index)}.",
            )
        self._short = short

    def _note_controls(self, time: float) -> None:
        positions = self._meters.positions() if self._by_hand else self._meters.positions_after(self._positions)
        self._by_hand = False
        for index in np.flatnonzero(positions != self._positions):
            control = self._feeder.controls[index]
            change = f"went from {number(self._positions[index])} to {number(positions[index])}"
            self._journal.event("control", control.element, f"The {control.kind} {control.element} {change}.", time)
        self._positions = positions
        self._circuit.engine.Command("reset eventlog")

        dead = np.abs(self._nodes_v) < DEAD_PU * self._feeder.base_v
        for kind, change, changed in (
            ("outage", "lost", dead & ~self._dead),
            ("restored", "regained", ~dead & self._dead),
        ):
            if nodes := [".".join(self._feeder.nodes[index]) for index in np.flatnonzero(changed)]:
                self._journal.event(
                    kind, nodes[0], f"{count(len(nodes), 'node')} {change} voltage: {some(nodes)}.", time
                )
        self._dead = dead
