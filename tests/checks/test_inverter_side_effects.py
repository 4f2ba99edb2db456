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
