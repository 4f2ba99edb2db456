"""A real-time run whose devices are all polled over Modbus."""

import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import me
from benchmarks.bench import Bench, Line
from benchmarks.real_time import Kept, in_real_time
from benchmarks.studies import ROOT, write_scenario

PERIOD_S = 2.0


class Polled(NamedTuple):
    kept: Kept
    round_s: float  # of the slowest round
    polls_per_s: float


def poll(folder: Path, devices: int, seconds: int) -> Polled:
    client = [sys.executable, str(Path(__file__).with_name("modbus_client.py")), str(folder), str(PERIOD_S)]
    scenario = write_scenario(
        folder,
        ROOT / "models" / "ieee13" / "ieee13.dss",
        der_sources=[{"type": "batteries", "name": "bess", "count": devices, "at": [632, 671, 675]}],
        derms={"type": "external", "command": client, "protocols": [{"type": "sunspec"}]},
    )
    kept = in_real_time(scenario, seconds, folder / "out")
    run = me.load_run(kept.folder)
    last = run.ders[run.ders.time == run.ders.time.max()]
    assert run.passed and (last.p_w <= -100).all(), "not every device followed its set point"
    rounds_s = [float(line) for line in (folder / "rounds.txt").read_text().split()]
    polls_per_s = devices * len(rounds_s) / max(len(rounds_s) * PERIOD_S, (len(rounds_s) - 1) * PERIOD_S + rounds_s[-1])
    return Polled(kept, max(rounds_s), polls_per_s)


def modbus(bench: Bench) -> Iterator[Line]:
    devices = bench.size(1000, 10)
    found = poll(bench.folder, devices, bench.size(50, 4))
    shown = found.kept.shown()
    result = f"{found.polls_per_s:.0f} polls a second; a round of all takes at most {found.round_s:.2f} s"
    kept = found.kept.lag_s < 1 and found.round_s < PERIOD_S
    yield Line(f"{devices:,} SunSpec devices, each read and written every 2 s", shown, "", result, "real time", kept)
