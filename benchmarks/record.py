"""What the record of a DERMS adds to a step, and the room that a run takes."""

import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import me
from benchmarks import studies
from benchmarks.bench import Bench, Line
from benchmarks.cases import FLEET_W
from benchmarks.measure import Samples, in_turns
from me.core.edm_core import EDMCore
from me.derms.recording.recorder import Recorder


def _bytes_in(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def folder_size(bench: Bench) -> Iterator[Line]:
    """The demo's whole folder, with its baseline run, its record and its report."""
    overrides = {"simulation.duration": 6, "checks": None} if bench.tiny else {}
    run = me.run(studies.ROOT / "config" / "demo.yaml", out=bench.folder / "demo", overrides=overrides)
    size_mb = _bytes_in(run.folder) / 1e6
    yield Line("the run folder of the demo", f"{size_mb:.1f} MB", target="at most 30 MB", met=size_mb <= 30)


def record(bench: Bench) -> Iterator[Line]:
    """The reference DERMS follows a signal, so thousands of commands change at every step."""
    feeder = studies.HOMES if bench.tiny else studies.IEEE8500
    if not feeder.exists():
        yield Line("the record of 10,000 DERs", f"not run: {feeder} is missing")
        return
    scenario = studies.fleets(bench.folder / "study", feeder, bench.size(10_000, 40), 1e5 if bench.tiny else FLEET_W)
    steps, skipped, out = bench.size(700, 12), bench.size(100, 2), bench.folder / "out"
    processor_s: dict[bool, list[float]] = {True: [], False: []}
    sizes: dict[bool, int] = {}

    def side(recorded: bool) -> Callable[[], float]:
        def step_s() -> float:
            marks = []

            def progress(done: int, _: int) -> None:
                if done in (skipped, steps):
                    marks.append((time.perf_counter(), time.process_time()))

            with ExitStack() as stack:
                for method in () if recorded else ("sent", "end_step", "close"):
                    stack.enter_context(patch.object(Recorder, method, lambda *_: None))
                core = stack.enter_context(EDMCore(scenario, {"simulation.duration": steps, "checks": None}))
                core.run(out, progress, report=False)
            sizes[recorded] = _bytes_in(out)
            shutil.rmtree(out)
            wall_s, used_s = ((last - first) / (steps - skipped) for first, last in zip(*marks, strict=True))
            processor_s[recorded].append(used_s)
            return wall_s

        return step_s

    samples = in_turns({"me": side(True), "peer": side(False)}, bench.size(7, 1))
    case = "8500 nodes, 10,000 DERs, with the record; with none"
    yield bench.line(case, samples["me"], samples["peer"], most=1.1)
    yield bench.line("the same in processor time", Samples(processor_s[True]), Samples(processor_s[False]), most=1.1)
    yield Line("their folders", *(f"{sizes[each] / steps / 1e3:.0f} kB a step" for each in (True, False)))
