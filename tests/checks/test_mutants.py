"""A part of `make mutants`: a wrong DERMS or more for each scenario, and each sound one in a few scenarios."""

import pytest

from mutants.trials import SCENARIOS, trials

OF_POWER, KEEPING = ([each for each in trials() if (".keeping." in each.derms) == which] for which in (False, True))
WRONG = [each for each in OF_POWER if each.words]
WRONG += {each.scenario: each for each in reversed(KEEPING) if each.words}.values()  # the first for each scenario
# Each stride has no factor in common with its profiles' number of scenarios, so that all of those are met.
SOUND = [each for each in OF_POWER if not each.words][::13] + [each for each in KEEPING if not each.words][::11]


def cases(chosen):
    """The first stands for the others in the short tests."""
    return [
        pytest.param(each, id=f"{each.derms}-{each.scenario}", marks=[pytest.mark.long] if n else [])
        for n, each in enumerate(chosen)
    ]


@pytest.mark.parametrize("trial", [*cases(WRONG), *cases(SOUND)])
def test_the_suite_judges_a_derms_rightly(trial):
    assert trial.misjudged() == ""


def test_there_are_enough_of_both_and_the_part_meets_every_scenario():
    for chosen, wrong, sound in ((OF_POWER, 60, 15), (KEEPING, 25, 5)):
        assert sum(bool(each.words) for each in chosen) >= wrong
        assert len({each.derms for each in chosen if not each.words}) >= sound
    assert {each.scenario for each in SOUND} == set(SCENARIOS)
    assert {each.scenario for each in WRONG} >= {each.scenario for each in KEEPING}
