"""Runs that are killed, interrupted, starved of room, or started two at once."""

import os
import random
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import partial
from threading import Barrier

import psutil
import pytest

import me
from me.core.edm_core import run_twin
from me.hosting.child import Child
from me.record.folder import claim_folder
from me.record.run import Run
from me.report import write_report
from tests.scenarios import ME, START

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")

long_case = partial(pytest.param, marks=pytest.mark.long)

WITH_A_TWIN = {
    "simulation__duration": "30d",
    "der_sources": [{"type": "batteries", "at": 675}],
    "derms": {"type": "proportional"},
    "model__topology": "topology.xml",
    "grid_operator__rules": [{"type": "feeder_head", "group": "g", "max_p_w": 1e7}],
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    """A killed run cannot remove OpenDSS's empty folder."""
    (tmp_path / "scratch").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "scratch"))
    return tmp_path / "scratch"


def wait_until(condition, every_s=0.002):
    deadline = time.monotonic() + 100
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(every_s)


@contextmanager
def running(scenario):
    with subprocess.Popen([*ME, "run", "--config", scenario, "--out", "out"], stderr=subprocess.PIPE) as process:
        try:
            yield process
        finally:
            process.kill()


def has_ended(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@pytest.mark.parametrize("seed", [long_case(0), 1, long_case(2)])
def test_a_run_killed_at_a_random_moment_opens_and_has_not_passed(study, seed):
    with running(study.scenario(simulation__duration="30d")):
        wait_until((study.folder / "out").exists)
        time.sleep(random.Random(seed).uniform(0, 0.5 * seed))
    run = me.load_run("out")
    assert (run.status, run.passed, run.checks) == ("running", False, [])
    for table in run.summary["tables"]:
        times = getattr(run, table).time.unique().tolist()
        assert table == "events" or times == list(range(START, START + len(times)))
    assert "was killed" in write_report(Run(run.folder)).read_text()


@pytest.mark.long
def test_what_ran_reaches_the_disk_even_if_the_run_then_hangs_until_it_is_killed(study):
    study.write(
        "hang.py",
        f"""
import time as wall, me
class Hang(me.DERSource):
    def ders(self): return []
    def power(self, time):
        wall.sleep(1000 * (time == {START + 4}))
        return []
""",
    )
    with running(study.scenario(der_sources=[{"type": "hang.py:Hang"}])):
        wait_until(lambda: (study.folder / "out").exists() and me.load_run("out").voltages.time.nunique() == 4, 0.1)
    assert (me.load_run("out").status, me.load_run("out").voltages.time.max()) == ("running", START + 3)


@pytest.mark.parametrize("ending", [signal.SIGINT, long_case(signal.SIGKILL)])
@pytest.mark.long
def test_the_twin_ends_with_the_run(study, ending):
    study.write("topology.xml", '<t><group name="g">675</group></t>')
    with running(study.scenario(**WITH_A_TWIN)) as process:
        wait_until(lambda: (study.folder / "out/twin/events.parquet").exists() or process.poll())
        fork, supervisor, twin = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(ending)
        process.send_signal(ending)  # as `timeout` does
        said = process.communicate(timeout=100)[1].decode()
    wait_until(lambda: all(map(has_ended, (fork, supervisor, twin))))
    assert me.load_run("out/twin").status == "interrupted"
    assert me.load_run("out").twin is None
    if ending == signal.SIGINT:
        assert (process.returncode, said) == (130, "error: The run was interrupted.\n")
        assert 'class="status interrupted"' in (study.folder / "out/report.html").read_text()


@pytest.mark.long
def test_the_twin_is_interrupted_even_if_its_signal_comes_within_a_finalizer(study):
    source = """
import signal, time as wall, me
class Lost:
    def __del__(self): signal.raise_signal(signal.SIGTERM)
class Source(me.DERSource):
    def ders(self): return []
    def power(self, time):
        Lost()
        wall.sleep(1)
        return []
"""
    study.write("lost.py", source)
    twin = Child.of_module("me.core.twin", pipes="input")
    twin.send((run_twin, (study.scenario(der_sources=[{"type": "lost.py:Source"}]), {}, study.folder / "twin"), 0))
    twin.wait(100)
    twin.stop()
    assert me.load_run("twin").status == "interrupted"


@pytest.mark.parametrize(
    "code",
    [
        "class Lost:\n    def __del__(self): interrupt()\nLost()\ntime.sleep(100)",
        long_case("try: interrupt()\nexcept KeyboardInterrupt: raise ImportError('numpy failed to import')"),
    ],
    ids=["dropped by a finalizer", "turned into another error"],
)
@pytest.mark.long
def test_an_interrupt_during_set_up_exits_130_whatever_a_library_makes_of_it(study, code):
    study.write("slow.py", "import signal, time\ndef interrupt(): signal.raise_signal(signal.SIGINT)\n" + code)
    done = study.me("run", "--config", study.scenario(der_sources=[{"type": "slow.py:Source"}]))
    assert (done.returncode, done.stderr) == (130, "error: The run was interrupted.\n")


@pytest.mark.long
def test_an_interrupt_while_opendss_compiles_exits_130(study, scratch):
    feeder = study.write("slow.dss", "New Circuit.slow\n" + "Redirect part.dss\n" * 1000)
    study.write("part.dss", "Solve\n" * 10_000)
    with running(study.scenario(model__feeder=feeder)) as process:
        wait_until(lambda: any(scratch.glob("me-*")))
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        said = process.communicate(timeout=100)[1]
    assert (process.returncode, said) == (130, b"error: The run was interrupted.\n")
    assert list(scratch.iterdir()) == []


@pytest.mark.parametrize(("room", "status"), [long_case(1000, None), (100_000, "error")])
@pytest.mark.long
def test_a_disk_that_takes_no_more_is_exit_3_with_the_cause(study, room, status):
    import resource

    scenario = study.scenario(
        simulation__duration="1d", der_sources=[{"type": "pv", "at": 675, "longitude_deg": -90, "count": 5}]
    )
    done = study.me(
        *("run", "--config", scenario, "--out", "out"),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)),
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},  # or Python would leave cut-off .pyc files behind
    )
    assert done.returncode == 3
    assert [("out" in line, "File too large" in line) for line in done.stderr.splitlines()] == [(True, True)]
    assert (me.load_run("out").status if (study.folder / "out").exists() else None) == status
    assert list(study.folder.rglob("*.tmp")) == []


@pytest.mark.parametrize("out", [None, "new", "empty"])
def test_runs_that_start_at_once_never_share_a_folder(study, out):
    def claim(number):
        together.wait()
        with suppress(me.InputError):
            return claim_folder(folder, "same", dict.fromkeys(["site.json", "summary.json"], b"%d" % number))

    together = Barrier(8)
    for attempt in range(10):
        folder = out and study.folder / f"{out}{attempt}"
        if out == "empty":
            folder.mkdir()
        with ThreadPoolExecutor(8) as pool:
            claimed = {number: got for number, got in enumerate(pool.map(claim, range(8))) if got}
        assert len(set(claimed.values())) == len(claimed) == (1 if out else 8)
        for number, got in claimed.items():
            assert [path.read_text() for path in got.iterdir()] == [str(number)] * 2
