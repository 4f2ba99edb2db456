"""One run, from its scenario file to its verdict."""

import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import yaml

from me.components.component import Component
from me.core.baseline import planned_baseline, review_baseline, with_programme
from me.core.interrupts import interrupts_held
from me.core.judging import judge, note_unjudged
from me.core.measurement_processor import EDMMeasurementProcessor
from me.core.setup import set_up
from me.core.timekeeper import EDMTimekeeper, Progress
from me.core.twin import Twin
from me.deferred import import_deferred
from me.edm.pacing import Pacer, TimeSource
from me.errors import DERMSFailure, MEError
from me.files.text import write_atomically
from me.phrases import iso, short_path, times_shown_in
from me.record.folder import SCENARIO, SITE, SUMMARY, claim_folder, json_bytes
from me.record.output_log import MCOutputLog
from me.record.run import Run, Verdict
from me.record.summary import Baseline, Summary
from me.report import write_report

_ROOM_FOR_LAST_WORDS = 2**15  # bytes, beyond the size of the first summary


class EDMCore:
    """One run. Making it checks the input, and `run` wires the callbacks to the EDM and starts that, once.

    `time_source` says when each step may begin. Left out, it is the wall clock at the scenario's pace.
    """

    def __init__(
        self,
        config: Path,
        overrides: Mapping[str, Any],
        shared_twin: Path | None = None,
        time_source: TimeSource | None = None,
    ) -> None:
        with ExitStack() as cleanup:
            self.setup = set_up(config, overrides, cleanup)
            review_baseline(self.setup)
            if self.setup.site.clock.pace:
                import_deferred()
            self._cleanup = cleanup.pop_all()
        self._overrides, self._shared_twin = overrides, shared_twin
        self._time_source = time_source or Pacer(self.setup.edm.clock)
        self.folder: Path | None = None
        self.watcher: Callable[[Path], None] | None = None  # is told the run's folder as soon as there is one

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def add(self, component: Component) -> None:
        """One that the scenario does not name, and so is no part of the baseline run."""
        self.setup.components.add([component], self.setup.simulation, self._cleanup)

    def run(self, out: Path | None, progress: Progress | None = None, report: bool = True) -> Run:
        """However the run ends, its folder keeps what ran and says how it ended."""
        setup, scenario = self.setup, self.setup.scenario
        summary = Summary(
            scenario.name, scenario.config.edm.backend, setup.site.clock, setup.simulation.tables, setup.journal
        )
        summary.derms, summary.rounded = setup.derms_record, setup.rounded
        planned = planned_baseline(setup)
        summary.baseline = Baseline("before", "the run did not finish") if planned.is_run else planned
        files = {
            SITE: json_bytes(setup.site.to_json()),
            SCENARIO: yaml.safe_dump(setup.resolved(), sort_keys=False).encode(),
            SUMMARY: summary.json("running"),
        }
        self.folder = None
        try:
            with interrupts_held():
                self.folder = folder = claim_folder(out, scenario.name, files, setup.site.own_tables)
            del files[SITE]  # 200 bytes for each DER
            if self.watcher:
                self.watcher(folder)
            try:
                # Room that is given back at the end, so that the summary can tell of a full disk.
                with tempfile.TemporaryFile(dir=folder) as reserve:
                    reserve.write(bytes(len(files[SUMMARY]) + _ROOM_FOR_LAST_WORDS))
                    reserve.flush()
                    with times_shown_in(setup.site.clock.zone):
                        verdicts = self._run(folder, summary, planned, progress)
                status = "passed" if all(verdict.passed for verdict in verdicts) else "failed"
                write_atomically(folder / SUMMARY, summary.json(status, verdicts))
            except OSError as error:
                file = short_path(Path(error.filename or folder))
                raise MEError(f"ME could not write {file}: {error.strerror or error}.") from error
        except BaseException as error:
            if self.folder:
                _record_early_end(self.folder, summary, error, report)
            raise
        if report:
            with interrupts_held():
                write_report(Run(folder))
        return Run(folder)

    def _run(self, folder: Path, summary: Summary, planned: Baseline, progress: Progress | None) -> list[Verdict]:
        setup, journal = self.setup, self.setup.journal
        with ExitStack() as twins:
            twin = None
            if planned.is_run:
                twin = Twin(setup, planned, self._overrides, folder, run_twin, self._shared_twin, bool(self.watcher))
                twins.callback(twin.stop)
            try:
                with self._cleanup:
                    self._simulate(folder, summary, progress)
                if twin:
                    summary.baseline = with_programme(twin.result(summary.source_checksum), setup)
            except DERMSFailure as failure:
                reason = f"at {iso(journal.time)}, the DERMS {failure}"
                return [Verdict(False, reason, {"failed_at": journal.time}, "derms")]
            if twin and summary.baseline != planned:
                journal.warn(f"The baseline run is not used, since {summary.baseline.why}.")
        write_atomically(folder / SUMMARY, summary.json("running"))
        verdicts = judge(setup, folder)
        summary.unjudged = note_unjudged(setup, Run(folder), verdicts)
        return verdicts

    def _simulate(self, folder: Path, summary: Summary, progress: Progress | None) -> None:
        setup, simulation, journal = self.setup, self.setup.simulation, self.setup.journal
        setup.output.open(folder, is_read=setup.involves_others)
        log = simulation.log = MCOutputLog(folder, setup.site, simulation.tables, journal, setup.rounded)
        processor = EDMMeasurementProcessor(setup)
        timekeeper = EDMTimekeeper(setup, processor, progress)
        try:
            if setup.session:
                setup.session.open(folder, log)
            setup.edm.run(setup.identification.der_ems, timekeeper.on_step, processor.on_measurement, self._time_source)
            timekeeper.finish()
        except (MEError, DERMSFailure) as error:
            journal.event(
                "error", setup.scenario.name, str(error) if isinstance(error, MEError) else f"The DERMS {error}"
            )
            raise
        finally:
            with interrupts_held():
                summary.steps, summary.source_checksum = timekeeper.steps, simulation.inputs.checksum
                summary.outcome = processor.outcome.figures()
                summary.solver = solver._asdict() if (solver := setup.edm.solver()) else None
                try:
                    if setup.session:
                        setup.session.close_record()
                finally:
                    log.close()
                setup.output.record()


def _record_early_end(folder: Path, summary: Summary, error: BaseException, report: bool) -> None:
    """As far as it can be done: a failure here must not hide the error that ended the run."""
    interrupted = isinstance(error, KeyboardInterrupt)
    cause = "The run was interrupted." if interrupted else str(error) or repr(error)
    with suppress(Exception):
        with interrupts_held():
            write_atomically(folder / SUMMARY, summary.json("interrupted" if interrupted else "error", error=cause))
        if report:
            write_report(Run(folder))


def run_twin(config: Path, overrides: Mapping[str, Any], folder: Path) -> None:
    with EDMCore(config, overrides) as core:
        core.run(folder, report=False)


def run(
    config: str | PathLike[str], *, out: str | PathLike[str] | None = None, overrides: Mapping[str, Any] | None = None
) -> Run:
    """Run a scenario, into the folder `out` or a new one under runs/.

    `overrides` replaces keys as `--set` does: `{"simulation.duration": "1min"}`. A run that fails its checks is
    returned like one that passes. Bad input raises InputError, and a run that ME cannot finish raises MEError.
    """
    with EDMCore(Path(config), overrides or {}) as core:
        return core.run(None if out is None else Path(out))
