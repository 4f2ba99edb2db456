"""The embedded EDM against published figures, bare OpenDSS and closed forms."""

import numpy as np
import pandas as pd
import pytest

import me
from me.core.edm_core import EDMCore
from me.model.opendss.circuit import Circuit
from tests.scenarios import ROOT, START, TWO_BUSES, at, bare_opendss, head_power, largest_voltage_gap

FEEDERS = {
    "13": "feeders/ieee13/IEEE13_CDPSM.dss",
    "13 by geometry": "feeders/ieee13-assets/IEEE13_Assets.dss",
    "123": "feeders/ieee123/IEEE123Master.dss",
    "123 with switches": "feeders/ieee123/IEEE123Switches.dss",
    "960": "egot-2024/Master.dss",
    "8500": "feeders/ieee8500/Master-unbal.dss",
}


def test_the_shipped_feeder_gives_the_published_solution(tmp_path, reference):
    run = me.run(ROOT / "config" / "ieee13_published.yaml", out=tmp_path)
    assert run.passed, run.checks
    published = pd.read_csv(reference / "ieee13-published" / "voltages.csv", dtype={"bus": str})
    published["bus"] = published.bus.str.lower()
    both = published.merge(run.voltages, on=["bus", "phase"], suffixes=("_published", ""))
    assert len(both) == len(published) * run.voltages.time.nunique()
    assert (both.voltage_pu - both.magnitude_pu).abs().max() < 0.002
    assert (both.angle_deg - both.angle_deg_published).abs().max() < 0.05
    head = at(run.feeder_head, 57)
    assert head.p_w.tolist() == pytest.approx([1251398, 977332, 1348461], rel=0.002)
    assert head.q_var.tolist() == pytest.approx([681570, 373418, 669784], rel=0.002)


@pytest.mark.parametrize("feeder", FEEDERS)
def test_the_first_measurement_is_opendss_own_solution(study, reference, feeder):
    master = reference / FEEDERS[feeder]
    run = study.run(model__feeder=master, simulation__duration=1)
    engine = bare_opendss(master, "set hour=18")  # the time of the run, by which a capacitor of 960 is switched
    assert largest_voltage_gap(run.voltages, engine) < (5e-4 if feeder == "8500" else 5e-5)
    assert head_power(run)[0] == pytest.approx(-engine.TotalPower() * 1e3, rel=1e-3)


@pytest.mark.parametrize(
    ("feeder", "ders"),
    [
        ("123", {"a": ("83", {0: 150e3 + 40e3j}), "b": ("610", {0: -60e3}), "c": ("114", {0: 20e3})}),
        ("8500", {"a": ("m1047515", {0: 200e3 - 50e3j}), "b": ("sx2673305b", {0: -4e3})}),
    ],
)
@pytest.mark.long
def test_the_feeder_head_equals_loads_plus_ders_plus_losses(study, reference, monkeypatch, feeder, ders):
    scenario = study.scenario(model__feeder=reference / FEEDERS[feeder], der_sources=study.replay(**ders))
    left_open = []
    with monkeypatch.context() as patch:
        patch.setattr(Circuit, "close", lambda circuit: left_open.append(circuit))
        with EDMCore(scenario, {}) as core:
            run = core.run(None)
    (circuit,) = left_open
    own_loads = sum(sum(load.Powers()) for load in circuit.engine.Load if not load.Name.startswith("me_")) * 1e3
    losses_w = circuit.engine.Losses().real
    circuit.close()
    drawn = at(run.ders, 5)
    assert drawn.p_w.tolist() == [complex(powers[0]).real for _, powers in ders.values()]
    assert head_power(run)[5].real == pytest.approx(
        own_loads.real + drawn.p_w.sum() + losses_w, rel=1e-4
    )  # the solver's tolerance


def test_ders_give_the_voltages_that_plain_loads_give_in_bare_opendss(study, reference):
    master = reference / FEEDERS["123"]
    sources = study.replay(a=("83", {0: 0, 1: 150e3 + 40e3j}), b=("610", {0: 0, 1: -60e3}))
    run = study.run(model__feeder=master, der_sources=sources)
    engine = bare_opendss(
        master,
        "solve",
        "set controlmode=off",
        "new load.a bus1=83 kv=4.16 kw=150 kvar=40 vmaxpu=2",
        "new load.b bus1=610 kv=0.48 conn=delta kw=-60 kvar=0 vmaxpu=2",
    )
    assert largest_voltage_gap(at(run.voltages, 5), engine) < 5e-5


def test_branch_flows_follow_from_ohms_law(study):
    run = study.run(model__feeder=study.write("small.dss", TWO_BUSES), log__exact=True)
    line, end = at(run.branches, 0).iloc[0], at(run.voltages, 0).iloc[-1]
    current_a = abs(100e3 + 100e3j / 3) / (end.voltage_pu * 12470 / np.sqrt(3))
    assert (line.element, line.phase) == ("line.main", "A")
    assert line.current_a == pytest.approx(current_a, rel=1e-5)
    assert line.loading == pytest.approx(current_a / 100, rel=1e-5)
    assert complex(line.p_w, line.q_var) == pytest.approx(100e3 + 100e3j / 3 + current_a**2 * (1 + 2j), rel=1e-5)


def test_a_split_phase_secondary_has_the_phases_s1_and_s2_and_a_neutral_is_no_phase(study, reference):
    voltages = at(study.run(model__feeder=reference / FEEDERS["13"]).voltages, 0)
    assert voltages[voltages.bus == "house"].phase.tolist() == ["s1", "s2"]
    assert voltages[voltages.bus == "650"].phase.tolist() == ["A", "B", "C"]
    assert voltages.voltage_pu.min() > 0.95


def test_a_feeder_with_no_voltage_bases_still_gives_per_unit(study):
    with_bases = study.run(model__feeder=study.write("with.dss", TWO_BUSES))
    without = study.run(model__feeder=study.write("without.dss", TWO_BUSES.partition("Set Volt")[0]))
    assert without.voltages.voltage_pu.tolist() == pytest.approx(with_bases.voltages.voltage_pu.tolist())
    assert "no voltage base" in without.warnings[0]


def test_a_bus_added_after_the_bases_were_set_gets_its_base(study):
    late = TWO_BUSES + "New Transformer.t buses=[end shop] kvs=[12.47 0.48] kvas=[500 500]\n"
    voltages = study.run(model__feeder=study.write("late.dss", late)).voltages
    assert voltages[voltages.bus == "shop"].voltage_pu.between(0.99, 1).all()


def load_w(run, second=0):
    """What the town of TWO_BUSES draws: the head less the line's losses."""
    return head_power(run)[second].real - (at(run.branches, second).current_a ** 2).sum()


@pytest.mark.parametrize(("fractions", "exponent"), [([1, 0, 0], 2), ([0, 1, 0], 1), ([0, 0, 1], 0)])
def test_zip_fractions_set_how_loads_follow_the_voltage(study, fractions, exponent):
    feeder = study.write("low.dss", TWO_BUSES.replace("pu=1", "pu=0.9"))
    run = study.run(model__feeder=feeder, model__loads={"zip": fractions, "scale": 2})
    assert load_w(run) == pytest.approx(600e3 * run.voltages.voltage_pu.iloc[-1] ** exponent, rel=1e-5)


@pytest.mark.parametrize("model", [1, 2, 5])
@pytest.mark.parametrize("times", [(START, START + 3), ("18:00", "6:00:03 PM")])
def test_a_profile_scales_the_loads_on_top_of_the_scale_and_the_owners_multiplier(study, times, model):
    feeder = study.write("small.dss", TWO_BUSES + f"Set LoadMult=0.5\nLoad.town.model={model}")
    study.write("day.csv", "Time,factor\n{},1\n{},0.25\n".format(*times))
    run = study.run(model__feeder=feeder, model__loads={"scale": 0.8, "profile": "day.csv"})
    assert [load_w(run, second) for second in (2, 3)] == pytest.approx([120e3, 30e3], rel=5e-3)


def test_shapes_follow_the_feeders_own_daily_curve_at_the_simulated_hour(study):
    shape = "New LoadShape.day npts=24 interval=1 mult=[" + " ".join(str(hour / 24) for hour in range(1, 25)) + "]\n"
    feeder = study.write("shaped.dss", TWO_BUSES + shape + "Load.town.daily=day\n")
    hourly = {"start_time": START, "duration": "3h", "timestep": "1h"}
    run = study.run(model__feeder=feeder, model__loads={"shapes": "daily"}, simulation=hourly)
    expected = [300e3 * hour / 24 for hour in (18, 19, 20)]
    assert [load_w(run, 3600 * hour) for hour in range(3)] == pytest.approx(expected, rel=1e-4)
    assert load_w(study.run(model__feeder=feeder)) == pytest.approx(300e3, rel=1e-4)


def test_storage_that_follows_a_shape_runs_empty(study):
    storage = """
        New LoadShape.out npts=1 interval=24 mult=[1]
        New Storage.s bus1=end kv=12.47 kwrated=100 kva=100 kwhrated=100 %stored=100 %reserve=0 %effdischarge=100
        ~ %idlingkw=0 dispmode=follow daily=out
    """
    feeder = study.write("stored.dss", TWO_BUSES + storage)
    clock = {"start_time": START, "duration": "90min", "timestep": "1min"}
    run = study.run(model__feeder=feeder, model__loads={"shapes": "daily"}, simulation=clock)
    assert [load_w(run, 60 * minute) for minute in (58, 62)] == pytest.approx([200e3, 300e3], rel=1e-3)


def test_loads_that_ignore_the_scale_and_shapes_that_do_not_exist_are_warnings(study):
    feeder = study.write("fixed.dss", TWO_BUSES + "Load.town.status=fixed")
    warnings = study.run(model__feeder=feeder, model__loads={"scale": 2, "shapes": "daily"}).warnings
    assert ["not scaled: town" in warnings[0], "has such a shape" in warnings[1]] == [True, True]
