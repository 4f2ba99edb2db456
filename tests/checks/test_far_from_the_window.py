"""A verdict's arrays cover only the steps near its window. What it says of other steps must still be true."""

import pytest

from tests.checks.two_groups import asked, batteries, run_with


def verdict(study, gives, *services):
    """The north's two batteries give 4 kW at the seconds `t` at which `gives` holds."""
    answer = f"tell('bess', {gives}, p_w=-2000)"
    return run_with(study, answer, *services, der_sources=[batteries()], check={"response_time": 10}).checks[0]


def less(begins, **keys):
    return asked("power_change", power_w=-4000, begins=begins, duration=60, **keys)


@pytest.mark.long
def test_a_change_that_was_given_long_before_its_window_is_counted_from_its_first_step(study):
    assert verdict(study, "30 <= t < 360", less(300)).figures["early_s"] == 270


@pytest.mark.long
def test_a_change_that_comes_long_after_the_groups_next_service_is_late(study):
    reason = verdict(study, "t >= 500", less(60), less(180)).reason
    assert "was late: it first gave the change after the window had closed, at 2019-10-02T18:08:20Z" in reason


@pytest.mark.parametrize(("up_w", "down_w", "down_s"), [(3333.33, 3333.33, 180), (1000, 3000, 60)])
def test_a_group_whose_services_cancel_owes_nothing_that_would_excuse_holding_on(study, up_w, down_w, down_s):
    given = f"{up_w} if 60 <= t < 240 else -{down_w} if 300 <= t < 300 + {down_s} else -0.4 * {down_w} * (t >= 300)"
    run = run_with(
        study,
        f"tell('bess', True, p_w=({given}) / 2)",
        asked("power_change", power_w=up_w, begins=60, duration=180),
        asked("power_change", power_w=-down_w, begins=300, duration=down_s),
        der_sources=[batteries()],
        check={"response_time": 10},
        step=10,
        duration=660,
    )
    assert not run.checks[1].passed and "did not let go" in run.checks[1].reason
