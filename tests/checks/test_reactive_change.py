"""A change of reactive power is reached, held and let go, as one of active power is."""

import pytest

from tests.checks.homes import wh
from tests.checks.two_groups import CURVE, asked, batteries, pv, run_with, verdict
from tests.scenarios import charts_in, lines_of

long = pytest.mark.long
CHANGE = asked("reactive_change")  # of 4 kvar


@pytest.mark.parametrize("step", [pytest.param(2, marks=long), 15, pytest.param(60, marks=long)])
def test_a_sound_derms_passes_and_may_give_up_active_power_for_it(study, step):
    run = run_with(study, "tell(q_var=2000)", CHANGE, step=step, also=["side_effects"])
    assert [each.passed for each in run.checks] == [True, True]
    figures = run.checks[0].figures
    assert (figures["requested_var"], figures["delivered_varh"]) == (4000, pytest.approx(wh(4000, 240)))
    lines = lines_of(charts_in(run)["service-service1"])
    assert max(lines["requested"]) == max(lines["delivered"]) == 4


@long
@pytest.mark.parametrize("step", [10, 60])
@pytest.mark.parametrize(
    ("answer", "reason"),
    [
        ("tell(p_w=-3000)", "ignored the request: the group changed by 0 var"),
        ("tell(q_var=-2000)", "had the wrong sign: the group changed by -4 kvar"),
        ("tell(q_var=1000)", "fell short: it gave at most 50%"),
        ("tell('other', q_var=4000)", "used the wrong group: south changed by 4 kvar"),
        ("tell(q_var=2000, when=t >= 120)", "did not let go"),
    ],
)
def test_a_wrong_derms_fails_by_name(study, step, answer, reason):
    found = verdict(study, answer, CHANGE, step=step)
    assert not found.passed and reason in found.reason


@long
@pytest.mark.parametrize(("q_var", "passed"), [(1100 + 2000, True), (2000, False)])
def test_the_change_is_from_what_the_inverters_own_curve_gives(study, q_var, passed):
    assert verdict(study, f"tell(q_var={q_var})", CHANGE, der_sources=[pv(study, volt_var=CURVE)]).passed == passed


@long
def test_the_changes_that_are_asked_of_one_group_add_up(study):
    more = asked("reactive_change", q_var=2000, begins=200, duration=100)
    run = run_with(study, "tell(q_var=2000) | tell(q_var=3000, when=200 <= t < 300)", CHANGE, more)
    assert [each.passed for each in run.checks] == [True, True]


@long
@pytest.mark.parametrize(("made_up_var", "passed"), [(2000, True), (1000, False)])
def test_there_is_time_to_make_up_for_inverters_that_trip(study, made_up_var, passed):
    found = verdict(
        study,
        f"tell(q_var=1000) | tell('bess', q_var={made_up_var} if o.ders['pv-1']['tripped'] else 1000)",
        CHANGE,
        pu=1.04,
        der_sources=[pv(study, trips={"over_voltage": [[1.06, 2]]}), batteries()],
        disturbances=[{"type": "source", "time": 200, "voltage_pu": 1.07}],
        links=[{"path": "commands", "delay": 10}],
    )
    assert found.passed == passed
