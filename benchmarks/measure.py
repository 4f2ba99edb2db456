"""Timing of whole `me run` processes, and sides that take turns."""

import resource
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import psutil

ME = [sys.executable, "-m", "me"]


class Spent(NamedTuple):
    """The time of one side in one turn."""

    wall_s: float
    processor_s: float  # of all its threads and processes

    def per_step(self, before: "Spent", steps: int) -> "Spent":
        return Spent((self.wall_s - before.wall_s) / steps, (self.processor_s - before.processor_s) / steps)


def spent_here() -> Spent:
    """By this process so far."""
    return Spent(time.perf_counter(), time.process_time())


def spent_by_children() -> Spent:
    """By the processes that this one has started and that have ended."""
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return Spent(time.perf_counter(), usage.ru_utime + usage.ru_stime)


class Usage(NamedTuple):
    spent: Spent
    peak_mb: float  # of the run and its twin together


def run_me(scenario: Path, steps: int, watch_memory: bool = False, overrides: tuple[str, ...] = ()) -> Usage:
    """Everything from the start of Python to the report."""
    out = scenario.with_name("out")
    settings = [word for pair in (f"simulation.duration={steps}", *overrides) for word in ("--set", pair)]
    peak_bytes, before = 0, spent_by_children()
    with scenario.with_name("output.txt").open("w+") as output:
        process = subprocess.Popen(
            [*ME, "run", "--config", scenario, "--out", out, *settings], stdout=output, stderr=output
        )
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):
                for run in psutil.Process(process.pid).children():  # a fork, which shares the pages of its parent
                    peak_bytes = max(
                        peak_bytes, sum(each.memory_info().rss for each in [run, *run.children(recursive=True)])
                    )
            time.sleep(0.02)
        process.wait()
        spent = spent_by_children().per_step(before, 1)
        output.seek(0)
        if process.returncode != 0:
            raise SystemExit(f"{scenario} did not pass:\n{output.read()}")
    shutil.rmtree(out)
    return Usage(spent, peak_bytes / 1e6)


def further_step_s(scenario: Callable[[int], Path], short: int, long: int, *overrides: str) -> Callable[[], Spent]:
    """The cost of each further step: a long run less a short one, each with just the input that it needs."""
    paths = {steps: scenario(steps) for steps in (short, long)}

    def spent(steps: int) -> Spent:
        return run_me(paths[steps], steps, overrides=overrides).spent

    return lambda: spent(long).per_step(spent(short), long - short)


@dataclass(frozen=True)
class Samples:
    values: list[float]
    processor_s: list[float] = field(default_factory=list)  # where `values` are wall times and this is known too

    def add(self, value: float | Spent) -> None:
        if isinstance(value, Spent):
            self.processor_s.append(value.processor_s)
        self.values.append(value.wall_s if isinstance(value, Spent) else value)

    @property
    def median(self) -> float:
        return statistics.median(self.values)

    def shown(self, scale: float = 1e3) -> str:
        return f"{self.median * scale:.4g} ({min(self.values) * scale:.4g} to {max(self.values) * scale:.4g})"


def in_turns(sides: Mapping[str, Callable[[], float | Spent]], repeats: int) -> dict[str, Samples]:
    """Interleaved, so that a busy spell of the machine falls on all sides alike."""
    samples = {name: Samples([]) for name in sides}
    for _ in range(repeats):
        for name, side in sides.items():
            samples[name].add(side())
    return samples
