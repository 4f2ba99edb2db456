"""What a run costs besides its steps: to start, and to post many services."""

import io
import os
import resource
import shutil
import subprocess
import tarfile
import time
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import yaml

from benchmarks.bench import Bench, Line
from benchmarks.measure import ME, Samples, in_turns
from benchmarks.studies import ROOT

RELEASE = "44898d4"  # whose start is to be halved
_START = 1_570_039_200
_EVERY_S = 4  # between two services, each of which lasts a step less
_IEEE13 = ROOT / "models" / "ieee13"


class _Timed:
    """Whole `me run` processes of one scenario. A call gives the processor time of one, and notes its wall time."""

    def __init__(self, scenario: Path, code: Path = ROOT) -> None:
        # As a user has it: with bytecode cached, and with no limit on threads.
        unset = ("PYTHONDONTWRITEBYTECODE", "OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS")
        environment = {name: value for name, value in os.environ.items() if name not in unset}
        self._out, self.wall = scenario.with_name("out"), Samples([])
        command = [*ME, "run", "--config", scenario, "--out", self._out]
        self._run = partial(subprocess.run, command, cwd=code, env=environment, capture_output=True, text=True)

    def __call__(self) -> float:
        before_s, began = _children_s(), time.perf_counter()
        done = self._run()
        self.wall.values.append(time.perf_counter() - began)
        if done.returncode != 0:
            raise SystemExit(f"{done.args} did not pass:\n{done.stdout[-2000:]}{done.stderr}")
        shutil.rmtree(self._out)
        return _children_s() - before_s

    def warmed(self) -> "_Timed":
        self()
        self.wall.values.clear()
        return self

    def shown(self, processor: Samples) -> str:
        return f"{processor.shown(1)} s of processor time, {self.wall.median:.3g} s of wall time"


def _children_s() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def _scenario(path: Path, steps: int, **sections: Any) -> Path:
    keys = {"model": {"feeder": str(_IEEE13 / "ieee13.dss")}, "simulation": {"start_time": _START, "duration": steps}}
    path.write_text(yaml.safe_dump(keys | sections))
    return path


def _posting(folder: Path, number: int, listed: bool, sections: Mapping[str, Any]) -> Path:
    """Services that ask six batteries in turn to charge and to discharge."""
    asked = [(_START + _EVERY_S * each, (-1) ** each * 5000) for each in range(number)]
    if listed:
        window = {"type": "power_change", "group": "group-1", "duration": _EVERY_S - 1}
        operator: dict[str, Any] = {"services": [window | {"begins": at, "power_w": power} for at, power in asked]}
    else:
        entries = (
            f"<service><group_id>1</group_id><service_type>Energy</service_type><power>{power}</power>"
            f"<start_time>{at}</start_time><interval_duration>{_EVERY_S - 1}</interval_duration></service>\n"
            for at, power in asked
        )
        (folder / f"{number}.xml").write_text(f"<services>\n{''.join(entries)}</services>\n")
        operator = {"schedule": f"{number}.xml"}
    return _scenario(
        folder / f"{number}.yaml",
        _EVERY_S * number,
        model={"feeder": str(_IEEE13 / "ieee13.dss"), "topology": str(_IEEE13 / "topology.xml")},
        der_sources=[{"type": "batteries", "count": 6, "at": "group-1", "rated_w": 5000, "capacity_wh": 100_000}],
        grid_operator=operator | sections.get("grid_operator", {}),
        **{name: section for name, section in sections.items() if name != "grid_operator"},
    )


def services(bench: Bench) -> Iterator[Line]:
    """Start-up is the time of a run that posts one service."""
    judged = {"derms": {"type": "proportional"}, "checks": [{"type": "service", "response_time": 1}]}
    studies = {
        "from a schedule file": (False, {}),
        "from grid_operator.services, with a DERMS and a check": (True, judged),
        "from a schedule file, each written at once to grid_operator.output": (
            False,
            {"grid_operator": {"output": "posted.xml"}},
        ),
    }
    few, many = bench.size(400, 2), bench.size(4000, 20)
    for name, (listed, sections) in list(studies.items())[bench.size(0, 1) : bench.size(3, 2)]:
        sides = {str(number): _Timed(_posting(bench.folder, number, listed, sections)) for number in (1, few, many)}
        if not bench.tiny:
            sides["1"].warmed()
        one, ours_few, ours_many = in_turns(sides, bench.size(3, 1)).values()
        ratio = ours_many.median / ours_few.median
        beyond = (ours_many.median - one.median) / (ours_few.median - one.median)
        yield Line(
            f"{many:,} services {name}; {few:,}",
            sides[str(many)].shown(ours_many),
            sides[str(few)].shown(ours_few),
            f"{ratio:.1f} ×, and {beyond:.1f} × without start-up",
            "at most 12 ×",
            ratio <= 12,
        )


def smallest_run(bench: Bench) -> Iterator[Line]:
    case = f"five steps of the 13-node feeder, with the report; the release {RELEASE}"
    archive = shutil.which("git") and subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True).stdout
    if not archive:
        yield Line(case, "not run: the release is not in this copy's history")
        return
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(bench.folder / "release", filter="data")
    scenario = _scenario(bench.folder / "smallest.yaml", 5)
    sides = {"me": _Timed(scenario), "release": _Timed(scenario, bench.folder / "release")}
    ours, theirs = in_turns(
        {name: side if bench.tiny else side.warmed() for name, side in sides.items()}, bench.size(9, 1)
    ).values()
    ratio = ours.median / theirs.median
    shown = sides["me"].shown(ours), sides["release"].shown(theirs)
    yield Line(case, *shown, f"{ratio:.2f} ×", "at most 0.5 ×", ratio <= 0.5)
