import pytest

from me.core.starter import write_homes
from tests.scenarios import IEEE13, ROOT, TWO_BUSES, at, head_power


def homes_model(folder):
    return {"feeder": folder / "feeder.dss", "der_ems": folder / "der_ems.txt", "topology": folder / "topology.xml"}


@pytest.mark.long
def test_the_shipped_homes_are_what_the_command_writes(study):
    for path in IEEE13.iterdir():
        study.write(f"ieee13/{path.name}", path.read_bytes())
    arguments = [
        "model",
        "homes",
        "ieee13/ieee13.dss",
        "--homes",
        960,
        "--topology",
        "ieee13/topology.xml",
        "--out",
        "h",
    ]
    assert study.me(*arguments).returncode == 0
    for path in (ROOT / "models/ieee13_homes").iterdir():
        assert (study.folder / "h" / path.name).read_text() == path.read_text()
    assert study.me(*arguments).returncode == 2  # nothing is overwritten


def test_960_homes_draw_their_loads_and_each_takes_a_der(study):
    heaters = {"type": "water_heaters", "count": 960, "at": "homes", "temperature_c": 55}
    run = study.run(
        model=homes_model(ROOT / "models/ieee13_homes"),
        der_sources=[heaters],
        simulation__duration=1,
        checks=[{"type": "voltage"}],
    )
    assert (run.passed, run.warnings, run.ders.bus.nunique()) == (True, [], 960)
    assert set(run.voltages[run.voltages.bus.str.startswith("home")].phase) == {"s1", "s2"}
    assert 1.01 < head_power(run)[0].real / (960 * 2000) < 1.04  # the rest is losses


@pytest.mark.parametrize("master", ["feeders/ieee123/IEEE123Master.dss", "feeders/ieee13/IEEE13_CDPSM.dss"])
@pytest.mark.long
def test_by_default_the_homes_draw_what_the_loads_drew_on_each_phase(study, reference, master):
    assert study.me("model", "homes", reference / master, "--out", "my homes").returncode == 0
    before = study.run(model__feeder=reference / master, simulation__duration=1)
    after = study.run(model=homes_model(study.folder / "my homes"), simulation__duration=1)
    assert head_power(after)[0].real == pytest.approx(head_power(before)[0].real, rel=0.03)
    assert at(after.feeder_head, 0).p_w.tolist() == pytest.approx(at(before.feeder_head, 0).p_w.tolist(), rel=0.15)
    assert after.voltages.voltage_pu.between(0.92, 1.08).all()


@pytest.mark.long
def test_homes_on_a_three_wire_feeder_are_fed_between_phases(study):
    delta = """New Circuit.d basekv=12.47
        New Transformer.t buses=[sourcebus low] conns=[wye delta] kvs=[12.47 4.8] kvas=[5000 5000]
        New Load.l bus1=low conn=delta kv=4.8 kw=48"""
    assert study.me("model", "homes", study.write("delta.dss", delta), "--out", "h").returncode == 0
    run = study.run(model=homes_model(study.folder / "h"), checks=[{"type": "voltage"}])
    assert (run.passed, run.warnings) == (True, [])
    assert head_power(run)[0].real == pytest.approx(48e3, rel=0.02)


def test_a_group_with_no_homes_is_a_warning_and_a_load_with_no_place_for_a_transformer_stays(study):
    delta = """New Circuit.d basekv=12.47
        New Transformer.t buses=[sourcebus low] conns=[wye delta] kvs=[12.47 4.8] kvas=[5000 5000]
        New Load.l bus1=low conn=delta kv=4.8 kw=48
        New Load.to_earth bus1=low.1 phases=1 kv=2.77 kw=0.0001"""
    topology = study.write("t.xml", '<t><group name="top">sourcebus</group></t>')
    warnings, _ = write_homes(study.write("delta.dss", delta), study.folder / "h", None, 2000, topology)
    assert any('No bus of the group "top" feeds a home' in warning for warning in warnings)
    assert "to_earth" not in (study.folder / "h/feeder.dss").read_text()


def test_a_bus_with_a_comma_and_markup_in_its_name_gets_homes(study):
    master = study.write("odd.dss", TWO_BUSES.replace("=end", '="a,b <é>"').replace("kw=300", "kw=6"))
    write_homes(master, study.folder / "h", None, 2000, None)
    run = study.run(model=homes_model(study.folder / "h"), der_sources=[{"type": "pv", "count": 3, "at": "homes"}])
    assert set(run.ders.bus) == {f"home_a,b <é>_{phase}_1" for phase in "abc"}
