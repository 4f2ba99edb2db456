"""The embedded EDM's loop."""

from collections.abc import Sequence

from me.arrays import Complexes
from me.edm.embedded.feeder_loads import FeederLoads
from me.edm.embedded.grid import Grid
from me.edm.interface import EDM, Measurement, OnMeasurement, OnStep, Operation, Solution, Solver, Study
from me.edm.pacing import TimeSource
from me.errors import InputError
from me.model.der_ems import DEREM
from me.phrases import quote, short_path


class EmbeddedEDM(EDM):
    """The back end that solves the feeder with OpenDSS, in ME's own process."""

    repeatable = knows_every_step = takes_trials = True
    operations = ("tap", "capacitor", "switch", "load", "source")

    _grid: Grid

    def __init__(self, study: Study, uses_arrays: bool) -> None:
        super().__init__(study)
        self._why_plain = "" if uses_arrays else "edm.solver is opendss"
        if study.load_schedule:
            study.journal.warn(
                f"simulation.file asks for the platform's load schedule {quote(study.load_schedule)} (schedule_name), "
                "which the embedded engine does not have. Loads follow model.loads.profile, or are steady."
            )
        if not study.operates_switches:
            study.circuit.disable_ties()
        self._loads = FeederLoads(study)
        if cause := study.circuit.settle():
            feeder = short_path(study.circuit.feeder.path)
            hint = self._loads.doubt or "Lower them."
            raise InputError(f"{feeder} has no solution with the loads of model.loads: {cause}. {hint}")

    def check(self, der_ems: Sequence[DEREM]) -> None:
        study, taken = self._study, {der_em.element for der_em in der_ems}
        left = [each for each in study.circuit.engine.Storage if each.Enabled and each.FullName().lower() not in taken]
        if left and not study.loads.settings.shapes:
            study.journal.warn(
                f"{study.circuit.feeder.path.name} has storage of its own, "
                "which keeps the power that the file gives it for the whole run."
            )

    def run(
        self, der_ems: Sequence[DEREM], on_step: OnStep, on_measurement: OnMeasurement, time_source: TimeSource
    ) -> None:
        self.start(der_ems)
        for step in range(self.clock.steps):
            time_source.wait_for(step)
            if measurement := self.step(step, on_step(step)):
                on_measurement(measurement)
        time_source.report(self._study.journal)

    def start(self, der_ems: Sequence[DEREM]) -> None:
        """In place of `run`, for a caller that has the loop and calls `step`."""
        self._grid = Grid(self._study, self._loads, der_ems, self._why_plain)

    def solver(self) -> Solver | None:
        return self._grid.flow.solver if hasattr(self, "_grid") else None

    def settle(self, powers: Complexes) -> Complexes | None:
        return self._grid.settle(powers)

    def trial(self, time: float, powers: Complexes) -> Complexes | None:
        return self._grid.trial(time, powers)

    def step(self, step: int, powers: Complexes) -> Measurement | None:
        """Solve the next step with the DER-EMs at these powers, and measure it if a measurement is due."""
        time = self._time = self.clock.time(step)
        self._grid.solve(time, powers)
        return None if step % self.clock.steps_per_measurement else self._grid.measure(time)

    def last_step(self) -> Solution:
        return self._grid.solution()

    def latest_measurement(self) -> Measurement:
        return self._grid.measure(self._time)

    def customer_loads(self) -> Complexes:
        return self._grid.customer_loads()

    def operate(self, operation: Operation) -> None:
        self._grid.operate(operation)
