"""What the lines and transformers cost a DERMS that reads them, and one that does not."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import me
from benchmarks import studies
from benchmarks.bench import Bench, Line
from benchmarks.measure import in_turns
from me.derms.element_observer import ElementObserver
from me.edm.embedded.flows import Flows

# Its commands change at every step, so that every step is solved. The first steps are not timed.
_DERMS = """
import dataclasses, time, numpy as np, me

@dataclasses.dataclass
class Timed(me.DERMS):
    reads: bool = False

    def start(self, site):
        self.site, self.times = site, []

    def step(self, observation):
        self.times.append(time.perf_counter())
        if self.reads:
            observation.arrays.element_loading
        return me.Setpoints(np.full(len(observation.arrays.p_w), 500.0 * (len(self.times) % 2)))

    def close(self):
        self.site.log("step_s", {"median": np.median(np.diff(self.times[len(self.times) // 4 :]))})
"""


def elements(bench: Bench) -> Iterator[Line]:
    buses = studies.load_buses(studies.HOMES)[:: bench.size(1, 100)]
    batteries = {"type": "batteries", "count": len(buses), "at": buses}
    scenario = studies.write_scenario(bench.folder, studies.HOMES, der_sources=[batteries])
    (bench.folder / "timed.py").write_text(_DERMS)

    def side(reads: bool = False, offered: bool = True, **overrides: Any) -> Callable[[], float]:
        overrides |= {"simulation.duration": bench.size(600, 8), "derms": {"type": "timed.py:Timed", "reads": reads}}

        def step_s() -> float:
            with ExitStack() as patches:
                if not offered:
                    patches.enter_context(patch.object(Flows, "at", lambda *_: None))
                    patches.enter_context(patch.object(ElementObserver, "arrays", lambda *_: {}))
                run = me.run(scenario, out=bench.folder / "out", overrides=overrides)
            median_s = float(run.traces.value.item())
            shutil.rmtree(run.folder)
            return median_s

        return step_s

    late = [{"path": "elements", "delay": 5, "noise": 0.01}]
    sides = {
        "not read": (side(), 1.02),
        "not read, behind a link with delay and noise": (side(links=late), 1.15),
        "read as arrays": (side(reads=True), 1.25),
        "read as arrays, behind that link": (side(reads=True, links=late), 1.5),
    }
    samples = in_turns(
        {"peer": side(offered=False)} | {name: each for name, (each, _) in sides.items()}, bench.size(5, 1)
    )
    for name, (_, most) in sides.items():
        yield bench.line(f"960 homes, elements {name}; a run that offers none", samples[name], samples["peer"], most)
