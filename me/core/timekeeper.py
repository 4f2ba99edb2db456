"""What happens at each step."""

from collections.abc import Callable
from dataclasses import dataclass

from me.arrays import Complexes
from me.components.disturbances import Disturbances
from me.components.market.settlement import Settlement
from me.core.measurement_processor import EDMMeasurementProcessor
from me.derms.session import DERMSSession
from me.edm.interface import EDM
from me.grid_operator.output_interface import GOOutputInterface
from me.grid_operator.sensor import GOSensor
from me.inputs.input_interface import MCInputInterface
from me.record.journal import Journal

Progress = Callable[[int, int], None]  # steps done, and steps in all


@dataclass
class EDMTimekeeper:
    edm: EDM
    disturbances: Disturbances
    sensor: GOSensor
    output: GOOutputInterface
    inputs: MCInputInterface
    processor: EDMMeasurementProcessor
    journal: Journal
    progress: Progress | None
    derms: DERMSSession | None = None
    settlement: Settlement | None = None
    steps: int = 0  # that have had their input

    def on_step(self, step: int) -> Complexes:
        """The time comes from the step's number, never from a count of calls."""
        time = self.edm.clock.time(step)
        self._move_to(time)
        self.disturbances.step(time)
        self.sensor.step(time)
        board = self.sensor.board
        if board.changed:
            self.output.publish(list(board.posted.values()))
            board.changed = False
        if self.derms:
            for commands in self.derms.step(time, board.current.values(), self.processor.latest):
                self.inputs.dispatch.apply(commands)
        powers = self.inputs.step(time)
        self.steps = step + 1
        if self.progress:
            self.progress(self.steps, self.edm.clock.steps)
        return powers

    def finish(self) -> None:
        """After the last step."""
        time = self.edm.clock.end_time
        self._move_to(time)
        if self.derms:
            self.sensor.board.expire(time)
            self.derms.finish(time, self.sensor.board.current.values(), self.processor.latest)

    def _move_to(self, time: float) -> None:
        """End the step before, now that the EDM has solved it, and let the devices see the new one."""
        solution = self.edm.last_step() if self.steps else None
        if solution:
            self.processor.on_solution(self.journal.time, solution.ders)
        if self.steps:
            self.inputs.advance(solution.ders if solution else None)
            if self.settlement:
                self.settlement.end_step(self.processor.latest)
        self.journal.time = time
        measured = self.processor.latest
        self.inputs.dispatch.begin(time, solution.voltages_v if solution else measured.voltages_v if measured else None)
        if self.settlement:
            self.settlement.begin_step()
