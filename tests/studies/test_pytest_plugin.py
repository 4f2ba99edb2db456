"""The pytest plugin, in a pytest of its own that finds it by the entry point in pyproject.toml."""

import os
import signal
import subprocess
import sys
import time
import tomllib
from types import SimpleNamespace

import psutil
import pytest
from lxml import etree

import me
from me.studies.pytest_plugin.cases import cases_of
from tests.scenarios import ROOT
from tests.studies.versions import LATER, PEAK, RULE, SERVICE, write_scenario

VOLTAGE = {"type": "voltage"}
long = pytest.mark.long


@pytest.fixture
def command(study, monkeypatch):
    ((name, module),) = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["entry-points"][
        "pytest11"
    ].items()
    study.write(".site/plugin-0.dist-info/METADATA", "Name: plugin\nVersion: 0\n")
    study.write(".site/plugin-0.dist-info/entry_points.txt", f"[pytest11]\n{name} = {module}\n")
    study.write("pytest.ini", "[pytest]\n")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(study.folder / ".site"), str(ROOT)]))
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    return [sys.executable, "-m", "pytest", "-p", name, "--basetemp=.tmp", "--junitxml=junit.xml"]


@pytest.fixture
def run_pytest(study, command):
    def run(*words):
        done = subprocess.run([*command, *words], capture_output=True, text=True, timeout=200)
        ended = SimpleNamespace(code=done.returncode, said=done.stdout + done.stderr, cases={}, texts={})
        for case in etree.parse(study.folder / "junit.xml").iter("testcase"):
            name = f"{case.get('classname').partition('.')[0]}::{case.get('name')}"
            ended.cases[name], ended.texts[name] = case[0].tag if len(case) else "passed", "".join(case.itertext())
        return ended

    return run


def names(study, *overrides, **keys):
    return [case.name for case in cases_of(write_scenario(study, **keys), overrides)]


def test_the_cases_are_named_as_the_verdicts_are(study):
    study.write("signal.csv", "Time,power_w\n2019-10-02T18:00:42Z,500\n2019-10-02T18:00:48Z,0\n")
    study.write(
        "s.xml",
        "<services><service2><group_id>1</group_id><start_time>1570039202</start_time><power>9</power></service2></services>",
    )
    checks = [SERVICE, SERVICE | {"name": "late", "services": "evening"}, SERVICE | {"name": "all"}]
    keys = {
        "services": [PEAK, LATER | {"name": "Evening"}],
        "grid_operator__schedule": "s.xml",
        "grid_operator__signals": [{"path": "signal.csv", "group": "group-1"}],
        "checks": [*checks, {"type": "tracking"}, VOLTAGE, VOLTAGE],
    }
    run, *foreseen = names(study, **keys)
    verdicts = [check.name for check in me.run("scenario.yaml").checks]
    assert (run, sorted(foreseen)) == ("run", sorted(verdicts))
    assert {"service3", "late", "all, service2", "tracking of service4", "voltage 2"} < set(verdicts)


def test_a_check_has_a_case_of_its_own_for_what_cannot_be_foreseen(study):
    assert names(study, grid_operator__rules=[RULE]) == ["run", "service", "service1"]
    assert names(study, "checks.0={type: mine.py:Own}", "checks.1={type: comfort, name: run}") == [
        "run",
        "Own",
        "run 2",
    ]
    assert names(study, checks=[{"type": "protocol", "rules": ["schema", "readings"]}]) == ["run", "schema", "readings"]
    assert names(study, grid_operator__schedule="missing.xml") == ["run", "service"]
    for broken in ("checks=5", "checks=[1]", "checks.9.a=1", "checks={", "grid_operator=[1]"):
        assert names(study, broken) == ["run"]


@long
def test_a_project_without_scenarios_does_not_notice_it(study, run_pytest):
    for name in ("test_other.yaml", "scenario.yaml", "config.yml"):
        study.write(name, "model: {layers: [")
    loaded = "{name for name in sys.modules if name.partition('.')[0] in ('me', 'numpy', 'yaml', 'typer')}"
    study.write(
        "test_it.py", f"import sys\ndef test(): assert {loaded} == {{'me', 'me.studies', 'me.studies.pytest_plugin'}}"
    )
    done = run_pytest()
    assert (done.code, done.cases) == (0, {"test_it::test": "passed"}), done.said
    assert "not found" in run_pytest("config.yml").said


@long
def test_collecting_runs_nothing_and_loads_no_code_of_the_users(study, run_pytest):
    for file in ("peak.me.yaml", "named.yaml", "own/by_ini.yaml"):
        write_scenario(study, file, checks=[SERVICE, {"type": "mine.py:Own"}])
    study.write("mine.py", "open('loaded', 'w')")
    study.write("conftest.py", "import sys\ndef pytest_sessionfinish(): print('solver:', 'dss' in sys.modules)")

    def collected(*words):
        said = run_pytest("--collect-only", "-q", *words).said
        assert "solver: False" in said
        return [line for line in said.splitlines() if "::" in line]

    assert collected() == ["peak.me.yaml::run", "peak.me.yaml::service1", "peak.me.yaml::Own"]
    assert collected("named.yaml::service1") == ["named.yaml::service1"]
    assert collected("-o", "me_scenarios=own/*.yaml", "-k", "run") == ["own/by_ini.yaml::run"]
    assert not [*study.folder.rglob("summary.json"), *study.folder.rglob("loaded")]


@long
@pytest.mark.parametrize("words", [[], ["-p", "xdist", "-n", "2"]], ids=["alone", "xdist"])
def test_each_verdict_is_a_case_and_the_scenario_runs_once(study, run_pytest, words):
    derms = {"gives_up": 35, "tally": str(study.folder / "tally")}
    write_scenario(study, "peak.me.yaml", [PEAK, LATER], [SERVICE, VOLTAGE], derms)
    done = run_pytest("--me-out=kept", *words)
    cases = {"peak::run": "passed", "peak::service1": "passed", "peak::service2": "failure", "peak::voltage": "passed"}
    assert (done.code, done.cases) == (1, cases), done.said
    assert (study.folder / "tally").read_text() == "x"
    run = me.load_run("kept/peak")
    assert "gave up after 5 s" in run.checks[1].reason
    for part in (run.checks[1].reason, "outside_s = 5", f"Report: {run.folder / 'report.html'}"):
        assert part in done.texts["peak::service2"]


@long
def test_keys_can_be_set_and_an_earlier_run_is_never_taken_for_this_one(study, run_pytest):
    write_scenario(study, "peak.me.yaml", checks=[SERVICE, VOLTAGE])
    assert run_pytest("--me-out=kept", "-k", "service1").cases == {"peak::service1": "passed"}
    done = run_pytest("--me-out=kept", "--me-set=derms.share=0", "--me-set=checks.2={type: comfort}", "-k", "not run")
    assert done.cases == {"peak::service1": "failure", "peak::voltage": "passed", "peak::comfort": "passed"}
    assert [me.load_run(f"kept/{name}").passed for name in ("peak", "peak-2")] == [True, False]


@long
def test_verdicts_that_only_the_run_shows_are_not_lost(study, run_pytest):
    write_scenario(study, "rule.me.yaml", [], derms={"share": 0}, grid_operator__rules=[RULE])
    write_scenario(study, "unposted.me.yaml", checks=[SERVICE | {"services": ["service1", "nowhere"]}])
    write_scenario(study, "withdrawn.me.yaml", [PEAK, LATER | {"notice": 5, "cancelled": 31}])
    collapse = [{"type": "load", "scale": 500, "time": 45}]
    stiff = study.write("stiff.dss", (study.folder / "small.dss").read_text() + "Edit Load.town vminpu=0 vlowpu=0\n")
    write_scenario(study, "flow.me.yaml", disturbances=collapse, model__feeder=stiff)
    done = run_pytest()
    assert done.cases == {
        "flow::run": "failure",
        "flow::service1": "failure",
        "rule::run": "passed",
        "rule::service": "failure",
        "unposted::run": "passed",
        "unposted::service1": "failure",
        "withdrawn::run": "passed",
        "withdrawn::service1": "passed",
        "withdrawn::service2": "skipped",
    }, done.said
    assert "power flow: 5 of 50 steps did not solve" in done.texts["flow::service1"]
    assert "service1: group-1" in done.texts["rule::service"]
    assert "nowhere was never posted" in done.texts["unposted::service1"]


@long
def test_no_trouble_shows_as_green(study, run_pytest):
    endings = {"raises": "1 / 0", "exits": "ctypes.CDLL(None)._exit(0)", "killed": "os.kill(os.getpid(), 9)"}
    for name, ends in endings.items():
        write_scenario(study, f"{name}.me.yaml", derms={"ends": ends})
    write_scenario(study, "unjudged.me.yaml", checks=[])
    write_scenario(study, "mistyped.me.yaml", simulation__pace="slow")
    study.write("broken.yaml", "model: {feeder: [")
    done = run_pytest(*sorted(path.name for path in study.folder.glob("*.yaml")))
    assert done.code == 1
    by_scenario = {}
    for name, outcome in done.cases.items():
        by_scenario.setdefault(name.partition("::")[0], []).append(outcome)
    assert by_scenario == {
        "broken": ["error"],
        "exits": ["failure", "failure"],
        "killed": ["error", "error"],
        "mistyped": ["error", "error"],
        "raises": ["failure", "failure"],
        "unjudged": ["failure"],
    }, done.said
    assert "ZeroDivisionError" in done.texts["raises::service1"]
    assert "Nothing was judged" in done.texts["unjudged::run"]
    assert '"slow" is not a pace' in done.texts["mistyped::service1"]
    assert "this is not YAML" in done.texts["broken::run"]


@long
def test_an_interrupt_ends_the_scenario_too(study, command):
    write_scenario(study, "peak.me.yaml", simulation__pace="realtime", derms={"tally": str(study.folder / "tally")})
    with psutil.Popen([*command, "--me-out=kept"], stdout=subprocess.DEVNULL) as process:
        deadline = time.monotonic() + 60
        while not (study.folder / "tally").exists() and time.monotonic() < deadline:
            time.sleep(0.05)
        children = process.children(recursive=True)
        process.send_signal(signal.SIGINT)
        assert process.wait(30) == pytest.ExitCode.INTERRUPTED
    assert children
    assert not psutil.wait_procs(children, 5)[1]
    assert me.load_run("kept/peak").status == "interrupted"
