"""The feeder's own PV systems and batteries as DERs, against bare OpenDSS and closed forms."""

import numpy as np
import pytest

import me
from me.record.folder import SCENARIO, TWIN
from tests.scenarios import (
    START,
    TWO_BUSES,
    at,
    bare_opendss,
    events,
    head_power,
    largest_voltage_gap,
    powers,
    scripted,
    services_xml,
    warned,
)

OWN = [{"type": "feeder_ders"}]
MIDNIGHT = START - START % 86_400
SECONDARIES = """\
New Transformer.pole phases=1 windings=3 buses=[end.1 home.1.0 home.0.2] kvs=[7.2 0.12 0.12] kvas=[50 50 50]
New Transformer.pad buses=[end shop] conns=[delta delta] kvs=[12.47 0.48] kvas=[500 500]
New Load.home bus1=home.1 phases=1 kv=0.12 kw=9
New Load.phase bus1=end.2 phases=1 kv=7.2 kw=900
Set VoltageBases=[12.47 0.48 0.208]
CalcVoltageBases
New XYCurve.eff npts=4 xarray=[0.1 0.2 0.4 1] yarray=[0.86 0.9 0.93 0.97]
New XYCurve.heat npts=3 xarray=[0 25 75] yarray=[1.2 1 0.8]
New LoadShape.sun npts=8 interval=3 mult=[0 0.1 0.6 1 0.7 0.25 0.01 0]
New LoadShape.year npts=3 interval=3 mult=[0.3 0.9 0.5]
New LoadShape.swing npts=8 interval=3 mult=[-0.4 -0.1 0 0.3 0.1 0.5 0.2 -0.2]
New TShape.day npts=4 interval=6 temp=[10 60 35 15]
"""
PV = "New PVSystem.it kva=200 pmpp=180 "
BATTERY = "New Storage.it kwrated=100 kva=110 kwhrated=400 %stored=50 "
AT_END = "bus1=end kv=12.47 "
ELEMENTS = {
    "wye": PV + AT_END,
    "delta on a wye bus": PV + AT_END + "conn=delta",
    "delta on three wires": PV + "bus1=shop kv=0.48 conn=delta",
    "open delta": PV + "bus1=end.1.2.3 phases=2 kv=12.47 conn=delta",
    "one phase": PV + "bus1=end.3 phases=1 kv=7.2",
    "phase to phase": PV + "bus1=end.3.1 phases=1 kv=12.47 conn=delta",
    "across 240 V": "New PVSystem.it kva=20 pmpp=20 bus1=home.1.2 phases=1 kv=0.24",
    "on both legs": "New PVSystem.it kva=20 pmpp=20 bus1=home.1.2 phases=2 kv=0.208",
    "on one leg": "New PVSystem.it kva=9 pmpp=9 bus1=home.2 phases=1 kv=0.12",
    "power factor": PV + AT_END + "pf=-0.8",
    "kvar, within its limit": PV + AT_END + "kvar=120 kvarmax=70",
    "watts first": PV + AT_END + "kvar=150 wattpriority=yes",
    "curves": PV + AT_END + "irradiance=0.6 effcurve=eff p-tcurve=heat temperature=50",
    "held to a share of Pmpp": PV + AT_END + "%pmpp=40",
    "more panels than inverter": PV + AT_END + "pmpp=300",
    "under its cut-in": PV + AT_END + "irradiance=0.1",
    "under vminpu": PV + "bus1=end kv=16",
    "over vmaxpu": PV + AT_END + "vmaxpu=0.95",
    "a leg with the kV of both": "New PVSystem.it kva=9 pmpp=9 bus1=home.1 phases=1 kv=0.24",
    "with a phase that its bus lacks": "New PVSystem.it kva=30 pmpp=30 bus1=home kv=0.208",
    "an impedance": PV + "bus1=end kv=13 model=2",
    "idling": BATTERY + AT_END,
    "idling with vars": BATTERY + AT_END + "kvar=30 effcurve=eff",
    "charging": BATTERY + AT_END + "state=charging %charge=60 pf=0.95",
    "discharging": BATTERY + "bus1=shop kv=0.48 conn=delta kw=70 kvar=-20",
    "discharging at its reserve": BATTERY + AT_END + "%reserve=50 state=discharging",
    "charging when full": BATTERY + AT_END + "%stored=100 state=charging",
    "a battery under vminpu": BATTERY + "bus1=end kv=15 state=charging",
}


def feeder(study, *elements):
    return study.write("own.dss", TWO_BUSES + SECONDARIES + "\n".join(elements))


def drawn(element):
    return element.TotalPowers()[0] * 1e3


@pytest.mark.parametrize("case", ELEMENTS)
def test_with_no_command_an_element_draws_what_opendss_gives_it(study, case):
    master = feeder(study, ELEMENTS[case])
    run = study.run(model__feeder=master, der_sources=OWN, simulation__duration=1)
    engine = bare_opendss(master, "set tolerance=1e-9")
    (element,) = (*engine.PVSystem, *engine.Storage)
    assert powers(run, "it")[0] + 1j * powers(run, "it", "q_var")[0] == pytest.approx(drawn(element), abs=1)
    assert "lacks" in case or largest_voltage_gap(run.voltages, engine) < 1e-6
    assert run.feeder_head.p_w.tolist() == pytest.approx(-1e3 * engine.Vsource[0].Powers()[:3].real, abs=5)


@pytest.mark.parametrize("place", ["bus1=spur kv=12.47", "bus1=spur.2 phases=1 kv=7.2"])
def test_an_element_on_a_phase_that_nothing_feeds_stays_as_the_file_has_it(study, place):
    spur = "New Line.fuse phases=1 bus1=end.1 bus2=tap.1", "New Line.spur bus1=tap bus2=spur", "CalcVoltageBases"
    master = feeder(study, *spur, PV + place, BATTERY.replace(".it", ".sound") + AT_END)
    run = study.run(model__feeder=master, der_sources=OWN, simulation__duration=1)
    assert list(run.site.ders) == ["sound"]
    assert any("no voltage at pvsystem.it" in each for each in run.warnings)
    assert head_power(run).iloc[0] == pytest.approx(-1e3 * bare_opendss(master).TotalPower(), rel=1e-3)


@pytest.mark.parametrize(
    ("master", "count"),
    [("ieee13/IEEE13_CDPSM.dss", 5), pytest.param("epri-j1/Master_withPV.dss", 13, marks=pytest.mark.long)],
)
def test_the_first_measurement_of_a_real_feeder_is_that_of_its_file(study, reference, master, count):
    keys = {"model__feeder": reference / "feeders" / master, "simulation__duration": 1}
    taken, left = study.run(der_sources=OWN, **keys), study.run(**keys)
    assert len(taken.ders) == count and not any("storage of its own" in each for each in taken.warnings)
    assert largest_voltage_gap(taken.voltages, bare_opendss(keys["model__feeder"])) < 2e-4
    assert np.abs(taken.voltages.voltage_pu - left.voltages.voltage_pu).max() < 1e-5
    assert head_power(taken)[0] == pytest.approx(head_power(left)[0], rel=1e-5)
    assert taken.controls.position.tolist() == left.controls.position.tolist()


def test_a_derms_sees_them_by_name_kind_and_rating(study):
    master = feeder(
        study,
        "New PVSystem.School bus1=end kv=12.47 kva=200 pmpp=180",
        "New PVSystem.Roof bus1=home.1.2 phases=1 kv=0.24 kva=5 pmpp=6",
        "New PVSystem.off bus1=end kv=12.47 enabled=no",
        "New Storage.School bus1=end.2 phases=1 kv=7.2 kwrated=50 kwhrated=90",
    )
    seen = "[(n, d.kind, d.bus, list(d.phases), d.min_p_w, d.max_p_w) for n, d in site.ders.items()]"
    derms = scripted(study, f"None if open('seen', 'w').write(repr({seen})) else None")
    run = study.run(model__feeder=master, der_sources=OWN, derms=derms)
    assert (study.folder / "seen").read_text() == repr(
        [
            ("pvsystem.school", "pv", "end", ["A", "B", "C"], -180e3, 0.0),
            ("roof", "pv", "home", ["s1", "s2"], -5e3, 0.0),
            ("storage.school", "battery", "end", ["B"], -50e3, 50e3),
        ]
    )
    assert run.site.fleets == {"feeder_pv": "pv", "feeder_battery": "battery"}
    assert me.run(run.folder / SCENARIO).ders.equals(run.ders)


@pytest.mark.parametrize("shapes", ["daily", "yearly"])
@pytest.mark.parametrize(
    "element",
    [
        PV + AT_END + "daily=sun yearly=year tdaily=day p-tcurve=heat effcurve=eff pf=0.95",
        BATTERY + AT_END + "kwhrated=4000 %stored=50 daily=swing dispmode=follow effcurve=eff %effcharge=80",
        BATTERY + AT_END + "kwhrated=4000 %stored=50 daily=sun dischargetrigger=0.65 chargetrigger=0.05",
    ],
)
def test_through_a_day_they_follow_their_shapes_as_in_opendss(study, element, shapes):
    master = feeder(study, element)
    new_year = 1546300800
    simulation = {"start_time": new_year + 3600, "duration": "24h", "timestep": "1h", "measurement_interval": "1h"}
    run = study.run(model={"feeder": master, "loads": {"shapes": shapes}}, der_sources=OWN, simulation=simulation)
    engine = bare_opendss(master)
    engine(f"set mode={shapes} stepsize=1h number=1 tolerance=1e-9")
    (own,) = (*engine.PVSystem, *engine.Storage)
    expected, stored = [], []
    for _ in range(24):
        stored.append(getattr(own, "pctStored", np.nan) / 100)
        engine.Solution.Solve()
        expected.append(drawn(own))
    assert len(set(np.round(expected))) > 2
    assert (run.ders.p_w + 1j * run.ders.q_var).tolist() == pytest.approx(expected, abs=2)
    assert run.ders.soc.tolist() == pytest.approx(stored, abs=1e-4, nan_ok=True)


def hours(study, element, commands, count=4, **keys):
    simulation = {"start_time": START, "duration": count * 3600, "timestep": "1h", "measurement_interval": "1h"}
    derms = scripted(study, commands)
    return study.run(model__feeder=feeder(study, element), der_sources=OWN, simulation=simulation, derms=derms, **keys)


def test_a_discharging_battery_stops_at_its_reserve_and_then_idles(study):
    run = hours(study, BATTERY + AT_END + "kw=80 %effdischarge=90 %idlingkw=1 %reserve=20", "None")
    spare_wh = (200e3 - 81e3 / 0.9 - 80e3) * 0.9
    assert powers(run, "it") == pytest.approx([-80e3, 1e3 - spare_wh, 1e3, 1e3])
    assert powers(run, "it", "soc") == pytest.approx([0.5, 0.275, 0.2, 0.2])


def test_no_command_takes_a_battery_under_its_reserve_or_over_its_size(study):
    battery = BATTERY + AT_END + "kwhrated=100 %stored=50 %effcharge=80 %effdischarge=90 %idlingkw=2"
    run = hours(study, battery, "{'it': {'p_w': -1e6 if t < 7200 else 1e6}}", checks=[{"type": "comfort"}])
    assert powers(run, "it") == pytest.approx([2e3 - 30e3 * 0.9, 2e3, 100e3, 2e3 + (80e3 - 98e3 * 0.8) / 0.8])
    assert run.passed and len(events(run, "clipped"))


@pytest.mark.parametrize("own", ["pf=0.8", "kvar=-120", "pf=0.8 kvarmax=60 pfpriority=yes"])
def test_pv_has_back_the_power_that_it_gave_up_for_its_own_vars(study, own):
    element = PV + AT_END + "pmpp=205 effcurve=eff "
    run = hours(study, element + own, "{'it': [None, {'q_var': 0}, {'p_w': -1e6}, None][int(t / 3600)]}")
    held_w, free_w = (
        drawn(bare_opendss(feeder(study, element + each), "set tolerance=1e-9").PVSystem[0]).real
        for each in (own, "pf=1")
    )
    assert free_w < held_w - 30e3
    assert powers(run, "it") == pytest.approx([held_w, free_w, held_w, held_w], abs=1)


def test_curtailed_pv_keeps_its_power_factor_or_its_kvar_and_commanded_vars_keep_to_the_limits(study):
    commands = "{'it': [None, {'p_w': -90e3}, {'p_w': 0, 'q_var': 1e6}, {'q_var': -1e6}][int(t / 3600)]}"
    by_factor = hours(study, PV + AT_END + "pmpp=120 pf=0.8 kvarmax=100 kvarmaxabs=95", commands)
    assert powers(by_factor, "it") == pytest.approx([-120e3, -90e3, 0, -120e3])
    assert powers(by_factor, "it", "q_var") == pytest.approx([-90e3, -67.5e3, 95e3, -100e3])
    by_kvar = hours(study, PV + AT_END + "pmpp=120 kvar=-30", commands)
    assert powers(by_kvar, "it", "q_var") == pytest.approx([30e3, 30e3, 200e3, -200e3])


@pytest.mark.long
@pytest.mark.parametrize("power_w", [-60e3, 150e3])
@pytest.mark.parametrize("derms", ["proportional", "idle"])
def test_a_service_is_judged_against_what_they_would_have_done(study, derms, power_w):
    run = study.run(
        model__feeder=feeder(study, PV + AT_END + "pf=0.95", BATTERY.replace(".it", ".b") + AT_END + "kw=20"),
        model__topology=study.write("topology.xml", '<topology><group name="group-1">end</group></topology>'),
        simulation={"start_time": START, "duration": 120},
        der_sources=OWN,
        grid_operator={"schedule": study.write("schedule.xml", services_xml((1, 20, 60, power_w)))},
        derms={"type": derms} if derms == "proportional" else scripted(study, "None"),
        checks=[{"type": "service"}, {"type": "side_effects"}, {"type": "comfort"}],
    )
    assert [each.passed for each in run.checks] == [derms == "proportional", True, True], run.checks
    change_w = (head_power(run) - head_power(run.twin)).to_numpy().real
    assert head_power(run.twin)[0].real == pytest.approx(
        -bare_opendss(study.folder / "own.dss").TotalPower().real * 1e3, rel=1e-4
    )
    assert np.abs(change_w).max() == pytest.approx(abs(power_w) * (derms == "proportional"), rel=0.03, abs=1)


def test_the_reference_derms_stops_a_battery_that_is_charging_from_its_reserve(study):
    run = study.run(
        model__feeder=feeder(study, BATTERY + AT_END + "%stored=20 state=charging"),
        model__topology=study.write("topology.xml", '<topology><group name="group-1">end</group></topology>'),
        der_sources=OWN,
        grid_operator={"schedule": study.write("schedule.xml", services_xml((1, 5, 60, -60e3)))},
        derms={"type": "proportional"},
    )
    assert powers(run, "it") == pytest.approx([100e3] * 5 + [40e3])


def test_the_linear_model_counts_them_once(study):
    master = feeder(study, PV + AT_END)
    derms = scripted(study, "None if open('seen', 'w').write(str(sum(site.linear_model()['head_p_w']))) else None")
    study.run(model__feeder=master, der_sources=OWN, derms=derms, simulation__duration=1)
    idle = bare_opendss(master, "disable pvsystem.it")
    assert float((study.folder / "seen").read_text()) == pytest.approx(-1e3 * idle.TotalPower().real, rel=1e-4)


def test_a_live_source_after_them_is_the_one_that_idles_in_the_baseline_run(study):
    run = study.run(
        model__feeder=feeder(study, PV + AT_END, BATTERY.replace(".it", ".b") + AT_END),
        der_sources=[*OWN, {"type": "rwh", "path": study.write("heaters/DER1_Busend.csv", "P,4500").parent}],
        derms=scripted(study, "None"),
        checks=[{"type": "side_effects"}],
    )
    assert at(me.load_run(run.folder / TWIN).ders, 0).p_w.tolist() == pytest.approx([-180e3, 1e3, 0])


@pytest.mark.parametrize(
    ("element", "control"),
    [
        (PV, "New XYCurve.vv npts=2 xarray=[0.9 1.1] yarray=[1 -0.5]\nNew InvControl.c mode=voltvar vvc_curve1=vv"),
        (PV, "New ExpControl.c vreg=1.01 slope=20"),
        (BATTERY, "New StorageController.c element=line.main kwtarget=1160 monphase=avg"),
    ],
)
def test_a_control_that_drives_them_is_named_and_its_first_setting_kept(study, element, control):
    master = feeder(study, element + AT_END, control)
    run = study.run(model__feeder=master, der_sources=OWN)
    (warning,) = (each for each in warned(run) if "feeder_ders" in each)
    assert "control.c" in warning.replace("controller", "control") and "switches off" in warning
    left = study.run(model__feeder=master, simulation__duration=1)
    assert head_power(run).tolist() == pytest.approx([head_power(left)[0]] * 6, abs=2000)
    assert abs(head_power(run)[0] + 1e3 * bare_opendss(master, "set controlmode=off").TotalPower()) > 1e4


def test_what_cannot_be_taken_over_is_named(study):
    assert "has no PVSystem or Storage element" in study.input_error(der_sources=OWN)
    island = "New Line.cut bus1=end bus2=far switch=yes\n"
    island += "New PVSystem.far bus1=far kv=12.47\nCalcVoltageBases\nOpen Line.cut 1"
    assert "no voltage at pvsystem.far" in study.input_error(model__feeder=feeder(study, island), der_sources=OWN)
    run = study.run(model__feeder=feeder(study, island, PV + AT_END + "balanced=yes"), der_sources=OWN)
    assert set(run.ders.der) == {"it"}
    assert any("no voltage at pvsystem.far" in each for each in run.warnings)
    assert any("Balanced or LimitCurrent for pvsystem.it" in each for each in run.warnings)
