import math

import numpy as np
import pytest

from tests.scenarios import IEEE13, ROOT, START, TWO_BUSES, at, events, powers, scripted

WH_PER_K = 275 * 4186 / 3600


def simulate(study, fleet, commands=None, duration=60, timestep=1, start=START, **keys):
    return study.run(
        der_sources=[{"name": "f", "at": "675"} | fleet],
        derms=commands and scripted(study, commands),
        simulation={"start_time": start, "duration": duration, "timestep": timestep, "measurement_interval": timestep},
        log__tables=["ders"],
        **keys,
    )


def wild(scale):
    return f"me.Setpoints(*np.random.default_rng(int(t // 600)).uniform(-{scale}, {scale}, (2, len(site.ders))))"


def by_der(run, column):
    return run.ders[column].to_numpy().reshape(-1, run.ders.der.nunique())


def test_a_batterys_energy_balances_and_no_command_drives_it_past_its_limits(study):
    fleet = {
        "type": "batteries",
        "count": 20,
        "capacity_wh": 2000,
        "efficiency": 0.9,
        "ramp_w_per_s": 50,
        "rated_va": 6000,
    }
    run = simulate(study, fleet, wild(20000), "3h", 30)
    p_w, q_var, soc = (by_der(run, column) for column in ("p_w", "q_var", "soc"))
    stored_wh = (0.9 * p_w.clip(min=0) + p_w.clip(max=0) / 0.9)[:-1].sum(axis=0) * 30 / 3600
    assert (soc[-1] - 0.5) * 2000 == pytest.approx(stored_wh, abs=1e-8)
    assert (soc.min(), soc.max(), np.abs(p_w).max()) == pytest.approx((0, 1, 5000))
    assert np.hypot(p_w, q_var).max() == pytest.approx(6000)
    assert (np.abs(p_w[1:]) - np.abs(p_w[:-1])).max() == pytest.approx(50 * 30)
    assert set(events(run, "clipped").subject) == set(run.ders.der)


def test_a_command_holds_until_the_next_and_null_gives_the_der_back(study):
    run = simulate(study, {"type": "batteries"}, "{1: {'F-1': {'p_w': -9000}}, 3: {'f-1': None}}.get(t)", 5)
    assert powers(run, "f-1") == [0, -5000, -5000, 0, 0]
    assert powers(run, "f-1", "requested_p_w") == [0, -9000, -9000, 0, 0]
    assert events(run, "clipped").message.tolist() == ["f-1 was told to draw -9 kW, and can only draw -5 kW."]


def test_a_battery_spends_only_what_the_grid_model_took(study):
    der_ems = study.write("ders.txt", "em,675,ABC,Battery,1,4.16,0,0")
    cut_off = [{"type": "switch", "element": "671-692", "position": 0, "time": "30min"}]
    fleet = {"type": "batteries", "efficiency": 1, "capacity_wh": 10000}
    run = simulate(study, fleet, "fleet('f', -5000)", "1h", 60, model__der_ems=der_ems, disturbances=cut_off)
    assert run.ders.soc.iloc[-1] == pytest.approx(0.5 - 1000 * 0.5 / 10000)


def test_a_tank_with_no_draws_cools_and_heats_by_the_closed_form(study):
    fleet = {"type": "water_heaters", "temperature_c": 50, "draw_l_per_day": 0}
    run = simulate(study, fleet, duration="8h", timestep=30, log__exact=True)
    p_w, temperature = (by_der(run, column)[:, 0] for column in ("p_w", "temperature_c"))
    on, off = np.flatnonzero(np.diff(p_w)) + 1
    assert on * 30 == pytest.approx(150 * 3600 * math.log((50 - 21) / (48.9 - 21)), abs=30)
    assert (off - on) * 30 == pytest.approx(6.2 * WH_PER_K * 3600 / (4500 - 31 * WH_PER_K / 150), abs=40)
    lost_wh = ((temperature - 21) * WH_PER_K / 150)[:-1].sum() * 30 / 3600
    assert p_w[:-1].sum() * 30 / 3600 == pytest.approx((temperature[-1] - 50) * WH_PER_K + lost_wh, rel=1e-9)


def test_a_fleet_of_heaters_uses_the_energy_of_its_hot_water(study):
    run = simulate(study, {"type": "water_heaters", "count": 400}, duration="1d", timestep=120)
    mean_c = run.fleets.temperature_c
    heat_wh = 200 * 4186 / 3600 * (mean_c.mean() - 10) + 24 * WH_PER_K * (mean_c.mean() - 21) / 150
    assert run.fleets.p_w.mean() * 24 / 400 == pytest.approx(
        heat_wh + (mean_c.iloc[-1] - mean_c[0]) * WH_PER_K, rel=0.04
    )
    assert set(run.ders.p_w) == {0, 4500}


def test_the_same_water_is_drawn_whatever_the_step(study):
    fleet = {"type": "water_heaters", "count": 50, "loss_time_h": 1e9}
    fine, coarse = (simulate(study, fleet, "fleet('f', 0)", 1500, step) for step in (5, 300))
    assert at(fine.ders, 1200).temperature_c.tolist() == pytest.approx(at(coarse.ders, 1200).temperature_c.tolist())
    assert at(fine.ders, 1200).temperature_c.min() < 48


def test_a_heater_is_on_or_off_and_stops_at_its_high_limit(study):
    fleet = {"type": "water_heaters", "temperature_c": 60, "draw_l_per_day": 0}
    run = simulate(study, fleet, "fleet('f', 1000 if t < 120 else 3000)", "1h", 60)
    assert powers(run, "f-1")[:4] == [0, 0, 4500, 4500]
    assert powers(run, "f-1")[-20:] == [0] * 20
    assert 64.9 < run.ders.temperature_c.max() <= 65


def test_a_car_gets_exactly_its_energy_between_arrival_and_departure_each_day(study):
    fleet = {"type": "ev_chargers", "count": 5, "arrival": ["23:00", "01:00"], "departure": "07:00", "energy_wh": 10000}
    run = simulate(study, fleet, duration="2d", timestep=600)
    assert by_der(run, "p_w").sum(axis=0) * 600 / 3600 == pytest.approx([20000] * 5)
    hours = run.ders[run.ders.p_w > 0].time % 86400 / 3600
    assert ((hours >= 23) | (hours < 2.6)).all()


def test_a_charger_is_off_or_above_its_least_power_and_never_feeds_in(study):
    commands = "fleet('f', [-3000, 500, 1000, 3000, 9000][t])"
    run = simulate(study, {"type": "ev_chargers", "arrival": "18:00"}, commands, 5)
    assert powers(run, "f-1") == [0, 0, 1680, 3000, 7200]


def test_pv_is_curtailed_and_gives_q_within_its_kva_and_no_more_than_the_sun(study):
    fleet = {"type": "pv", "profile": study.write("sun.csv", "Time,share\n00:00,0.8\n")}
    commands = "{'f-1': [None, {'p_w': -3000, 'q_var': 9000}, {'p_w': -9000}, {'p_w': 100}, {'q_var': -9000}][t]}"
    run = simulate(study, fleet, commands, 5)
    assert powers(run, "f-1") == [-4000, -3000, -4000, 0, 0]
    assert powers(run, "f-1", "q_var") == [0, 4000, 0, 0, -5000]


def test_clouds_are_the_same_at_any_step_and_shade_their_share_of_the_time(study):
    noon = START - 7 * 3600
    clear, fine, coarse = (
        simulate(study, {"type": "pv", "count": 3, "clouds": clouds}, None, "3h", step, noon)
        for clouds, step in ((0, 60), (0.5, 20), (0.5, 60))
    )
    assert by_der(fine, "p_w")[::3] == pytest.approx(by_der(coarse, "p_w"))
    assert coarse.ders.p_w.sum() / clear.ders.p_w.sum() == pytest.approx(1 - 0.5 * 0.6, abs=0.07)


@pytest.mark.parametrize("timestep", [1, 60])
def test_volt_var_settles_on_its_curve_at_the_ders_own_voltage(study, timestep):
    fleet = {"type": "pv", "at": "end", "rated_w": 3e6, "volt_var": True}
    run = study.run(
        model__feeder=study.write("high.dss", TWO_BUSES.replace("pu=1", "pu=1.06")),
        der_sources=[fleet],
        simulation={"start_time": START + 6 * 3600, "duration": 30 * timestep, "timestep": timestep},
    )
    voltage_pu = run.voltages.voltage_pu.iloc[-1]
    assert 1.03 < voltage_pu < 1.05
    assert run.ders.q_var.iloc[-1] == pytest.approx(3e6 * 0.44 * (voltage_pu - 1.02) / 0.06, rel=2e-3)


def test_each_der_has_its_own_value_from_a_range_whatever_else_changes(study):
    def ratings(before=(), **fleet):
        sources = [
            *before,
            {"type": "batteries", "name": "f", "count": 30, "at": "675", "rated_w": [4000, 6000]} | fleet,
        ]
        run = study.run(der_sources=sources, derms=scripted(study, "fleet('f', 1e9)"))
        return at(run.ders, 0).p_w.tolist()[-30:]

    alone = ratings()
    assert len(set(alone)) == 30
    assert 4000 <= min(alone) < max(alone) <= 6000
    assert ratings([{"type": "batteries", "name": "new", "at": "611"}], capacity_wh=[9000, 12000]) == alone


def test_locations_are_taken_in_turn_and_a_small_fleet_spreads_over_a_large_group(study):
    fleet = {"type": "batteries", "count": 4, "at": [675, "group-3"]}
    buses = study.run(model__topology=IEEE13 / "topology.xml", der_sources=[fleet]).ders.bus.tolist()[:4]
    assert buses == ["675", "611", "675", "646"]
    homes = {"feeder": ROOT / "models/ieee13_homes/feeder.dss", "topology": ROOT / "models/ieee13_homes/topology.xml"}
    run = study.run(model=homes, der_sources=[fleet | {"count": 30, "at": "homes"}], simulation__duration=1)
    assert run.ders.bus.str.split("_").str[2].value_counts().min() >= 7  # on each phase


@pytest.mark.parametrize(
    ("fleet", "message"),
    [
        ({"soc": 50}, "key der_sources.0.soc"),
        ({"rated_w": [6000, 4000]}, "Put the low end first"),
        ({"rated_w": [1, 2, 3]}, "neither one value nor a range"),
        ({"count": 0}, "key der_sources.0.count"),
        ({"type": "water_heaters", "setpoint_c": 70}, "Raise max_c"),
        ({"type": "ev_chargers", "arrival": "teatime"}, "not a time of day"),
        ({"count": 500, "at": "611.A"}, "has no phase"),
    ],
)
def test_a_bad_fleet_is_one_input_error(study, fleet, message):
    assert message in study.input_error(der_sources=[{"type": "batteries", "at": "675"} | fleet])


@pytest.mark.parametrize("timestep", [1, 420])
def test_a_car_that_comes_and_goes_within_steps_gets_the_energy_of_its_stay(study, timestep):
    car = {"type": "ev_chargers", "at": "675", "arrival": "18:03", "departure": "18:10", "energy_wh": 50000}
    clock = {"start_time": START, "duration": 840, "timestep": timestep, "measurement_interval": timestep}
    run = study.run(der_sources=[car], simulation=clock, log__tables=["ders"])
    assert run.ders.p_w.sum() * timestep == pytest.approx(7200 * 420)
