"""A DERMS that works through the thesis's files: it reads the posted XML, and writes the water heaters' files."""

import time
from dataclasses import dataclass
from pathlib import Path

from me.clock import Clock
from me.derms.connection import Connection, Harness
from me.derms.digests import Digests
from me.derms.program import Program
from me.derms.views import Observation
from me.errors import InputError
from me.files.settings import Command, Duration, InputPath
from me.files.text import write_atomically
from me.inputs.controls import Controls
from me.record.folder import CLOCK, PRICES, write_json


@dataclass
class FilesDERMS(Connection):
    """The way to a DERMS that works through files, which ME only starts and watches.

    Files give no sign of life, so a hang shows as a service that is not delivered.
    """

    command: Command
    warm_up: Duration = 1.0  # of wall time, between its start and the first step
    folder: InputPath | None = None  # in which the command runs; left out, the scenario's

    paths = ()
    _program = None
    _prices = None  # as last written

    def prepare(self, clock: Clock, scenario_folder: Path, place: str) -> None:
        self._program = Program(self.command, self.folder or scenario_folder, place) if self.command else None
        if clock.pace is None:
            cause = "ME cannot wait for a DERMS that has only files or protocols, and a fast run would outrun it."
            raise InputError(f"{place}: {cause} Set simulation.pace to realtime or a factor.")

    def files(self) -> Digests:
        return self._program.files if self._program else {}

    def open(self, harness: Harness) -> None:
        self._clock_file, self._prices_file = harness.run_folder / CLOCK, harness.run_folder / PRICES
        write_atomically(self._clock_file, f"{harness.site.start_time}\n".encode())
        files = {"ME_POSTED": str(harness.output.paths[-1]), "ME_CLOCK": str(self._clock_file)}
        files["ME_PRICES"] = str(self._prices_file)
        if self._program:
            self._program.start(files | dict(harness.environment), harness.run_folder)
        self._wait_for_derms()

    def _wait_for_derms(self) -> None:
        time.sleep(self.warm_up)

    def exchange(self, observation: Observation) -> list[Controls]:
        if self._program:
            self._program.check(may_end=observation.done)  # only by then has the clock shown it the last step
        if observation.prices and observation.prices != self._prices:
            self._prices = dict(observation.prices)
            write_json(self._prices_file, self._prices)
        write_atomically(self._clock_file, f"{observation.time}\n".encode())
        return []

    def finish(self, observation: Observation) -> None:
        self.exchange(observation)

    def close(self) -> None:
        if self._program:
            self._program.stop()
