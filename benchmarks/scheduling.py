"""Generated portfolios for the scheduler, with every limit in play and a load that binds at the peaks."""

import subprocess
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.bench import Bench, Line
from benchmarks.measure import ME, Samples, in_turns
from me.controllers.scheduling.methods import Method, solve
from me.controllers.scheduling.problem import KINDS, Problem, Resources
from me.studies.schedule.outcome import silenced


def generated(count: int, seed: int = 0, intervals: int = 50) -> Problem:
    rng = np.random.default_rng(seed)
    kinds, size_w = rng.choice(KINDS, count), rng.uniform(2e3, 50e3, count).round()
    resources = Resources.of(
        kinds,
        size_w=size_w,
        price_per_mwh=rng.uniform(30, 150, count).round(2),
        rise_per_mwh=rng.uniform(0, 5, count).round(2),
        max_uses=rng.integers(3, 20, count),
        scarcity_per_mwh=rng.uniform(0, 20, count).round(2),
        energy_wh=np.where(kinds == "battery", 3 * size_w, np.nan),
    )
    daily = np.sin(np.arange(intervals) * 2 * np.pi / 24)
    prices = (80 + 50 * daily + rng.exponential(20, intervals)).round(2)
    return Problem(resources, prices, size_w.sum() * (0.4 + 0.1 * daily), 3600)


def solving(count: int, method: Method) -> Callable[[], float]:
    """The schedule, its cost and its feedback signal."""
    problem = generated(count)

    def seconds() -> float:
        began = time.perf_counter()
        schedule = solve(problem, method)
        assert schedule.cost <= schedule.grid_only_cost
        return time.perf_counter() - began

    return seconds


def command_s(folder: Path, count: int) -> float:
    problem = generated(count)
    resources = pd.DataFrame(vars(problem.resources)).replace(np.inf, np.nan)
    resources.rename(index="r{}".format).to_csv(folder / "resources.csv", index_label="name")
    forecast = pd.DataFrame({"price_per_mwh": problem.price_per_mwh, "load_w": problem.load_w})
    forecast.to_csv(folder / "forecast.csv", index_label="interval")
    (folder / "day.yaml").write_text("resources: resources.csv\nprices: forecast.csv\n")
    began = time.perf_counter()
    subprocess.run([*ME, "schedule", folder / "day.yaml", "--out", folder / "out"], check=True, capture_output=True)
    return time.perf_counter() - began


def gaps(portfolios: int, intervals: int) -> dict[Method, list[float]]:
    """For each portfolio, the share of the optimum's saving that a method does not find."""
    shares: dict[Method, list[float]] = {"margin": [], "chronological": []}
    for seed in range(portfolios):
        with silenced():
            best = solve(generated(4, seed, intervals), "optimal")
        for method, found in shares.items():
            found.append((solve(best.problem, method).cost - best.cost) / (best.grid_only_cost - best.cost))
    return shares


def schedule(bench: Bench) -> Iterator[Line]:
    """The least of the sizes is the base for growth. The command reads and writes its files, and starts Python."""
    sizes = [bench.size(count, count // 1000) for count in (10_000, 100_000, 400_000)]
    for method in ("margin", "chronological"):
        sides = {str(count): solving(count, method) for count in sizes}
        least, usual, most = in_turns(sides, bench.size(3, 1)).values()
        case = f"{sizes[1]:,} resources over 50 intervals, {method}"
        yield Line(case, f"{usual.shown(1)} s", target="at most 4 s", met=usual.median <= 4)
        for count, samples in ((sizes[0], least), (sizes[2], most)):
            ratio = f"{samples.median / count / (usual.median / sizes[1]):.2f} × the time for each"
            yield Line(f"growth: {count:,} resources", f"{samples.shown(1)} s", result=ratio)
    yield Line("me schedule, from CSV to CSV and page", f"{command_s(bench.folder, sizes[1]):.1f} s")
    for method, found in gaps(bench.size(20, 1), bench.size(24, 6)).items():
        yield Line(f"saving that {method} leaves of the optimum's, 4 resources", f"{Samples(found).shown(100)} %")
