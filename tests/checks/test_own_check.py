"""A user's check. What it does wrong is bad input, and never a verdict."""

import sys

import pytest

import me
from tests.scenarios import START, scripted, two_buses

CHECK = """
import sys, numpy as np, pandas as pd, me
class Mine(me.Check):
    uses_baseline = {uses_baseline}
    def judge(self, run):
        return {judge}
    def charts(self, run):
        return {charts}
"""


def check(study, judge="me.Verdict(True, 'fine')", charts="[]", uses_baseline=False, **keys):
    study.write("mine.py", CHECK.format(judge=judge, charts=charts, uses_baseline=uses_baseline))
    return {"type": "mine.py:Mine"} | keys


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"judge": "1 / 0"}, "Mine.judge() raised ZeroDivisionError: division by zero (mine.py, line 6)"),
        ({"judge": "sys.exit(0)"}, "Mine.judge() raised SystemExit"),
        ({"judge": "run.market"}, "Mine.judge() could not go on"),
        ({"judge": "True"}, 'Mine.judge() gave "True". Return me.Verdict'),
        ({"judge": "None"}, 'Mine.judge() gave "None"'),
        ({"judge": "[]"}, 'Mine.judge() gave "[]"'),
        ({"judge": "me.Verdict('no', 'a reason')"}, "whose `passed` is"),
        ({"judge": "me.Verdict(np.nan, 'a reason')"}, "whose `passed` is"),
        ({"judge": "me.Verdict(run.feeder_head.p_w > 0, 'a reason')"}, "whose `passed` is"),
        ({"judge": "me.Verdict(True, '')"}, "whose reason or name is not text"),
        ({"judge": "me.Verdict(True, 'a', {'table': run.feeder_head})"}, "a figure of the type DataFrame"),
        ({"judge": "me.Verdict(False, 'a', {'failed_at': 'noon'})"}, 'gave "noon" as failed_at'),
        ({"charts": "[1]"}, "Mine.charts() gave"),
        ({"charts": "[me.Chart('t', 'W', {'a': run.feeder_head.p_w})]"}, "whose index lies outside the run"),
        ({"charts": "[me.Chart('t', 'W', {'a': [1, 2]})]"}, "neither a number nor a Series"),
    ],
)
def test_one_that_raises_or_returns_the_wrong_thing_is_named_and_the_tables_are_kept(study, wrong, message):
    with pytest.raises(me.InputError) as caught:
        me.run(study.scenario(**two_buses(study, 3, checks=[check(study, **wrong)])), out="out")
    run = me.load_run("out")
    assert message in str(caught.value) and "key checks.0" in str(caught.value)
    assert (run.status, run.summary["error"], len(run.feeder_head)) == ("error", str(caught.value), 9)


@pytest.mark.long
def test_that_is_exit_code_2(study):
    result = study.me("run", "--config", study.scenario(**two_buses(study, 3, checks=[check(study, "1 / 0")])))
    assert result.returncode == 2 and "Mine.judge()" in result.stderr and "What ran is kept in" in result.stdout


def test_its_verdicts_get_names_and_its_figures_become_plain(study):
    figures = "{'n': np.int64(2), 'gap': np.nan, 'each': np.arange(2), 'rise_time': 'slow', 'type': 'voltage'}"
    judge = (
        f"[me.Verdict(np.True_, 'a', {figures}, 'north'), me.Verdict(False, 'b', {{'failed_at': {START}}}, 'south')]"
    )
    run = study.run(**two_buses(study, 3, checks=[check(study, judge), check(study, judge, name="again")]))
    assert [each.name for each in run.checks] == ["north", "south", "again, north", "again, south"]
    assert run.checks[0].figures == {"type": "mine.py:Mine", "n": 2, "gap": None, "each": [0, 1], "rise_time": "slow"}
    assert run.checks[0].passed is True and not run.passed


@pytest.mark.parametrize("uses_baseline", [False, True])
def test_it_gets_a_baseline_run_if_it_asks_for_one(study, uses_baseline):
    checks = [check(study, "me.Verdict(run.twin is not None, 'a')", uses_baseline=uses_baseline)]
    assert study.run(**two_buses(study, 3, derms=scripted(study, "None"), checks=checks)).passed == uses_baseline


def test_what_it_does_to_a_table_reaches_no_other_check(study):
    judge = "me.Verdict('p_w' in run.feeder_head and len(run.feeder_head.pop('p_w')) == 9, 'a')"
    assert study.run(**two_buses(study, 3, checks=[check(study, judge)] * 2)).passed


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="from then on, pydantic takes typing's TypedDict")
def test_an_annotation_that_cannot_be_checked_is_an_input_error(study):
    source = "import me, typing\nclass Bounds(typing.TypedDict):\n    most: float\nclass Own(me.Check):\n"
    study.write("own.py", source + "    def __init__(self, bounds: Bounds): ...\n    def judge(self, run): ...\n")
    assert "the annotations of Own cannot be checked" in study.input_error(checks=[{"type": "own.py:Own"}])
