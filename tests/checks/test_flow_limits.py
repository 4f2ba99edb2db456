"""Verdicts on flow limits. With no command, the homes along the street export 4.5, 4 and 3 kW."""

import pytest
from pytest import approx

import me
from tests.checks.homes import limit, street, sun, verdict, wh

BATTERIES = {"type": "batteries", "name": "bess", "customers": 1}


def flow(**keys):
    return limit("flow_limit", **keys)


@pytest.mark.parametrize(
    ("element", "export_w"), [(None, 11_500), ("line.trunk", 11_500), ("line.backward", 7000), ("transformer.tx", 3000)]
)
def test_a_flow_is_positive_toward_what_the_element_feeds_however_it_is_written(study, element, export_w):
    found = verdict(study, "None", flow(element=element, min_p_w=-1000, max_p_w=1000))
    assert not found.passed
    assert f"below min_p_w at {element or 'the feeder head'} by up to" in found.reason
    measured = found.figures["depth_w"], found.figures["outside_s"], found.figures["outside_wh"]
    assert measured == approx((export_w - 1000, 50, wh(export_w - 1000, 50)), rel=2e-3)


@pytest.mark.parametrize(
    ("caps_w", "passes", "needless_w"),
    [
        ([5000, 2000, 2000], True, 0),
        ([0, 2000, 2000], True, 0),
        ([5000, 0, 0], False, 4000),
        ([0, 5000, 5000], False, 0),
    ],
)
def test_only_the_ders_below_the_element_count(study, caps_w, passes, needless_w):
    found = verdict(study, f"cap(np.array({caps_w}))", flow(element="line.backward", min_p_w=-1000))
    assert found.passed == passes
    assert found.figures["needless_wh"] == approx(wh(needless_w, 60), abs=0.1)


def test_a_group_that_cannot_keep_the_limit_must_do_what_it_can(study):
    service, groups = flow(group="far", min_p_w=-1000), {"far": {"buses": ["c"]}}
    done, half = (verdict(study, f"cap(np.array([5000, 5000, {w}]))", service, model__groups=groups) for w in (0, 2500))
    assert (done.passed, half.passed) == (True, False)
    assert (done.figures["beyond_reach_wh"], half.figures["depth_w"]) == approx((wh(5500, 60), 2500), rel=2e-3)


@pytest.mark.parametrize(
    ("answer", "words"),
    [
        ("draw(-1000)", "kept the limit"),
        ("draw(-800)", "above max_p_w at the feeder head by up to 600"),
        ("draw(-5000)", "held back far more than the limit needed"),
        ("draw(-1000, t >= 10)", "did not let go"),
    ],
)
def test_batteries_keep_an_upper_bound(study, answer, words):
    assert words in verdict(study, answer, flow(max_p_w=500), der_sources=[BATTERIES]).reason


def test_the_usual_tolerance_is_small_beside_the_ders_however_large_the_flow(study):
    sources = [BATTERIES, *study.replay(mill=("a", {0: 1e6, 200: 1e6}))]
    found = verdict(study, "None", flow(max_p_w=1e6), der_sources=sources)
    assert not found.passed
    assert found.figures["margin_w"] == approx(0.05 * 15_000)


def test_curtailment_for_the_standing_order_on_loading_is_not_needless(study):
    def needless_wh(max_loading):  # ash's 4.5 kW are 0.63 of the trunk's rating on its phase
        run = street(
            study, "cap(np.array([5000, 5000, 3000]))", limit(limit_w=6000), grid_operator__max_loading=max_loading
        )
        return run.checks[0].figures["needless_wh"]

    assert (needless_wh(0.6), needless_wh(2)) == approx((0, wh(2000, 60)), abs=0.01)


TIE = "New Line.tie bus1=head bus2=b switch=yes r1=1 x1=1 r0=1 x0=1\n"
OPEN_TIE = TIE + "Open Line.tie 1\n"
SWITCHED = "New Line.sw bus1=b bus2=d switch=yes\nTransformer.tx.buses=[c d]\n"  # which feeds cedar


@pytest.mark.parametrize(
    ("added", "element", "words"),
    [
        (OPEN_TIE, "tie", "line.tie is open or has no supply"),
        (TIE, "backward", "line.backward is in a loop"),
        ("New Line.twin like=trunk bus1=head bus2=a\n", "trunk", "line.trunk is in parallel with line.twin"),
    ],
)
def test_an_element_whose_ders_cannot_be_told_is_refused_with_the_place(study, added, element, words):
    with pytest.raises(me.InputError, match=f"key grid_operator.services.0: {words}"):
        street(study, "None", flow(element=element, min_p_w=-1000), added=added)


def test_the_head_and_a_spur_of_a_meshed_feeder_are_judged(study):
    run = street(study, "None", flow(min_p_w=-1000), flow(element="tx", min_p_w=-1000), added=TIE)
    assert [each.figures["depth_w"] for each in run.checks] == approx([10_500, 2000], rel=2e-3)


def test_a_tie_that_closes_leaves_unjudged_only_the_element_whose_section_it_changes(study):
    services = (flow(element=element, min_p_w=-5000) for element in ("backward", "tx"))
    closes = [{"type": "switch", "element": "tie", "position": 1, "time": 40}]
    looped, spur = street(study, "cap(3000)", *services, added=OPEN_TIE, disturbances=closes).checks
    assert (looped.passed, spur.passed) == (False, True)
    assert "for 30 s, or a tie switch had changed what it feeds, so the limit cannot be judged" in looped.reason


def test_a_battery_behind_a_switch_that_has_opened_is_beyond_reach(study):
    opens = [{"type": "switch", "element": "sw", "position": 0, "time": 30}]
    keys = {"der_sources": [BATTERIES | {"rated_w": 500}], "added": SWITCHED, "disturbances": opens}
    found = verdict(study, "draw(-500)", flow(element="backward", max_p_w=0), **keys)
    assert found.passed
    assert found.figures["beyond_reach_wh"] == approx(wh(2000, 20) + wh(500, 40), rel=2e-3)


def test_flows_that_are_measured_too_seldom_to_react_to_are_a_warning(study):
    def warns(interval):
        run = street(study, "None", flow(max_p_w=0), duration=11, simulation__measurement_interval=interval)
        return any("sees flows only at measurements" in each for each in run.warnings)

    assert (warns(11), warns(10)) == (True, False)


@pytest.mark.parametrize(("allowed_s", "passes"), [(11, False), (12, True)])
def test_the_times_past_both_bounds_add_up(study, allowed_s, passes):
    answer = "draw(2000 * (30 <= t < 36) - 3000 * (50 <= t < 56))"
    keys = {"der_sources": [BATTERIES], "check": {"allowed_outside": allowed_s}}
    found = verdict(study, answer, flow(min_p_w=0, max_p_w=4000), **keys)
    assert (found.passed, found.figures["outside_s"]) == (passes, 12)


@pytest.mark.parametrize("narrower", [limit(limit_w=0), flow(element="tx", min_p_w=0)])
def test_a_flow_need_not_be_kept_by_breaking_a_narrower_limit_the_other_way(study, narrower):
    """The only battery is at cedar, and may cover no more than its 2 kW."""
    services, sources = (flow(max_p_w=500), narrower), [BATTERIES | {"at": "c"}]
    done, half = (street(study, f"draw({w})", *services, der_sources=sources).checks for w in (-2000, -1000))
    assert [each.passed for each in (*done, *half)] == [True, True, False, True]
    keys = {"derms": {"type": "proportional"}, "simulation__measurement_interval": 1}
    assert street(study, None, *services, der_sources=sources, **keys).passed
    assert done[0].figures["beyond_reach_wh"] == approx(wh(1000, 60), rel=2e-3)


def test_a_battery_that_an_import_limit_needs_does_not_make_curtailment_for_a_flow_needless(study):
    services = flow(min_p_w=-1000), limit("import_limit", limit_w=None, limits_w={"cedar": 0})
    sources = [sun(study, at="a"), BATTERIES | {"at": "c"}]
    answer = "me.Setpoints(p_w=np.array([-2500, -2000]), where=on)"
    found = verdict(study, answer, *services, der_sources=sources)
    assert found.figures["needless_wh"] == approx(0, abs=0.1)
