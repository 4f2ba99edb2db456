"""What an inverter does by itself in answer to a command is no side effect of the DERMS."""

import pytest

from tests.checks.two_groups import asked, batteries, pv, run_with

pytestmark = pytest.mark.long
LIMIT, VOLT_VAR, DISCONNECT = map(asked, ("generation_limit", "volt_var", "disconnect"))


def unasked(study, answer, *services, source, **keys):
    """The W and var that `side_effects` finds, in a run whose services pass."""
    *kept, others = run_with(study, answer, *services, der_sources=[source], also=["side_effects"], **keys).checks
    assert all(each.passed for each in kept)
    return pytest.approx((others.figures["unasked_w"], others.figures["unasked_var"]), abs=1)


@pytest.mark.parametrize(
    ("own", "service", "answer"),
    [
        ({"power_factor": 0.9}, VOLT_VAR, "tell(volt_var=CURVE)"),
        ({"q_var": -3000}, VOLT_VAR, "tell(volt_var=CURVE)"),
        ({"q_var": 3000}, asked("reactive_change", q_var=-6000), "tell(q_var=0)"),
    ],
)
def test_active_power_may_take_up_the_rating_that_less_reactive_power_frees(study, own, service, answer):
    assert unasked(study, answer, service, source=pv(study, **own)) == (0, 0)


def test_a_battery_that_was_not_at_its_rating_has_no_such_cause(study):
    answer = "tell('bess', volt_var=CURVE, p_w=-1000)"
    assert unasked(study, answer, VOLT_VAR, source=batteries(q_var=3000)) == (2000, 0)


@pytest.mark.parametrize("mode", [{"power_factor": 0.9}, {"watt_var": True}])
def test_reactive_power_that_follows_the_active_power_by_default_is_the_ders_own(study, mode):
    assert unasked(study, "tell(min_p_w=-2000)", LIMIT, source=pv(study, default_control=mode)) == (0, 0)
    change, source = asked("power_change", power_w=-8000), batteries(default_control=mode)
    assert unasked(study, "tell('bess', p_w=-4000)", change, source=source) == (0, 0)


@pytest.mark.parametrize("own", [{"ramp_w_per_s": 20}, {"default_control": {"ramp_w_per_s": 20}}])
def test_a_ders_own_ramp_back_is_not_put_down_to_the_curve_that_it_follows(study, own):
    answer = "tell(volt_var=CURVE) | tell(connected=False, when=150 <= t < 200)"
    stop = asked("disconnect", begins=150, duration=50)
    assert unasked(study, answer, VOLT_VAR, stop, source=pv(study, **own)) == (0, 0)


def test_a_ramp_back_that_the_derms_sets_is_its_doing(study):
    answer = "tell(volt_var=CURVE, ramp_w_per_s=20) | tell(connected=False, when=150 <= t < 200)"
    stop = asked("disconnect", begins=150, duration=50)
    assert unasked(study, answer, VOLT_VAR, stop, source=pv(study, ramp_w_per_s=1000)) != (0, 0)


@pytest.mark.parametrize(
    ("service", "keys"), [(LIMIT, "min_p_w=-2000"), (VOLT_VAR, "volt_var=CURVE"), (DISCONNECT, "connected=False")]
)
@pytest.mark.parametrize(("until", "passed"), [(360, True), (540, False)])
def test_a_der_that_is_cut_off_is_to_be_let_go_once_the_outage_is_over(study, service, keys, until, passed):
    links = [{"path": "commands", "outage": {"windows": [[340, 450]]}}]
    run = run_with(study, f"tell({keys}, when=120 <= t < {until})", service, links=links, also=["side_effects"])
    assert run.checks[1].passed == passed
