"""A part of `make mutants`: every wrong DERMS, and each sound one in a few scenarios."""

import pytest

from mutants.trials import SCENARIOS, trials

TRIALS = list(trials())
WRONG, SOUND = [each for each in TRIALS if each.words], [each for each in TRIALS if not each.words]
EVERY = 13  # it has no factor in common with the number of scenarios, so that all of them are met


def cases(chosen):
    """The first stands for the others in the short tests."""
    return [
        pytest.param(each, id=f"{each.derms}-{each.scenario}", marks=[pytest.mark.long] if n else [])
        for n, each in enumerate(chosen)
    ]


@pytest.mark.parametrize("trial", [*cases(WRONG), *cases(SOUND[::EVERY])])
def test_the_suite_judges_a_derms_rightly(trial):
    assert trial.misjudged() == ""


def test_there_are_enough_of_both_and_the_part_meets_every_scenario():
    assert len(WRONG) >= 60 and len({each.derms for each in SOUND}) >= 15
    assert {each.scenario for each in SOUND[::EVERY]} == set(SCENARIOS)
