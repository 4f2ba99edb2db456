import logging
import os
import signal
import subprocess
import sys
import time
import xml.etree.ElementTree as xml
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import me
from me.cli import app
from tests.scenarios import IEEE13, ME, ROOT


@pytest.fixture
def cli(study, monkeypatch, caplog):
    """`me` in this process, since a new one takes a second to import it. What a command sets for good is undone."""
    caplog.set_level(logging.NOTSET, "me")

    def call(*words):
        monkeypatch.setattr("me.cli.terminal._verbose", [])
        monkeypatch.setattr(logging.getLogger("me"), "handlers", [])
        result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
        return SimpleNamespace(returncode=result.exit_code, stdout=result.stdout, stderr=result.stderr)

    return call


def test_help_imports_nothing_heavy(study):
    imports = subprocess.run([sys.executable, "-X", "importtime", *ME[1:], "--help"], capture_output=True, text=True)
    assert "validate" in imports.stdout
    loaded = {line.rpartition("|")[2].strip() for line in imports.stderr.splitlines()}
    assert not loaded & {"numpy", "pandas", "pyarrow", "altdss", "pydantic", "lxml", "rich"}


@pytest.mark.long
def test_init_writes_a_study_that_passes_and_never_overwrites_it(study, cli):
    assert cli("init", "my study").returncode == 0
    assert "is valid: 600 steps" in cli("validate", "--config", "my study/scenario.yaml").stdout
    assert not (study.folder / "runs").exists()
    result = study.me("run", "--config", "my study/scenario.yaml")
    assert (result.returncode, result.stderr) == (0, "")
    assert "starter passed: 600 steps" in result.stdout
    study.write("my study/scenario.yaml", "mine")
    assert cli("init", "my study").returncode == 2
    assert (study.folder / "my study/scenario.yaml").read_text() == "mine"


def test_several_scenarios_each_get_a_folder_a_junit_suite_and_the_worst_exit_code(study, cli):
    study.scenario("good.yaml", name="a <b> & \x1b[2J", checks=[{"type": "voltage", "max_pu": 1.1}])
    study.scenario("failing.yaml", checks=[{"type": "voltage"}])
    study.scenario("bad.yaml", simulaton=1)
    both = ["run", "--config", "good.yaml", "--config", "failing.yaml"]
    assert cli(*both).returncode == 1
    result = cli(*both, "--config", "bad.yaml", "--out", "out", "--junit", "ci/junit.xml")
    assert result.returncode == 2
    assert "FAILED voltage: " in result.stdout
    assert "\x1b" not in result.stdout
    assert [me.load_run(f"out/{name}").status for name in ("good", "failing")] == ["passed", "failed"]
    suites = xml.parse("ci/junit.xml").getroot()
    assert [suites.get(total) for total in ("tests", "failures", "errors")] == ["3", "1", "1"]
    assert suites[0].get("name") == "a <b> & \\x1b[2J"
    assert "left 0.95 to 1.05 pu" in suites[1].find("testcase/failure").get("message")


def test_an_error_is_one_message_and_a_traceback_needs_verbose(study, cli):
    arguments = ["validate", "--config", study.scenario(), "--set", "simulation.pace=slow"]
    quiet = cli(*arguments)
    assert (quiet.returncode, quiet.stderr.count("\n")) == (2, 1)
    assert "key simulation.pace (set from outside the file)" in quiet.stderr
    assert "Traceback" in cli(*arguments, "--verbose").stderr


def test_compare_exits_by_whether_the_runs_agree(study, cli):
    for name, watts in (("a", 1000), ("b", 1100)):
        me.run(study.scenario(der_sources=study.replay(der=("675", {0: 1000, 2: watts}))), out=name)
    assert cli("compare", "a", "a").returncode == 0
    differing = cli("compare", "a", "b")
    assert differing.returncode == 1
    assert "the first is at 2019-10-02T18:00:02Z in ders, der: p_w is 1000 in a and 1100 in b" in differing.stdout
    assert cli("compare", "a", "b", "--tolerance", "0.1").returncode == 0
    assert cli("compare", "a", "nowhere").returncode == 2


def test_model_show_gives_the_published_figures(cli):
    shown = cli("model", "show", IEEE13 / "ieee13.dss").stdout
    for part in ("4.16 kV (14), 0.48 kV (1)", "rated 3.466 MW and 2.102 Mvar", "3.577 MW", "losses of 111"):
        assert part in shown
    assert "611 C 4.16 kV 170 kW and 80 kvar 0.97" in " ".join(shown.split())


@pytest.mark.parametrize("interrupt", [pytest.param(signal.SIGINT, marks=pytest.mark.long), signal.SIGTERM])
def test_an_interrupt_exits_130_and_keeps_what_ran(study, interrupt):
    scenario = study.scenario(simulation__duration="1h", simulation__pace=20)
    with subprocess.Popen([*ME, "run", "--config", scenario, "--out", "out"], stderr=subprocess.PIPE) as process:
        deadline = time.monotonic() + 60
        while not (study.folder / "out/events.parquet").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        time.sleep(0.5)
        process.send_signal(interrupt)
        assert b"Traceback" not in process.communicate(timeout=30)[1]
    run = me.load_run("out")
    assert (process.returncode, run.status) == (130, "interrupted")
    assert run.voltages.time.nunique() >= run.summary["steps"] - 1 > 0


@pytest.mark.long
def test_a_terminal_gets_a_progress_bar(study):
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    command = [*ME, "run", "--config", study.scenario(simulation__pace=100)]
    subprocess.run(command, stdout=subprocess.DEVNULL, stderr=terminal, check=True, env=os.environ | {"TERM": "xterm"})
    assert b"6/6" in os.read(screen, 65536)


def test_the_shipped_input_is_what_its_generator_writes():
    generator = {"__name__": "generator"}
    exec((ROOT / "der_inputs/generate.py").read_text(), generator)
    for name, content in generator["FILES"].items():
        assert content() == (ROOT / "der_inputs" / name).read_text()


@pytest.mark.long
def test_a_reader_that_closes_the_pipe_does_not_change_the_exit_code(study):
    scenario = study.scenario(checks=[{"type": "voltage", "max_pu": 1}])
    with subprocess.Popen(
        [*ME, "run", "--config", scenario], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 1)
