import runpy

import numpy as np
import pytest

from me.controllers.pem.coordinator import Coordinator
from me.controllers.pem.macromodel import Macromodel
from me.controllers.pem.terms import Batteries, Heaters, Status, Terms
from me.devices.packets import MESSAGE, OPT_OUT, REQUEST, STOP
from me.devices.water_heater import use_at
from tests.scenarios import ROOT

HEATER = {"rated_w": 4500, "tank_l": 275, "setpoint_c": 52, "deadband_c": 6.2, "room_c": 21, "inlet_c": 10}
BATTERIES = Batteries(count=50, rated_w=5000, capacity_wh=13_500, efficiency=0.95, band=(0.55, 0.75, 0.95))


def terms(litres=200, **more):
    heaters = Heaters(count=100, loss_time_h=150, draw_l_per_day=litres, **HEATER)
    return Terms(
        **{"time": 0, "timestep_s": 1, "packet_s": 300, "mean_time_to_request_s": 300, "heaters": heaters} | more
    )


def told(coordinator, time, *messages):
    """Each is a device, a number, a kind and a power."""
    return coordinator.decide(np.array([(time, *message) for message in messages], MESSAGE)).tolist()


def rebuilt_w(coordinator, time):
    coordinator.update(Status(time=time, change_w=0))
    return coordinator.update(Status(time=time + 1, change_w=0)).rebuilt_w


@pytest.mark.parametrize("together", [True, False])
def test_requests_are_granted_in_turn_while_they_bring_the_power_nearer(together):
    coordinator = Coordinator(terms(baseline_w=10_000))
    requests = [(device, 1, REQUEST, p_w) for device, p_w in enumerate([4000, -4000, 4000, 3000, 4000])]
    answers = told(coordinator, 0, *requests) if together else [told(coordinator, 0.5, each)[0] for each in requests]
    assert answers == [True, False, True, True, False]
    coordinator.update(Status(time=1, change_w=-5000))
    assert told(coordinator, 1, (5, 1, REQUEST, 100), (6, 1, REQUEST, -5000), (7, 1, REQUEST, -5000)) == [0, 1, 0]


def test_a_request_that_is_sent_twice_or_overtaken_is_counted_once():
    coordinator, request = Coordinator(terms(baseline_w=9000)), (0, 2, REQUEST, 4500)
    assert told(coordinator, 0, request, request) == [True, True]
    assert told(coordinator, 0, (1, 1, REQUEST, 4500)) == [True]
    assert told(coordinator, 200, request, (0, 1, REQUEST, 4500), (2, 1, REQUEST, 4500)) == [True, False, False]
    assert [rebuilt_w(coordinator, time) for time in (298, 300)] == [9000, 0]


def test_timers_follow_opt_outs_stops_and_a_device_that_asks_again():
    coordinator = Coordinator(terms(baseline_w=1e6, packets=[(3, 700, 50)]))
    told(coordinator, 0, (0, 1, REQUEST, 1000), (1, 1, OPT_OUT, 2000), (2, 1, REQUEST, 4000))
    assert rebuilt_w(coordinator, 1) == 7700
    told(coordinator, 2, (0, 2, REQUEST, 1000), (2, 2, STOP, 0))
    assert [rebuilt_w(coordinator, time) for time in (3, 50, 310, 400)] == [3700, 3000, 2000, 0]


@pytest.mark.parametrize(("power", "accepted"), [("measured", False), ("rebuilt", True)])
def test_only_a_coordinator_that_measures_heeds_the_measurement(power, accepted):
    coordinator = Coordinator(terms(baseline_w=9000, power=power))
    coordinator.update(Status(time=1, change_w=0, p_w=9000))
    assert told(coordinator, 1, (0, 1, REQUEST, 4500)) == [accepted]


def test_the_macromodel_loses_no_device_and_its_limits_lie_in_the_band():
    model = Macromodel(terms(batteries=BATTERIES))
    transition = model.at(0).transition((0.3, 0.6))
    assert transition.sum(axis=0) == pytest.approx(1) and transition.min() >= 0
    low, high = model.at(18 * 3600).soc_limits
    assert 0 < low < 0.15 and 0.8 < high < 1


def test_with_no_hot_water_drawn_the_baseline_is_the_standing_loss_at_the_set_point():
    loss_w = 275 * 4186 * (52 - 21) / (150 * 3600)
    assert Macromodel(terms(0, batteries=BATTERIES)).at(0).baseline_w == pytest.approx(100 * loss_w, rel=0.02)
    assert Macromodel(terms(heaters=None, batteries=BATTERIES)).at(0).baseline_w == 0


def test_a_steady_battery_fleet_draws_just_its_losses():
    model = Macromodel(terms(heaters=None, batteries=BATTERIES))
    q = model.at(0).steady((0.5, 0.5))
    assert q @ np.maximum(-model.p_w, 0) / (q @ np.maximum(model.p_w, 0)) == pytest.approx(0.95**2, rel=1e-3)


@pytest.mark.long
def test_the_macromodel_is_near_250_devices_and_nearer_to_more():
    compare = runpy.run_path(ROOT / "config" / "pem" / "macromodel.py")["compare"]
    few, many = (compare(count, from_hour=12, hours=3) for count in (250, 4000))
    assert few.of_rated_power < 0.025
    assert many.of_rated_power < few.of_rated_power / 2 and many.of_soc < 0.02


def test_a_moment_just_before_midnight_has_the_last_hours_use():
    assert use_at(-1e-287) == use_at(23 * 3600) != use_at(0)
