import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import me
from me.studies.job_bundle import pack, run_from, write_files
from me.studies.records import Job
from tests.scenarios import ME, ROOT, START, TWO_BUSES, Study
from tests.studies.aids import bare, small, source


def wait_for(condition):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


def has_ended(pid):
    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def cluster(tmp_path_factory):
    """A `dask scheduler` and two `dask worker`s on loopback, each in a folder of its own."""
    processes = []

    def start(command, *words):
        folder = tmp_path_factory.mktemp(command)
        words += ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        environment = os.environ | {"PYTHONPATH": str(ROOT), "TMPDIR": str(folder)}
        call = [sys.executable, "-m", "dask", command, *words]
        processes.append(subprocess.Popen(call, cwd=folder, env=environment, stderr=subprocess.DEVNULL))
        return folder

    try:
        file = start("scheduler", "--port", "0", "--scheduler-file", "scheduler.json") / "scheduler.json"
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for _ in range(2):
            start("worker", address, "--nthreads", "1", "--no-nanny")
        yield address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.long
def test_the_table_is_the_same_on_one_worker_on_two_and_on_a_cluster_that_loses_one(study, sweep, cluster):
    address, workers = cluster
    caught = study.folder / "caught"
    first_run_on_the_cluster_hangs = f"""
if "mirror" in __file__ and time == {START + 50}:
    try:
        os.symlink(str(os.getpid()), "{caught}")
        clock.sleep(600)
    except FileExistsError:
        pass
"""
    batteries = {"type": "batteries", "count": 5, "at": "group-1", "soc": [0.4, 0.9]}
    small(study, der_sources=[batteries, source(study, first_run_on_the_cluster_hangs)])
    words = "--set", "links.0.drop=0.5", "--vary", "links.0.delay=10,40", "--seeds", "2"
    one, two = (sweep(*words, "--workers", count, out=count) for count in "12")

    def kill_its_worker():
        run = psutil.Process(int(wait_for(lambda: caught.is_symlink() and caught.readlink().name)))
        (worker,) = (worker for worker in workers if worker.pid in [parent.pid for parent in run.parents()])
        worker.kill()
        wait_for(lambda: has_ended(run.pid))

    with ThreadPoolExecutor(1) as thread:
        killing = thread.submit(kill_its_worker)
        far = sweep(*words, "--scheduler", address, out="far")
        killing.result()
    assert one.table.status.tolist() == ["passed", "passed", "failed", "failed"]
    assert len({(each.folder / "table.csv").read_bytes() for each in (one, two, far)}) == 1
    here, there = (me.load_run(each.folder / one.table.run[1]) for each in (one, far))
    pd.testing.assert_frame_equal(here.twin.fleets, there.twin.fleets)
    assert here.summary["inputs"] == there.summary["inputs"]
    assert sweep(*words, out="far").summary["reused"] == 4


PROGRAM = """
import json, os, sys, urllib.request
from pathlib import Path
from lib import scale
command = {"bess-1": {"p_w": scale * json.loads(Path(sys.argv[1].partition("=")[2]).read_text())}}
opener, done = urllib.request.build_opener(urllib.request.ProxyHandler({})), False
while not done:
    body, headers = json.dumps({"commands": command}).encode(), {"Content-Type": "application/json"}
    done = json.load(opener.open(urllib.request.Request(os.environ["ME_URL"] + "/v1/step", body, headers)))["done"]
"""


def test_all_that_a_run_needs_travels_with_it(tmp_path, runners):
    """The user's files are removed before the run, so it can have only what was packed."""
    home = Study(tmp_path / "home")
    home.write("grids/v2/lines.dss", TWO_BUSES.split("New Load")[0])
    home.write("grids/shapes/day.csv", "1\n0.5\n")
    rest = home.write("far away/rest.dss", "New Load" + TWO_BUSES.split("New Load")[1])
    shape = "New Loadshape.day npts=2 mult=(file=../shapes/day.csv)"
    home.write("grids/v2/master.dss", f'Redirect LINES.dss\n{shape}\nRedirect "{rest}"\n')
    (home.folder / "latest").symlink_to("grids/v2")
    home.replay(replayed=("end", {0: 700}))
    own = source(home, "return [WATTS + int(Path(__file__).with_name('more.txt').read_text())]")
    home.write("code/own.py", "from parts.watts import WATTS\n" + (home.folder / "own.py").read_text())
    home.write("code/parts/watts.py", "WATTS = 40")
    home.write("code/more.txt", "2")
    home.write(
        "study/kit/sources.py", "from .base import *\nclass Kit(Own):\n  def ders(self): return [me.DER('kit', 'end')]"
    )
    home.write("study/kit/base.py", (home.folder / "own.py").read_text().replace("WATTS +", "1 +"))
    home.write("study/kit/more.txt", "8")
    home.write("program/derms.py", PROGRAM)
    home.write("program/lib.py", "scale = 3")
    config = home.scenario(
        "study/scenario.yaml",
        model__feeder="../latest/master.dss",
        der_sources=[
            {"type": "historical", "path": home.folder / "input"},
            own | {"type": f"{home.folder}/code/own.py:Own"},
            {"type": "kit.sources:Kit"},
            {"type": "batteries", "name": "bess", "count": 1, "at": "end"},
        ],
        derms={
            "type": "http",
            "command": ["python", "../program/derms.py", f"--gain={home.write('gain.json', '500')}"],
        },
    )
    bundle = pack(runners.do("preview", config, {}).value.inputs)
    shutil.rmtree(home.folder)

    ending, files = run_from(
        bundle, None, Job(config, {}, tmp_path / "run", cwd=home.folder), tmp_path / "far", runners
    )
    write_files(tmp_path / "run", files)
    run = me.load_run(tmp_path / "run")
    assert ending.error is None and run.passed, run.checks
    assert run.ders.groupby("der", observed=True).requested_p_w.last().to_dict() == {
        "replayed": 700,
        "own": 42,
        "kit": 9,
        "bess-1": 1500,
    }
    assert str(rest) in run.summary["inputs"] and home.folder / "code/more.txt" in ending.read
    assert not any(b"far/mirror" in content for content in files.values())


@pytest.mark.long
def test_ctrl_c_keeps_the_finished_runs_and_leaves_no_process(study, sweep):
    bare(
        study,
        "if mode == 'slow' and not os.path.islink('.pid'):\n  os.symlink(str(os.getpid()), '.pid'); clock.sleep(600)",
    )
    words = ["--vary", "der_sources.0.mode=quick,slow"]
    command = [*ME, "sweep", "--config", "scenario.yaml", "--out", "out", "--workers", "1"]
    sweep("--vary", "der_sources.0.mode=quick")
    with subprocess.Popen([*command, *words], stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            wait_for((study.folder / ".pid").is_symlink)
            assert "in use by another sweep" in sweep(*words).said
        finally:
            process.send_signal(signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert (process.returncode, errors) == (130, "error: The run was interrupted.\n")
    wait_for(lambda: has_ended(int((study.folder / ".pid").readlink().name)))
    assert json.loads((study.folder / "out/summary.json").read_text())["status"] == "interrupted"
    assert pd.read_csv(study.folder / "out/table.csv").status.tolist() == ["passed"]
    again = sweep(*words)
    assert (again.code, again.summary["reused"], len(again.table)) == (0, 1, 2)


@pytest.mark.parametrize(
    ("derms", "cause"),
    [
        ({"type": "external", "protocols": [{"type": "sunspec"}]}, "the DERMS is started outside ME"),
        ({"type": "proportional", "protocols": [{"type": "sunspec", "port": 0}]}, ""),
        ({"type": "proportional", "protocols": [{"type": "code/quiet.py:Quiet", "port": 5020}]}, "port is fixed"),
    ],
)
@pytest.mark.long
def test_a_protocol_ties_its_runs_and_brings_its_folder(study, runners, derms, cause):
    quiet = "import me\nclass Quiet(me.Protocol):\n  def __init__(self, port): pass\n  def start(self, *_): return {}"
    study.write("code/quiet.py", quiet + "\n  def show(self, observation): pass")
    registers = study.write("code/map.txt", "40000")
    sources = [{"type": "batteries", "at": "675"}]
    seen = runners.do("preview", study.scenario(derms=derms, der_sources=sources, simulation__pace=10), {}).value
    assert not seen.errors and cause in seen.alone and bool(cause) == bool(seen.alone)
    assert (registers.resolve() in seen.inputs.beside) == ("port" in cause)
