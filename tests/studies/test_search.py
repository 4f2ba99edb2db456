from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from me.errors import InputError
from me.studies.outcome import Point, Row
from me.studies.request import read_request
from me.studies.search import search


def asked(vary=(), find=None, fixed=None, seeds=1, share=1.0, precision=None, probes=None, log=None):
    find = [find] if isinstance(find, str) else find or []
    return read_request(Path("s.yaml"), fixed or {}, list(vary), find, seeds, share, precision, probes, log)


def searched(find, passes, unit=None, **options):
    plan, tried = asked(find=find, **options).find, []

    def judge(values):
        tried.extend(values)
        return list(map(passes, values))

    finding = search(replace(plan.scale, unit=unit), plan.probes, judge)
    assert len(set(tried)) == len(tried)
    return finding, tried


@given(
    low=st.integers(-1000, 1000),
    width=st.integers(1, 5000),
    where=st.floats(0.001, 0.999),
    precision=st.sampled_from([0.003, 0.1, 1, 7, 250]),
    probes=st.integers(2, 12),
    sign=st.sampled_from([1, -1]),
)
def test_a_limit_lies_within_the_precision_of_the_edge_on_its_passing_side(low, width, where, precision, probes, sign):
    edge = low + width * where
    finding, tried = searched(
        f"k={low}..{low + width}", lambda value: sign * value <= sign * edge, precision=str(precision), probes=probes
    )
    assert sign * finding.limit <= sign * edge < sign * finding.fails_at
    assert abs(finding.fails_at - finding.limit) <= precision * 1.000001
    assert {finding.limit, finding.fails_at} <= set(tried)
    assert (min(tried), max(tried)) == (low, low + width)


@pytest.mark.parametrize("edge", [0.00123, 0.0456, 0.789])
def test_a_wide_range_is_searched_by_factors_to_five_percent(edge):
    finding, tried = searched("k=0.001..1", lambda value: value <= edge)
    assert finding.limit <= edge < finding.fails_at <= finding.limit * 1.05 + 1e-12
    assert len(tried) <= 15


def test_a_key_of_whole_steps_is_tried_at_no_other_value():
    finding, tried = searched("k=4s..2min", lambda value: value < 50, unit=4)
    assert (finding.limit, finding.fails_at) == (48, 52)
    assert all(type(value) is int and value % 4 == 0 for value in tried)


@pytest.mark.parametrize(
    ("passes", "outcome", "words"),
    [
        (lambda value: True, "all_pass", "both ends pass"),
        (lambda value: False, "all_fail", "both ends fail"),
        (lambda value: not 20 < value < 40, "not_monotonic", "both ends pass. It passes at 0 to 15, fails at 30, "),
        (lambda value: 20 < value < 40, "not_monotonic", "both ends fail"),
        (lambda value: value < 20 or 50 < value < 100, "not_monotonic", "passes at 60 to 90"),  # a bisection finds 100
        (lambda value: None if value == 38 else value < 35, "error", "runs at 38"),
    ],
)
def test_no_limit_is_claimed_without_one_clean_edge(passes, outcome, words):
    finding, _ = searched("k=0..120", passes)
    assert (finding.outcome, finding.limit, finding.fails_at) == (outcome, None, None)
    assert words in finding.reason


@pytest.mark.parametrize(
    ("passed", "failed", "errors", "share", "passes"),
    [
        (10, 0, 0, 1, True),
        (9, 1, 0, 1, False),
        (7, 3, 0, 0.7, True),
        (6, 4, 0, 0.7, False),
        (7, 0, 3, 0.7, True),
        (6, 3, 1, 0.7, None),
        (5, 4, 1, 0.7, False),
    ],
)
def test_a_value_passes_by_the_share_of_its_seeds_and_an_error_counts_neither_way(
    passed, failed, errors, share, passes
):
    statuses = ["passed"] * passed + ["failed"] * failed + ["error"] * errors
    rows = [Row({}, seed, Path(), status, "") for seed, status in enumerate(statuses)]
    assert Point.of(rows, asked(seeds=10, share=share)).passes is passes


def test_values_are_read_as_in_a_scenario_and_joined_keys_move_together():
    request = asked(['a + b.0=30s, null,[A,B],{type: my.py:Mine},"x, y",0675'], fixed={"c": 1})
    assert request.vary == {"a+b.0": ["30s", None, ["A", "B"], {"type": "my.py:Mine"}, "x, y", "0675"]}
    assert request.overrides(request.combinations()[0], 3) == {"c": 1, "a": "30s", "b.0": "30s", "simulation.seed": 3}


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({}, "nothing to sweep"),
        ({"vary": ["k"]}, "KEY=A,B,C"),
        ({"vary": ["k=1,,2"]}, "cannot be read"),
        ({"vary": ["k=1,2,1"]}, "value 1 twice"),
        ({"vary": ["k=1,2"], "find": "k=0..1"}, "swept twice"),
        ({"vary": ["derms.gain=1,2", "derms=null,{type: http}"]}, "Give derms first"),
        ({"vary": ["derms=null"], "fixed": {"derms.gain": 1}}, "would undo --set derms.gain"),
        ({"vary": ["simulation.seed=1,2"], "seeds": 2}, "both set the seed"),
        ({"vary": ["k=1,2"], "precision": "1"}, "belong to a search"),
        ({"seeds": 0}, "--seeds 0"),
        ({"seeds": 10**9}, "at most 100,000"),
        ({"seeds": 2, "share": 90}, "not a share"),
        ({"find": ["a=0..1", "b=0..1"]}, "given twice"),
        ({"find": "k=5"}, "not a range"),
        ({"find": "k=0...5"}, "not a range"),
        ({"find": "k=0..inf"}, "not a range"),
        ({"find": "k=2min..30s"}, "LOW is not below HIGH"),
        ({"find": "k=0..1", "log": True}, "above 0"),
        ({"find": "k=0..1", "precision": "0"}, "--precision"),
        ({"find": "k=0..1", "probes": 1}, "--probes 1"),
    ],
)
def test_a_bad_request_is_refused_with_its_cause(options, words):
    with pytest.raises(InputError, match=words):
        asked(**options)
