import numpy as np
import pandas as pd
import pytest

from me.derms.recording.reader import NotRecorded, Recording
from tests.scenarios import START, powers, scripted

TWO = [{"type": "batteries", "name": "b", "count": 2, "at": "671", "rated_w": 5000, "soc": 0.5}]


def run_with(study, answer, duration=6, **keys):
    keys = {"der_sources": TWO, "log": {"tables": ["ders"]}, "simulation__duration": duration} | keys
    return study.run(derms=scripted(study, answer), **keys)


def rows(run):
    table = run.commands.assign(time=run.commands.time - START)
    return [tuple(None if pd.isna(cell) else cell for cell in row) for row in table.itertuples(index=False)]


def test_a_command_has_rows_only_when_it_changes(study):
    run = run_with(
        study, "{'b-1': {'p_w': -100, 'q_var': 5} if t < 2 else {'p_w': -100} if t < 4 else None, 'b-2': None}"
    )
    assert list(pd.read_parquet(run.folder / "commands.parquet")) == ["time", "der", "field", "value", "status"]
    assert rows(run) == [
        (0, "b-1", "p_w", -100, "applied"),
        (0, "b-1", "q_var", 5, "applied"),
        (2, "b-1", "p_w", -100, "applied"),
        (2, "b-1", "q_var", None, "applied"),
        (4, "b-1", "p_w", None, "applied"),
    ]
    assert [(each.der, each.controls) for each in Recording(run).commands(START + 3)] == [("b-1", [{"p_w": -100}])]


def test_a_set_point_past_the_rating_is_clipped_and_a_bad_command_is_refused(study):
    run = run_with(study, "{'b-1': {'p_w': -9000}, 'B-2': {'pw': 3} if t < 3 else {'p_w': 1}, '=x': {'p_w': 7}}")
    assert rows(run) == [
        (0, "b-2", "pw", 3, "refused"),
        (0, "=x", "p_w", 7, "refused"),
        (0, "b-1", "p_w", -9000, "clipped"),
        (3, "b-2", "p_w", 1, "applied"),
    ]
    reasons = {each.der: each.reason for each in Recording(run).commands(START + 1)}
    assert reasons["=x"] == "there is no such DER." and "unknown key" in reasons["b-2"] and not reasons["b-1"]


@pytest.mark.parametrize(
    ("answer", "expected"),
    [
        ("me.Setpoints(p_w=[np.inf, 2])", [(0, "b-1", "p_w", None, "refused"), (0, "b-2", "p_w", 2, "applied")]),
        ("42", [(0, "*", "", None, "refused")]),
    ],
)
def test_refused_arrays_and_answers_have_rows_too(study, answer, expected):
    assert rows(run_with(study, answer)) == expected


def test_a_command_that_is_over_when_it_arrives_or_never_arrives_is_lost(study):
    answer = (
        "{'b-1': {'p_w': 1, 'begins': o.time, 'duration_s': 1}} if t == 0 else {'b-2': {'p_w': 2}} if t == 5 else None"
    )
    run = run_with(study, answer, links=[{"path": "commands", "delay": 2}])
    assert {(der, status) for _, der, _, _, status in rows(run)} == {("b-1", "lost"), ("b-2", "lost")}


@pytest.mark.parametrize("link", [{"drop": 0.4}, {"drop": 0.3, "delay": 3}, {"interval": 3, "delay": 1}])
def test_the_commands_that_are_not_lost_are_those_that_a_der_drew(study, link):
    run = run_with(study, "{'b-1': {'p_w': t + 1}, 'b-2': {'p_w': -t - 1}}", 40, links=[{"path": "commands"} | link])
    assert run.commands.time.is_monotonic_increasing and len(run.commands) == 80
    for der, own in run.commands.groupby("der"):
        drawn = set(np.round(powers(run, der))) - {0}
        assert set(own.value[own.status == "applied"]) == drawn and 5 < len(drawn) < 35
        assert set(own.status) == {"applied", "lost"}


def test_a_command_that_waits_is_not_clipped_for_the_one_before_it(study):
    run = run_with(study, "{'b-1': {'p_w': -9000} if t == 0 else {'p_w': -1, 'begins': o.time + 3}} if t < 2 else None")
    assert run.commands.status.tolist() == ["clipped", "applied", "applied"]


def test_a_list_of_controls_and_a_curve_are_read_back_as_they_were_sent(study):
    controls = [{"p_w": 5.0, "duration_s": 2.0}, {"volt_var": [[0.9, -0.3], [1.1, 0.3]], "connected": True}]
    run = run_with(study, f"{{'b-2': {controls}}}")
    assert set(run.commands.field) == {"p_w", "duration_s", "2.volt_var", "2.connected"}
    assert [each.controls for each in Recording(run).last_commands(START + 5, ["b-1", "b-2"])] == [controls]


def test_the_table_is_kept_with_the_observations_turned_off(study):
    run = run_with(study, "{'b-1': {'p_w': 1}}", log={"observations": False})
    assert rows(run) == [(0, "b-1", "p_w", 1, "applied")] and not (run.folder / "observations").exists()
    with pytest.raises(NotRecorded, match="observations was false"):
        Recording(run)


def test_a_secret_in_a_refused_command_is_kept_nowhere(study, monkeypatch):
    monkeypatch.setenv("ME_TOKEN", "opensesame")
    run = run_with(study, "{__import__('os').environ['ME_TOKEN']: {'p_w': 1}, 'b-1': {'p_w': 1, 'pin': 987654}}")
    assert rows(run) == [
        (0, "[hidden]", "p_w", 1, "refused"),
        (0, "b-1", "p_w", 1, "refused"),
        (0, "b-1", "pin", None, "refused"),
    ]
    told = repr(Recording(run).commands(START)) + run.events.to_csv()
    assert "opensesame" not in told and "987654" not in told
