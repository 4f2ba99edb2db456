"""The array path gives what OpenDSS gives by itself, and gives way to it where it cannot."""

import itertools
from contextlib import closing

import numpy as np
import pytest

import me
from me.clock import Clock
from me.edm.embedded import power_flow
from me.edm.embedded.array_step import flow, iteration, load_models
from me.edm.embedded.array_step.legs import Legs
from me.edm.embedded.backend import EmbeddedEDM
from me.edm.interface import Operation, Study
from me.findings import Findings
from me.model.der_ems import DEREM
from me.model.loads import Loads, LoadSettings
from me.model.opendss.circuit import Circuit
from me.record.journal import Journal
from tests.edm.generated_feeders import BASES, NETWORK, generated_feeder
from tests.edm.test_embedded_feeders import FEEDERS
from tests.scenarios import IEEE13, ROOT, START, TWO_BUSES, at, bare_opendss, events, largest_voltage_gap, warned

TOLERANCE_PU = 1e-4  # OpenDSS's own
REFERENCE_FEEDERS = FEEDERS | {
    "J1": "feeders/epri-j1/Master_withPV.dss",
    "J1 with no PV": "feeders/epri-j1/Master_noPV.dss",
    "European": "feeders/european-lv/Master.dss",
}
BOTH = pytest.mark.parametrize("uses_arrays", [True, False])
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


def through_sags_and_swells(seed):
    """What `stepped` takes, for a generated feeder."""
    rng = np.random.default_rng(seed)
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
    return operations, powers, ders, ["daily", None, "yearly"][seed % 3], 600


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.long) for seed in range(1, 30))])
def test_both_paths_agree_on_generated_feeders_in_and_out_of_the_loads_bands(study, monkeypatch, seed):
    monkeypatch.setattr(flow, "CHECK_EVERY", 1)
    steps, _, feeder = both_paths(study.write("generated.dss", generated_feeder(seed)), *through_sags_and_swells(seed))
    solved_pu = np.array([np.abs(each.voltages_v) / feeder.base_v for each in steps if np.isfinite(each.losses_w)])
    assert len(solved_pu) >= 16 and solved_pu.min() < 0.4 and solved_pu.max() > 1.1


@pytest.mark.long
@BOTH
def test_taps_that_change_the_matrix_in_place_give_what_a_new_matrix_gives(study, monkeypatch, uses_arrays):
    """The tap and the capacitor move at one time, and OpenDSS makes a new matrix for the capacitor."""
    controls = """
        New RegControl.reg transformer=reg winding=2 vreg=122 band=2 ptratio=60 delay=200 tapdelay=200
        New CapControl.bank capacitor=bank element=line.ab type=voltage ptratio=60 on=119 off=124 delay=200 delayoff=200
        New Load.town bus1=d kv=12.47 kw=1000 kvar=500
        Set VoltageBases=[12.47 0.48] Tolerance=1e-9
        CalcVoltageBases
    """
    master, given = study.write("controlled.dss", NETWORK + controls), through_sags_and_swells(1)
    _, in_place, events, feeder = stepped(master, uses_arrays, *given)
    monkeypatch.setattr(power_flow, "_REUSE_NUMERIC_FACTORIZATION", 0)
    _, anew, their_events, _ = stepped(master, False, *given)
    times = [{time for time, _, subject in events if subject == each} for each in ("transformer.reg", "capacitor.bank")]
    assert events == their_events and set.intersection(*times)
    for (our, _), (their, _) in zip(in_place, anew, strict=True):
        np.testing.assert_allclose(*(np.abs(each.voltages_v) / feeder.base_v for each in (our, their)), atol=1e-6)


@pytest.mark.parametrize(
    "shaped",
    [
        "New LoadShape.it npts=3 minterval=7 mult=[0.2 1 0.6]\nEdit Load.town daily=it",
        "New LoadShape.it npts=3 minterval=7 mult=[0.2 1 0.6] interpolation=edge\nEdit Load.town daily=it",
        "New LoadShape.it npts=3 interval=0 hour=[0 18.2 24] mult=[0 1 0]\nEdit Load.town daily=it",
        "New LoadShape.it npts=2 minterval=7 mult=[1 0.97]\nEdit Vsource.source daily=it",
        "New TShape.it npts=2 minterval=7 temp=[20 70]\nNew XYCurve.hot npts=2 xarray=[0 100] yarray=[1.1 0.6]\n"
        "New PVSystem.roof bus1=end kv=12.47 kva=200 pmpp=200 tdaily=it p-tcurve=hot",
        "New Storage.it bus1=end kv=12.47 kwrated=100 kva=100 kwhrated=30 state=discharging",
    ],
    ids=["points", "edges", "hours", "source", "temperature", "storage that empties"],
)
def test_the_arrays_follow_a_shape_between_two_checks(study, shaped):
    master = study.write("shaped.dss", TWO_BUSES + shaped)
    steps, _, _ = both_paths(master, {}, np.zeros((40, 0), dtype=complex), [], "daily")
    assert np.ptp([each.feeder_head.real.sum() for each in steps]) > 10


def test_storage_that_starts_to_charge_at_a_time_of_day_does_so_with_no_shapes(study):
    storage = """
        New Storage.it bus1=end kv=12.47 kwrated=100 kva=100 kwhrated=300 %stored=30
        ~ dispmode=loadlevel dischargetrigger=1.5 chargetrigger=0.1 timechargetrig=18.05
    """
    powers, ders = np.arange(6, dtype=complex)[:, None], [DEREM("small", "end", ("A",))]
    steps, _, _ = both_paths(study.write("timed.dss", TWO_BUSES + storage), {}, powers, ders)
    assert np.ptp([each.feeder_head.real.sum() for each in steps]) > 9e4


@BOTH
@pytest.mark.parametrize("spike_w", [1e8, 1e9, 1e11])
def test_a_huge_power_at_the_time_of_a_new_matrix_leaves_no_trace_in_later_steps(study, uses_arrays, spike_w):
    master = study.write("plain.dss", f"{NETWORK}New Load.town bus1=d kv=12.47 kw=1000\n{BASES}")
    operations, ders = {1: [Operation("load", "d", 1.1)]}, [DEREM("big", "d", ("A", "B", "C"))]
    (_, spiked, _, feeder), (_, calm, *_) = (
        stepped(master, uses_arrays, operations, np.array([[0j], [second_w], [0], [1e6], [0]]), ders)
        for second_w in (spike_w, 0)
    )
    for (our, _), (their, _) in zip(spiked[2:], calm[2:], strict=True):
        np.testing.assert_allclose(*(np.abs(each.voltages_v) / feeder.base_v for each in (our, their)), atol=1e-4)


@BOTH
@pytest.mark.parametrize("wiring", ["conn=delta", "bus2=end.4.4.4"])
def test_a_capacitor_that_is_not_grounded_can_be_switched_out_and_in(study, uses_arrays, wiring):
    bank = f"New Capacitor.bank bus1=end {wiring} kv=12.47 kvar=300\nSet VoltageBases"
    operations = {step: [Operation("capacitor", "capacitor.bank", step - 1)] for step in (1, 2)}
    master = study.write("bank.dss", TWO_BUSES.replace("Set VoltageBases", bank))
    _, steps, *_ = stepped(master, uses_arrays, operations, np.zeros((3, 0), dtype=complex), [])
    assert [each.positions.item() for each, _ in steps] == [1, 0, 1]
    assert [each.feeder_head.imag.sum() for each, _ in steps] == pytest.approx([-2e5, 1e5, -2e5], abs=3e3)


@BOTH
def test_a_step_with_a_singular_matrix_is_unsolved_and_not_a_copy_of_the_one_before(study, uses_arrays):
    star = "New Load.star bus1=end.1.2.3.4 kv=12.47 kw=100 model=2\nSet VoltageBases"
    operations = {1: [Operation("load", "end", 0)], 3: [Operation("load", "end", 1)]}
    master = study.write("star.dss", TWO_BUSES.replace("Set VoltageBases", star))
    _, steps, *_ = stepped(master, uses_arrays, operations, np.zeros((4, 0), dtype=complex), [])
    assert [np.isnan(each.losses_w) for each, _ in steps] == [False, True, True, False]


def test_the_losses_of_an_autotransformer_are_what_the_source_gives_beyond_the_loads(study):
    auto = """
        New AutoTrans.down phases=3 windings=2 buses=[end low] conns=[s w] kvs=[12.47 7.2] kvas=[5000 5000] xhx=2
        New Load.low bus1=low kv=7.2 kw=500
        Set VoltageBases=[12.47 7.2]
    """
    master = study.write("auto.dss", TWO_BUSES.replace("Set VoltageBases=[12.47]", auto))
    (step,), _, _ = both_paths(master, {}, np.zeros((1, 0), dtype=complex), [])
    assert step.losses_w == pytest.approx(step.feeder_head.real.sum() - 800e3, abs=1)


def test_an_outage_on_a_feeder_with_no_voltage_bases_is_solved(study):
    master = study.write("bare.dss", f"{NETWORK}New Load.town bus1=d kv=12.47 kw=1000")
    operations, ders = {1: [Operation("switch", "line.switch", 0)]}, [DEREM("small", "b", ("A",))]
    _, events, _ = both_paths(master, operations, np.array([[0j], [1e4], [2e4]]), ders)
    assert [kind for _, kind, _ in events] == ["control", "outage"]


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
        6: [Operation("tap", first["tap"], -5)] if "tap" in first else [],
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


def test_the_slow_end_of_the_iteration_is_skipped_and_stops_where_opendss_stops(study, monkeypatch):
    """A long line with constant-power loads near the most that it can carry, so that OpenDSS creeps."""
    spans = (
        f"New Line.s{n} bus1=b{n} bus2=b{n + 1} r1=0.5 x1=1 r0=1 x0=3 length=1\n"
        f"New Load.l{n} bus1=b{n + 1} kv=12.47 kw=780 kvar=250 vminpu=0.5"
        for n in range(10)
    )
    lines = ["New Circuit.long bus1=b0 basekv=12.47", *spans, "Set VoltageBases=[12.47]", "CalcVoltageBases"]
    master, ders = study.write("long.dss", "\n".join(lines)), [DEREM("end", "b10", ("A", "B", "C"))]
    powers, solves, injection = np.array([[0], [1e5], [-1e5], [5e4 + 5e4j], [-1e5j]]), [], Legs.injection
    monkeypatch.setattr(Legs, "injection", lambda *given: solves.append(1) or injection(*given))
    both_paths(master, {}, powers, ders)
    skipping = len(solves)
    monkeypatch.setattr(iteration, "LEAST_ITERATES", 1000)
    both_paths(master, {}, powers, ders)
    assert skipping < 0.75 * (len(solves) - skipping)


@pytest.mark.parametrize("control", ["type=kvar on=400 off=-300", "type=pf on=0.8 off=0.99"])
def test_a_capacitor_control_sees_the_power_of_the_present_step(study, control):
    capacitor = f"""
        New Capacitor.bank bus1=end kv=12.47 kvar=300 states=[0]
        New CapControl.bank capacitor=bank element=line.main delay=5 {control}
    """
    master = study.write("switched.dss", TWO_BUSES + capacitor)
    run = study.run(
        model__feeder=master, der_sources=study.replay(motor=("end", {0: 0, 3: 5e5j})), simulation__duration=10
    )
    assert run.summary["solver"]["path"] == "arrays"
    assert events(run, "control").time.tolist() == [START + 3 + 5]


def ramping(study, **keys):
    powers = {second: 1e4 * second for second in range(12)}
    return study.run(der_sources=study.replay(ramp=("675", powers)), simulation__duration=12, **keys)


def test_the_summary_says_which_path_ran_and_why(study):
    assert ramping(study).summary["solver"] == {"path": "arrays", "why": "the arrays cover all that the feeder has"}
    plain = ramping(study, edm={"solver": "opendss"})
    assert plain.summary["solver"] == {"path": "opendss", "why": "edm.solver is opendss"} and not warned(plain)


@pytest.mark.parametrize(
    ("addition", "named"),
    [
        ("New Generator.held bus1=end kv=12.47 kw=100 model=3", "model=3 on Generator.held"),
        ("New PVSystem.roof bus1=end kv=12.47 kva=90 pmpp=80 limitcurrent=yes", "limitcurrent=yes on PVSystem.roof"),
        ("New Storage.even bus1=end kv=12.47 balanced=yes", "balanced=yes on Storage.even"),
        ("New Load.star bus1=end.1.2.3.4 kv=12.47 kw=10 rneut=5", "rneut on Load.star"),
        ("New Load.low bus1=end kv=12.47 kw=10 model=6 vlowpu=0", "vlowpu=0 with model=6 on Load.low"),
        ("New Load.low bus1=end kv=12.47 kw=10 model=4 vlowpu=0 vminpu=0", "vlowpu=0 with model=4 on Load.low"),
        ("Edit Load.town model=4 cvrcurve=default", "cvrcurve on Load.town"),
        ("New Load.foreign bus1=end kv=12.47 kw=10 basefreq=50", "basefreq=50 on Load.foreign"),
        ("New Load.off bus1=end kv=12.47 kw=10\nOpen Load.off 1", "an open terminal on Load.off"),
        ("New Fuse.own monitoredobj=load.town ratedcurrent=500", "Fuse.own on Load.town"),
        ("New Fault.weak bus1=end.1 r=5000", "Fault.weak"),
        ("Set Algorithm=Newton", "algorithm=newton"),
    ],
)
def test_a_feeder_that_the_arrays_do_not_cover_takes_the_plain_path(study, addition, named):
    master = study.write("odd.dss", TWO_BUSES.replace("Set VoltageBases", f"{addition}\nSet VoltageBases"))
    solver, *_ = stepped(master, True, {}, np.zeros((1, 0), dtype=complex), [])
    assert solver == ("opendss", f"the feeder has {named}, which the arrays do not cover")


def test_a_wrong_load_model_is_caught_at_the_start_and_no_number_of_it_is_kept(study, monkeypatch):
    monkeypatch.setitem(load_models.BY_NUMBER, 5, load_models.constant_impedance)
    broken = ramping(study)
    assert broken.summary["solver"]["path"] == "opendss"
    (warning,) = warned(broken)
    assert "failed their check at 2019-10-02T18:00:00Z" in warning and "in doubt" not in warning
    plain = ramping(study, edm={"solver": "opendss"})
    np.testing.assert_allclose(broken.voltages.voltage_pu, plain.voltages.voltage_pu, atol=1e-9)
    assert largest_voltage_gap(at(broken.voltages, 0), bare_opendss(IEEE13 / "ieee13.dss")) < 5e-5


def test_arrays_that_go_wrong_later_are_caught_at_the_next_check(study, monkeypatch):
    calls, set_nominal = itertools.count(), Legs.set_nominal
    monkeypatch.setattr(Legs, "set_nominal", lambda legs, va: set_nominal(legs, va * (1 + 1e-5 * (next(calls) > 7))))
    monkeypatch.setattr(flow, "CHECK_EVERY", 5)
    (warning,) = warned(ramping(study))
    assert "check at 2019-10-02T18:00:10Z" in warning and "check at 2019-10-02T18:00:05Z are in doubt" in warning


def test_arrays_that_miss_a_new_matrix_are_caught_in_that_step(study, monkeypatch):
    calls, read_matrix = itertools.count(), Legs.read_matrix
    monkeypatch.setattr(Legs, "read_matrix", lambda legs: next(calls) < 2 and read_matrix(legs))
    opens = [{"type": "switch", "element": "671-692", "position": 0, "time": 4}]
    (warning,) = [each for each in warned(ramping(study, disturbances=opens)) if "check" in each]
    assert "failed their check at 2019-10-02T18:00:04Z" in warning


@pytest.mark.long
def test_both_paths_give_the_same_verdicts_and_control_moves_in_a_closed_loop(tmp_path):
    fast, plain = (
        me.run(ROOT / "config" / "demo.yaml", out=tmp_path / solver, overrides={"edm.solver": solver})
        for solver in ("arrays", "opendss")
    )
    assert [each.summary["solver"]["path"] for each in (fast, fast.twin, plain)] == ["arrays", "arrays", "opendss"]
    assert [(each.name, each.passed, each.reason) for each in fast.checks] == [
        (each.name, each.passed, each.reason) for each in plain.checks
    ]
    assert fast.controls.equals(plain.controls) and fast.events.equals(plain.events)
