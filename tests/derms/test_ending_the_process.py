"""A DERMS in Python that ends the process, holds it up, or leaves something behind."""

import os
import pty
import signal
import subprocess
import sys
import textwrap
import threading
import xml.etree.ElementTree as xml
from contextlib import contextmanager

import psutil
import pytest

import me
from tests.puppet import wait_until
from tests.scenarios import ME, ROOT, START

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only on Linux does `me run` fork")

CASES = ROOT / "tests" / "cases" / "programs"
C_EXIT, SEGFAULT = "ctypes.CDLL(None).exit(0)", "ctypes.string_at(0)"
JUDGED = [{"type": "voltage", "max_pu": 1.1}]  # a run with no check is not called passed
FOREVER = "threading.Event().wait"


def derms(study, name="derms", timeout=30, checks=(), **code):
    """A scenario whose DERMS runs a line when it is `loaded`, or in a method. `step` runs its line at second 3."""
    lines = dict.fromkeys(["loaded", "__init__", "review_scenario", "start", "step", "close"], "pass") | code
    source = """
    import ctypes, os, re, signal, socket, subprocess, sys, threading, time, me
    from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
    {loaded}
    class D(me.DERMS):
        def __init__(self): {__init__}
        def review_scenario(self, context): {review_scenario}
        def start(self, site): {start}
        def step(self, observation):
            if observation.time == {third}: {step}
        def close(self): {close}
    """
    study.write(f"{name}.py", textwrap.dedent(source).format(third=START + 3, **lines))
    return study.scenario(f"{name}.yaml", derms={"type": f"{name}.py:D", "timeout": timeout}, checks=checks)


def failure(run):
    (verdict,) = run.checks
    assert (run.status, verdict.name, verdict.passed) == ("failed", "derms", False)
    return verdict.reason


def failures_of(study, *scenarios):
    """The reasons, of one `me run` that must fail each scenario with one message, and then pass a last one."""
    scenarios = [*scenarios, derms(study, "sound", checks=JUDGED)]
    done = study.me("run", *(f"--config={each}" for each in scenarios), "--out", "out", "--junit", "junit.xml")
    assert (done.returncode, done.stderr, done.stdout.count("FAILED")) == (1, "", len(scenarios) - 1), done
    assert f"1 of {len(scenarios)} scenarios passed" in done.stdout
    runs = [me.load_run(study.folder / "out" / each.stem) for each in scenarios[:-1]]
    junit = xml.parse(study.folder / "junit.xml")
    assert [each.text for each in junit.iter("failure")] == list(map(failure, runs))
    for run in runs:
        assert 'class="status failed"' in (run.folder / "report.html").read_text()
        assert all(getattr(run, table) is not None for table in run.tables)
        assert run.events.kind.tolist() == ["error"]
    return list(map(failure, runs))


@pytest.mark.parametrize(
    ("case", "reason"),
    [("ends_the_process", "ended the process with exit code 0, during D.step()"), ("hung_pool", "hung: D.step()")],
)
@pytest.mark.long
def test_the_cases_fail_and_the_command_ends(study, case, reason):
    assert reason in failures_of(study, CASES / case / "scenario.yaml")[0]


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("os._exit(7)", "ended the process with exit code 7"),
        (C_EXIT, "ended the process with exit code 0"),
        ("ctypes.CDLL(None)._exit(0)", "ended the process with exit code 0"),
        (SEGFAULT, "ended the process by signal 11 (Segmentation fault)"),
        ("sys.exit(0)", "raised SystemExit: 0"),
    ],
)
@pytest.mark.long
def test_wherever_it_ends_the_process_the_run_fails_and_the_next_scenario_runs(study, line, reason):
    places = ["loaded", "__init__", "review_scenario", "start", "step", "close"]
    reasons = failures_of(study, *(derms(study, f"in_{place}", **{place: line}) for place in places))
    assert [reason in each for each in reasons] == [True] * 6, reasons
    assert [f"D.{place}()" in each for place, each in zip(places[2:], reasons[2:], strict=True)] == [True] * 4
    assert [me.load_run(f"out/in_{place}").summary["steps"] for place in places] == [0, 0, 0, 0, 3, 6]
    assert reasons[4].startswith("at 2019-10-02T18:00:03Z")


@pytest.mark.long
def test_a_thread_of_its_own_that_ends_the_process_between_steps_fails_the_run(study):
    scenarios = []
    for name, line in {"python": "os._exit(0)", "c": C_EXIT, "abort": "os.abort()"}.items():
        scenarios.append(derms(study, name, start=f"threading.Timer(0.2, lambda: {line}).start()"))
        scenarios[-1].write_text(scenarios[-1].read_text().replace("duration: 6", "duration: 6\n  pace: 1"))
    assert ["from a thread of its own" in each for each in failures_of(study, *scenarios)] == [True] * 3


@pytest.mark.parametrize("place", ["loaded", "step"])
@pytest.mark.long
def test_a_hang_that_holds_pythons_lock_fails_the_run(study, place):
    scenario = derms(study, timeout=0.5, **{place: "ctypes.PyDLL(None).sleep(1000)"})
    assert "did not return within 0.5 s (derms.timeout)" in failures_of(study, scenario)[0]


@pytest.mark.long
def test_no_process_that_it_started_keeps_the_commands_output_open(study):
    start = "print(subprocess.Popen(['sleep', '1000']).pid, file=open('pid', 'w'), flush=True)"
    pool = "ProcessPoolExecutor(1).submit(time.sleep, 1000)"
    reasons = failures_of(study, derms(study, start=start, step=C_EXIT), derms(study, "pool", start=pool))
    assert "left 1 thread running" in reasons[1]
    assert not psutil.pid_exists(int((study.folder / "pid").read_text()))


@pytest.mark.long
def test_its_exit_handlers_run_and_cannot_change_the_exit_code(study):
    handlers = "import atexit; atexit.register(os._exit, 0); atexit.register(os.mkdir, 'goodbye')"
    assert "ZeroDivisionError" in failures_of(study, derms(study, loaded=handlers, step="1 / 0"))[0]
    assert (study.folder / "goodbye").exists()


@pytest.mark.long
def test_validate_does_not_pass_a_derms_that_ends_the_process(study):
    done = study.me("validate", "--config", derms(study, loaded=C_EXIT))
    assert done.returncode == 2 and "the DERMS ended the process with exit code 0, during the loading" in done.stderr


@pytest.mark.parametrize("line", ["os._exit(0)", C_EXIT, SEGFAULT])
@pytest.mark.long
def test_a_source_that_ends_the_process_is_an_error_and_not_the_dermss_failure(study, line):
    code = f"import ctypes, os, me\nclass S(me.DERSource):\n def ders(self): return []\n def power(self, time): {line}"
    study.write("source.py", code)
    sources = "der_sources=[{type: 'source.py:S'}]"
    done = study.me("run", "--config", derms(study), "--set", sources, "--out", "out", "--junit", "junit.xml")
    assert (done.returncode, len(done.stderr.splitlines()), "DERMS" in done.stderr) == (3, 1, False)
    assert (me.load_run("out").status, xml.parse("junit.xml").getroot().get("errors")) == ("error", "1")


@contextmanager
def within_a_step(study, wait="time.sleep(1000)", **options):
    command = [*ME, "run", "--config", derms(study, step=f"os.mkdir('there'); {wait}"), "--out", "out"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True, **options) as process:
        try:
            wait_until((study.folder / "there").exists)
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("number", "wait"),
    [
        (signal.SIGHUP, "time.sleep(1000)"),
        (signal.SIGTERM, "time.sleep(1000)"),
        (signal.SIGTERM, "ctypes.PyDLL(None).sleep(1000); ctypes.PyDLL(None).sleep(1000)"),
    ],
)
@pytest.mark.long
def test_sighup_and_sigterm_interrupt_a_run(study, number, wait):
    with within_a_step(study, wait, preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL)) as process:
        process.send_signal(number)
        said = process.communicate(timeout=25)[1]
    assert (process.returncode, said) == (130, "error: The run was interrupted.\n")
    assert me.load_run("out").status == "interrupted"


@pytest.mark.long
def test_under_nohup_sighup_is_ignored(study):
    nohup = {"preexec_fn": lambda: signal.signal(signal.SIGHUP, signal.SIG_IGN), "start_new_session": True}
    with within_a_step(study, "time.sleep(1)", **nohup) as process:
        os.killpg(process.pid, signal.SIGHUP)
        assert process.wait(60) == 0


@pytest.mark.long
def test_a_kill_from_outside_is_not_the_dermss_failure(study):
    with within_a_step(study) as process:
        psutil.Process(process.pid).children()[0].kill()
        said = process.communicate(timeout=60)[1]
    assert (process.returncode, me.load_run("out").status) == (3, "error")
    assert "killed by signal 9" in said


@pytest.mark.long
def test_the_run_dies_with_a_command_that_is_killed(study):
    with within_a_step(study) as process:
        process.kill()
        assert process.communicate(timeout=20)[1] == ""  # it returns once no process holds the pipe
    assert me.load_run("out").status == "running"


@pytest.mark.long
def test_a_breakpoint_reads_the_terminal(study):
    ours, theirs = pty.openpty()
    command = [*ME, "run", "--config", derms(study, checks=JUDGED, step="breakpoint(); pass")]
    terminal = {"stdin": theirs, "stdout": theirs, "stderr": theirs, "preexec_fn": lambda: os.login_tty(0)}
    with subprocess.Popen(command, **terminal) as process, os.fdopen(ours, "r+b", buffering=0) as screen:
        os.close(theirs)
        shown = b""
        for awaited, typed in ((b"(Pdb)", b"p observation.time + 1\n"), (b"1570039204", b"c\n"), (b"passed", b"")):
            while awaited not in shown:
                shown += screen.read(4096)
            screen.write(typed)
        assert process.wait(60) == 0


def test_in_the_callers_process_os_exit_fails_the_run_and_what_ran_is_kept(study):
    run = me.run(derms(study, step="os._exit(0)"))
    assert "ended the process with exit code 0, during D.step()" in failure(run)
    assert run.voltages.time.nunique() == 3
    with pytest.raises(me.InputError, match="the DERMS ended the process with exit code 0, during the loading"):
        me.run(derms(study, loaded="from os import _exit; _exit(0)"))


@pytest.mark.parametrize(
    "code",
    [
        {"step": C_EXIT},
        {"step": f"ThreadPoolExecutor(1).submit({FOREVER}).result()", "timeout": 0.2},
        {"start": "ProcessPoolExecutor(1).submit(time.sleep, 1000)"},
        {"loaded": f"threading.Thread(target={FOREVER}).start()"},
    ],
)
@pytest.mark.long
def test_a_program_that_calls_me_run_ends_and_not_with_0(study, code):
    program = f"import sys, me; sys.exit(not me.run({str(derms(study, **code))!r}).passed)"
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1 and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "start",
    [
        "threading.Thread(target=release.wait, name='poller').start()",
        "threading.Thread(target=lambda: threading.Thread(target=release.wait, name='poller').start()).start()",
        "ThreadPoolExecutor(1, 'poller').submit(release.wait)",
    ],
)
def test_a_thread_that_is_left_running_fails_the_run(study, monkeypatch, start):
    monkeypatch.setattr("me.derms.containment._GRACE_S", 0.1)
    monkeypatch.setattr("builtins.release", release := threading.Event(), raising=False)
    run = me.run(derms(study, start=start))
    release.set()
    assert 'left 1 thread running 0.1 s after D.close(): "poller' in failure(run)


def test_daemons_idle_pools_threads_that_soon_end_and_the_callers_own_are_harmless(study, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr("builtins.release", release, raising=False)
    start = "threading.Thread(target=release.wait, daemon=True).start(); self.pool = ThreadPoolExecutor(1)"
    scenario = derms(
        study, start=start, step="self.pool.submit(int); time.sleep(0.2)", close="threading.Timer(0.1, int).start()"
    )
    threading.Timer(0.1, lambda: threading.Thread(target=release.wait).start()).start()
    try:
        assert me.run(scenario).passed
    finally:
        release.set()
