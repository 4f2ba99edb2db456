import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, suppress

import psutil
import pytest

from me.hosting.child import Child

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux hands detached processes to the supervisor")

# Its own child has left the session, has lost its parent, and ignores SIGTERM.
FAMILY = """
import os, pickle, signal, sys, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
first = os.getpid()
if os.fork() == 0:
    os.setsid()
    if os.fork() == 0:
        os.write(1, pickle.dumps([first, os.getpid()]))
        time.sleep(100)
    os._exit(0)
signal.signal(signal.SIGTERM, signal.SIG_DFL)
sys.exit(pickle.load(sys.stdin.buffer))
"""
PARENT = """
import pathlib, sys, time
from me.hosting.child import Child
child = Child([sys.executable, "-c", sys.argv[1]], pipes="both", grace_s=0.1, scratch=pathlib.Path(sys.argv[2]))
try:
    print(child.pid, *child.receive(), flush=True)
    time.sleep(100)
except KeyboardInterrupt:
    child.send(7)
    print(child.wait())
"""


@pytest.fixture
def python():
    def start(code, **options):
        child = Child([sys.executable, "-c", code], **options)
        cleanup.callback(child.stop)
        return child

    with ExitStack() as cleanup:
        yield start


@pytest.fixture
def scratch(tmp_path):
    (tmp_path / "scratch/inner").mkdir(parents=True)
    return tmp_path / "scratch"


@pytest.fixture
def parent(scratch):
    """A process in the place of ME, alone in its group as under a terminal, and those that are below it."""
    with subprocess.Popen(
        [sys.executable, "-c", PARENT, FAMILY, scratch],
        stdout=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        try:
            yield process, list(map(int, process.stdout.readline().split()))
        finally:
            process.kill()


def is_running(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def all_end(pids):
    deadline = time.monotonic() + 20
    while any(map(is_running, pids)) and time.monotonic() < deadline:
        time.sleep(0.01)
    return not any(map(is_running, pids))


def test_it_runs_in_its_folder_with_its_environment_and_an_empty_input_and_prints_to_its_log(python, tmp_path):
    code = "import os, sys; print(os.getcwd(), os.environ['WORD'], repr(sys.stdin.read()), flush=True); sys.exit('bad')"
    with (tmp_path / "log").open("wb") as log:
        assert python(code, folder=tmp_path, environment={"WORD": "hello"}, log=log).wait() == 1
    assert (tmp_path / "log").read_text() == f"{tmp_path} hello ''\nbad\n"


def test_the_exit_code_is_a_shells(python):
    assert python("import os; os.kill(os.getpid(), 9)").wait() == 137
    assert Child(["/no/such/program"]).wait() == 127


def test_a_crash_is_told_with_no_grace_and_leaves_nothing(python, scratch):
    child = python(FAMILY, pipes="both", grace_s=100, scratch=scratch)
    pids = child.receive()
    assert (child.poll(), child.wait(0.01)) == (None, None)
    child.send(3)
    assert (child.wait(20), child.poll()) == (3, 3)
    assert not any(map(is_running, pids)) and not scratch.exists()
    child.send("to nobody")
    with pytest.raises(EOFError):
        child.receive()


def test_stop_kills_what_does_not_end_within_the_grace(python):
    child = python(FAMILY, pipes="both", grace_s=0.1)
    pids = child.receive()
    child.stop()
    assert not any(map(is_running, pids))


def test_stop_gives_it_time_to_end_in_order(python, tmp_path):
    code = """
import os, pickle, signal, time
signal.signal(signal.SIGTERM, signal.default_int_handler)
try:
    os.write(1, pickle.dumps("ready"))
    time.sleep(100)
finally:
    time.sleep(0.1)
    os.mkdir("goodbye")
    os._exit(0)
"""
    child = python(code, folder=tmp_path, pipes="both", grace_s=20)
    child.receive()
    child.stop()
    assert (tmp_path / "goodbye").exists() and child.poll() == 143


def test_nothing_is_left_when_its_parent_is_killed(parent, scratch):
    process, pids = parent
    assert [is_running(pid) for pid in pids] == [True] * 3
    process.kill()
    assert all_end(pids) and not scratch.exists()


def test_ctrl_c_reaches_its_parent_alone(parent):
    process, _ = parent
    os.killpg(process.pid, signal.SIGINT)
    assert process.communicate(timeout=20)[0] == b"7\n"


def test_it_ends_with_a_supervisor_that_is_killed(python, scratch):
    code = "import os, pickle, time; fork = os.fork(); fork and os.write(1, pickle.dumps([os.getpid(), fork]))"
    child = python(code + "; time.sleep(100)", pipes="both", scratch=scratch)
    first, fork = child.receive()
    os.kill(child.pid, signal.SIGKILL)
    assert all_end([first])
    assert child.wait() == 137
    assert all_end([fork]) and not scratch.exists()


def test_a_module_is_found_by_this_sys_path_and_may_be_sent_more_than_a_pipe_holds(tmp_path, monkeypatch):
    (tmp_path / "lib").mkdir()
    echo = "import pickle, sys; pickle.dump((sys.argv[1], pickle.load(sys.stdin.buffer)), sys.stdout.buffer)"
    (tmp_path / "lib/echo.py").write_text(echo)
    (tmp_path / "echo.py").write_text("raise SystemExit('the working folder is not on sys.path')")
    monkeypatch.syspath_prepend(tmp_path / "lib")
    child = Child.of_module("echo", "word", folder=tmp_path, pipes="both")
    child.send(bytes(2**20))
    assert child.receive() == ("word", bytes(2**20))
    child.stop()
