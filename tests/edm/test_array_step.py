"""The array path gives what OpenDSS gives by itself, and gives way to it where it cannot."""

from contextlib import closing

import numpy as np
import pytest

from me.clock import Clock
from me.edm.embedded.array_step import flow, iteration, load_models
from me.edm.embedded.backend import EmbeddedEDM
from me.edm.interface import Operation, Study
from me.findings import Findings
from me.model.der_ems import DEREM
from me.model.loads import Loads, LoadSettings
from me.model.opendss.circuit import Circuit
from me.record.journal import Journal
from tests.edm.generated_feeders import generated_feeder
from tests.edm.test_embedded_feeders import FEEDERS
from tests.scenarios import IEEE13, ROOT, START, TWO_BUSES, bare_opendss, events, largest_voltage_gap, warned

TOLERANCE_PU = 1e-4  # OpenDSS's own
REFERENCE_FEEDERS = FEEDERS | {
    "J1": "feeders/epri-j1/Master_withPV.dss",
    "J1 with no PV": "feeders/epri-j1/Master_noPV.dss",
    "European": "feeders/european-lv/Master.dss",
}
MODELS = sorted(ROOT.glob("models/*/*.dss"))


def stepped(master, uses_arrays, operations, powers, ders, shapes=None, step_s=60):
    """The solver at the end, each step's measurement with the customers' loads, the events, and the feeder."""
    with closing(Circuit(master, Findings())) as circuit:
        journal, clock = Journal(Findings(), START), Clock(START, step_s, len(powers), 1)
        edm = EmbeddedEDM(Study(circuit, Loads(LoadSettings(shapes=shapes)), clock, ["branches"], journal), uses_arrays)
        edm.start(ders)
        edm.settle(powers[0])
        steps = []
        for step, drawn in enumerate(powers):
            journal.time = clock.time(step)
            for operation in operations.get(step, ()):
                edm.operate(operation)
            steps.append((edm.step(step, drawn), edm.customer_loads()))
        return edm.solver(), steps, [event[:3] for event in journal.take_unwritten("events")], circuit.feeder


def both_paths(master, *given, **keys):
    """Asserts that they agree, and returns the array path's steps and events, and the feeder."""
    (solver, ours, events, feeder), (plain, theirs, their_events, _) = (
        stepped(master, uses_arrays, *given, **keys) for uses_arrays in (True, False)
    )
    assert (solver.path, plain.path) == ("arrays", "opendss"), solver.why
    assert events == their_events
    size_va = np.nanmax([np.abs(each.feeder_head).sum() for each, _ in theirs])
    for (our, our_loads), (their, their_loads) in zip(ours, theirs, strict=True):
        np.testing.assert_array_equal(our.positions, their.positions)
        sizes_pu = [np.abs(each.voltages_v) / feeder.base_v for each in (our, their)]
        np.testing.assert_allclose(*sizes_pu, rtol=0, atol=TOLERANCE_PU)
        for name in ("feeder_head", "branch_powers", "losses_w", "ders"):
            np.testing.assert_allclose(getattr(our, name), getattr(their, name), rtol=0, atol=TOLERANCE_PU * size_va)
        np.testing.assert_allclose(our_loads, their_loads, rtol=0, atol=TOLERANCE_PU * size_va)
    return [each for each, _ in ours], events, feeder


@pytest.mark.parametrize("seed", [*range(3), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(3, 60))])
def test_both_paths_agree_on_generated_feeders_in_and_out_of_the_loads_bands(study, monkeypatch, seed):
    monkeypatch.setattr(flow, "CHECK_EVERY", 1)
    rng, master = np.random.default_rng(seed), study.write("generated.dss", generated_feeder(seed))
    ders = [DEREM("a", "d", ("A", "B", "C")), DEREM("b", "shop", ("B",)), DEREM("c", "mill", ("A", "B", "C"))]
    powers = rng.uniform(-1, 1, (24, 3, 2)).view(complex)[..., 0] * [1.5e6, 5e4, 2e5]
    sags = enumerate(rng.permutation([0.3, 0.55, 0.75, 0.9, 1.2, 1.45]))
    operations = {2 * place + 2: [Operation("source", "", pu)] for place, pu in sags} | {
        14: [Operation("source", "", np.nan)],
        15: [Operation("load", "", 0.5)],
        16: [Operation("load", "d", 1.6)],
        18: [Operation("switch", "line.switch", 0)],
        19: [Operation("load", "", 1)],
        20: [Operation("switch", "line.switch", 1)],
    }
    steps, _, feeder = both_paths(master, operations, powers, ders, [None, "daily", "yearly"][seed % 3], step_s=600)
    solved_pu = np.array([np.abs(each.voltages_v) / feeder.base_v for each in steps if np.isfinite(each.losses_w)])
    assert len(solved_pu) >= 16 and solved_pu.min() < 0.4 and solved_pu.max() > 1.1


def through_a_rough_day(master, shapes=None):
    """Large changes of power, a tap by hand, a switch that opens, and a step that has no solution."""
    with closing(Circuit(master, Findings())) as circuit:
        feeder, load_va = circuit.feeder, abs(circuit.engine.TotalPower()) * 1e3
        rated_va = {load.Name: abs(complex(load.kW, load.kvar)) * 1e3 for load in circuit.engine.Load}
    ders = [DEREM(each.name, each.bus, each.phases) for each in feeder.customers]
    rng, sizes_va = np.random.default_rng(1), np.array([rated_va[each.name] for each in feeder.customers])
    powers = rng.uniform(-0.3, 0.3, (14, len(ders), 2)).view(complex)[..., 0] * sizes_va
    powers[3:6] -= sizes_va
    powers[8, 0] = 1e5 * load_va
    first = {each.kind: each.element for each in reversed(feeder.controls)}
    last_switch = [each.element for each in feeder.controls if each.kind == "switch"][-1:]
    operations = {
        6: [Operation("tap", first["tap"], -1)] if "tap" in first else [],
        10: [Operation("switch", each, 0) for each in last_switch],
        12: [Operation("switch", each, 1) for each in last_switch],
    }
    steps, events, _ = both_paths(master, operations, powers, ders, shapes)
    assert [np.isnan(each.losses_w) for each in steps] == [step == 8 for step in range(14)]
    assert "tap" not in first or (START + 360, "control", first["tap"]) in events


@pytest.mark.long
@pytest.mark.parametrize("feeder", REFERENCE_FEEDERS)
def test_both_paths_agree_on_other_peoples_feeders(reference, feeder):
    through_a_rough_day(reference / REFERENCE_FEEDERS[feeder], "yearly" if feeder == "European" else None)


@pytest.mark.parametrize(
    "master",
    [
        pytest.param(each, id=each.parent.name, marks=pytest.mark.long if "homes" in str(each) else ())
        for each in MODELS
    ],
)
def test_both_paths_agree_on_the_feeders_that_ship(master):
    through_a_rough_day(master)
