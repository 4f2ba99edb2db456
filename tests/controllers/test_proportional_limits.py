"""The reference DERMS on limits, curves and reactive power. Each home has 5 kW of sun, and a load of 0.5, 1 or 2 kW."""

import numpy as np
import pytest
from pytest import approx

from tests.checks.homes import LOADS_W, limit, street, sun
from tests.scenarios import START, at

BATTERIES = {"type": "batteries", "name": "bess", "customers": 1}
LOG = {"tables": ["ders", "customers", "feeder_head"]}


def served(study, *services, **keys):
    simulation = {"start_time": START, "duration": 100, "measurement_interval": keys.pop("every", 1)}
    usual = {"derms": {"type": "proportional"}, "log": LOG, "simulation": simulation, "check": {"response_time": 15}}
    return street(study, "None", *services, **usual | keys)


def meters_w(run, second=60):
    return at(run.customers, second).set_index("customer").p_w.to_dict()


def ders(run, fleet, second=60):
    rows = at(run.ders, second)
    return rows[rows.der.str.startswith(fleet)]


def head_w(run, first=40, last=69):
    return run.feeder_head.groupby("time").p_w.sum().loc[START + first : START + last].to_numpy()


def test_each_customer_exports_its_own_limit_and_the_lowest_of_two_holds(study):
    run = served(study, limit(limits_w={"ash": 3000, "birch": 0}, limit_w=None), limit(limit_w=2500))
    assert meters_w(run) == approx({"ash": -2500, "birch": 0, "cedar": -2500}, abs=5)
    assert meters_w(run, 99) == approx({name: load_w - 5000 for name, load_w in LOADS_W.items()}, abs=5)
    assert run.passed, run.checks


def test_batteries_keep_an_import_limit(study):
    run = served(study, limit("import_limit", limit_w=800), der_sources=[BATTERIES])
    assert meters_w(run) == approx({"ash": 500, "birch": 800, "cedar": 800}, abs=5)
    assert run.passed, run.checks


def test_a_generation_limit_leaves_the_rest_of_a_change_of_power_to_the_batteries(study):
    change = {"type": "power_change", "group": "all", "power_w": 12_000, "begins": 10, "duration": 60}
    cap = {"type": "generation_limit", "group": "all", "share": 0.4, "begins": 10, "duration": 60}
    run = served(
        study, change, cap, der_sources=[sun(study), BATTERIES], model__groups={"all": {"below": "line.trunk"}}
    )
    assert ders(run, "pv").p_w.min() >= -2000
    assert at(run.ders, 60).p_w.sum() == approx(-15_000 + 12_000)
    assert run.passed, run.checks


def test_a_change_of_power_is_shared_within_what_export_limits_leave(study):
    change = {"type": "power_change", "group": "all", "power_w": -5500, "begins": 10, "duration": 60}
    run = served(
        study, change, limit(limit_w=1000), der_sources=[BATTERIES], model__groups={"all": {"below": "line.trunk"}}
    )
    assert ders(run, "bess").p_w.sum() == approx(-5500, abs=5)
    assert min(meters_w(run).values()) >= -1005
    assert run.passed, run.checks


@pytest.mark.parametrize(("q_var", "pv_w"), [(9000, -15_000), (-18_000, -3 * np.sqrt(5000**2 - 1000**2))])
def test_reactive_power_costs_sun_only_once_the_batteries_have_none_to_spare(study, q_var, pv_w):
    change = {"type": "reactive_change", "group": "all", "q_var": q_var, "begins": 10, "duration": 60}
    run = served(study, change, der_sources=[sun(study), BATTERIES], model__groups={"all": {"below": "line.trunk"}})
    assert (at(run.ders, 60).q_var.sum(), ders(run, "pv").p_w.sum()) == approx((q_var, pv_w), rel=1e-3)
    assert run.passed, run.checks


def test_a_curve_goes_to_one_group_and_a_disconnect_to_another(study):
    window, groups = {"begins": 10, "duration": 60}, {"near": {"buses": ["a"]}, "far": {"buses": ["c"]}}
    curve = {"type": "volt_var", "group": "near", "curve": [[0.9, 0], [1.1, 0.4]]} | window
    run = served(study, curve, {"type": "disconnect", "group": "far"} | window, model__groups=groups)
    assert sorted(ders(run, "pv").q_var) == approx([0, 0, 1000], abs=5)
    assert list(meters_w(run).values())[1:] == approx([-4000, 2000], abs=5)
    assert run.passed, run.checks


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"every": 5},
        {"links": [{"path": "measurements", "delay": 4}]},
        {"links": [{"path": "telemetry", "delay": 4}]},
        {"links": [{"path": "commands", "delay": 4}]},
    ],
    ids=str,
)
def test_a_flow_settles_just_inside_its_limit_however_old_the_readings_are(study, keys):
    run = served(study, limit("flow_limit", min_p_w=-5000), **keys)
    assert head_w(run) == approx(-4900, abs=10)
    assert run.passed, run.checks


def test_batteries_take_up_a_flow_before_pv_is_curtailed(study):
    service = limit("flow_limit", element="line.backward", min_p_w=-1000)
    run = served(study, service, der_sources=[sun(study), BATTERIES])
    assert ders(run, "pv").p_w.sum() == approx(-15_000)
    assert sorted(ders(run, "bess").p_w) == approx([0, 3010, 3010], abs=10)
    assert run.passed, run.checks


def test_it_relieves_an_overload_only_if_the_operator_has_said_how_far_elements_may_be_loaded(study):
    """The lines are rated 1 A, and birch exports 4 kW at 7.2 kV on one phase of them."""
    left, held = (served(study, grid_operator=operator, checks=[]) for operator in ({}, {"max_loading": 0.5}))
    assert meters_w(left, 99)["birch"] == approx(-4000, abs=5)
    assert -0.5 * 7200 < min(meters_w(held, 99).values()) < -0.47 * 7200
