"""Generation limits, volt-var curves and disconnects. The window is 240 s long, so 210 s of it are judged."""

import pytest

import me
from tests.checks.homes import wh
from tests.checks.two_groups import CURVE, asked, batteries, pv, run_with, verdict
from tests.scenarios import START, charts_in, lines_of

long = pytest.mark.long
LIMIT, VOLT_VAR, DISCONNECT = map(asked, ("generation_limit", "volt_var", "disconnect"))
NIGHT = {0: 0, 1000: 0}
STEPS = [pytest.param(2, marks=long), 15, pytest.param(60, marks=long)]


def judged_s(step):
    """A step that is longer than the response time must be right from the first."""
    return 210 if step <= 30 else 240


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("service", "answer"),
    [
        (LIMIT, "tell(min_p_w=-2000)"),
        (VOLT_VAR, "tell(volt_var=CURVE)"),
        (VOLT_VAR, "tell(q_var=on_curve(CURVE))"),
        (DISCONNECT, "tell(connected=False)"),
        pytest.param(DISCONNECT, "tell(p_w=0)", marks=long),
    ],
)
def test_a_sound_derms_passes_with_no_side_effect(study, step, service, answer):
    kept, others = run_with(study, answer, service, step=step, also=["side_effects"]).checks
    assert (kept.passed, others.passed) == (True, True)
    assert (kept.figures["ders_bound"], kept.figures["tested_s"]) == (2, judged_s(step))
    assert "They were let go" in kept.reason


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize(
    ("service", "answer", "unit", "depth"),
    [
        (LIMIT, "tell('pv-1', min_p_w=-2000)", "w", 5000 - 2000),
        (VOLT_VAR, "tell('pv-1', volt_var=CURVE) | tell('pv-2', q_var=-on_curve(CURVE))", "var", 2 * 0.22 * 5000),
        (DISCONNECT, "tell('pv-1', connected=False) | tell('pv-2', p_w=-300, q_var=400)", "va", 500),
    ],
)
def test_a_failure_names_the_der_and_says_how_far_how_long_and_how_much(study, step, service, answer, unit, depth):
    found = verdict(study, answer, service, step=step)
    assert (found.passed, found.figures["worst"], found.figures["outside_s"]) == (False, ["pv-2"], judged_s(step))
    assert found.figures[f"depth_{unit}"] == pytest.approx(depth, rel=1e-3)
    assert found.figures[f"outside_{unit}h"] == pytest.approx(wh(depth, judged_s(step)), rel=1e-3)
    assert found.figures["failed_at"] == START + 360 - judged_s(step)
    assert "1 of 2" in found.reason and "pv-2" in found.reason and f"for {judged_s(step)} s" in found.reason


@long
@pytest.mark.parametrize("step", [10, 60])
@pytest.mark.parametrize(
    ("service", "keys"), [(LIMIT, "min_p_w=-2000"), (VOLT_VAR, "volt_var=CURVE"), (DISCONNECT, "connected=False")]
)
def test_a_derms_that_does_not_let_go_fails(study, step, service, keys):
    found = verdict(study, f"tell({keys}, when=t >= 120)", service, step=step)
    assert not found.passed and "did not let go" in found.reason and "pv-1, pv-2" in found.reason


@long
@pytest.mark.parametrize(
    ("service", "keys"), [(LIMIT, "min_p_w=-2000"), (VOLT_VAR, "volt_var=CURVE"), (DISCONNECT, "connected=False")]
)
def test_a_setting_that_stays_is_seen_though_it_no_longer_moves_the_der(study, service, keys):
    dusk = pv(study, shares={0: 1, 340: 1, 350: 0, 1000: 0})
    calm = [{"type": "source", "time": 300, "voltage_pu": 1}]
    found = verdict(study, f"tell({keys}, when=t >= 120)", service, der_sources=[dusk], disturbances=calm)
    assert not found.passed and "still had its setting" in found.reason


@long
@pytest.mark.parametrize(
    "answer",
    ["tell(p_w=-10, when=t >= 120)", "tell(ramp_w_per_s=0.1, when=t >= 360) | tell(connected=False)"],
)
def test_a_der_that_stays_within_the_tolerance_of_a_stop_is_not_let_go(study, answer):
    found = verdict(study, answer, DISCONNECT)
    assert not found.passed and "did not let go" in found.reason and "held by up to 4.99" in found.reason


@long
@pytest.mark.parametrize(
    ("left", "passed"), [([[0.92, -0.437], [0.98, 0], [1.02, 0], [1.08, 0.437]], False), ([[0.9, 0], [1.1, 0]], True)]
)
def test_a_rounded_curve_that_stays_is_seen_and_a_level_one_is_no_fault(study, left, passed):
    calm = [{"type": "source", "time": 300, "voltage_pu": 1}]
    answer = f"tell(volt_var={left}, when=t >= 360) | tell(volt_var=CURVE)"
    assert verdict(study, answer, VOLT_VAR, disturbances=calm).passed == passed


@long
@pytest.mark.parametrize(("until", "passed"), [(480, True), (600, False)])
def test_the_last_of_two_limits_in_a_row_must_be_let_go(study, until, passed):
    then = asked("generation_limit", share=0.2, begins=360, duration=120)
    answer = f"tell(min_p_w=-2000) | tell(min_p_w=-1000, when=360 <= t < {until})"
    assert [each.passed for each in run_with(study, answer, LIMIT, then).checks] == [True, passed]


@long
def test_a_programme_that_came_before_the_posting_need_not_be_let_go(study):
    answer = "tell(min_p_w=-4000, when=True) | tell(min_p_w=-2000)"
    assert verdict(study, answer, LIMIT, baseline="no_services").passed


@pytest.mark.parametrize(
    ("service", "answer", "cause"),
    [
        (LIMIT, "tell(min_p_w=-2000)", "no DER would have fed in more than the limit"),
        (VOLT_VAR, "tell(volt_var=CURVE)", "from 1.000 to 1.000 pu, where the curve is in or near its dead band"),
        (DISCONNECT, "tell(connected=False)", "no DER would have drawn or fed in anything"),
    ],
)
def test_a_service_that_asked_nothing_of_any_der_passes_with_a_warning(study, service, answer, cause):
    found = verdict(study, answer, service, pu=1, der_sources=[pv(study, shares=NIGHT)])
    assert found.passed and cause in found.reason and "shows nothing of the DERMS" in found.reason
    assert (
        "service1 passed, but so would a DERMS that does nothing"
        in me.load_run(*study.folder.glob("runs/*")).warnings[-1]
    )


@long
def test_a_curve_that_the_inverters_follow_by_themselves_shows_nothing(study):
    found = verdict(study, "{}", VOLT_VAR, der_sources=[pv(study, volt_var=CURVE)])
    assert found.figures["tested_s"] == 0 and "what the inverters do unasked" in found.reason


@long
def test_a_group_with_no_inverter_is_no_pass_and_other_ders_are_named(study):
    heaters = {"type": "water_heaters", "name": "tank", "customers": 1, "at": "north"}
    assert "has no inverter that takes commands" in verdict(study, "{}", VOLT_VAR, der_sources=[heaters]).reason
    found = verdict(study, "tell(volt_var=CURVE)", VOLT_VAR, der_sources=[heaters, pv(study)])
    assert found.passed and "Not judged: 2 DERs of the group" in found.reason and "tank-1, tank-2" in found.reason


@long
@pytest.mark.parametrize(
    "answer",
    [
        "{}",
        "tell(volt_var=[[0.92, -0.44], [0.98, 0], [1.04, 0], [1.1, 0.44]])",
        "tell(volt_var=[[pu, -share] for pu, share in CURVE])",
        "tell(volt_var=CURVE, power_factor=1)",
        "tell(p_w=-5000, q_var=on_curve(CURVE))",  # which leaves the rating no room for it
    ],
)
def test_a_wrong_curve_fails(study, answer):
    found = verdict(study, answer, VOLT_VAR)
    assert not found.passed and "at 1.050 pu where the curve gives 1.1 kvar" in found.reason


@long
@pytest.mark.parametrize(("answer", "passed"), [("on_curve(CURVE)", True), ("1100", False)])
def test_reactive_power_that_is_worked_out_centrally_must_follow_the_voltage(study, answer, passed):
    dip = [{"type": "source", "time": 240, "voltage_pu": 0.95}]
    assert verdict(study, f"tell(q_var={answer})", VOLT_VAR, disturbances=dip).passed == passed


@pytest.mark.parametrize(
    ("most_w", "check", "passed"),
    [(1000, {}, False), pytest.param(1000, {"max_needless_curtailment": 0.6}, True, marks=long), (1600, {}, True)],
)
def test_needless_curtailment_is_given_and_limited(study, most_w, check, passed):
    found = verdict(study, f"tell(min_p_w=-{most_w})", LIMIT, check=check)
    assert (found.passed, found.figures["needless_curtailment"]) == (passed, pytest.approx(1 - most_w / 2000))
    assert found.figures["needless_wh"] == pytest.approx(2 * wh(2000 - most_w, 210))


@long
def test_a_curve_beside_a_limit_excuses_no_curtailment(study):
    limit, curve = run_with(study, "tell(min_p_w=0, volt_var=CURVE)", LIMIT, VOLT_VAR).checks
    assert (limit.passed, limit.figures["needless_curtailment"], curve.passed) == (False, 1, True)


@long
@pytest.mark.parametrize(
    ("answer", "check", "passed"),
    [
        ("tell(min_p_w=-2000, when=150 <= t < 390)", {}, True),
        ("tell(min_p_w=-2000, when=160 <= t < 360)", {}, False),
        ("tell(min_p_w=-2000, when=160 <= t < 360)", {"allowed_outside": 10}, True),
        ("tell(min_p_w=-2000, when=120 <= t < 400)", {}, False),
        ("tell(min_p_w=-2090)", {}, True),
        ("tell(min_p_w=-2110)", {}, False),
        ("tell(min_p_w=-2110)", {"tolerance": 0.1}, True),
    ],
)
def test_the_response_time_and_the_tolerance_are_what_the_check_says(study, answer, check, passed):
    assert verdict(study, answer, LIMIT, check=check).passed == passed


@long
def test_a_ders_own_ramp_is_an_excuse_and_one_that_the_derms_sets_is_none(study):
    own = verdict(study, "tell(min_p_w=-2000)", LIMIT, der_sources=[pv(study, ramp_w_per_s=20)])
    told = verdict(study, "tell(min_p_w=-2000, ramp_w_per_s=20)", LIMIT)
    assert (own.passed, told.passed) == (True, False)
    assert own.figures["excused_s"] == told.figures["outside_s"] == pytest.approx(3000 / 20 - 30, abs=10)


@long
def test_an_outage_of_the_link_is_an_excuse_only_while_it_lasts(study):
    links = [{"path": "commands", "outage": {"windows": [[100, 200]]}}]
    resent, once = (
        verdict(study, f"tell(min_p_w=-2000, when={when})", LIMIT, links=links) for when in ("on", "t == 120")
    )
    assert (resent.passed, resent.figures["excused_s"], once.passed) == (True, 200 - 150, False)


@long
@pytest.mark.parametrize(
    "trouble",
    [
        {"links": [{"path": "commands", "outage": {"windows": [[340, 500]]}}]},
        {"disturbances": [{"type": "offline", "time": 370, "duration": 40, "ders": "pv"}]},
    ],
)
@pytest.mark.parametrize(("until", "reason"), [(360, "They were let go"), (600, "did not let go")])
def test_a_der_that_is_out_of_reach_at_the_end_must_be_let_go_once_it_is_back(study, trouble, until, reason):
    assert reason in verdict(study, f"tell(connected=False, when=120 <= t < {until})", DISCONNECT, **trouble).reason


@long
def test_an_inverter_that_is_offline_or_at_its_rating_is_no_fault_of_the_derms(study):
    offline = [{"type": "offline", "time": 200, "duration": 60, "ders": "pv-1"}]
    found = verdict(study, "tell(volt_var=CURVE)", VOLT_VAR, disturbances=offline)
    assert found.passed and "1 DER offline or tripped (pv-1)" in found.reason
    steep = [[1, 0], [1.05, 0.8]]  # with active priority, IEEE 1547 leaves it 44%
    sources = [pv(study, priority="active")]
    assert verdict(study, "tell(q_var=2200)", asked("volt_var", curve=steep), der_sources=sources).passed


@long
def test_a_disconnect_comes_before_a_curve(study):
    answer = "tell(volt_var=CURVE) | tell(connected=False, when=200 <= t < 260)"
    curve, stop = run_with(study, answer, VOLT_VAR, asked("disconnect", begins=200, duration=60)).checks
    assert (curve.passed, stop.passed) == (True, True) and "under a disconnect" in curve.reason


@long
@pytest.mark.parametrize(("p_w", "passed"), [(-2000, True), (-4000, False)])
def test_a_limit_binds_batteries_that_another_service_asks_to_feed_in(study, p_w, passed):
    services = asked("power_change", power_w=-8000), LIMIT
    run = run_with(study, f"tell('bess', p_w={p_w})", *services, der_sources=[batteries()])
    assert [each.passed for each in run.checks] == [True, passed]


@long
@pytest.mark.parametrize(("answer", "passed"), [("-2000 if t < 240 else -1000", True), ("-2000", False)])
def test_a_limit_that_is_changed_must_be_followed(study, answer, passed):
    moving = LIMIT | {"changes": [{"time": 240, "share": 0.2}]}
    found = verdict(study, f"tell(min_p_w={answer})", moving)
    assert (found.passed, found.figures["outside_s"]) == (passed, 0 if passed else 360 - 240 - 30)


@long
@pytest.mark.parametrize(("answer", "passed"), [("tell(connected=False, when=130 <= t < 140)", True), ("{}", False)])
def test_a_window_within_the_response_time_must_be_right_at_its_last_step(study, answer, passed):
    assert verdict(study, answer, asked("disconnect", duration=20)).passed == passed


def test_the_charts_show_the_ders_against_what_was_asked(study):
    dip = [{"type": "source", "time": 210, "duration": 100, "voltage_pu": 0.95}]
    charts = charts_in(run_with(study, "tell('pv-1', volt_var=CURVE)", VOLT_VAR, checks=[], disturbances=dip))
    highest = {name: max(y for y in ys if y is not None) for name, ys in lines_of(charts["service-service1"]).items()}
    assert [highest[name] for name in ("asked", "the highest DER", "the mean")] == pytest.approx([22, 22, 11], abs=0.2)
    _, right, wrong = charts["curve-service1"]["points"]
    assert (set(right["text"]), set(wrong["text"]), set(wrong["y"])) == ({"pv-1"}, {"pv-2"}, {0})
    assert (right["x"], right["y"]) == (pytest.approx([0.95, 1.05], abs=1e-3), pytest.approx([-22, 22], abs=2.2))


@long
@pytest.mark.parametrize(("sign", "passed"), [(1, True), (-1, False)])
def test_the_voltvar_of_the_originals_2024_schedule_is_judged(study, reference, sign, passed):
    """Its own topology lacks group 4. Its curve asks for var to be fed in below 0.95 pu, and the sag is
    beyond what its regulators make up for.
    """
    folder = reference / "egot-2024"
    homes = "".join(f'<ServicePoint name="tlx_633_a_h_{number}"/>' for number in (1, 2, 3))
    study.write(
        "curves.py",
        "import me\nclass Curves(me.DERMS):\n    def step(self, o):\n"
        "        curves = [each.curve for each in o.services if each.kind == 'volt_var']\n"
        f"        return me.Setpoints(volt_var=[[pu, {sign} * q] for pu, q in curves[0]] if curves else None)\n",
    )
    run = study.run(
        model={
            "feeder": folder / "Master.dss",
            "topology": study.write("topology.xml", f'<Groups><Group name="group-4">{homes}</Group></Groups>'),
        },
        simulation={"start_time": 1672552800, "duration": 1000, "timestep": 10, "measurement_interval": 10},
        der_sources=[{"type": "batteries", "name": "bess", "count": 3, "at": "group-4"}],
        disturbances=[{"type": "source", "time": 200, "duration": 300, "voltage_pu": 0.8}],
        grid_operator={"schedule": folder / "manually_posted_service_input.xml"},
        derms={"type": "curves.py:Curves"},
        checks=[{"type": "service"}],
        log={"tables": []},
    )
    (found,) = run.checks
    assert (found.name, found.passed, found.figures["ders_bound"]) == ("service2", passed, 3)
    totals = run.der_totals
    assert (totals.low_pu < 0.94).all() and (sign * totals.low_share < -0.1).all()
