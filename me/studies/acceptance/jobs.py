"""What a runner's fork does for a suite: set a scenario up to look at it, survey a study, or run a scenario."""

import logging
import os
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from me.core.baseline import baseline_overrides
from me.core.edm_core import EDMCore
from me.core.setup import Setup
from me.errors import InputError, MEError
from me.files.text import write_atomically
from me.record.folder import SUMMARY
from me.record.run import Run
from me.record.summary import Baseline
from me.report import write_report
from me.studies.acceptance.fitting.states import values_for
from me.studies.acceptance.fitting.survey import Survey, survey
from me.studies.acceptance.records import Outline, Problem, ScenarioJob, Trial
from me.studies.jobs import message_of, ties_of

_SCHEDULE, _SCHEDULE_KEY = "schedule.xml", "grid_operator.schedule"


def try_out(job: ScenarioJob) -> Trial | Problem:
    _as_the_user(job)
    try:
        with EDMCore(job.file, job.overrides) as core:
            setup = core.setup
            return Trial(setup.derms.settings if setup.derms else None, _why_alone(setup), _outline(setup, job))
    except Exception as error:
        return _problem(error)


def survey_study(job: ScenarioJob, lengths_s: list[float], live: list[str], usual: bool) -> Survey | Problem:
    _as_the_user(job)
    try:
        return survey(job.file, job.overrides, lengths_s, live, usual)
    except Exception as error:
        return _problem(error)


def failures(job: ScenarioJob) -> list[str] | Problem:
    """The reasons of the checks that fail. The run folder is not kept."""
    _as_the_user(job)
    try:
        with tempfile.TemporaryDirectory() as folder, EDMCore(job.file, job.overrides) as core:
            return [check.reason for check in core.run(Path(folder), report=False).checks if not check.passed]
    except Exception as error:
        return _problem(error)


def run(job: ScenarioJob, folder: Path, notices: Path) -> list[Problem]:
    """What the user must know while the run goes, such as where it listens, is appended to the file `notices`."""
    _as_the_user(job)
    shutil.rmtree(folder, ignore_errors=True)  # what a killed try left
    _write_notices(notices, folder.name)
    problems = []
    try:
        with EDMCore(job.file, overrides_in(job, folder)) as core:
            core.run(folder, report=False)
    except Exception as error:
        problems.append(_problem(error))
    try:
        if (folder / SUMMARY).exists():
            write_report(Run(folder), plotly_beside=True)
    except Exception as error:
        problems.append(_problem(error))
    return problems


def overrides_in(job: ScenarioJob, folder: Path) -> dict[str, Any]:
    """For a run in this folder, into which it writes the job's schedule."""
    if not job.schedule or job.overrides.get(_SCHEDULE_KEY):
        return job.overrides
    folder.mkdir(parents=True, exist_ok=True)
    write_atomically(folder / _SCHEDULE, job.schedule)
    return job.overrides | {_SCHEDULE_KEY: str(folder / _SCHEDULE)}


def _as_the_user(job: ScenarioJob) -> None:
    """A runner has ME's own PYTHONPATH, which would break a DERMS that runs on another Python."""
    os.chdir(job.cwd)
    os.environ.clear()
    os.environ.update(job.environment)
    np.random.seed()  # or every fork would draw the same from NumPy's shared stream


def _write_notices(path: Path, name: str) -> None:
    handler, logger = logging.FileHandler(path, encoding="utf-8", errors="replace"), logging.getLogger("me")
    handler.setFormatter(logging.Formatter("%(scenario)s: %(message)s", defaults={"scenario": name}))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)


def _outline(setup: Setup, job: ScenarioJob) -> Outline:
    sources = [source for source, _ in setup.identification.spans]
    live = [der.id for source in sources if source.part.instance.live for der in source.ders]
    return Outline(
        setup.site.clock.start_time,
        baseline_overrides(setup, Baseline("twin"), job.overrides),
        live,
        bool(live) or _is_unawaited(setup),
        values_for([part.instance for part in setup.identification.parts]),
    )


def _is_unawaited(setup: Setup) -> bool:
    derms = setup.derms.settings if setup.derms else {}
    return bool(derms.get("type") == "files" or derms.get("protocols"))


def _why_alone(setup: Setup) -> str:
    unawaited = setup.site.clock.pace is not None and _is_unawaited(setup)
    paced = "a paced run does not wait for a DERMS that has files or protocols" if unawaited else ""
    return str(ties_of(setup)["alone"] or paced)


def _problem(error: Exception) -> Problem:
    if isinstance(error, InputError):
        return Problem(error.faults, error.exit_code)
    return Problem([message_of(error)], MEError.exit_code)
