"""DERs that keep an export or import limit at their customer's meter by themselves."""

import numpy as np
import pytest
from pytest import approx

from tests.inputs.home import AT_ONCE, BATTERY, EV, HEATER, PV, drawn, feeder_with, home, load, meter
from tests.scenarios import events


def each(ders, **control):
    return {1: dict.fromkeys(ders.split(), control)}


@pytest.mark.parametrize(
    ("keys", "step_s", "expected"),
    [
        ({}, 1, [-3000, -2500, -2000, -1500, -1000, -1000]),  # a tenth of its 5 kW in each second
        ({"limit_response_time": 5}, 1, [-3000, -2000, -1000, -1000, -1000, -1000]),
        ({}, 60, [-3000, -1000, -1000, -1000, -1000, -1000]),
    ],
)
def test_pv_comes_down_to_the_limit_within_its_response_time(study, keys, step_s, expected):
    run = home(study, {step_s: {"pv-1": {"export_limit_w": 1000}}}, PV | keys, step_s=step_s)
    assert meter(run) == expected and events(run, "clipped").empty


def test_it_follows_the_load_a_step_later_and_lets_go_when_the_limit_does_not_bind(study):
    run = home(study, each("pv-1", export_limit_w=1000), PV | AT_ONCE, disturbances=[load(2, 0.2, 2), load(4, 3.5)])
    assert meter(run) == [-3000, -1000, -1800, -1000, 2300, -500]


def test_several_ders_share_one_limit_and_do_not_chase_each_other(study):
    run = home(study, each("pv-1 more-1", export_limit_w=1000), PV | AT_ONCE, PV | AT_ONCE | {"name": "more"})
    assert drawn(run, "pv-1")[1:] == drawn(run, "more-1")[1:] == [-1000] * 5


def test_a_der_that_holds_the_limit_makes_room_for_one_that_does_not(study):
    sent = {1: {"pv-1": {"export_limit_w": 1000}, "bess-1": {"p_w": -500}}}
    assert meter(home(study, sent, PV | AT_ONCE, BATTERY))[2:] == [-1000] * 4


@pytest.mark.parametrize(("battery", "pv_w", "battery_w"), [({}, -4000, 3000), ({"rated_w": 1000}, -2000, 1000)])
def test_a_battery_charges_before_pv_is_curtailed(study, battery, pv_w, battery_w):
    run = home(study, each("pv-1 bess-1", export_limit_w=0), PV, BATTERY | battery, steps=14)
    assert (drawn(run, "pv-1")[-3:], drawn(run, "bess-1")[-3:]) == ([pv_w] * 3, [battery_w] * 3)


def test_pv_takes_over_when_the_battery_is_full(study):
    run = home(study, {0: each("pv-1 bess-1", export_limit_w=0)[1]}, PV, BATTERY | {"soc": 0.9}, step_s=600)
    assert meter(run) == [0] * 6 and drawn(run, "pv-1")[::5] == [-4000, -1000]


def test_pv_takes_over_while_a_battery_is_on_its_ramp(study):
    sources = PV | AT_ONCE, BATTERY | AT_ONCE | {"ramp_w_per_s": 500}
    run = home(study, each("pv-1 bess-1", export_limit_w=0), *sources, steps=10)
    assert min(meter(run)[2:]) == 0 and drawn(run, "pv-1")[-1] == -4000


def test_a_load_is_not_switched_on_for_an_export_limit(study):
    run = home(study, each("pv-1 heater-1", export_limit_w=0), PV | AT_ONCE, HEATER | {"temperature_c": 54})
    assert drawn(run, "heater-1") == [0] * 6 and meter(run)[1:] == [0] * 5


@pytest.mark.parametrize(
    ("limit_w", "heater_w", "ev_w"), [(13_000, 4500, 7200), (9000, 4500, 3500), (6000, 4500, 0), (4000, 0, 3000)]
)
@pytest.mark.long
def test_loads_keep_an_import_limit_at_powers_that_they_can_draw(study, limit_w, heater_w, ev_w):
    run = home(study, each("heater-1 ev-1", import_limit_w=limit_w), HEATER, EV, steps=15)
    assert (drawn(run, "heater-1")[-4:], drawn(run, "ev-1")[-4:]) == ([heater_w] * 4, [ev_w] * 4)


def test_a_heater_that_a_limit_has_switched_off_stays_off_for_a_minute(study):
    sent, changes = {0: {"heater-1": {"import_limit_w": 6000}}}, [load(20, 2, 20)]
    run = home(study, sent, HEATER, step_s=20, disturbances=changes)
    assert drawn(run, "heater-1") == [4500, 4500, 0, 0, 0, 4500]


def test_a_battery_feeds_in_for_an_import_limit_down_to_its_reserve_and_then_the_loads_give_way(study):
    battery = BATTERY | {"capacity_wh": 10_000, "soc": 0.2, "efficiency": 1}
    run = home(study, {0: each("bess-1 ev-1", import_limit_w=4200)[1]}, battery, EV, step_s=600, steps=4)
    assert drawn(run, "bess-1") == [-4000, -2000, 0, 0] and meter(run) == [4200] * 4


def test_a_generator_starts_for_an_import_limit(study):
    generator = {"type": "generators", "customers": 1, "rated_w": 2000} | AT_ONCE
    assert meter(home(study, each("generator-1", import_limit_w=400), generator, steps=3)) == [1000, 400, 400]


def test_a_limit_overrules_a_set_point_with_one_event(study):
    run = home(study, each("bess-1", p_w=-5000, export_limit_w=1500), BATTERY | AT_ONCE)
    assert meter(run)[1:] == [-1500] * 5
    assert events(run, "overruled").message.tolist() == ["In bess-1, export_limit_w overrules p_w."]


def test_a_limit_holds_when_a_command_frees_the_der_of_its_own_volt_watt(study):
    pv = PV | AT_ONCE | {"volt_watt": [[1, 0.2], [2, 0.2]], "response_times": {"volt_watt": 1}}
    run = home(study, each("pv-1", export_limit_w=1000, volt_watt=[[0, 1], [2, 1]]), pv, steps=30)
    assert meter(run)[0] == 0 and min(meter(run)) == meter(run)[-1] == -1000


def test_each_customer_has_a_limit_of_its_own_from_setpoints(study):
    feeder = feeder_with(study, "New Load.next bus1=end.2 phases=1 kv=7.2 kw=2 pf=1 vmaxpu=1.2")
    answer = "me.Setpoints(export_limit_w=np.array([500, 1500]))"
    run = home(study, answer, PV | AT_ONCE, model={"feeder": feeder})
    assert run.customers.p_w.tolist() == approx([-500, -1500] * 6, abs=0.5)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_many_homes_come_to_rest_at_their_limits_or_where_they_would_be_with_none(study, seed):
    loads_w, limits_w = np.random.default_rng(seed).uniform([[200], [0]], [[3000], [5000]], (2, 60)).round()
    more = [f"New Load.h{row} bus1=end.1 phases=1 kv=7.2 kw={w / 1e3} pf=1 vmaxpu=1.2" for row, w in enumerate(loads_w)]
    feeder = feeder_with(study, "Load.home.enabled=no", *more)
    sizes = {"rated_w": [500, 8000]}
    sources = PV | sizes, BATTERY | {"customers": 0.5, "rated_w": [500, 3000]}, EV | {"customers": 0.6}
    by_meter = f"zip({limits_w.tolist()}, site.customers.values())"
    limits = f"np.array([w for der in site.ders for w, meter in {by_meter} if der in meter.ders])"
    answer = f"me.Setpoints(export_limit_w={limits} / 3, import_limit_w={limits} + 3000) if t == 1 else None"
    meters_w = home(study, answer, *sources, steps=16, model={"feeder": feeder}).customers.p_w.to_numpy()
    first_w, *_, before_w, last_w = meters_w.reshape(16, -1)
    expected_w = np.clip(first_w, -limits_w / 3, limits_w + 3000)
    assert (first_w < expected_w).sum() > 5 < (first_w > expected_w).sum() and last_w == approx(before_w, abs=1)
    # A charger that cannot go below 1,680 W switches off, and leaves some of an import limit unused.
    stopped = (first_w > expected_w) & (expected_w - 1680 < last_w) & (last_w < expected_w)
    assert last_w[~stopped] == approx(expected_w[~stopped], abs=1)


def test_a_heater_that_comes_back_on_does_not_take_the_meter_past_the_limit(study):
    limits_w = "dict.fromkeys(site.ders, {'import_limit_w': 5000 if t < 70 else 7500})"
    run = home(study, limits_w, HEATER, EV, steps=75)
    assert meter(run)[68:] == [5000] * 2 + [7500] * 5 and drawn(run, "heater-1")[69:71] == [0, 4500]
