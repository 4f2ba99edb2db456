"""Each folder of tests/cases/verdicts is a scenario. Its expected.yaml has keys to set, and what ME must then say."""

import pytest
import yaml

import me
from tests.scenarios import ROOT

SHORT = ("cost_reversed", "heaters_own_p", "no_checks", "robs_other_group", "signal_never_lets_go")
TRIALS = [
    pytest.param(
        file.parent,
        trial,
        id=f"{file.parent.name}-{number}",
        marks=[pytest.mark.long] * (file.parent.name not in SHORT),
    )
    for file in sorted((ROOT / "tests/cases/verdicts").glob("*/expected.yaml"))
    for number, trial in enumerate(yaml.safe_load(file.read_text()))
]


@pytest.mark.parametrize(("case", "trial"), TRIALS)
def test_a_case_gets_its_verdict_and_its_reason(study, case, trial):
    run = me.run(case / "scenario.yaml", overrides=trial["set"])
    said = "\n".join([*(check.reason for check in run.checks if run.passed or not check.passed), *run.warnings])
    assert run.passed == trial["passed"], said
    assert [phrase for phrase in trial["says"] if phrase not in said] == [], said
