"""The two things that a runner's fork does: set a scenario up to look at it, and run it."""

import os
import shutil
import sys
import tempfile
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from me.core.baseline import baseline_key, joins_by_itself, without_derms
from me.core.edm_core import EDMCore
from me.core.setup import Setup
from me.deferred import import_deferred
from me.errors import InputError, MEError
from me.files.copies import use_mirror
from me.model.opendss.script import opendss_classes
from me.record.folder import SWEPT, write_json
from me.record.run import Run
from me.report import report_template, write_report
from me.studies.discovery import inputs_of
from me.studies.inputs import FileMonitor
from me.studies.records import Ending, Job, Preview


def warm_up() -> None:
    """Before the first fork: what every run would else work out again, and takes longer than a short one."""
    import_deferred()
    opendss_classes()
    report_template()


def preview(config: Path, overrides: dict[str, Any]) -> Preview:
    scratch = Path(tempfile.gettempdir())
    monitor = FileMonitor(scratch)
    try:
        with EDMCore(config, overrides) as core:
            setup = core.setup
            inputs = inputs_of(setup, monitor)
            return Preview(
                warnings=setup.journal.warnings(),
                name=setup.scenario.name,
                seed=setup.scenario.config.simulation.seed,
                units=tuple(sorted({1, setup.site.clock.timestep_s, setup.site.clock.measurement_interval_s})),
                inputs=inputs,
                baseline=baseline_key(setup),
                twin_overrides=without_derms(setup, overrides),
                **ties_of(setup),
            )
    except InputError as error:
        return Preview(errors=error.faults)
    except Exception as error:
        return Preview(errors=[message_of(error)], is_input=False)


def run(job: Job) -> Ending:
    shutil.rmtree(job.folder, ignore_errors=True)  # what a killed try left
    np.random.seed()  # or code that draws from NumPy's shared stream would seem to repeat, in every fork alike
    os.chdir(job.cwd)
    if job.mirror:
        use_mirror(job.mirror)
        sys.path[:0] = map(str, job.import_from)
    monitor, error = FileMonitor(Path(tempfile.gettempdir()), job.folder, job.twin or job.folder), None
    try:
        with EDMCore(job.config, job.overrides, job.twin) as core:
            core.run(job.folder, report=False)
    except Exception as cause:
        error = message_of(cause)
    if job.report:
        try:
            report_on(job)
        except Exception as cause:
            error = error or message_of(cause)
    return Ending(error, {path.resolve() for path in monitor.read()}, monitor.written())


def report_on(job: Job) -> None:
    run = Run(job.folder)
    if job.swept:
        write_json(job.folder / SWEPT, {"values": job.swept})
    write_report(run, plotly_beside=True)


def message_of(error: Exception) -> str:
    traceback.print_exception(error)
    return str(error) if isinstance(error, MEError) else f"ME could not finish: {type(error).__name__}: {error}."


def ties_of(setup: Setup) -> dict[str, Any]:
    """What binds a run to something outside it, which runs at the same time would fight over."""
    config, derms = setup.scenario.config, setup.derms.settings if setup.derms else {}
    sources = [source.part for source, _ in setup.identification.spans]
    live = any(part.instance.live and part.settings["type"] != "remote" for part in sources)
    causes = {
        "they share one platform": (config.edm.backend != "embedded", False),
        "the DERMS is started outside ME": (joins_by_itself(setup), True),
        "derms.port is fixed": (derms.get("type") == "http" and derms.get("port"), False),
        "a protocol's port is fixed": (any(each.get("port") for each in derms.get("protocols", ())), False),
        "they read one live source": (live, derms.get("type") != "files"),
        "they write one grid_operator.output": (config.grid_operator.output, derms.get("type") != "files"),
    }
    held = {cause: is_local for cause, (holds, is_local) in causes.items() if holds}
    return {"alone": next(iter(held), ""), "local": next((cause for cause in held if held[cause]), "")}
