"""`side_effects`, `comfort`, `tracking` and the verdict on a change of power, beside limits, curves and disconnects."""

import pytest

from tests.checks.two_groups import asked, batteries, pv, run_with
from tests.scenarios import START

long = pytest.mark.long
FLOW = {"type": "flow_limit", "element": "to_north", "min_p_w": -3000, "begins": 120, "duration": 240}
SERVED = {  # a service, and the keys that serve it
    "export": (asked("export_limit", limit_w=1500), "export_limit_w=1500"),
    "flow": (FLOW, "min_p_w=-2500"),
    "generation": (asked("generation_limit"), "min_p_w=-2000"),
    "volt_var": (asked("volt_var"), "volt_var=CURVE"),
    "reactive": (asked("reactive_change"), "q_var=2000"),
    "disconnect": (asked("disconnect"), "connected=False"),
}


def side_effects(study, answer, *services, **keys):
    return run_with(study, answer, *services, checks=[{"type": "side_effects"}], **keys).checks[0]


@pytest.mark.parametrize("kind", ["export", *(pytest.param(kind, marks=long) for kind in list(SERVED)[1:])])
def test_what_a_service_calls_for_is_no_side_effect_in_its_group_and_is_one_outside(study, kind):
    service, keys = SERVED[kind]
    inside, outside = (side_effects(study, f"tell({ders}, {keys})", service) for ders in ("'pv'", "('pv', 'other')"))
    assert (inside.passed, inside.figures["unasked_w"], inside.figures["unasked_var"]) == (True, 0, 0)
    assert not outside.passed and "south" in outside.reason


@long
@pytest.mark.parametrize(
    ("kind", "answer", "reason"),
    [
        ("export", "tell(export_limit_w=1500, when=t >= 120)", "did not let go after service1"),
        ("export", "tell(export_limit_w=1500, when=60 <= t < 360)", "began early"),
        ("export", "tell(export_limit_w=1500, q_var=1000)", "changed reactive power"),
        ("reactive", "tell(q_var=2000, p_w=-1000)", "did what service1 does not call for"),
        ("volt_var", "tell(volt_var=CURVE, min_p_w=-1000)", "did what service1 does not call for"),
        ("generation", "tell(min_p_w=-2000) | tell('bess', p_w=3000)", "did what service1 does not call for"),
    ],
)
def test_what_it_does_not_call_for_is_a_side_effect(study, kind, answer, reason):
    found = side_effects(study, answer, SERVED[kind][0], der_sources=[pv(study), batteries()])
    assert not found.passed and reason in found.reason


@long
@pytest.mark.parametrize(("kind", "default"), [("export", {"export_limit_w": 100}), ("generation", {"min_p_w": -100})])
def test_lifting_a_default_control_to_a_posted_limit_is_no_side_effect_within_the_window(study, kind, default):
    (service, keys), sources = SERVED[kind], [pv(study, default_control=default)]
    within, early = (
        side_effects(study, f"tell({keys}, when={begins} <= t < 360)", service, der_sources=sources)
        for begins in (120, 30)
    )
    assert (within.passed, within.figures["unasked_w"], early.passed) == (True, 0, False)


@long
@pytest.mark.parametrize(("after_w", "passed"), [(500, True), (4000, False)])
def test_batteries_may_gently_take_back_what_an_import_limit_drew_from_them(study, after_w, passed):
    answer = f"tell('bess', p_w=-1000) | tell('bess', p_w={after_w}, when=t >= 400)"
    limit = asked("import_limit", limit_w=0)
    assert side_effects(study, answer, limit, der_sources=[batteries()]).passed == passed


@long
@pytest.mark.parametrize(("ders", "passed"), [("'pv'", True), ("('pv', 'other')", False)])
def test_relieving_an_element_beyond_max_loading_is_no_side_effect(study, ders, passed):
    """4 kW on a phase of the north's line are 0.53% of its rating. The south's carries 1 kW."""
    sources = [pv(study), pv(study, "other", "south", rated_w=2000)]
    answer = f"tell({ders}, min_p_w=-1000, when=t >= 120)"
    assert side_effects(study, answer, der_sources=sources, grid_operator={"max_loading": 0.004}).passed == passed


@long
@pytest.mark.parametrize("step", [5, 30])
@pytest.mark.parametrize(("p_w", "passed"), [(-2000, True), (-500, False)])
def test_a_change_of_power_must_take_all_the_room_that_a_limit_leaves(study, step, p_w, passed):
    services = asked("power_change", power_w=-8000), asked("generation_limit")
    found = run_with(study, f"tell('bess', p_w={p_w})", *services, der_sources=[batteries()], step=step).checks[0]
    assert found.passed == passed
    assert ("left room for (-4 kW on average" if passed else "fell short") in found.reason


@long
@pytest.mark.parametrize(("resumes", "passed"), [(260, True), (360, False)])
def test_a_change_of_power_yields_to_a_disconnect_and_must_resume_after_it(study, resumes, passed):
    services = asked("power_change", power_w=-4000), asked("disconnect", begins=200, duration=60)
    answer = f"tell('bess', p_w=-2000) | tell('bess', connected=False, when=200 <= t < {resumes})"
    found = run_with(study, answer, *services, der_sources=[batteries()]).checks[0]
    assert found.passed == passed and (not passed or found.figures["limited_s"] == 60)


@long
def test_a_change_for_which_an_export_limit_leaves_no_room_is_no_fault(study):
    services = asked("power_change", power_w=-4000), SERVED["export"][0]
    run = run_with(study, "tell(export_limit_w=1500)", *services, der_sources=[pv(study), batteries()])
    assert [each.passed for each in run.checks] == [True, True] and "left no room for it" in run.checks[0].reason
    assert run.checks[0].figures["tested_s"] == 0


@long
def test_a_limit_that_does_not_bind_or_is_for_another_group_excuses_nothing(study):
    limits = asked("export_limit", limit_w=20000), asked("disconnect", group="south")
    run = run_with(study, "{}", asked("power_change", power_w=-4000), *limits, der_sources=[pv(study), batteries()])
    assert "ignored the request" in run.checks[0].reason


@long
@pytest.mark.parametrize(("stop", "passed"), [([asked("disconnect", begins=200, duration=100)], True), ([], False)])
def test_a_signal_yields_to_a_disconnect(study, stop, passed):
    signal = study.write("signal.csv", f"time,power_w\n{START + 120},-4000\n{START + 360},-4000")
    operator = {"services": stop, "signals": [{"group": "north", "path": signal}]}
    answer = "tell('bess', p_w=-2000) | tell('bess', connected=False, when=200 <= t < 300)"
    run = run_with(study, answer, der_sources=[batteries()], grid_operator=operator, checks=[{"type": "tracking"}])
    assert run.checks[0].passed == passed


@long
@pytest.mark.parametrize(
    ("service", "until", "passed"),
    [
        (asked("disconnect"), 360, True),
        (asked("disconnect"), 500, False),
        (asked("disconnect", group="south"), 360, False),
        (asked("import_limit", limit_w=3000), 360, True),  # a heater draws 4.5 kW, beside a load of 1 kW
        (asked("import_limit", limit_w=8000), 360, False),
    ],
)
def test_a_cold_tank_may_be_held_back_only_while_a_limit_leaves_it_no_room(study, service, until, passed):
    tanks = {"type": "water_heaters", "name": "tank", "customers": 1, "at": "north", "temperature_c": 35}
    answer = f"tell('tank', p_w=0, when=120 <= t < {until})"
    assert (
        run_with(study, answer, service, der_sources=[tanks], checks=[{"type": "comfort"}]).checks[0].passed == passed
    )


@long
@pytest.mark.parametrize(("temperature_c", "passed"), [(35, True), (47, False)])
def test_heaters_with_cold_water_are_no_room_for_a_change_that_a_limit_holds_back(study, temperature_c, passed):
    services = asked("power_change", power_w=-8000), asked("generation_limit")
    tanks = {"type": "water_heaters", "customers": 1, "at": "north", "temperature_c": temperature_c}
    keys = {"der_sources": [batteries(), tanks], "duration": 360}
    assert run_with(study, "tell('bess', p_w=-2000)", *services, **keys).checks[0].passed == passed
