"""What it costs to keep and judge an export limit at every meter."""

import subprocess
from collections.abc import Iterator
from pathlib import Path

import me
from benchmarks.bench import Bench, Line
from benchmarks.measure import ME, further_step_s
from benchmarks.studies import ROOT, write_scenario

_ALL_HOMES_W = 2e6  # about the feeder's own load, however many they are
_NOON = "2019-06-21T12:00Z"


def scenarios(folder: Path, homes: int) -> dict[str, Path]:
    """PV under clouds on every home, so that each step is solved. The limit binds in sun, and not in shade."""
    home_w = _ALL_HOMES_W / homes
    master = ROOT / "models" / "ieee13" / "ieee13.dss"
    arguments = ["model", "homes", str(master), "--homes", str(homes), "--home-w", str(home_w), "--out", str(folder)]
    subprocess.run([*ME, *arguments], check=True, capture_output=True)
    both = {
        "der_sources": [{"type": "pv", "customers": 1, "rated_w": [3 * home_w, 4 * home_w], "clouds": 0.3}],
        "derms": {"type": "proportional"},
        "simulation": {"start_time": _NOON, "duration": 1, "measurement_interval": 1},
    }
    limit = {"type": "export_limit", "limit_w": 0.5 * home_w, "begins": 0, "duration": "1h"}
    judged = {"grid_operator": {"services": [limit]}, "checks": [{"type": "service"}]}
    sides = {"with": both | judged, "without": both}
    return {side: write_scenario(folder / side, folder / "feeder.dss", **sections) for side, sections in sides.items()}


def export_limits(bench: Bench) -> Iterator[Line]:
    homes, short, long = bench.size(10_000, 40), bench.size(100, 35), bench.size(900, 40)
    paths = scenarios(bench.folder / "homes", homes)
    trial = me.run(paths["with"], out=bench.folder / "trial", overrides={"simulation.duration": short})
    assert trial.checks[0].figures["customers_bound"] > homes / 2, "the limit asks too little of the DERMS"
    sides = {side: further_step_s(lambda _, path=path: path, short, long) for side, path in paths.items()}
    yield bench.race("10,000 customers with PV, each under an export limit that is judged; no limit", sides, most=1.2)
