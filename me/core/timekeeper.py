"""What happens at each step."""

from collections.abc import Callable

from me.arrays import Complexes
from me.core.measurement_processor import EDMMeasurementProcessor
from me.core.setup import Setup

Progress = Callable[[int, int], None]  # steps done, and steps in all


class EDMTimekeeper:
    """The keeper of the order of a step. The EDM calls it once for each."""

    def __init__(self, setup: Setup, processor: EDMMeasurementProcessor, progress: Progress | None) -> None:
        self._edm, self._sensor, self._inputs = setup.simulation.edm, setup.simulation.sensor, setup.simulation.inputs
        self._output, self._derms, self._journal = setup.output, setup.session, setup.journal
        self._processor, self._progress = processor, progress
        self._before_step, self._after_step, self._finish = map(
            setup.components.hook, ("before_step", "after_step", "finish")
        )
        self.steps = 0  # that have had their input

    def on_step(self, step: int) -> Complexes:
        """The time comes from the step's number, never from a count of calls."""
        time = self._edm.clock.time(step)
        if not step:
            self._inputs.settle(self._edm.settle, self._edm.customer_loads)
        self._move_to(time)
        for hook in self._before_step:
            hook(time)
        self._sensor.step(time)
        self._output.publish(self._sensor.board.take_changed())
        if self._derms:
            for controls in self._derms.step(time, self._processor.latest, self._customer_loads):
                self._inputs.dispatch.apply(controls)
        powers = self._inputs.step(time, self._edm.trial if self._edm.takes_trials else None)
        if self._derms:
            self._derms.end_step(time)
        self.steps = step + 1
        if self._progress:
            self._progress(self.steps, self._edm.clock.steps)
        return powers

    def finish(self) -> None:
        """After the last step."""
        time = self._edm.clock.end_time
        self._move_to(time)
        self._inputs.dispatch.finish()
        for hook in self._finish:
            hook(time)
        if self._derms:
            self._sensor.board.expire(time)
            self._derms.finish(time, self._processor.latest, self._customer_loads)

    def _move_to(self, time: float) -> None:
        """End the step before, now that the EDM has solved it, and let the devices see the new one."""
        solution = self._edm.last_step() if self.steps else None
        if self._derms:
            self._customer_loads = self._edm.customer_loads()
        if solution:
            self._processor.on_solution(self._journal.time, solution.ders)
        if self.steps:
            self._inputs.advance(solution.ders if solution else None)
            self._processor.outcome.add_step(self._inputs.curtailed_w())
            for hook in self._after_step:
                hook(self._journal.time)
        self._journal.time = time
        seen = solution or self._processor.latest
        self._inputs.dispatch.begin(
            time, seen.voltages_v if seen else None, self._inputs.drawn, self._edm.customer_loads
        )
