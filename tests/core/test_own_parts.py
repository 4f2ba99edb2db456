"""A kind of service, a check, a controllable source and a component, each of which is one file of a user's."""

import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

import me
from me.report import write_report
from tests.scenarios import START, charts_in, closed_loop, events, lines_of, powers, scripted, two_buses

WHEELS = {"type": "parts/flywheels.py:Flywheels", "bus": "end"}
VARS = {"type": "parts/absorb_vars.py:AbsorbVars", "group": 1, "begins": 4, "duration": 8, "at_least_var": 2000}
SHED = {"type": "power_change", "group": 1, "power_w": -3600, "begins": 2, "duration": 10}
BY_BOUNDS = """{
    der: {"q_var": sum(s.request.bounds(o.time - s.begins)[0] for s in o.services if o.time >= s.begins) * %s}
    for der in site.ders}"""


@pytest.fixture
def parts(study):
    return shutil.copytree(Path(__file__).with_name("own_parts"), study.folder / "parts")


def test_all_four_show_in_the_run_folder_and_in_a_report_that_is_drawn_without_their_code(study, parts):
    keys = two_buses(
        study,
        der_sources=[WHEELS],
        grid_operator={"services": [SHED, VARS]},
        derms={"type": "proportional"},
        components=[{"type": "parts/energy_meter.py:EnergyMeter"}],
        checks=[{"type": "service", "response_time": 2}, {"type": "parts/total_import.py:TotalImport", "max_w": 3e5}],
    )
    folder = study.run(**keys).folder
    again = me.run(folder / "scenario.resolved.yaml")
    shutil.rmtree(parts)
    write_report(run := me.load_run(folder))
    charts, page = charts_in(run), (folder / "report.html").read_text()

    # The reference DERMS serves the change of power from the flywheels, and knows nothing of vars.
    assert [(each.name, each.passed) for each in run.checks] == [
        ("service1", True),
        ("service2", False),
        ("TotalImport", False),
    ]
    assert run.checks == again.checks
    assert powers(run, "wheel-1") == [0] * 2 + [-1800] * 10 + [0] * 8
    assert run.fleets.soc.iloc[-1] == pytest.approx(0.45) and lines_of(charts["soc"])["Flywheels"][-1] == 45

    stored = json.loads((folder / "services.json").read_text())["services"][1]
    assert (stored["kind"], stored["request"]) == ("absorb_vars", {"at_least_var": 2000, "rise_var_per_s": 0})
    posted = ElementTree.parse(folder / "OutputtoGSP.xml").find("service2")
    assert [posted.findtext(name) for name in ("service_type", "at_least_var", "power")] == ["absorb_vars", "2000", "0"]
    assert "it was 0 var, where at least 2 kvar was asked" in run.checks[1].reason
    assert set(lines_of(charts["service-service2"])["at least"]) == {None, 2}

    assert run.energy.groupby("name").drawn_wh.last().to_dict() == pytest.approx({"wheel-1": -5, "wheel-2": -5})
    assert lines_of(charts["own-0-0"])["wheel-2"][-1] == -5 and "energy.drawn_wh" in page
    assert study.me("export", folder, "energy").stdout.splitlines()[0] == "time,name,drawn_wh"

    assert run.checks[2].figures["peak_w"] == pytest.approx(300e3 + (300e3**2 + 100e3**2) / 12470**2, rel=1e-4)
    assert lines_of(charts["own-1-0"])["limit"] == [300, 300] and 'href="#own-1-0"' in page


@pytest.mark.long
@pytest.mark.parametrize(
    ("share", "passed", "says"),
    [
        (0.5, True, "kept its bounds"),
        (0.47, True, "with a tolerance of 2"),
        (0.4, False, "was outside its bounds for 6 s"),
        (-0.5, False, "it was -2.7 kvar, where at least 2.7 kvar was asked"),
    ],
)
def test_a_derms_sees_a_kinds_bounds_and_is_judged_by_them(study, parts, share, passed, says):
    services = {"services": [VARS | {"rise_var_per_s": 100, "notice": 3}]}
    derms, checks = scripted(study, BY_BOUNDS % share), [{"type": "service", "response_time": 2}]
    run = study.run(**two_buses(study, der_sources=[WHEELS], grid_operator=services, derms=derms, checks=checks))
    assert run.passed == passed and says in run.checks[0].reason
    assert powers(run, "wheel-1", "q_var")[3:6] == pytest.approx([0, 2000 * share, 2100 * share])


@pytest.mark.parametrize(("at_second", "passed"), [(6, True), (7, False)])
def test_a_limit_at_the_feeder_head_may_be_reached_within_the_response_time_and_no_later(
    study, parts, at_second, passed
):
    study.write(
        "cap.py", "import me\nclass Cap(me.Request):\n about = 'feeder_head'\n def bounds(self, _): return None, 295e3"
    )
    keys = two_buses(
        study,
        der_sources=[WHEELS],
        grid_operator={"services": [{"type": "cap.py:Cap", "begins": 4}]},
        derms=scripted(study, f"fleet('wheel', -7200) if t >= {at_second} else None"),
        checks=[{"type": "service", "response_time": 2, "tolerance": 0.001}],
    )
    (verdict,) = study.run(**keys).checks
    assert verdict.passed == passed and verdict.figures["failed_at"] == (None if passed else START + 6)


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("def bounds(self, t): return 1 / 0", "Kind raised ZeroDivisionError"),
        ("def bounds(self, t): return 5", 'Kind.bounds(0) gave "5". Return (low, high)'),
        ("def bounds(self, t): return float('nan'), 1", "Return (low, high)"),
        ("def bounds(self, t): return t, 3", "Kind.bounds(4) gave a low bound, 4, above the high one, 3"),
        ("def bounds(self, t): return None, None", "gives no bound at any step"),
        ("quantity = 'kw'\n def bounds(self, t): return 0, 1", "Kind.quantity is \"kw\". Write 'p_w' or 'q_var'"),
        ("kind = 'band'\n def bounds(self, t): return 0, 1", "which is one of ME's own"),
        ("def __init__(self): self.power_w = 1\n def bounds(self, t): return 0, 1", 'has the key "power_w"'),
    ],
)
def test_a_kind_that_is_wrong_is_an_input_error(study, body, message):
    study.write("kind.py", f"import me\nclass Kind(me.Request):\n {body}")
    services = {"services": [{"type": "kind.py:Kind", "group": 1}]}
    assert message in study.input_error(**two_buses(study, grid_operator=services))


def test_a_users_battery_that_is_drained_fails_comfort_and_is_clipped_when_it_is_empty(study, parts):
    derms, wheels = scripted(study, "fleet('wheel', -7200)"), WHEELS | {"capacity_wh": 10}
    run = study.run(**two_buses(study, 8, der_sources=[wheels], derms=derms, checks=[{"type": "comfort"}]))
    assert powers(run, "wheel-1") == pytest.approx([-3600] * 5 + [0] * 3)  # 1 Wh a step
    assert not run.passed and events(run, "under_reserve").time.tolist() == [START + 4] * 2
    assert events(run, "clipped").time.tolist() == [START + 5] * 2


def kind(study, bounds, about="group"):
    study.write(
        "kind.py", f"import me\nclass Kind(me.Request):\n about = {about!r}\n def bounds(self, t): return {bounds}"
    )
    return {"type": "kind.py:Kind"} | ({"group": 1} if about == "group" else {})


@pytest.mark.parametrize("bounds", ["-1e6, -2000", "None, 2e5 if t < 5 else -2000"])
def test_a_loose_bound_does_not_widen_the_one_that_binds(study, bounds):
    checks = [{"type": "service", "response_time": 2}]
    (verdict,) = study.run(**two_buses(study, grid_operator={"services": [kind(study, bounds)]}, checks=checks)).checks
    assert not verdict.passed and (verdict.figures["depth_w"], verdict.figures["margin_w"]) == (2000, 200)


def test_a_window_that_was_measured_only_as_it_opened_is_not_held_against_the_derms(study):
    services = {"services": [kind(study, "None, 1", "feeder_head") | {"duration": 10}]}
    keys = two_buses(study, grid_operator=services, checks=[{"type": "service", "response_time": 2}])
    (verdict,) = study.run(**keys, simulation__measurement_interval=15).checks
    assert not verdict.passed and "it was not measured after the response time" in verdict.reason


@pytest.mark.parametrize("of_active_power", [True, False])
def test_a_change_need_not_be_let_go_while_another_kind_bounds_the_same_power(study, parts, of_active_power):
    other = (kind(study, "None, -3000") if of_active_power else VARS) | {"begins": 9, "duration": 7}
    derms = scripted(study, "fleet('wheel', -3600 if 2 <= t < 16 else None)")
    keys = two_buses(study, der_sources=[WHEELS], grid_operator={"services": [SHED | {"duration": 6}, other]})
    run = study.run(**keys, derms=derms, checks=[{"type": "service", "response_time": 2}])
    assert run.passed == of_active_power and ("did not let go" in run.checks[0].reason) != of_active_power


SOURCE = """
import numpy as np, me
class Own(me.ControllableSource):
    def ders(self): return [me.DER("own", "end")]
    def nameplate(self): return {nameplate}
    def state(self, time, voltage_pu): return {state}
    def respond(self, target): return {respond}
"""


def own_source(study, nameplate="{'min_p_w': 0, 'max_p_w': 900}", state="{}", respond="target.p_w"):
    study.write("own.py", SOURCE.format(nameplate=nameplate, state=state, respond=respond))
    return [{"type": "own.py:Own"}]


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"nameplate": "{'min_p_w': 0}"}, "Own.nameplate() gave no max_p_w"),
        ({"nameplate": "{'min_p_w': 1, 'max_p_w': 0}"}, "gave own a min_p_w above its max_p_w"),
        ({"nameplate": "{'min_p_w': 0, 'max_pw': 1}"}, 'unknown field "max_pw". Did you mean "max_p_w"?'),
        ({"nameplate": "{'min_p_w': 0, 'max_p_w': [1, 2]}"}, "Give a number, or one for each DER"),
        ({"nameplate": "{'min_p_w': 0, 'max_p_w': 1, 'reserve': 0.1}"}, "DERs that have reserve also need soc"),
        ({"state": "{'soc': 50}"}, "a soc outside 0 to 1"),
        ({"state": "{'own_p_w': 901}"}, "an own_p_w of 901 W, outside its range of 0 W to 900 W"),
        ({"state": "{'own_p_w': np.nan}"}, "own_p_w that is not a finite number"),
        ({"state": "{'fuel_wh': 1} if time % 2 else {}"}, "gave other fields than at first (fuel_wh)"),
        ({"state": "None"}, "Return a dictionary"),
        ({"respond": "[np.nan]"}, "Own.respond(), at 2019-10-02T18:00:00Z (1570039200), gave nan for own"),
        ({"respond": "1 / 0"}, "raised ZeroDivisionError: division by zero (own.py, line 7)"),
    ],
)
def test_a_controllable_source_that_is_wrong_is_named(study, wrong, message):
    with pytest.raises(me.InputError) as caught:
        study.run(**two_buses(study, 3, der_sources=own_source(study, **wrong)))
    assert message in str(caught.value)


@pytest.mark.parametrize(
    ("field", "drawn"), [("'on_off': True", [0, 0, 0, 900, 900]), ("'least_w': 500", [0, 0, 500, 500, 600])]
)
def test_a_users_der_that_switches_draws_only_what_it_can(study, field, drawn):
    sources = own_source(study, nameplate=f"{{'min_p_w': 0, 'max_p_w': 900, {field}}}")
    derms = scripted(study, "{'own': {'p_w': 150 * t}}")
    run = study.run(**two_buses(study, 5, der_sources=sources, derms=derms, checks=[{"type": "comfort"}]))
    assert powers(run, "own") == drawn and len(events(run, "clipped"))
    assert not run.passed and "there is no water heater, charger or battery" in run.checks[0].reason


def test_a_state_that_is_wrong_is_found_before_the_run(study):
    assert "unknown field" in study.input_error(**two_buses(study, der_sources=own_source(study, state="{'socc': 1}")))


@pytest.mark.parametrize(
    ("own_w", "baseline"),
    [
        ("time % 7", "twin"),
        ("np.random.random() * 900", "before"),
        ("np.random.random() * 900 * (time % 100 > 0)", "before"),
    ],
)
def test_a_controllable_source_that_does_not_repeat_has_no_baseline_run(study, own_w, baseline):
    sources = own_source(study, state=f"{{'own_p_w': {own_w}}}")
    services, checks = {"services": [SHED | {"power_w": 500, "begins": 9}]}, [{"type": "service", "response_time": 2}]
    keys = two_buses(study, der_sources=sources, grid_operator=services, derms={"type": "proportional"}, checks=checks)
    assert study.run(**keys).summary["baseline"]["kind"] == baseline


@pytest.mark.parametrize(
    ("prepare", "step", "message"),
    [
        ("c.table('ders', [me.Column('x')])", "pass", 'the name "ders" is taken'),
        ("c.table('twin', [me.Column('x')])", "pass", 'the name "twin" is taken'),
        ("c.table('../up', [me.Column('x')])", "pass", "cannot name a table or a column"),
        ("c.table('t', ['x'])", "pass", "not a list of me.Column"),
        ("c.table('t', [me.Column('time')])", "pass", "needs a name of its own"),
        ("c.table('t', [me.Column('x')], rows=['a', 'A'])", "pass", "not a list of different names"),
        ("c.table('t', [me.Column('x')])", "self.t.write(time, y=1)", "the table t has no column"),
        ("c.table('t', [me.Column('x')])", "self.t.write(time, x=[1, 2])", "not one real number or 1 of them"),
        ("c.table('t', [me.Column('x')])", "self.t.write(time, x=1j)", "not one real number"),
        ("c.table('t', [me.Column('x')])", "self.t.write(time - self.c.start_time)", "is not the time of a step"),
        ("c.table('t', [me.Column('x')])", "self.t.write(self.c.start_time)", "already has the rows of"),
        ("None", "self.c.der_values('charge')", "Part.before_step(), at 2019-10-02T18:00:00Z, raised ValueError"),
    ],
)
def test_a_component_that_is_wrong_is_named(study, prepare, step, message):
    source = f"import me\nclass Part(me.Component):\n def prepare(self, c): self.c, self.t = c, {prepare}\n"
    study.write("part.py", source + f" def before_step(self, time): {step}")
    with pytest.raises(me.InputError) as caught:
        study.run(**two_buses(study, 3, components=[{"type": "part.py:Part"}]))
    assert message in str(caught.value) and "key components.0" in str(caught.value)


def test_a_components_hooks_are_called_in_the_order_of_a_step(study):
    hooks = ("prepare", "before_step", "on_measurement", "after_step", "finish", "close")
    methods = "".join(f" def {hook}(self, *_): print('{hook}', file=open('calls', 'a'))\n" for hook in hooks)
    study.write("part.py", f"import me\nclass Part(me.Component):\n{methods}")
    study.run(**two_buses(study, 2, components=[{"type": "part.py:Part"}], simulation__measurement_interval=2))
    first, second = ["before_step", "on_measurement", "after_step"], ["before_step", "after_step"]
    assert (study.folder / "calls").read_text().split() == ["prepare", *first, *second, "finish", "close"]


@pytest.mark.long
def test_a_paced_run_does_not_share_its_time_with_a_second_copy_of_a_users_component(study):
    source = "import os, me\nclass Locks(me.Component):\n    def prepare(self, context): os.mkdir('lock')\n"
    study.write("locks.py", source + "    def close(self): os.rmdir('lock')\n")
    keys = closed_loop(study, components=[{"type": "locks.py:Locks"}])
    keys["simulation"]["pace"] = 45
    run = study.run(**keys)
    assert run.passed and run.twin
