"""`python -m mutants.on_a_study STUDY [WORD]...` tries the DERMS on the scenarios as they are fitted to a study."""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from me.core.edm_core import EDMCore
from me.studies.acceptance.executor import study_trial
from me.studies.acceptance.fitting.study import fit_to_study
from me.studies.acceptance.jobs import overrides_in
from me.studies.acceptance.records import ScenarioJob
from me.studies.acceptance.request import read_request
from me.studies.runner import Runners
from mutants.trials import SCENARIOS, Trial, trials


def fitted(study: Path, names: set[str]) -> dict[str, ScenarioJob]:
    """Those of the scenarios that it can serve."""
    request, runners = read_request([SCENARIOS[name] for name in sorted(names)], {}, study), Runners(1)
    try:
        request = fit_to_study(request, study_trial(request, runners), runners)
    finally:
        runners.stop()
    return {each.name: request.job(each) for each in request.scenarios if not each.is_unservable}


def failure(derms: str, job: ScenarioJob) -> str:
    with tempfile.TemporaryDirectory() as out:
        overrides = overrides_in(job, Path(out)) | {"derms": {"type": derms}}
        with EDMCore(job.file, overrides) as core:
            return " | ".join(check.reason for check in core.run(Path(out), report=False).checks if not check.passed)


def outcome(jobs: dict[str, ScenarioJob], own: list[Trial]) -> tuple[str, str]:
    """How the suite judges the DERMS of these trials, and any detail. A wrong one is tried where its fault shows."""
    if (trial := own[0]).words is None:
        names = [each.scenario for each in own if each.scenario in jobs]
        detail = "".join(f"\n  {name}: {reason}" for name in names if (reason := failure(trial.derms, jobs[name])))
        return "sound, and failed" if detail else "sound, and passed", detail
    if trial.scenario not in jobs:
        return "wrong in a scenario that is skipped", ""
    return (
        ("wrong, and failed", "")
        if failure(trial.derms, jobs[trial.scenario])
        else ("wrong, and passed", trial.scenario)
    )


def main(study: str, *words: str) -> None:
    chosen: dict[str, list[Trial]] = {}
    for trial in (each for each in trials() if not words or any(word in each.derms for word in words)):
        chosen.setdefault(trial.derms, []).append(trial)
    jobs, tally = fitted(Path(study), {each.scenario for own in chosen.values() for each in own}), Counter[str]()
    with ProcessPoolExecutor() as pool:
        for derms, (kind, detail) in zip(chosen, pool.map(partial(outcome, jobs), chosen.values()), strict=True):
            tally[kind] += 1
            if detail:
                print(f"{derms} is {kind}: {detail}", flush=True)
    print(f"In {len(jobs)} scenarios:", *(f"{count} are {kind}." for kind, count in sorted(tally.items())))


if __name__ == "__main__":
    main(*sys.argv[1:])
