"""Verdicts on export and import limits. With no command, the three homes export 4.5, 4 and 3 kW."""

import pytest
from pytest import approx

import me
from me.report.limit_charts import limit_charts
from tests.checks.homes import limit, street, sun, verdict, wh
from tests.scenarios import START, warned

pytestmark = pytest.mark.long

BATTERIES = {"type": "batteries", "name": "bess", "customers": 1}
IMPORT = limit("import_limit", limit_w=800)  # which birch passes by 200 W, and cedar by 1.2 kW
PASSES_ON = "me.Setpoints(export_limit_w=1500 if on else np.nan)"
STRICT = {"max_needless_curtailment": 0.05}
SHED = "draw(np.array([0, -200, -1200]))"


def load_steps(*windows, scale=0):
    return [{"type": "load", "time": time, "duration": span, "scale": scale} for time, span in windows]


def test_a_limit_that_is_ignored_names_the_customers_and_says_how_far_how_long_and_how_much(study):
    found = verdict(study, "None")
    assert not found.passed
    assert "3 of 3 customers exported 97.22 Wh too much: ash by up to 3 kW for 50 s (41.67 Wh), birch" in found.reason
    expected = {"depth_w": 3000, "outside_s": 50, "outside_wh": wh(7000, 50), "excused_wh": wh(7000, 10)}
    assert {name: found.figures[name] for name in expected} == approx(expected, rel=1e-3)
    assert (found.figures["worst"], found.figures["failed_at"]) == (["ash", "birch", "cedar"], START + 20)


def test_a_derms_that_follows_each_meter_curtails_only_what_is_needed(study):
    found = verdict(study, "follow(1500)")
    assert found.passed
    assert (
        "kept the limit. It bound at 3 of 3 customers, for up to 60 s. Nothing was held back needlessly" in found.reason
    )
    assert (found.figures["held_wh"], found.figures["tested_s"]) == approx((wh(7000, 60), 50), rel=1e-3)


@pytest.mark.parametrize(
    ("answer", "passes"),
    [
        ("follow(1500, 20 <= t < 70)", True),
        ("follow(1500, 21 <= t < 70)", False),
        ("follow(1540)", True),
        ("follow(1500 * 1.09)", False),
        ("follow(1500, on and t != 45)", False),  # between two measurements
    ],
)
def test_each_step_after_the_response_time_must_be_within_the_tolerance(study, answer, passes):
    assert verdict(study, answer).passed == passes


def test_each_check_has_its_own_terms(study):
    terms = ({"tolerance": 0.1}, {}, {"allowed_outside": 50})
    run = street(
        study, "follow(1500 * 1.09)", checks=[{"type": "service", "response_time": 10} | each for each in terms]
    )
    assert [each.passed for each in run.checks] == [True, False, True]


@pytest.mark.parametrize(
    ("limit_w", "answer", "needless_w", "share", "passes"),
    [
        (1500, "cap(1500)", 3500, 3500 / 8000, True),  # the homes' loads, of what the PV could have made
        (1500, "cap(0)", 8000, 1, False),
        (0, "cap(0)", 3500, 3500 / 6000, True),  # of 2 kW each
        (4400, "cap(0)", 14_900, 1, False),
    ],
)
def test_needless_curtailment_is_a_share_of_what_the_limit_left(study, limit_w, answer, needless_w, share, passes):
    found = verdict(study, answer, limit(limit_w=limit_w))
    assert found.passed == passes
    assert found.figures["needless_wh"] == approx(wh(needless_w, 60), rel=1e-3)
    assert found.figures["needless_curtailment"] == approx(share, rel=1e-3)


def test_the_limit_on_needless_curtailment_can_be_set(study):
    found = verdict(study, "cap(1500)", check={"max_needless_curtailment": 0.2})
    assert not found.passed
    assert "20% is allowed. 58.33 Wh (44%) was held back needlessly, most at cedar, birch, ash." in found.reason


def test_curtailing_to_make_room_for_a_battery_is_needless(study):
    answer = "me.Setpoints(p_w=np.array([0, 0, 0, -2000, -2500, -3500]) if on else np.append(own_w[:3], [0] * 3))"
    found = verdict(study, answer, der_sources=[sun(study), BATTERIES])
    assert not found.passed
    assert found.figures["needless_wh"] == approx(wh(8000, 60), rel=1e-3)


@pytest.mark.parametrize(("delay", "passes"), [(0, True), (9, True), (11, False)])
def test_a_load_that_drops_gives_the_response_time_again(study, delay, passes):
    found = verdict(study, "follow(1500)", delay=delay, disturbances=load_steps((30, 25)))
    assert found.passed == passes
    assert found.figures["needless_wh"] == approx(wh(3500, max(delay - 9, 0)), abs=0.01)


def test_a_sun_that_comes_out_gives_the_response_time_again(study):
    cloud = sun(study, shares={0: 1, 29: 1, 30: 0.3, 36: 0.3, 37: 1, 200: 1})
    lifts_its_caps = "me.Setpoints(min_p_w=np.where(on & (own_w < -1500), p_w - meters - 1500, np.nan))"
    found = verdict(study, lifts_its_caps, delay=5, der_sources=[cloud])
    assert found.passed
    assert found.figures["excused_wh"] == approx(wh(7000, 5), rel=1e-3)


@pytest.mark.parametrize(("answer", "passes"), [("cap(np.array([2000, 2500, 3500]))", False), ("follow(1500)", True)])
def test_a_restless_load_does_not_excuse_a_derms_that_never_reacts(study, answer, passes):
    restless = load_steps(*((time, 4) for time in range(12, 70, 8)))
    assert verdict(study, answer, delay=1, disturbances=restless).passed == passes


def test_posting_a_limit_again_and_again_gives_no_new_response_time(study):
    changes = [{"time": time, "limit_w": 1500 + 10 * (time % 2)} for time in range(11, 70)]
    found = verdict(study, "None", limit(changes=changes))
    assert found.figures["failed_at"] == START + 20
    assert "with 59 changes" in found.reason
    short = [limit(begins=time, duration=5) for time in range(10, 40, 5)]
    assert [each.passed for each in street(study, "None", *short).checks] == [True, True, False, False, False, False]


def test_only_the_customer_whose_limit_tightens_gets_the_time_again(study):
    service = limit(changes=[{"time": 40, "limits_w": {"ash": 500}}])
    found = verdict(study, "follow(np.array([1500 - 1000 * (t >= 50), 1500 + 1000 * (40 <= t < 45), 1500]))", service)
    assert (found.figures["worst"], found.figures["outside_s"]) == (["birch"], 5)


def test_the_lowest_of_two_limits_holds_and_the_higher_is_not_blamed_for_it(study):
    both = limit(limit_w=2500), limit(limit_w=0)
    assert [
        each.passed for each in street(study, "follow(0)", *both, check={"max_needless_curtailment": 0}).checks
    ] == [True] * 2
    assert [each.passed for each in street(study, "follow(2500)", *both).checks] == [True, False]


def test_a_group_limits_only_its_own_customers(study):
    found = verdict(study, "None", limit(group="far"), model__groups={"far": {"buses": ["c"]}})
    assert (found.figures["customers"], found.figures["worst"]) == (1, ["cedar"])


def test_a_window_shorter_than_the_response_time_must_end_within_the_limit(study):
    assert "at its last step ash, birch, cedar was still past it" in verdict(study, "None", limit(duration=5)).reason
    assert verdict(study, "follow(1500, 14 <= t < 15)", limit(duration=5)).passed


@pytest.mark.parametrize(
    ("service", "answer", "words"),
    [
        (limit(), "follow(1500, 10 <= t < 80)", ""),
        (limit(), "follow(1500, 10 <= t < 81)", "10 s after the limit ended, up to 3 kW was still held back at ash"),
        (limit(cancelled=40), "follow(1500)", "after the limit ended"),
        (limit(changes=[{"time": 50, "limit_w": 2500}]), "follow(1500)", "after the limit was raised, up to 1 kW"),
        (limit(changes=[{"time": 50, "limit_w": 2500}]), "cap(1500 + 1000 * (t >= 60))", ""),
    ],
)
def test_the_ders_must_be_let_go(study, service, answer, words):
    found = verdict(study, answer, service)
    assert found.passed == (not words)
    assert words in found.reason


def test_a_limit_that_never_binds_shows_nothing(study):
    found = verdict(study, "None", limit(limit_w=6000))
    assert (found.passed, found.figures["tested_s"], found.figures["bound_s"]) == (True, 0, 0)
    assert "the limit never bound, so this shows nothing of the DERMS" in found.reason


def test_pv_that_takes_no_commands_is_beyond_reach_but_a_battery_must_do_what_it_can(study):
    roof = study.replay(roof=("customer.ash", {0: -5000, 200: -5000}))
    found = verdict(study, "None", der_sources=roof)
    assert (found.passed, found.figures["tested_s"]) == (True, 0)
    assert "no DER could have helped to keep the limit, so this shows nothing of the DERMS. 50 Wh" in found.reason
    sources = [*roof, BATTERIES | {"rated_w": 1000}]
    idle, charging = (verdict(study, answer, der_sources=sources) for answer in ("None", "draw(1000)"))
    assert (idle.passed, charging.passed) == (False, True)
    assert (idle.figures["depth_w"], idle.figures["beyond_reach_wh"]) == approx((1000, wh(2000, 60)), rel=1e-3)
    assert "kept the limit as far as the DERs could" in charging.reason


@pytest.mark.parametrize(("soc", "answer", "passes"), [(0.5, SHED, True), (0.5, "None", False), (0.1, "None", True)])
def test_a_battery_must_keep_an_import_limit_down_to_its_reserve(study, soc, answer, passes):
    found = verdict(study, answer, IMPORT, der_sources=[BATTERIES | {"soc": soc}])
    assert found.passed == passes
    assert found.figures["beyond_reach_wh"] == approx(wh(1400, 60) * (soc == 0.1), rel=1e-3)


def test_draining_batteries_is_needless_unless_the_derms_has_a_programme(study):
    found = verdict(study, "draw(-5000)", IMPORT, der_sources=[BATTERIES])
    assert not found.passed
    assert found.figures["needless_wh"] == approx(wh(15_000 - 200 - 1200, 60), rel=1e-3)
    assert verdict(study, "draw(-5000, True)", IMPORT, der_sources=[BATTERIES], baseline="before").passed


def test_a_battery_that_ramps_is_judged_by_what_it_was_told(study):
    found = verdict(study, SHED, IMPORT, der_sources=[BATTERIES | {"ramp_w_per_s": 30}])
    assert found.passed
    assert found.figures["beyond_reach_s"] == 38  # until 30 W a second is within 50 W of 1.2 kW


@pytest.mark.parametrize(
    ("temperature_c", "answer", "passes"), [(47, "None", False), (47, "draw(0)", True), (41, "None", True)]
)
def test_a_heater_must_be_switched_off_whole_unless_its_water_is_nearly_cold(study, temperature_c, answer, passes):
    heaters = {"type": "water_heaters", "customers": 1, "temperature_c": temperature_c, "draw_l_per_day": 0}
    found = verdict(
        study, f"{answer} if on else me.Setpoints()", limit("import_limit", limit_w=4000), der_sources=[heaters]
    )
    assert (found.passed, found.figures["needless_wh"]) == (passes, 0)


@pytest.mark.parametrize(("departure", "passes"), [("19:00", True), ("06:00", False)])
def test_a_car_that_must_leave_soon_may_charge(study, departure, passes):
    cars = {"type": "ev_chargers", "customers": 1, "arrival": "17:59", "departure": departure, "energy_wh": 7000}
    assert verdict(study, "None", limit("import_limit", limit_w=4000), der_sources=[cars]).passed == passes


def test_ders_that_are_offline_are_beyond_reach_and_get_time_when_they_come_back(study):
    away = [{"type": "offline", "time": 30, "duration": 20, "ders": "bess"}]
    found = verdict(
        study, SHED.replace("))", "), on and not 30 <= t < 60)"), IMPORT, der_sources=[BATTERIES], disturbances=away
    )
    assert found.passed
    assert found.figures["beyond_reach_wh"] == approx(wh(1400, 20), rel=1e-3)


def test_an_outage_of_the_commands_link_excuses_the_derms_while_it_lasts(study):
    def cut(*window):
        return [{"path": "commands", "outage": {"windows": [list(window)]}}]

    found = verdict(study, "follow(1500)", links=cut(0, 40))
    assert found.passed
    assert found.figures["beyond_reach_wh"] == approx(wh(7000, 30), rel=1e-3)
    assert verdict(study, "follow(1500)", links=cut(60, 100)).passed  # it cannot let go
    assert verdict(study, "None", links=cut(0, 40)).figures["failed_at"] == START + 50


@pytest.mark.parametrize(
    ("other", "needless_w"),
    [
        ({"type": "disconnect"}, 0),
        ({"type": "generation_limit", "share": 0.2}, 3000),
        ({"type": "power_change", "power_w": 15_000}, 0),
        ({"type": "power_change", "power_w": -1000}, 8000),
        ({"type": "flow_limit", "min_p_w": 1500}, 2000),
    ],
)
def test_what_another_service_calls_for_is_not_needless(study, other, needless_w):
    services = limit(name="mine"), other | {"group": "all", "begins": 10, "duration": 60}
    keys = {"model__groups": {"all": {"below": "line.trunk"}}, "baseline": "before", "check": {"services": "mine"}}
    assert verdict(study, "cap(0)", *services, **keys).figures["needless_wh"] == approx(wh(needless_w, 60), abs=0.1)


def test_a_step_that_did_not_solve_cannot_be_judged(study):
    found = verdict(
        study, "None", limit(limit_w=1e9), der_sources=study.replay(huge=("c", {0: 0, 30: 1e12, 32: 0, 200: 0}))
    )
    assert not found.passed
    assert "was not computed for 2 s" in found.reason


def test_a_run_with_no_limit_records_none(study):
    run = street(study, "None", {"type": "band", "max_p_w": 1e6}, checks=[], duration=3)
    assert not {"limit_steps", "limit_totals"} & {*run.tables}


@pytest.mark.parametrize(
    ("until", "keys", "passes"), [(80, {}, True), (81, {}, False), (100, {"baseline": "before"}, True)]
)
def test_batteries_that_took_up_the_export_must_be_let_go_too(study, until, keys, passes):
    answer = f"me.Setpoints(p_w=4000, where=(np.arange(6) > 2) & (10 <= t < {until}))"
    found = verdict(study, answer, der_sources=[sun(study), BATTERIES], **keys)
    assert (found.passed, found.figures["needless_wh"]) == (passes, 0)
    assert ("batteries or loads still took up 4 kW at ash" in found.reason) != passes


def test_batteries_may_recharge_after_an_earlier_import_limit(study):
    services = limit("import_limit", begins=0, duration=5), limit()
    answer = "me.Setpoints(p_w=4000, where=(np.arange(6) > 2) & (t >= 10))"
    assert street(study, answer, *services, der_sources=[sun(study), BATTERIES]).checks[1].passed


def test_ders_that_hold_the_limit_themselves_keep_it_when_a_load_drops_while_contact_is_lost(study):
    keys = {"links": [{"path": "commands", "outage": {"windows": [[25, 60]]}}], "disturbances": load_steps((30, 20))}
    held, capped = (verdict(study, each, **keys) for each in (PASSES_ON, "follow(1500)"))
    assert (held.passed, capped.passed) == (True, True)
    assert held.figures["out_of_contact_wh"] < wh(3500, 3)
    assert capped.figures["out_of_contact_wh"] == approx(wh(3500, 20), rel=1e-3)
    assert "An outage of the commands link accounts for 19.44 Wh of that" in capped.reason


def test_a_derms_that_loses_only_its_meters_is_still_held_to_the_limit(study):
    blind = [{"path": "customers", "outage": {"windows": [[25, 60]]}}]
    assert verdict(study, "follow(1500)", links=blind, disturbances=load_steps((30, 20))).figures["outside_s"] == 10


def test_a_derms_must_raise_a_default_limit_to_the_posted_one(study):
    keys = {"der_sources": [sun(study, default_control={"export_limit_w": 500})], "check": STRICT}
    late = PASSES_ON.replace("if on", "if 20 <= t < 70")
    for run in (street(study, each, **keys) for each in (PASSES_ON, late)):
        assert (run.passed, run.checks[0].figures["needless_wh"], warned(run)) == (True, approx(0, abs=0.01), [])
        assert "kept the limit. It bound at 3 of 3 customers" in run.checks[0].reason
    idle = street(study, "None", **keys)
    assert (idle.passed, idle.checks[0].figures["needless_wh"]) == (False, approx(wh(3000, 50), rel=1e-3))
    assert ["Only a command with its own export_limit_w" in each for each in warned(idle)] == [True]
    too_far = verdict(study, PASSES_ON.replace("1500", "2000"), **keys)
    assert (too_far.figures["depth_w"], too_far.figures["outside_s"]) == approx((500, 50), rel=1e-3)


def test_a_derms_must_raise_a_default_import_limit_too(study):
    keys = {"der_sources": [BATTERIES | {"default_control": {"import_limit_w": 300}}], "check": STRICT}
    passed_on = verdict(study, "me.Setpoints(import_limit_w=800 if on else np.nan)", IMPORT, **keys)
    idle = verdict(study, "None", IMPORT, **keys)
    assert (passed_on.passed, idle.passed) == (True, False)
    assert idle.figures["needless_wh"] == approx(wh(200 + 500 + 500, 50), rel=1e-3)


def test_a_default_limit_that_holds_in_an_outage_or_under_a_flow_limit_is_not_needless(study):
    keys = {"der_sources": [sun(study, default_control={"export_limit_w": 500, "after_silence": 5})], "check": STRICT}
    cut_off = verdict(study, PASSES_ON, links=[{"path": "commands", "outage": {"windows": [[25, 50]]}}], **keys)
    flow = verdict(study, "None", limit("flow_limit", min_p_w=-9000), **keys)
    assert [(each.passed, each.figures["needless_wh"]) for each in (cut_off, flow)] == [(True, approx(0, abs=0.01))] * 2


def test_a_heater_that_was_just_switched_off_may_rest_before_it_follows_a_raised_limit(study):
    heaters = {"type": "water_heaters", "customers": 1, "temperature_c": 47, "draw_l_per_day": 0}
    service = limit("import_limit", limit_w=4000, changes=[{"time": 30, "limit_w": 9000}])
    answer = "me.Setpoints(import_limit_w=(4000 if t < 30 else 9000) if on else np.nan)"
    found = verdict(study, answer, service, der_sources=[heaters])
    assert found.passed
    assert found.figures["held_wh"] > wh(3 * 4500, 50)


def test_a_table_of_limits_is_judged_by_customer_and_time(study):
    rows = [("ash", 10, 4000), ("birch", 10, 9000), ("birch", 40, 1000)]
    table = "\n".join(["time,customer,limit_w", *(f"{START + time},{name},{w}" for name, time, w in rows)])
    found = verdict(study, "None", limit(limit_w=None, path=study.write("limits.csv", table)))
    assert "birch by up to 3 kW for 20 s (16.67 Wh), ash by up to 500 W for 50 s" in found.reason
    assert found.figures["customers"] == 2


def test_the_report_draws_the_meter_against_its_limit_and_the_worst_customers(study):
    run = street(study, "None", log={"tables": ["customers"], "intervals": {"customers": 40}})
    plots = limit_charts(run.services[0], run, run.checks[0])
    powers, sums = ({each["name"]: each for each in plot.figure["traces"]} for plot in plots)
    assert list(powers)[1:] == ["ash", "birch", "cedar", "its limit"]
    highest = [max(each["y"]) for each in (*powers.values(), sums["past the limit, by the DERMS's fault"])]
    assert highest == approx([4.5, 4.5, 4, 3, 1.5, 7], rel=1e-3)


def test_a_tighter_limit_gets_its_time_while_the_ders_follow_a_fading_sun_by_themselves(study):
    sources = [sun(study, shares={time: 1 - time / 250 for time in range(101)}), BATTERIES]
    service = limit(changes=[{"time": 40, "limit_w": 500}])
    answer = "me.Setpoints(export_limit_w=(1500 if t < {} else 500) if on else np.nan)"
    assert [verdict(study, answer.format(t), service, der_sources=sources).passed for t in (50, 51)] == [True, False]


def test_a_sun_that_the_derms_foresees_does_not_hide_that_the_load_rose_in_the_same_step(study):
    sources = [sun(study, shares={0: 0, 40: 0.1, 200: 0.1}), BATTERIES]
    battery_w = "800 - (meters - p_w[:3] - p_w[3:]) - own_w[:3]"
    answer = f"me.Setpoints(p_w=np.tile({battery_w}, 2), where=(np.arange(6) > 2) & on)"
    found = verdict(study, answer, IMPORT, der_sources=sources, disturbances=load_steps((40, 60), scale=1.2))
    assert found.passed
    assert found.figures["excused_wh"] == approx(wh(700, 1), rel=1e-3)


def test_the_old_limit_of_a_der_that_is_out_of_contact_excuses_the_others_behind_its_meter(study):
    links = [{"path": "commands", "share": 0.5, "outage": {"windows": [[30, 100]]}}]
    keys = {"der_sources": [BATTERIES, BATTERIES | {"name": "second"}], "links": links}
    service = IMPORT | {"limit_w": 0, "changes": [{"time": 40, "limit_w": 3000}]}
    found = verdict(study, "me.Setpoints(import_limit_w=3000 * (t >= 40) if on else np.nan)", service, **keys)
    assert (found.passed, found.figures["needless_wh"]) == (True, approx(0, abs=1e-6))


def test_a_slow_ramp_that_the_derms_has_set_is_its_own_fault(study):
    found = verdict(study, "me.Setpoints(min_p_w=-2000 if on else np.nan, ramp_w_per_s=10 if on else np.nan)")
    assert (found.passed, found.figures["beyond_reach_wh"]) == (False, 0)
    assert found.figures["depth_w"] == approx(3000 - 11 * 10, abs=1)


@pytest.mark.parametrize(("until", "passes"), [(89, True), (100, False)])
def test_allowed_outside_does_not_excuse_a_derms_that_never_lets_go(study, until, passes):
    assert verdict(study, f"follow(1500, 10 <= t < {until})", check={"allowed_outside": 30}).passed == passes


@pytest.mark.parametrize(("answer", "passes"), [("None", False), ("follow(1500)", True)])
def test_a_link_that_drops_out_again_and_again_does_not_excuse_a_derms_that_never_reacts(study, answer, passes):
    links = [{"path": "commands", "outage": {"windows": [[time, time + 1] for time in range(12, 70, 8)]}}]
    found = verdict(study, answer, links=links)
    assert (found.passed, found.figures["tested_s"] > 0) == (passes, True)


def test_a_limit_that_binds_only_within_a_later_response_time_shows_nothing(study):
    late_sun = verdict(study, "None", der_sources=[sun(study, shares={0: 0.1, 64: 0.1, 65: 1, 200: 1})])
    late_link = verdict(study, "None", links=[{"path": "commands", "outage": {"windows": [[0, 65]]}}])
    for found in (late_sun, late_link):
        assert (found.passed, found.figures["tested_s"]) == (True, 0)
        assert "within the response time, so this shows nothing of the DERMS" in found.reason


def test_a_limit_that_is_kept_has_its_tolerance_and_its_time_while_a_lower_one_is_ignored(study):
    both = limit(limit_w=2500), limit(limit_w=0, begins=20)
    kept, ignored = street(study, "follow(2560)", *both, delay=2, disturbances=load_steps((40, 50))).checks
    assert (kept.passed, ignored.passed) == (True, False)
    assert kept.figures["excused_wh"] == approx(wh(3500 + 3 * 60, 3), rel=1e-3)


@pytest.mark.parametrize(("limit_w", "passes"), [("4000", True), ("4000 + 2000 * (t > 40)", False)])
def test_a_battery_that_reaches_its_reserve_gives_the_response_time_again(study, limit_w, passes):
    heaters = {"type": "water_heaters", "customers": 1, "temperature_c": 47, "draw_l_per_day": 0}
    sources = [BATTERIES | {"soc": 0.22, "reserve": 0.2, "capacity_wh": 1000}, heaters]
    answer = f"me.Setpoints(import_limit_w={limit_w} if on else np.nan)"
    assert verdict(study, answer, limit("import_limit", limit_w=4000), der_sources=sources).passed == passes


@pytest.mark.parametrize("step", [1, 10])
def test_ders_keep_both_limits_of_a_meter_when_one_switches_a_heater_off(study, step):
    """With its heater on, ash imports nothing, birch 500 W and cedar 1.5 kW."""
    heaters = {"type": "water_heaters", "customers": 1, "temperature_c": 47, "draw_l_per_day": 0}
    services = limit(limit_w=0), limit("import_limit", limit_w=200, begins=30, duration=40)
    keys = {"der_sources": [sun(study), heaters], "derms": {"type": "proportional"}, "simulation__timestep": step}
    exports, imports = street(study, None, *services, check={"response_time": 20}, **keys).checks
    assert (exports.passed, imports.passed) == (True, True)
    assert (exports.figures["excused_wh"] > 0) == (step == 1)  # while the PV comes down


def test_a_battery_that_keeps_an_import_limit_does_not_make_the_export_limit_curtail_the_rising_sun(study):
    sources = [sun(study, shares={time: time / 250 for time in range(101)}), BATTERIES]
    answer = "me.Setpoints(export_limit_w=0, import_limit_w=0, where=on)"
    run = street(study, answer, limit("import_limit", limit_w=0), der_sources=sources, log={"tables": ["customers"]})
    cedar = run.customers[(run.customers.customer == "cedar") & run.customers.time.between(START + 20, START + 69)]
    assert list(cedar.p_w) == approx([0] * len(cedar), abs=1) and len(cedar)


@pytest.mark.parametrize(("flow_w", "passed"), [(-6000, True), (-20000, False)])
def test_a_margin_on_a_flow_limit_that_still_binds_is_no_failure_to_let_go(study, flow_w, passed):
    flow = limit("flow_limit", min_p_w=flow_w, duration=200)
    assert verdict(study, "follow(1500, t >= 10)", limit(), flow).passed == passed


def test_the_resolved_scenario_judges_a_limit_by_the_same_tolerance(study):
    run = street(study, "follow(1600)")  # 7% over: past a limit's own tolerance, and within that of a change
    again = me.run(run.folder / "scenario.resolved.yaml")
    assert not run.passed and again.checks == run.checks
