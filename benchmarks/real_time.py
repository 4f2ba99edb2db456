"""How well a run with steps of a second keeps real time."""

import time
from pathlib import Path
from typing import Any, NamedTuple

from me.core.edm_core import EDMCore


class Kept(NamedTuple):
    lag_s: float  # of the latest step
    cores: float  # that ME used
    folder: Path

    def shown(self) -> str:
        return f"steps up to {self.lag_s * 1e3:.0f} ms late, on {self.cores:.0%} of a core"


def in_real_time(scenario: Path, seconds: int, folder: Path) -> Kept:
    ticks: list[tuple[float, float]] = []

    def tick(*_: Any) -> None:
        ticks.append((time.monotonic(), time.process_time()))

    with EDMCore(scenario, {"simulation.duration": seconds, "simulation.pace": "realtime"}) as core:
        core.run(folder, tick, report=False)
    lag_s = max(moment - ticks[0][0] - step for step, (moment, _) in enumerate(ticks))
    return Kept(lag_s, (ticks[-1][1] - ticks[0][1]) / (ticks[-1][0] - ticks[0][0]), folder)
