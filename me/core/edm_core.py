"""One run, from its scenario file to its verdict."""

import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, closing, suppress
from os import PathLike
from pathlib import Path
from typing import Any, Self

import yaml

from me.checks.verdicts import verdicts_of
from me.components.disturbances import Disturbances, Stage
from me.components.market.bids import Bids
from me.components.market.prices import Market
from me.components.market.settlement import Settlement
from me.core.configuration import refuse_too_many_ders
from me.core.interrupts import interrupts_held
from me.core.measurement_processor import EDMMeasurementProcessor
from me.core.setup import set_up
from me.core.timekeeper import EDMTimekeeper, Progress
from me.core.twin import Twin, planned_baseline
from me.derms.commands import CommandReader
from me.derms.connection import Harness
from me.derms.feedback import Feedback
from me.derms.interface import DERMSFailure
from me.derms.linear_model import LinearModels
from me.derms.links.network import Network
from me.derms.session import DERMSSession
from me.derms.traces import Traces
from me.errors import MEError
from me.files.text import write_atomically
from me.grid_operator.output_interface import GOOutputInterface
from me.grid_operator.sensor import GOSensor
from me.inputs.input_interface import MCInputInterface
from me.phrases import iso, short_path
from me.record.folder import SCENARIO, SITE, SUMMARY, TWIN, claim_folder, json_bytes
from me.record.output_log import MCOutputLog
from me.record.run import Run, RunFolder, Verdict
from me.record.summary import Baseline, Summary
from me.report import write_report

_ROOM_FOR_LAST_WORDS = 2**15  # bytes, beyond the size of the first summary


class EDMCore:
    """Making one checks the input. `run` wires the callbacks to the EDM and starts it, once."""

    def __init__(self, config: Path, overrides: Mapping[str, Any], shared_twin: Path | None = None) -> None:
        with ExitStack() as cleanup:
            self.setup = set_up(config, overrides, cleanup)
            refuse_too_many_ders(len(self.setup.site.ders), self.setup.scenario.document)
            self._cleanup = cleanup.pop_all()
        self._overrides, self._shared_twin = overrides, shared_twin
        self.folder: Path | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def run(self, out: Path | None, progress: Progress | None = None, report: bool = True) -> Run:
        """However the run ends, its folder keeps what ran and says how it ended."""
        setup, scenario = self.setup, self.setup.scenario
        summary = Summary(scenario.name, scenario.config.edm.backend, setup.site.clock, setup.tables, setup.journal)
        planned = planned_baseline(setup)
        summary.baseline = Baseline("before", "the run did not finish") if planned.kind == "twin" else planned
        files = {
            SITE: json_bytes(setup.site.to_json()),
            SCENARIO: yaml.safe_dump(setup.resolved(), sort_keys=False).encode(),
            SUMMARY: summary.json("running"),
        }
        self.folder = None
        try:
            with interrupts_held():
                self.folder = folder = claim_folder(out, scenario.name, files)
            try:
                # Room that is given back at the end, so that the summary can tell of a full disk.
                with tempfile.TemporaryFile(dir=folder) as reserve:
                    reserve.write(bytes(len(files[SUMMARY]) + _ROOM_FOR_LAST_WORDS))
                    reserve.flush()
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
                write_report(RunFolder(folder))
        return Run(folder)

    def dry_run(self, scratch: Path) -> None:
        """In place of `run`: start the DERMS, and take no step."""
        setup = self.setup
        inputs = MCInputInterface(setup.identification, setup.site.feeder, setup.journal)
        with closing(MCOutputLog(scratch, setup.site, setup.tables, setup.journal)) as log:
            market = GOSensor(setup.orders, setup.area, setup.journal).market
            self._open_derms(scratch, GOOutputInterface(scratch, None), inputs, log, market)

    def _run(self, folder: Path, summary: Summary, planned: Baseline, progress: Progress | None) -> list[Verdict]:
        setup, journal = self.setup, self.setup.journal
        with ExitStack() as twins:
            twin = None
            if planned.kind == "twin":
                twin = Twin(setup, self._overrides, folder / TWIN, run_twin, self._shared_twin)
                twins.callback(twin.stop)
            try:
                with self._cleanup:
                    self._simulate(folder, summary, progress)
            except DERMSFailure as failure:
                reason = f"at {iso(journal.time)}, the DERMS {failure}"
                return [Verdict("derms", False, reason, {"failed_at": journal.time})]
            if twin:
                summary.baseline = twin.result(summary.source_checksum)
                if summary.baseline.kind != "twin":
                    journal.warn(f"The twin run is no baseline: {summary.baseline.why}.")
        write_atomically(folder / SUMMARY, summary.json("running"))
        return verdicts_of(setup.checks, RunFolder(folder))

    def _simulate(self, folder: Path, summary: Summary, progress: Progress | None) -> None:
        setup, site, journal = self.setup, self.setup.site, self.setup.journal
        output = GOOutputInterface(folder, setup.scenario.config.grid_operator.output)
        sensor = GOSensor(setup.orders, setup.area, journal)
        inputs = MCInputInterface(setup.identification, site.feeder, journal)
        disturbances = Disturbances(setup.disturbances, Stage(setup.edm, inputs), journal)
        log = MCOutputLog(folder, site, setup.tables, journal)
        processor = EDMMeasurementProcessor(site, setup.area.meter, sensor, inputs, setup.tables, log)
        timekeeper = EDMTimekeeper(setup.edm, disturbances, sensor, output, inputs, processor, journal, progress)
        timekeeper.settlement = Settlement(sensor.market, inputs, log) if sensor.market else None
        try:
            timekeeper.derms = self._open_derms(folder, output, inputs, log, sensor.market)
            setup.edm.run(setup.identification.der_ems, timekeeper.on_step, processor.on_measurement)
            timekeeper.finish()
        except (MEError, DERMSFailure) as error:
            journal.event(
                "error", setup.scenario.name, str(error) if isinstance(error, MEError) else f"The DERMS {error}"
            )
            raise
        finally:
            with interrupts_held():
                summary.steps, summary.source_checksum = timekeeper.steps, inputs.checksum
                log.close()

    def _open_derms(
        self, folder: Path, output: GOOutputInterface, inputs: MCInputInterface, log: MCOutputLog, market: Market | None
    ) -> DERMSSession | None:
        setup, identification, journal = self.setup, self.setup.identification, self.setup.journal
        if not (setup.derms and setup.network):
            return None
        feedback = Feedback(setup.site, identification, inputs, market)
        network, bids = Network(setup.network, output, journal), Bids(market)
        site = feedback.site(network, Traces(journal), LinearModels(setup.edm.study, setup.site), bids)
        reader = CommandReader(identification, journal)
        harness = Harness(site, reader, identification, output, network, folder, journal, feedback.preview)
        setup.derms.instance.open(harness)
        log_traffic = (lambda time, counts: log.append(time, {"links": counts})) if setup.network.links else None
        return DERMSSession(setup.derms.instance, feedback, network, bids, log_traffic)


def _record_early_end(folder: Path, summary: Summary, error: BaseException, report: bool) -> None:
    """As far as it can be done: a failure here must not hide the error that ended the run."""
    interrupted = isinstance(error, KeyboardInterrupt)
    cause = "The run was interrupted." if interrupted else str(error) or repr(error)
    with suppress(Exception):
        with interrupts_held():
            write_atomically(folder / SUMMARY, summary.json("interrupted" if interrupted else "error", error=cause))
        if report:
            write_report(RunFolder(folder))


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
