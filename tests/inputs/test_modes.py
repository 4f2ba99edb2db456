"""Commands for an inverter's modes and to disconnect, and the order of controls that contradict each other."""

import pytest
from pytest import approx

from tests.inputs.home import AT_ONCE, BATTERY, HEATER, PV, drawn, home, home_keys
from tests.scenarios import events, warned

RISING = [[1, 0], [1.1, 0.4]]  # 0.2 of the rating at the home's 1.05 pu
MODES = [
    ({"power_factor": 0.8}, -4000, 3000),
    ({"power_factor": -0.8, "p_w": -2000}, -2000, -1500),
    ({"volt_var": RISING}, -4000, 1000),
    ({"volt_var": True}, -4000, 1100),  # half way from 1.02 to 1.08 pu, where it is 0.44
    ({"watt_var": [[-1, 0.5], [0, 0]]}, -4000, 2000),
    ({"volt_watt": [[1, 1], [1.1, 0]]}, -2500, 0),
    ({"connected": False}, 0, 0),
    ({"export_limit_w": 200}, -1200, 0),
]


def last_power(run, der="pv-1"):
    return drawn(run, der)[-1], drawn(run, der, "q_var")[-1]


@pytest.mark.parametrize(("command", "p_w", "q_var"), MODES)
def test_an_inverter_follows_each_key_until_its_time_is_up(study, command, p_w, q_var):
    run = home(study, {60: {"pv-1": command | {"duration_s": 900}}}, PV, step_s=60, steps=18)
    powers = list(zip(drawn(run, "pv-1"), drawn(run, "pv-1", "q_var"), strict=True))
    assert powers[15] == approx((p_w, q_var), abs=2) and powers[0] == powers[16] == (-4000, 0)
    assert warned(run) == [] and set(run.events.kind).isdisjoint({"clipped", "overruled", "refused"})


@pytest.mark.long
@pytest.mark.parametrize(("command", "p_w", "q_var"), MODES)
def test_setpoints_have_the_same_keys_and_they_cross_a_link(study, command, p_w, q_var):
    links = [{"path": "commands", "delay": 120}]
    run = home(study, f"me.Setpoints(**{command}) if t == 0 else None", PV, step_s=60, steps=16, links=links)
    assert last_power(run) == approx((p_w, q_var), abs=2) and drawn(run, "pv-1")[:2] == [-4000] * 2


@pytest.mark.long
def test_curves_that_change_at_every_step_keep_their_order_on_a_link(study):
    answer = "{'pv-1': [{'watt_var': [[-1, t / 1000], [1, t / 1000]], 'duration_s': 9}, {'volt_var': True}]}"
    run = home(study, answer, PV, steps=300, links=[{"path": "commands", "delay": 5}])
    assert drawn(run, "pv-1", "q_var") == [0] * 5 + [5 * second for second in range(295)]


def test_setpoints_may_give_each_der_its_own_curve(study):
    answer = "me.Setpoints(watt_var=[[[-1, 0.1], [1, 0.1]], None, [[-1, -0.2], [1, -0.2]]])"
    run = home(study, answer, PV, PV | {"name": "free"}, BATTERY, steps=1)
    assert run.ders.q_var.round().tolist() == [500, 0, -1000]


def test_a_commanded_ramp_paces_a_set_point(study):
    run = home(study, {1: {"bess-1": {"p_w": 2500, "ramp_w_per_s": 1000}}}, BATTERY)
    assert drawn(run, "bess-1") == [0, 1000, 2000, 2500, 2500, 2500] and events(run, "clipped").empty


def test_a_der_with_no_inverter_disconnects_too(study):
    run = home(study, {1: {"heater-1": {"connected": False}}, 3: {"heater-1": {"connected": True}}}, HEATER)
    assert drawn(run, "heater-1") == [4500, 0, 0, 4500, 4500, 4500]


@pytest.mark.parametrize(
    ("command", "power", "event"),
    [
        ({"connected": False, "p_w": -1000}, (0, 0), "connected: false overrules p_w"),
        ({"export_limit_w": 0, "max_p_w": -3000}, (-1000, 0), "export_limit_w overrules max_p_w"),
        ({"p_w": -3000, "min_p_w": -2000}, (-2000, 0), "min_p_w overrules p_w"),
        ({"q_var": 500, "power_factor": 0.8}, (-4000, 500), "q_var overrules power_factor"),
        ({"power_factor": 0.8, "volt_var": True}, (-4000, 3000), "power_factor overrules volt_var"),
        ({"volt_var": [[0, 0], [2, 0]], "watt_var": True}, (-4000, 0), "volt_var overrules watt_var"),
    ],
)
def test_controls_that_contradict_each_other_follow_the_order_and_leave_one_event(study, command, power, event):
    run = home(study, repr({"pv-1": command}), PV | AT_ONCE, steps=3)
    assert last_power(run) == power and events(run, "overruled").message.tolist() == [f"In pv-1, {event}."]


REFUSED = {
    "pv-1": [
        ({"volt_var": [[1, 0], [1, 0.4]]}, "in its volt_var, the curve is not a function"),
        ({"volt_watt": [[240, 1], [253, 0]]}, "as a voltage in pu, which runs from 0 to 2"),
        ({"watt_var": False}, "its watt_var is false, which is no curve"),
        ({"export_limit_w": -1}, "its export_limit_w is below 0"),
        ({"power_factor": 0}, "its power_factor is not above 0 and up to 1"),
        ({"ramp_w_per_s": 0}, "its ramp_w_per_s is not above 0"),
        ({"connected": 0}, "True or False|neither true nor false"),
    ],
    "heater-1": [({"volt_var": True}, "cannot follow volt_var, since it has no smart_inverter")],
    "street-1": [({"import_limit_w": 0}, "cannot follow import_limit_w, since it is behind no customer's meter")],
}


@pytest.mark.parametrize(
    "form", ["{{der: command}}", "me.Setpoints(where=np.array(list(site.ders)) == der, **command)"]
)
def test_a_control_that_cannot_be_followed_is_refused_and_changes_nothing(study, form):
    cases = [(der, command, reason) for der, its in REFUSED.items() for command, reason in its]
    answer = f"(lambda der, command, _: {form.format()})(*{cases}[int(t)])"
    run = home(study, answer, PV, HEATER, {"type": "batteries", "name": "street", "at": "head"}, steps=len(cases))
    refusals = events(run, "refused").message
    assert [refusals.iloc[[row]].str.contains(case[2]).item() for row, case in enumerate(cases)] == [True] * len(cases)
    assert set(drawn(run, "pv-1")) == {-4000} and set(run.ders.q_var.round()) == {0}


def test_a_curve_with_the_sign_of_ieee_1547_is_followed_with_a_warning(study):
    run = home(study, "{'pv-1': {'volt_var': [[1, 0], [1.1, -0.4]]}}", PV)
    (warning,) = warned(run)
    assert "opposite of IEEE 1547's sign" in warning and last_power(run)[1] < 0


@pytest.mark.long
def test_over_http_the_keys_are_the_same_and_the_schema_has_them(study):
    commands = {"pv-1": {"volt_var": RISING, "export_limit_w": 0}, "heater-1": {"connected": False}}
    program = f"""
import json, os, urllib.request
def call(route, commands=None):
    body = None if commands is None else json.dumps({{"commands": commands}}).encode()
    return json.load(urllib.request.urlopen(os.environ["ME_URL"] + route, body))
call("/v1/step", {{}})
print("ramp_w_per_s" in json.dumps(call("/openapi.json")["paths"]["/v1/commands"]))
print(call("/v1/commands", {commands} | {{"bess-1": {{"import_limit_w": -5}}}})["commands"])
while not call("/v1/step", {{}})["done"]:
    pass
"""
    derms = {"type": "http", "command": ["python", study.write("derms.py", program)]}
    run = study.run(**home_keys(study, PV, HEATER, BATTERY, step_s=60, steps=16, derms=derms))
    assert last_power(run) == approx((-1000, 1000), abs=2) and last_power(run, "heater-1") == (0, 0)
    log = (run.folder / "derms.log").read_text()
    assert "True" in log and log.count("applied") == 2 and "its import_limit_w is below 0" in log
