"""Limits and timers, from a DERMS in Python, across links and over HTTP."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from me.inputs.controls import Controls, ControlsInForce
from tests.scenarios import START, events, powers, scripted, two_buses, warned

SOURCES = [
    {"type": "batteries", "name": "bess", "at": "end"},
    {"type": "pv", "at": "end", "profile": "sun.csv"},
    {"type": "water_heaters", "name": "cold", "at": "end", "temperature_c": 45, "draw_l_per_day": 0},
    {"type": "water_heaters", "name": "warm", "at": "end", "temperature_c": 54, "draw_l_per_day": 0},
    {"type": "ev_chargers", "at": "end", "arrival": "17:59", "departure": "07:00"},
]
TURNS = [
    {"p_w": 100, "duration_s": 2},
    {"duration_s": 1},
    {"min_p_w": 300, "duration_s": 1},
    {"p_w": 400, "begins": START + 7},
]


def told(study, answer, **keys):
    study.write("sun.csv", "Time,share\n00:00,0.8\n")
    return study.run(**two_buses(study, 9, der_sources=SOURCES, derms=scripted(study, answer), **keys))


def test_a_limit_holds_against_a_ders_own_control_and_its_set_point_and_no_switched_der_passes_it(study):
    limits = [
        {"pv-1": {"min_p_w": -1500}, "bess-1": {"p_w": -5000, "min_p_w": -2000}},
        {"pv-1": {"min_p_w": -4500}, "cold-1": {"max_p_w": 4000}, "warm-1": {"min_p_w": 100}},
        {"ev-1": {"max_p_w": 1600}, "cold-1": {"max_p_w": 4500}, "warm-1": {"min_p_w": 100, "max_p_w": 4000}},
        {"ev-1": {"max_p_w": 3000}, "bess-1": {"max_p_w": -700}},
        {"ev-1": {"p_w": 0, "min_p_w": 10}},
    ]
    run = told(study, f"{limits}[t] if t < 5 else None")
    drawn = {der: powers(run, der)[:5] for der in run.ders.der.unique()}
    assert drawn == {
        "bess-1": [-2000, -2000, -2000, -700, -700],
        "pv-1": [-1500, -4000, -4000, -4000, -4000],
        "cold-1": [4500, 0, 4500, 4500, 4500],
        "warm-1": [0, 4500, 0, 0, 0],
        "ev-1": [7200, 7200, 0, 3000, 1680],
    }
    assert warned(run) == []


@pytest.mark.parametrize(
    ("sent", "expected"),
    [
        ({1: {"p_w": 100, "duration_s": 2.5}}, [0, 100, 100, 100, 0, 0, 0, 0, 0]),
        ({0: {"p_w": 50}, 1: {"p_w": 100, "begins": START + 3, "duration_s": 2}}, [50, 50, 50, 100, 100, 0, 0, 0, 0]),
        ({0: {"p_w": 50, "duration_s": 2}, 1: {"p_w": 100, "begins": START + 7}}, [50, 50, 0, 0, 0, 0, 0, 100, 100]),
        ({0: {"p_w": 100, "begins": START + 4}, 2: None}, [0] * 9),
        ({0: {"p_w": 100, "duration_s": 3}, 2: {"p_w": 50}}, [100, 100] + [50] * 7),
        ({3: {"p_w": 100, "begins": START + 1, "duration_s": 4}}, [0, 0, 0, 100, 100, 0, 0, 0, 0]),
        ({1: TURNS}, [0, 100, 100, 0, 300, 0, 0, 400, 400]),
        ({4: TURNS}, [0, 0, 0, 0, 100, 100, 0, 400, 400]),
    ],
)
def test_timers_run_in_the_der(study, sent, expected):
    assert powers(told(study, f"{{'bess-1': {sent}[t]}} if t in {list(sent)} else None"), "bess-1") == expected


@pytest.mark.parametrize(
    ("link", "expected"),
    [
        ({"delay": 2}, [0, 0, 0, 100, 100, 0, 300, 400, 400]),
        ({"outage": {"windows": [[2, 9]]}}, [0, 100, 100, 0, 300, 0, 0, 400, 400]),
        ({"interval": 2}, [0, 0, 100, 100, 0, 300, 0, 400, 400]),
        ({"drop": 1}, [0] * 9),
    ],
)
def test_a_ders_controls_cross_a_link_as_one_message(study, link, expected):
    answer = f"{{0: {{'pv-1': {{'p_w': -1}}}}, 1: {{'bess-1': {TURNS}, 'ev-1': {{'max_p_w': 0}}}}}}.get(t)"
    run = told(study, answer, links=[{"path": "commands"} | link])
    assert powers(run, "bess-1") == expected and run.links.sent.sum() == 3
    assert powers(run, "ev-1")[-1] == (7200 if "drop" in link else 0)


def test_setpoints_take_limits_and_timers_as_columns(study):
    none = "np.nan, np.nan, np.nan"
    answer = f"me.Setpoints(min_p_w=[1000, -100, {none}], duration_s=[2, np.nan, {none}], begins={START + 3})"
    run = told(study, f"{answer} if t == 1 else None")
    assert (
        powers(run, "bess-1") == [0, 0, 0, 1000, 1000, 0, 0, 0, 0] and powers(run, "pv-1") == [-4000] * 3 + [-100] * 6
    )


@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ("{'bess-1': {'min_p_w': 2, 'max_p_w': 1}}", "its min_p_w is above its max_p_w"),
        ("{'bess-1': {'p_w': 9, 'duration_s': 0}}", "its duration_s is not above 0"),
        ("{'bess-1': {'p_w': 9, 'begins': 5}}", "its begins is not a time of this run"),
        ("{'bess-1': {'p_w': 9, 'begins': o.time * 1000}}", "its begins is not a time of this run"),
        ("me.Setpoints(np.nan, where=site.arrays.reserve > 0, min_p_w=np.nan)", "its p_w is not a finite number"),
        ("{'bess-1': {'p_w': 9, 'duration': 5}}", 'Did you mean "duration_s"?'),
        ("{'bess-1': {'duration_s': 5}}", "has no set point and no limit"),
        ("{'bess-1': [{'p_w': 9}, {'p_w': 8}]}", "each control needs a duration_s"),
        ("{'bess-1': [{'p_w': 9, 'begins': o.time + 2}, {'p_w': 8, 'begins': o.time}]}", "must begin in its order"),
        ("{'bess-1': []}", "a list has 1 to 100 controls"),
        ("me.Setpoints(9, where=site.arrays.reserve > 0, duration_s=-1)", "its duration_s is not above 0"),
        ("me.Setpoints(9, where=site.arrays.reserve > 0, max_p_w=np.inf)", "its max_p_w is not a finite number"),
    ],
)
def test_a_control_that_makes_no_sense_is_refused(study, answer, reason):
    run = told(study, f"{answer} if t == 0 else None")
    assert reason in events(run, "refused").message.item() and set(powers(run, "bess-1")) == {0}


@pytest.mark.parametrize(
    ("command", "warning"),
    [
        ({"bess-1": {"p_w": 9, "begins": START, "duration_s": 2}}, "was over before any step"),
        ({"bess-1": {"p_w": 9, "begins": START + 6.25, "duration_s": 0.5}}, "was over before any step"),
        ({"pv-1": {"max_p_w": 1500}}, "To limit what it feeds in, send a negative min_p_w"),
    ],
)
def test_a_control_that_can_have_no_effect_is_a_warning(study, command, warning):
    run = told(study, f"{command} if t == 5 else None")
    assert set(powers(run, "bess-1")) == {0} and set(powers(run, "pv-1")) == {-4000} and warning in warned(run)[0]


def test_setpoints_may_give_one_der_a_set_point_and_another_a_limit(study):
    rest, where = "np.nan, np.nan, np.nan", "site.arrays.rated_va > 0"
    run = told(study, f"me.Setpoints([700, np.nan, {rest}], where={where}, min_p_w=[np.nan, -100, {rest}])")
    assert (powers(run, "bess-1")[0], powers(run, "pv-1")[0], warned(run)) == (700, -100, [])


def test_over_http_they_are_the_same(study):
    program = f"""
import json, os, urllib.request
def call(route, commands):
    body = json.dumps({{"commands": commands}}).encode()
    return json.load(urllib.request.urlopen(os.environ["ME_URL"] + route, body))
call("/v1/step", {{}})
print(call("/v1/commands", {{"bess-1": {TURNS}, "pv-1": {{"max_p_w": -4500}}, "cold-1": {{"max_p_w": 9}}}})["commands"])
while not call("/v1/step", {{}})["done"]:
    pass
"""
    study.write("sun.csv", "Time,share\n00:00,0.8\n")
    derms = {"type": "http", "command": ["python", study.write("derms.py", program)]}
    run = study.run(**two_buses(study, 9, der_sources=SOURCES, derms=derms))
    assert powers(run, "bess-1") == [0, 100, 100, 0, 300, 0, 0, 400, 400] and powers(run, "cold-1")[1] == 0
    log = (run.folder / "derms.log").read_text()
    assert log.count("applied") == 2 and "'pv-1': {'status': 'clipped'" in log


ROWS = st.lists(st.tuples(st.none() | st.integers(0, 12), st.integers(1, 4)), min_size=1, max_size=3)
MESSAGES = st.dictionaries(st.integers(0, 8), st.dictionaries(st.integers(0, 2), ROWS, min_size=1), max_size=4)


@given(MESSAGES)
def test_the_arrays_do_what_a_list_in_each_der_would(messages):
    """In each DER, the last control that has begun is in force until its end."""
    in_force, kept, numbers = ControlsInForce(3), [[], [], []], iter(range(1000))
    for time in range(20):
        in_force.move_to(time)
        rows = []
        for der, controls in messages.get(time, {}).items():
            kept[der], end = [each for each in kept[der] if each[0] <= time], time
            for begins, duration_s in controls:
                start = end if begins is None else begins
                end, p_w = start + duration_s, next(numbers)
                kept[der].append((start, end, p_w))
                rows.append((der, p_w, np.nan if begins is None else begins, duration_s))
        if rows:
            ders, *columns = np.array(rows, dtype=float).T
            in_force.take(
                Controls(ders.astype(int), dict(zip(("p_w", "begins", "duration_s"), columns, strict=True))), time
            )
        begun = [[each for each in own if each[0] <= time][-1:] for own in kept]
        np.testing.assert_equal(in_force.p_w, [own[0][2] if own and time < own[0][1] else np.nan for own in begun])
