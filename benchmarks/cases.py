"""The cost of a run. Each case sets up its two sides, and yields its lines of the table."""

import shutil
import subprocess
import time
from collections.abc import Iterator
from pathlib import Path
from unittest.mock import patch

import numpy as np

import me
from benchmarks import over_http, peers, studies
from benchmarks.bench import Bench, Line
from benchmarks.measure import ME, Samples, Spent, further_step_s, in_turns, run_me
from benchmarks.studies import HOMES, IEEE8500, J1, YEAR_STEP_S, random_powers
from me.arrays import Complexes
from me.edm.embedded.grid import Grid

_UNRECORDED = "checks=null", "log.observations=false"
_SELDOM = {"intervals": {"ders": "1min"}}
FLEET_W = 12e6  # of all DERs together on the 8500-node feeder, however many they are: about its own load


def homes(bench: Bench) -> Iterator[Line]:
    buses = studies.load_buses(HOMES)[:: bench.size(1, 100)]
    short, long = bench.size(300, 5), bench.size(3300, 15)
    powers = random_powers(long, len(buses))
    ours = further_step_s(bench.replaying(HOMES, buses, powers), short, long)
    bare = peers.bare_loop(HOMES, buses, powers, skip=short)
    yield bench.race(
        "960 homes, every DER changing at every step; the bare loop", {"me": ours, "peer": bare}, 0.6, turns=7
    )
    usual = peers.usual_script(HOMES, buses, powers[: bench.size(150, 2)])
    yield bench.race("the same; the usual script", {"me": ours, "peer": usual}, faster=4)


def large_changes(bench: Bench) -> Iterator[Line]:
    case, feeder = (
        "8500 nodes, a new ±2 kW on each load bus at each step; the bare loop",
        HOMES if bench.tiny else IEEE8500,
    )
    if not feeder.exists():
        yield Line(case, f"not run: {feeder} is missing")
        return
    buses = studies.load_buses(feeder)[:: bench.size(1, 100)]
    short, long = bench.size(100, 5), bench.size(1600, 15)
    powers = random_powers(long, len(buses))
    ours = further_step_s(bench.replaying(feeder, buses, powers), short, long)
    bare = peers.bare_loop(feeder, buses, powers[: bench.size(600, long)], skip=short)  # its steps all cost alike
    yield bench.race(case, {"me": ours, "peer": bare}, 0.3, turns=5)


def year(bench: Bench) -> Iterator[Line]:
    case = "a year of J1 at 15 min; OpenDSS's yearly mode"
    if not J1.exists():
        yield Line(case, f"not run: {J1} is missing")
        return
    short, steps = bench.size(96, 2), bench.size(35_040, 8)
    master, scenario = studies.j1_year(bench.folder, steps)
    ours = further_step_s(lambda _: scenario, short * YEAR_STEP_S, steps * YEAR_STEP_S)
    sides = {
        "me": lambda: Spent(*np.multiply(ours(), YEAR_STEP_S)),
        "peer": peers.yearly_mode(master, steps, YEAR_STEP_S, hunted := []),
    }
    yield bench.race(case, sides, faster=1.5, turns=1)
    yield Line("the steps of that year in which the yearly mode's controls hunt", "", f"{len(hunted):,}")


def day(bench: Bench) -> Iterator[Line]:
    """The bare loop's steps all cost alike, so an hour of them stands for its day."""
    buses = studies.load_buses(HOMES)[:: bench.size(1, 100)]
    hour, whole = bench.size(3600, 10), bench.size(86_400, 30)
    powers = random_powers(whole // 5, len(buses))
    scenarios = {steps: bench.replaying(HOMES, buses, powers, 5)(steps) for steps in (hour, whole)}
    ours = further_step_s(scenarios.__getitem__, hour, whole)
    bare = peers.bare_loop(HOMES, buses, powers[: hour // 5], every=5)
    yield bench.race("a day of 960 homes, input every 5 s; the bare loop", {"me": ours, "peer": bare}, faster=6)
    hour_mb, day_mb = (run_me(scenario, steps, watch_memory=True).peak_mb for steps, scenario in scenarios.items())
    ratio = day_mb / hour_mb
    yield Line(
        "peak memory of that day; of an hour",
        f"{day_mb:.0f} MB",
        f"{hour_mb:.0f} MB",
        f"{ratio:.2f} ×",
        "at most 1.2 ×",
        ratio <= 1.2,
    )


def _powers_by_bus(scenario: Path, steps: int) -> tuple[list[str], Complexes]:
    """What ME sets in the solver at each step, for the bare loop to set too."""
    rows, solve = [], Grid.solve

    def recording(grid: Grid, time: float, powers: Complexes) -> None:
        solve(grid, time, powers)
        rows.append(grid._circuit.driven[-1].powers)  # noqa: SLF001 - just what the engine is given

    overrides = {"simulation.duration": steps, "checks": None, "log": {"tables": ["ders"], "intervals": {"ders": "1d"}}}
    with patch.object(Grid, "solve", recording):
        run = me.run(scenario, out=scenario.with_name("recorded"), overrides=overrides)
    assert len(rows) == steps
    return list(dict.fromkeys(run.ders.bus)), np.array(rows)


def _large_fleets(bench: Bench, ders: int, most: float, steps: int, **sections: object) -> Iterator[Line]:
    feeder = HOMES if bench.tiny else IEEE8500
    if not feeder.exists():
        yield Line(f"{ders:,} DERs on the 8500-node feeder", f"not run: {feeder} is missing")
        return
    short, long = bench.size(100, 40), bench.size(steps, 50)
    scenario = studies.fleets(
        bench.folder / "study", feeder, bench.size(ders, 40), 1e5 if bench.tiny else FLEET_W, **sections
    )
    sides = {
        "the reference DERMS": further_step_s(lambda _: scenario, short, long, "checks=null"),
        "the same with no record of observations": further_step_s(lambda _: scenario, short, long, *_UNRECORDED),
        "the same with a check, and so with a twin run": further_step_s(lambda _: scenario, short, long),
        "peer": peers.bare_loop(feeder, *_powers_by_bus(scenario, long), skip=short),
    }
    samples = in_turns(sides, bench.size(3, 1))
    theirs = samples.pop("peer")
    for name, ours in samples.items():
        yield bench.line(f"8500 nodes, {ders:,} DERs, {name}; the bare loop", ours, theirs, most)
    if sections:
        peak_mb = run_me(scenario, long, watch_memory=True).peak_mb
        yield Line("peak memory of that run and its twin", f"{peak_mb:.0f} MB", target="under 1 GB", met=peak_mb < 1000)


def ten_thousand(bench: Bench) -> Iterator[Line]:
    return _large_fleets(bench, 10_000, 0.7, 1300)


def hundred_thousand(bench: Bench) -> Iterator[Line]:
    return _large_fleets(bench, 100_000, 1.2, 700, log=_SELDOM)


def million(bench: Bench) -> Iterator[Line]:
    case, feeder = "8500 nodes, 1,000,000 DERs, with a check and a twin run", HOMES if bench.tiny else IEEE8500
    if not feeder.exists():
        yield Line(case, f"not run: {feeder} is missing")
        return
    ders, total_w, short, long = bench.size(10**6, 40), 1e5 if bench.tiny else FLEET_W, 40, bench.size(220, 50)
    scenario = studies.fleets(bench.folder / "study", feeder, ders, total_w, log=_SELDOM)
    first, whole = run_me(scenario, short), run_me(scenario, long, watch_memory=True)
    step = whole.spent.per_step(first.spent, long - short)
    shown = f"{step.wall_s * 1e3:.0f} ms; processor {step.processor_s * 1e3:.0f} ms"
    start = f"{1 / step.wall_s:.1f} × real time, after a start of {first.spent.wall_s - short * step.wall_s:.0f} s"
    yield Line(case, shown, "", start, "faster than real time", step.wall_s < 1)
    yield Line("its peak memory", f"{whole.peak_mb:.0f} MB", target="under 8 GB", met=whole.peak_mb < 8000)


def rt_opf(bench: Bench) -> Iterator[Line]:
    short, long = bench.size(300, 4), bench.size(3600, 12)
    paths = {derms: studies.solar_homes(bench.folder, derms) for derms in ("rt_opf", "proportional")}
    sides = {derms: further_step_s(lambda _, path=path: path, short, long) for derms, path in paths.items()}
    samples = in_turns(sides, bench.size(7, 1))  # more rounds, since each is short
    yield bench.line("2,002 nodes, 326 DERs, RT-OPF; the reference DERMS", *samples.values(), most=1.5)


def gridlab_d(bench: Bench) -> Iterator[Line]:
    buses = peers.write_twin_circuits(bench.folder, bench.size(960, 12))
    short, long, theirs = bench.size(200, 5), bench.size(2200, 15), bench.size(40, 5)
    powers = random_powers(long, len(buses))
    scenario = bench.replaying(bench.folder / "tree.dss", buses, powers)
    sides = {"me": further_step_s(scenario, short, long), "peer": peers.gridlab_d(bench.folder, powers[:theirs])}
    yield bench.race("a tree of 960 three-phase loads; GridLAB-D", sides, faster=10)
    voltages = me.run(
        bench.folder / str(long) / "scenario.yaml",
        out=bench.folder / "alike",
        overrides={"simulation.duration": theirs},
    ).voltages
    last = voltages[(voltages.time == voltages.time.max()) & (voltages.phase == "A")].set_index("bus").voltage_pu[buses]
    gap = float(np.abs(last - np.load(bench.folder / "voltages.npy")).max())
    assert gap < 1e-4, "the two circuits are not alike"
    yield Line("the largest gap between their voltages", f"{gap:.1e} pu")


def http(bench: Bench) -> Iterator[Line]:
    sides = over_http.sides(bench.folder, bench.size(1000, 10), bench.size(1000, 20))
    yield bench.race("a step over HTTP, 1,000 DERs; an empty route", sides, most=2)


def start(bench: Bench) -> Iterator[Line]:
    def help_s() -> float:
        began = time.perf_counter()
        subprocess.run([*ME, "--help"], check=True, capture_output=True)
        return time.perf_counter() - began

    samples = Samples([help_s() for _ in range(bench.size(9, 1))])
    yield Line("me --help", f"{samples.shown(1)} s", target="at most 0.3 s", met=samples.median <= 0.3)


def growth(bench: Bench) -> Iterator[Line]:
    """Start-up and a further step, at the usual size and at ten times the DERs, the nodes or the steps."""
    usual_homes, ders, short, long = (
        bench.size(960, 8),
        bench.size(10_000, 8),
        bench.size(300, 40),
        bench.size(1300, 45),
    )
    sizes = {
        "the usual size": (usual_homes, ders, long),
        "10 × the DERs": (usual_homes, 10 * ders, long),
        "10 × the nodes": (10 * usual_homes, ders, long),
        "10 × the steps": (usual_homes, ders, short + 10 * (long - short)),
    }
    first = None
    for name, (number, count, steps) in list(sizes.items())[: bench.size(4, 2)]:
        folder = bench.folder / "sized"
        master = studies.ROOT / "models" / "ieee13" / "ieee13.dss"
        arguments = [
            "model",
            "homes",
            str(master),
            "--homes",
            str(number),
            "--home-w",
            str(2000 * usual_homes / number),
        ]
        subprocess.run([*ME, *arguments, "--out", str(folder)], check=True, capture_output=True)
        scenario = studies.fleets(folder / "study", folder / "feeder.dss", count, 2000 * usual_homes)
        short_s, long_s = (run_me(scenario, each).spent.wall_s for each in (short, steps))
        step_s = (long_s - short_s) / (steps - short)
        start_s = short_s - short * step_s
        first = first or (start_s, step_s)
        growths = f"start {start_s / first[0]:.1f} ×, step {step_s / first[1]:.1f} ×"
        yield Line(f"growth: {name}", f"{start_s:.1f} s to start, {step_s * 1e3:.3g} ms a step", result=growths)
        shutil.rmtree(folder)
