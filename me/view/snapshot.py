"""A run folder at one time of the wall clock."""

import time
from functools import cached_property

from me.derms.recording.reader import NotRecorded, Recording
from me.files.yaml_file import Document, read_yaml
from me.findings import Findings
from me.record.folder import SCENARIO, SITE
from me.record.run import Run
from me.view.so_far import SoFar, steps_on_disk

_WRITING_S = 2.5  # of wall time, within which all tables have followed the first
_QUIET_S = 15.0  # without a write, beyond the time between two measurements, that are worth a word


class Snapshot:
    """The run as far as it had come when its folder last changed."""

    def __init__(self, run: Run, changed_at_ns: int) -> None:
        self.run, self.changed_at_ns = run, changed_at_ns
        self.is_going, self.is_judged = run.status == "running", run.status in ("passed", "failed")
        self.steps = steps_on_disk(run)
        self.until = run.site.clock.time(max(self.steps - 1, 0))

    @cached_property
    def cut(self) -> Run:
        """The run on a clock that ends where it has come to."""
        return self.run if self.is_judged else SoFar(self.run, self.steps, with_baseline=False)

    @cached_property
    def scenario(self) -> Document:
        return read_yaml(self.run.folder / SCENARIO, Findings())

    @cached_property
    def recording(self) -> Recording | NotRecorded:
        try:
            return Recording(self.run)
        except NotRecorded as lack:
            return lack

    @property
    def quiet_s(self) -> float:
        return time.time() - self.changed_at_ns / 1e9

    @property
    def has_stalled(self) -> bool:
        """A run that was killed cannot say so."""
        clock = self.run.site.clock
        between_s = clock.measurement_interval_s / clock.pace if clock.pace else 0
        return self.is_going and self.quiet_s > _QUIET_S + between_s

    @property
    def is_being_written(self) -> bool:
        return self.is_going and self.quiet_s < _WRITING_S and not self.run.summary["steps"]

    @property
    def safe_until(self) -> float:
        """The time up to which the tables with a row only now and then, such as the events, are whole too."""
        if not self.is_being_written:
            return self.until
        wall_s = self.changed_at_ns / 1e9 - (self.run.folder / SITE).stat().st_mtime
        clock = self.run.site.clock
        return self.until - _WRITING_S * (clock.pace or (self.until - clock.start_time) / max(wall_s, _WRITING_S))
