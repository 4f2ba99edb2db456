"""Default controls, and when DERs fall back on them."""

import pytest
from pytest import approx

from tests.inputs.home import AT_ONCE, BATTERY, HEATER, PV, drawn, feeder_with, home, home_keys, load, meter
from tests.scenarios import START, events, warned


def default(source, **control):
    return source | AT_ONCE | {"default_control": control}


def seconds(run, kind):
    return (events(run, kind).time - START).tolist()


@pytest.mark.parametrize(
    ("control", "p_w", "q_var"),
    [
        ({"export_limit_w": 500}, -1500, 0),
        ({"min_p_w": -2000, "power_factor": 0.8}, -2000, 1500),
        ({"volt_var": True}, -4000, 1100),
        ({"volt_watt": [[1, 1], [1.1, 0]]}, -2500, 0),
        ({"p_w": -1000, "q_var": 300, "ramp_w_per_s": 10}, -1000, 300),
        ({"connected": False}, 0, 0),
    ],
)
@pytest.mark.long
def test_a_run_starts_at_rest_under_the_default_control_which_is_the_ders_own_power(study, capsys, control, p_w, q_var):
    answer = "print(o.ders['pv-1'].own_p_w)"
    run = home(study, answer, PV | {"default_control": control}, steps=3)
    assert drawn(run, "pv-1") == approx([p_w] * 3, abs=5) and drawn(run, "pv-1", "q_var") == approx([q_var] * 3, abs=5)
    assert list(map(float, capsys.readouterr().out.split())) == approx([p_w] * 3, abs=5)
    assert warned(run) == []


def test_a_der_falls_back_when_its_commands_time_is_up(study):
    run = home(study, {1: {"pv-1": {"export_limit_w": 2000, "duration_s": 2}}}, default(PV, export_limit_w=500))
    assert meter(run) == [-500, -2000, -2000, -500, -500, -500] and seconds(run, "fallback") == [3]


def test_a_der_that_hears_nothing_drops_its_command_until_a_message_comes_again(study):
    links = [{"path": "commands", "outage": {"windows": [[2, 6]]}}]
    pv = default(PV, export_limit_w=500, after_silence=3)
    run = home(study, "{'pv-1': {'export_limit_w': 2000}}", pv, steps=8, links=links)
    assert meter(run) == [-2000] * 4 + [-500] * 2 + [-2000] * 2
    assert (seconds(run, "fallback"), seconds(run, "contact")) == ([4], [6])


def test_silence_also_drops_the_controls_that_wait_and_any_source_may_have_it(study):
    sent = {0: {"heater-1": [{"p_w": 0, "duration_s": 4}, {"connected": False}]}}
    assert drawn(home(study, sent, default(HEATER, after_silence=2)), "heater-1") == [0, 0] + [4500] * 4


def test_a_key_that_a_command_leaves_out_stays_with_the_default_control(study):
    run = home(study, {1: {"pv-1": {"q_var": 200}}}, default(PV, export_limit_w=500, power_factor=0.6), steps=2)
    assert meter(run) == [-500, -500] and drawn(run, "pv-1", "q_var") == [2000, 200]


def test_a_default_limit_overrules_a_commanded_set_point_with_an_event(study):
    run = home(study, {1: {"bess-1": {"p_w": -4000}}}, default(BATTERY, export_limit_w=500), steps=3)
    assert meter(run) == [1000, -500, -500] and seconds(run, "overruled") == [1]


def test_what_a_default_control_does_is_not_counted_as_commanded(study):
    sources = default(PV, export_limit_w=0, volt_var=True), default(BATTERY, export_limit_w=0, max_p_w=1000)
    run = home(study, "None", *sources, disturbances=[load(2, 0.5)])
    assert meter(run) == [0, 0, -500, 0, 0, 0] and set(run.fleets.commanded) == {0}


@pytest.mark.parametrize(
    ("source", "error"),
    [
        (default(PV, export_limit_w=-1), "der_sources.0.default_control.export_limit_w: its export_limit_w is below 0"),
        (default(PV, volt_var=[[1, 0], [1, 1]]), "default_control.volt_var: in its volt_var, the curve is not a fun"),
        (default(PV, min_p_w=0, max_p_w=-1), "der_sources.0.default_control: its min_p_w is above its max_p_w"),
        (default(PV, export_limit=0), 'Did you mean "export_limit_w"?'),
        (default(HEATER, power_factor=1), "default_control.power_factor: heater-1 cannot follow this"),
        (default({"type": "batteries", "at": "head"}, import_limit_w=0), "since it is behind no customer's meter"),
    ],
)
def test_a_bad_default_control_is_an_input_error_with_its_place(study, source, error):
    assert error in study.input_error(**home_keys(study, source))


def test_a_source_that_takes_no_commands_has_no_default_control(study):
    (replayed,) = study.replay(old=("end", {0: 5}))
    error = study.input_error(**home_keys(study, replayed | {"default_control": {"p_w": 0}}))
    assert "der_sources.0.default_control: the DERs of this source take no commands" in error


def test_the_feeders_own_ders_take_a_default_control_and_a_link_carries_their_own_power(study, capsys):
    feeder = feeder_with(study, "New PVSystem.roof bus1=end.1 phases=1 kv=7.2 kva=5 pmpp=4 vmaxpu=1.2")
    sources = default({"type": "feeder_ders"}, min_p_w=-2000, power_factor=0.8), default(BATTERY, q_var=70)
    answer = "print(*np.round(o.arrays.own_p_w + 0), *np.round(o.arrays.own_q_var))"
    run = home(study, answer, *sources, model={"feeder": feeder}, links=[{"path": "telemetry", "delay": 1}])
    assert drawn(run, "roof") == [-2000] * 6 and drawn(run, "roof", "q_var") == [1500] * 6
    assert list(map(float, capsys.readouterr().out.split()[-4:])) == [-2000, 0, 1500, 70]
