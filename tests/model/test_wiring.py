"""Where current can return through earth, and the voltage that customers get where it cannot."""

import pytest

SOURCE = "New Circuit.c bus1=head basekv=12.47 pu=1 r1=0 x1=0.0001 r0=0 x0=0.0001\n"


def chain(*connections):
    """Transformers in a row, from `head` to `b1`, `b2` and so on, with an uneven capacitance to earth at the end."""
    buses, kvs = ["head", "b1", "b2"], [12.47, 4.16, 0.48]
    lines = [
        f"New Transformer.t{n} buses=[{buses[n]} {buses[n + 1]}] conns=[{conns}] kvs=[{kvs[n]} {kvs[n + 1]}] "
        "kvas=[500 500] xhl=1"
        for n, conns in enumerate(connections)
    ]
    end, kv = buses[len(connections)], kvs[len(connections)]
    lines += [
        f"New Load.l bus1={end} conn=delta kv={kv} kw=30 kvar=0",
        f"New Capacitor.c bus1={end}.1 phases=1 kv={kv} kvar=1",
    ]
    return SOURCE + "\n".join([*lines, "Set VoltageBases=[12.47 4.16 0.48]", "CalcVoltageBases"])


@pytest.mark.parametrize(
    ("connections", "has_neutral"),
    [
        (["wye wye"], True),
        (["delta wye"], True),
        (["wye delta"], False),
        (["wye delta", "delta wye"], True),
        (["wye delta", "wye wye"], False),  # wye to wye only passes an earth on
    ],
)
def test_a_der_on_one_phase_needs_a_way_back_through_earth(study, connections, has_neutral):
    keys = {
        "model__feeder": study.write("feeder.dss", chain(*connections)),
        "der_sources": study.replay(home=(f"b{len(connections)}.A", {0: 1000})),
    }
    if has_neutral:
        assert set(study.run(**keys).ders.p_w) == {1000}
    else:
        assert "has no neutral" in study.input_error(**keys)


def test_a_three_wire_bus_is_judged_between_its_phases(study):
    run = study.run(model__feeder=study.write("feeder.dss", chain("wye delta")), checks=[{"type": "voltage"}])
    assert run.voltages[run.voltages.bus == "b1"].voltage_pu.max() > 1.5  # to earth, which phase A is close to
    assert run.passed, run.checks
