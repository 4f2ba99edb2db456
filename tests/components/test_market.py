"""The market, the cost check and the transactive DERMS, on a feeder that draws 300 kW with next to no loss."""

import json
import sys

import numpy as np
import pytest

import me
from tests.scenarios import ROOT, START, TWO_BUSES, events, scripted

LOAD_MWH = 0.3 / 12  # in an interval
DIESEL = {"type": "generators", "at": "end", "rated_w": 120_000, "price_per_mwh": 100}  # 0.01 MWh in an interval


def market(study, prices, *sources, load_kw=300, keys=None, **more):
    rows = zip(prices, np.broadcast_to(load_kw, len(prices)), strict=True)
    table = "time,price,load_kw\n" + "".join(f"{300 * n},{price},{load}\n" for n, (price, load) in enumerate(rows))
    study.write("forecast.csv", table)
    return {
        "model__feeder": study.write(
            "small.dss", TWO_BUSES.replace("r1=1 ", "r1=0.0001 ").replace("r0=1 ", "r0=0.0001 ")
        ),
        "simulation": {"start_time": START, "duration": 300 * len(prices), "timestep": 30},
        "der_sources": list(sources),
        "grid_operator": {"market": {"prices": "forecast.csv", "load": "forecast.csv"} | (keys or {})},
        "derms": {"type": "transactive"},
        "checks": [{"type": "cost"}],
    } | more


def supplied_kw(run):
    return (run.costs.supplied_wh * 0.012).round(3).tolist()


@pytest.mark.long
def test_the_price_spike_scenario_passes_and_fails_with_no_derms(study):
    scenario = ROOT / "config/transactive/price_spike.yaml"
    run, alone = me.run(scenario), me.run(scenario, overrides={"derms": None})
    assert run.passed and [check.passed for check in alone.checks] == [False, True, True]
    assert run.checks[0].figures["saving"] > 50
    assert (run.costs.groupby("fleet").supplied_wh.sum() > 0).all()
    # The heaters' rebound is part of the bid: without it, the bid would be 9% short after the spike.
    assert (abs(run.market.bid_w / (run.market.bought_wh * 12) - 1) < 0.06).all()
    assert "Market" in (run.folder / "report.html").read_text()


def test_the_bill_is_energy_and_each_use_at_its_risen_price(study):
    run = study.run(**market(study, [50, 200, 200, 200, 200, 50], DIESEL | {"rise_per_mwh": 40}))
    assert supplied_kw(run) == [0, 120, 120, 120, 0, 0], "the uses spent are remembered from one plan to the next"
    figures = run.checks[0].figures
    assert figures["bill_with_no_derms"] == pytest.approx(900 * LOAD_MWH, rel=1e-4)
    assert figures["resource_cost"] == pytest.approx((100 + 140 + 180) * 0.01)
    assert run.passed and figures["saving"] == pytest.approx((100 + 60 + 20) * 0.01, rel=1e-3)
    assert run.market.bid_w.tolist() == [300e3, 180e3, 180e3, 180e3, 300e3, 300e3]


@pytest.mark.parametrize(
    ("limit", "expected"), [({"max_uses": 2}, [0, 120, 0, 120]), ({"fuel_wh": 15_000}, [0, 60, 0, 120])], ids=str
)
def test_what_is_scarce_is_kept_for_the_best_prices(study, limit, expected):
    run = study.run(**market(study, [150, 300, 200, 400], DIESEL | limit))
    assert run.passed and supplied_kw(run) == expected


def test_a_battery_is_priced_by_its_charge_and_kept_above_its_reserve(study):
    battery = {"type": "batteries", "at": "end", "rated_w": 120_000, "capacity_wh": 50_000, "efficiency": 0.8}
    battery |= {"price_per_mwh": 10, "charged_at_per_mwh": 64}  # 10 + 64 / 0.8² = 110 for what comes out
    run = study.run(**market(study, [105, 200, 300, 105], battery, checks=[{"type": "cost"}, {"type": "comfort"}]))
    given_mwh = (0.5 - 0.102) * 0.05 * 0.8
    assert run.passed and supplied_kw(run) == pytest.approx([0, given_mwh * 12_000 - 120, 120, 0])
    assert run.checks[0].figures["resource_cost"] == pytest.approx(110 * given_mwh)
    assert supplied_kw(study.run(**market(study, [105, 115], battery))) == [0, 120]


@pytest.mark.parametrize(("export", "load", "expected"), [(False, True, 300), (True, True, 500), (False, False, 300)])
def test_dispatch_stops_at_the_load_unless_it_may_export(study, export, load, expected):
    keys = market(study, [50, 200, 200], DIESEL | {"rated_w": 500_000}, keys=None if load else {"load": None})
    run = study.run(**keys | {"derms": {"type": "transactive", "export": export}})
    assert supplied_kw(run) == pytest.approx([0, expected, expected], abs=0.1)


def test_a_heater_is_paid_for_what_it_puts_off_and_that_energy_is_no_saving(study):
    heater = {"type": "water_heaters", "at": "end", "tank_l": 100, "temperature_c": 48.1, "draw_l_per_day": 0}
    heater |= {"price_per_mwh": 10, "loss_time_h": 1e9}
    keys = market(study, [50] * 6, heater, derms=scripted(study, "fleet('heater', 0)"))
    (verdict,) = (run := study.run(**keys)).checks
    needed_wh = 100 * 4186 / 3600 * (55.1 - 48.1)  # 11 min of the 30 for which it is held
    assert run.costs.supplied_wh.sum() == pytest.approx(needed_wh, rel=0.01)
    assert not verdict.passed and verdict.figures["put_off_cost"] == pytest.approx(50e-6 * needed_wh, rel=0.01)


CAR = {"type": "ev_chargers", "at": "end", "arrival": "18:00", "energy_wh": 2000, "price_per_mwh": 10}


@pytest.mark.parametrize("intervals", [6, 294], ids=["gone", "back the next day"])
def test_a_car_that_leaves_uncharged_is_no_saving(study, intervals):
    derms = scripted(study, "fleet('ev', 0 if t < 1800 else None)")
    keys = market(study, [80] + [50] * (intervals - 1), CAR | {"departure": "18:20"}, derms=derms)
    (verdict,) = study.run(**keys, simulation__timestep=300).checks
    assert not verdict.passed and "cars left without 2 kWh" in verdict.reason


def test_with_no_forecast_of_load_what_is_held_off_is_not_bid_away_again(study):
    cars = CAR | {"count": 10, "energy_wh": 20_000}
    run = study.run(**market(study, [200] * 3 + [50] * 5, cars, keys={"load": None}))
    assert run.market.bid_w[1:3].tolist() == pytest.approx([300e3] * 2, rel=1e-3)


@pytest.mark.parametrize(
    ("source", "answer", "reason"),
    [
        (DIESEL, "site.log('costs', {'cost': 0}) or fleet('gen', -120e3)", "at the same prices: 1.00 more"),
        (DIESEL, "None", "0 less; it must save more than 0"),
        (DIESEL | {"price_per_mwh": None}, "fleet('gen', -120e3)", "supplied 20 kWh at a price that is not known"),
        (DIESEL | {"price_per_mwh": 1, "max_uses": 1}, "fleet('gen', -120e3)", "1 use went beyond max_uses"),
    ],
)
def test_a_derms_that_saves_nothing_or_breaks_the_terms_fails(study, source, answer, reason):
    (verdict,) = study.run(**market(study, [50, 50], source, derms=scripted(study, answer))).checks
    assert not verdict.passed and reason in verdict.reason


def test_power_that_is_given_only_when_the_feeder_is_measured_is_billed_as_it_was(study):
    keys = market(study, [200, 200], DIESEL, derms=scripted(study, "fleet('gen', -120e3 * (t % 150 == 0))"))
    run = study.run(**keys, simulation__measurement_interval=150)
    assert run.checks[0].figures["saving"] == pytest.approx(100 * 0.02 / 5, rel=1e-2)


@pytest.mark.parametrize(("timestep", "expected"), [(30, [108, 12]), (60, [96, 24])])
def test_a_late_command_that_runs_on_into_the_next_interval_is_no_new_use(study, timestep, expected):
    keys = market(study, [200, 50], DIESEL | {"max_uses": 1}, links=[{"path": "commands", "delay": 30}])
    run = study.run(**keys, simulation__timestep=timestep)
    assert run.passed and supplied_kw(run) == expected and run.costs.uses.tolist() == [1, 0]


CONGESTED = {"load_kw": [250] * 3 + [300] * 3, "keys": {"congestion": {"max_p_w": 280e3, "rise_per_mwh": 20}}}


def test_the_price_rises_until_the_bid_is_within_the_limit(study):
    run = study.run(**market(study, [50] * 6, DIESEL, **CONGESTED))
    assert run.market.price_per_mwh.tolist() == [50] * 3 + [110] * 3
    assert run.twin.market.price_per_mwh.tolist() == [50] * 3 + [130, 150, 170]
    assert supplied_kw(run) == [0] * 3 + [120] * 3 and len(events(run, "price_raised")) == 3
    assert run.checks[0].figures["saving"] == pytest.approx((30 + 50 + 70) * 0.01, rel=1e-2)


@pytest.mark.parametrize("bid_w", [180e3, 300e3, 0], ids=["true", "too high", "too low"])
def test_the_saving_is_that_of_the_dispatch_whatever_is_bid(study, bid_w):
    answer = f"site.bid({START}, [250e3] * 3 + [{bid_w}] * 3) or fleet('gen', -120e3 * (t >= 900))"
    run = study.run(**market(study, [50] * 6, DIESEL, derms=scripted(study, answer), **CONGESTED))
    assert run.passed and run.checks[0].figures["saving"] == pytest.approx((30 + 50 + 70) * 0.01, rel=1e-2)


@pytest.mark.parametrize(("bid_w", "power_w"), [(0, 0), (9e6, -120e3)], ids=["too low", "too high"])
def test_a_false_bid_saves_nothing(study, bid_w, power_w):
    answer = f"site.bid(o.prices.begins, [{bid_w}] * 6) or fleet('gen', {power_w} * (600 <= t < 900))"
    keys = CONGESTED | {"keys": {"congestion": {"max_p_w": 280e3, "rise_per_mwh": 200}}}
    run = study.run(**market(study, [50] * 6, DIESEL, derms=scripted(study, answer), **keys))
    assert run.market.price_per_mwh.tolist() != run.twin.market.price_per_mwh.tolist()
    assert run.checks[0].figures["saving"] == pytest.approx(-0.5 * bool(power_w), abs=1e-3) and not run.passed


def test_a_rise_that_the_derms_brings_on_counts_against_its_saving(study):
    derms = scripted(study, "site.bid(o.prices.begins, [9e6] * 2) or fleet('gen', -120e3)")
    keys = {"congestion": {"max_p_w": 1e6, "rise_per_mwh": 100}}
    (verdict,) = study.run(**market(study, [110, 110], DIESEL, derms=derms, keys=keys)).checks
    assert [verdict.figures[name] for name in ("saving", "net_rise_cost")] == pytest.approx([0.2, 1.5], rel=1e-3)
    assert not verdict.passed


def test_it_keeps_to_its_last_forecast_while_the_prices_link_is_down(study):
    links = [{"path": "prices", "outage": {"windows": [[30, 1200]]}}]
    run = study.run(**market(study, [50, 200, 200, 200], DIESEL, keys={"horizon": 3}, links=links))
    assert supplied_kw(run) == [0, 120, 120, 0]


CLIENT = """
import json, os, urllib.error, urllib.request
def call(route, body=None):
    try:
        return json.load(urllib.request.urlopen(os.environ["ME_URL"] + route, body and json.dumps(body).encode()))
    except urllib.error.HTTPError as error:
        return error.code
seen, site = call("/v1/observation"), call("/v1/site")
begins = seen["prices"]["begins"]
bids = [(begins, [1, 2]), (begins + 7, [3]), (begins, ["3"]), (begins, []), (None, [3]), (begins, [float("nan")])]
answers = [call("/v1/bid", {"begins": time, "demand_w": powers}) for time, powers in bids]
json.dump([seen["prices"], site["ders"]["generator-1"]["price_per_mwh"], answers], open("seen.json", "w"))
while not seen["done"]:
    seen = call("/v1/step", {"commands": {}})
"""


def test_a_derms_over_http_reads_the_forecast_and_bids(study):
    derms = {"type": "http", "command": [sys.executable, str(study.write("client.py", CLIENT))]}
    run = study.run(**market(study, [-5, 10, 20], DIESEL, keys={"interval": 450}, derms=derms, checks=[]))
    prices, own_price, answers = json.loads((study.folder / "seen.json").read_text())
    means = pytest.approx([(2 * -5 + 10) / 3, (10 + 2 * 20) / 3])
    assert prices == {"begins": START, "interval_s": 450, "price_per_mwh": means, "load_w": pytest.approx([300e3] * 2)}
    assert own_price == 100 and answers == [{"status": "applied"}, *[422] * 5]
    assert run.market.bid_w.tolist() == [1, 2]


READER = """
import os, pathlib, shutil, time
while not os.path.exists(os.environ["ME_PRICES"]):
    time.sleep(0.01)
shutil.copy(os.environ["ME_PRICES"], "seen.json")
time.sleep(100)
"""


@pytest.mark.long
def test_a_derms_that_works_through_files_reads_the_forecast(study):
    derms = {"type": "files", "command": ["python", str(study.write("reader.py", READER))]}
    run = study.run(**market(study, [10, 20], DIESEL, derms=derms, checks=[]), simulation__pace=300)
    last = {"begins": START + 300, "interval_s": 300, "price_per_mwh": [20], "load_w": [300e3]}
    assert json.loads((run.folder / "prices.json").read_text()) == last
    assert json.loads((study.folder / "seen.json").read_text())["price_per_mwh"] in ([10, 20], [20])


def test_a_generator_stops_when_its_fuel_is_gone_and_never_draws(study):
    derms = scripted(study, "fleet('gen', 5e3 if t < 300 else -1e6)")
    run = study.run(**market(study, [50] * 4, DIESEL | {"fuel_wh": 12_500}, derms=derms, checks=[]))
    assert supplied_kw(run) == [0, 120, 30, 0] and run.ders.p_w.max() == pytest.approx(0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"simulation__duration": 900},
            "forecast.csv covers 2019-10-02T18:00:00Z to 2019-10-02T18:10:00Z, and the run",
        ),
        ({"keys": {"interval": 45}}, "45 s is no multiple of the step of 30 s"),
        ({"keys": {"load": None, "congestion": {"max_p_w": 1}}}, "Add `load`"),
        ({"keys": {"prices": "forcast.csv"}}, 'Did you mean "forecast.csv"?'),
        ({"grid_operator": {}, "checks": []}, "this DERMS plans against prices"),
        ({"grid_operator": {}, "derms": None}, "a bill needs prices"),
    ],
)
def test_bad_input_is_refused_before_the_run(study, change, message):
    assert message in study.input_error(**market(study, [50, 50], DIESEL, **change))
