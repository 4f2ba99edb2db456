import json
import signal
import subprocess
import sys
import time
from types import SimpleNamespace

import pytest
import yaml

import me
from me.studies.acceptance import profiles
from me.studies.acceptance.suite import run_suite
from tests.scenarios import ROOT, START, Study
from tests.studies.aids import small

HOSTILE = "<img src=x onerror=alert(1)>"
DERMS = """
import os, time
from dataclasses import dataclass
from pathlib import Path
import me

@dataclass
class Mine(me.DERMS):
    gains: Path | None = None

    def start(self, site):
        self.site = site

    def step(self, o):
        t = o.time - self.site.start_time
        {does}
        p_w = -float(self.gains.read_text() if self.gains else 4000)
        return {{der: {{"p_w": p_w}} if 10 <= t < 60 else None for der in self.site.ders}}
"""


def derms(does="pass"):
    return DERMS.format(does=does)


@pytest.fixture
def suite(tmp_path_factory, monkeypatch):
    """Adds a small scenario to a suite that stands in for the one that ships, away from the working folder."""
    home = tmp_path_factory.mktemp("suite")
    monkeypatch.setattr(profiles, "suite_folder", lambda: home)

    def add(name, purpose="Draw less.", **keys):
        folder = (home / name).parent
        scenario = small(Study(folder), **keys)
        (home / f"{name}.yaml").write_text(f"# {purpose}\n{scenario.read_text()}")
        scenario.unlink()
        return home / f"{name}.yaml"

    return add


def text_of(element):
    return " ".join("".join(element.itertext()).split())


def test_a_derms_beside_the_user_gets_a_verdict_for_each_scenario(study, suite, accept):
    suite("easy")
    suite("weak", f"Do it with less.\n# {HOSTILE}", der_sources=[{"type": "batteries", "count": 2, "at": "group-1"}])
    study.write("mine.py", derms())
    study.write("gains.txt", "4000")
    ended = accept(derms__type="mine.py:Mine", derms__gains="gains.txt")

    assert (ended.code, ended.summary["status"]) == (1, "failed"), ended.said
    assert {name: each["passed"] for name, each in ended.scenarios.items()} == {"easy": True, "weak": False}
    weak = ended.scenarios["weak"]
    assert (weak["profile"], weak["purpose"]) == ("dispatch", f"Do it with less. {HOSTILE}")
    (check,) = me.load_run(ended.folder / weak["folder"]).checks
    assert weak["failed_checks"] == [{"name": "service1", "reason": check.reason}]
    assert f"FAILED weak\n  service1: {check.reason}\n" in ended.said
    assert "PASSED easy\n" in ended.said and "reference" not in ended.said
    assert ended.said.endswith("1 of 2 scenarios passed. Scorecard: out/report.html\n")
    assert [(each.get("name"), each.get("failures")) for each in ended.junit] == [("easy", "0"), ("weak", "1")]

    first, _ = ended.page.xpath("//div[@class='scenario']")
    assert HOSTILE in text_of(first) and check.reason in text_of(first) and not ended.page.xpath("//img | //script")
    assert f"{study.folder}/mine.py:Mine" in text_of(ended.page.find(".//section[@id='derms']"))
    assert ended.page.xpath("//*[@id='failures']/a/@href") == [f"#{first.get('id')}"]
    assert first.xpath(".//a/@href") == ["runs/weak/report.html"]
    assert (ended.folder / "runs/weak/plotly.min.js").samefile(ended.folder / "plotly.min.js")


def test_a_subfolder_with_scenarios_is_a_profile(suite):
    top, low = suite("top"), suite("limits/low")
    (top.parent / "empty").mkdir()
    assert profiles.scenario_files([]) == profiles.scenario_files(["limits", "dispatch", "limits"]) == [top, low]
    assert profiles.scenario_files(["dispatch"]) == [top]
    with pytest.raises(me.InputError) as caught:
        profiles.scenario_files(["limit", "empty"])
    assert caught.value.faults == [
        'There is no profile "limit". Did you mean "limits"?',
        'There is no profile "empty". Choose from dispatch, limits.',
    ]


def test_the_scenarios_that_ship_have_names_of_their_own_and_a_purpose():
    files = profiles.scenario_files([])
    assert len({file.stem for file in files}) == len(files)
    assert [file.name for file in files if not file.read_text().startswith("# ")] == []


def test_the_profiles_that_ship_ask_for_every_kind_of_service():
    keys = {file: yaml.safe_load(file.read_text()) for file in profiles.scenario_files([])}
    kinds = {profiles.profile_of(file): set() for file in keys}
    for file, each in keys.items():
        kinds[profiles.profile_of(file)] |= {service["type"] for service in each["grid_operator"].get("services", ())}
    assert kinds == {
        "dispatch": {"power_change"},
        "limits": {"export_limit", "import_limit", "generation_limit", "flow_limit", "disconnect"},
        "voltage": {"volt_var", "reactive_change", "export_limit"},
    }


@pytest.mark.long
def test_the_reference_derms_passes_limits_and_voltage_with_no_warning(accept):
    ended = accept("--profile", "limits", "--profile", "voltage")
    assert ended.code == 0, ended.said
    assert {(each["profile"], *each["warnings"]) for each in ended.scenarios.values()} == {("limits",), ("voltage",)}
    assert "shows nothing" not in "".join(ended.page.getroot().itertext())


@pytest.mark.long
def test_the_reference_derms_passes_the_dispatch_profile_and_is_named_as_such(study):
    ended = study.me("accept", "--profile", "dispatch", timeout=600)
    assert ended.returncode == 0, ended.stdout + ended.stderr
    assert "PASSED peak_shaving" in ended.stdout and "reference DERMS" in ended.stdout
    (page,) = study.folder.glob("runs/acceptance-*/report.html")
    assert "reference DERMS" in page.read_text()


@pytest.mark.long
def test_a_command_runs_in_the_working_folder_with_the_users_environment(study, suite, accept, monkeypatch):
    suite("one")
    monkeypatch.setenv("PYTHONPATH", "theirs")
    note = "import os; open('seen', 'w').write(os.environ['PYTHONPATH'])\n"
    study.write("mine.py", (ROOT / "examples/http_derms.py").read_text() + note)
    ended = accept(derms="{type: http}", derms__command="python mine.py")
    assert ended.code == 0, ended.said
    assert (study.folder / "seen").read_text() == "theirs"


@pytest.mark.long
def test_a_module_and_any_other_path_are_found_beside_the_user_and_by_the_baseline_run(study, suite, accept):
    scenario = suite("one", derms={"type": "http", "port": 0})  # a key that the user's class does not take
    study.write("mine.py", derms())
    study.write("feeder.dss", (scenario.parent / "feeder.dss").read_text().replace("kw=300", "kw=200"))
    ended = accept(derms__type="mine:Mine", model__feeder="feeder.dss")
    assert ended.code == 0, ended.said
    assert str(study.folder / "feeder.dss") in me.load_run(ended.folder / "runs/one").twin.summary["inputs"]
    assert ended.summary["changes"] == {"model.feeder": "feeder.dss"}
    assert "model.feeder=feeder.dss" in text_of(ended.page.getroot())


@pytest.mark.long
def test_an_error_of_all_scenarios_is_told_once_and_leaves_nothing(study, suite, accept):
    suite("one"), suite("two")
    ended = accept(derms__type="mine.py:Mine")
    assert ended.code == 2
    assert ended.said == "error: --set derms.type: mine.py does not exist. Paths are relative to the working folder.\n"
    assert list(study.folder.iterdir()) == []


@pytest.mark.long
def test_an_error_of_one_scenario_lets_the_others_run(suite, accept):
    suite("bad", checks=[{"type": "servise"}]), suite("good")
    ended = accept()
    assert (ended.code, ended.summary["status"], ended.junit.get("errors")) == (2, "error", "1")
    assert ended.scenarios["good"]["passed"] and 'Did you mean "service"?' in ended.scenarios["bad"]["reason"]


@pytest.mark.long
@pytest.mark.parametrize("code", [derms("if t == 70: os._exit(0)"), "import os; os._exit(0)"], ids=["step", "import"])
def test_a_derms_that_ends_the_process_has_failed(study, suite, accept, code):
    suite("one")
    study.write("mine.py", code)
    ended = accept(derms__type="mine.py:Mine")
    assert (ended.code, ended.summary["status"], ended.scenarios["one"]["status"]) == (1, "failed", "failed")
    assert "ended the process with exit code 0" in ended.said
    assert ended.summary["derms"]["type"].endswith("mine.py:Mine")
    assert len(ended.junit.xpath("//failure | //error")) == 1


@pytest.mark.long
def test_a_derms_that_never_joins_is_awaited_in_three_scenarios_one_at_a_time(suite, accept):
    for name in "abcde":
        suite(name)
    ended = accept(derms="{type: http, timeout: 0.2}")
    assert [each["status"] for each in ended.scenarios.values()] == ["failed"] * 3 + ["skipped"] * 2
    assert (ended.code, ended.junit.get("failures"), ended.junit.get("errors")) == (1, "3", "2")
    assert "one at a time, since the DERMS is started outside ME" in ended.said
    assert ended.said.index("a: Waiting up to 0.2 s for the DERMS at http://127.0.0.1:") < ended.said.index("FAILED a")


@pytest.mark.long
def test_a_folder_that_holds_a_suite_or_a_run_is_left_alone(study, suite, accept):
    scenario = suite("one")
    study.write("out/notes.txt", "mine")
    assert accept().code == 0
    me.run(scenario, out="run")
    for folder in (study.folder / "out", study.folder / "run"):
        before = (folder / "summary.json").read_bytes()
        with pytest.raises(me.InputError, match="already holds a run or a suite"):
            run_suite([scenario], {}, folder, SimpleNamespace())
        assert (folder / "summary.json").read_bytes() == before


@pytest.mark.long
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_keeps_what_ran(study, suite, number):
    for name, start in (("a", START), ("b", START - 1), ("c", START)):
        scenario = suite(name, simulation={"start_time": start, "duration": 100})
    study.write("mine.py", derms(f"if self.site.start_time < {START}: Path('stuck').touch(); time.sleep(100)"))
    on_one_core = (
        "import os, pathlib, me.cli, me.studies.acceptance.profiles as profiles\n"
        "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])\n"
        f"profiles.suite_folder = lambda: pathlib.Path({str(scenario.parent)!r})\n"
        "me.cli.main()"
    )
    words = ["accept", "--out", "out", "--set", "derms.type=mine.py:Mine"]
    with subprocess.Popen([sys.executable, "-c", on_one_core, *words]) as process:
        while not (study.folder / "stuck").exists() and process.poll() is None:
            time.sleep(0.05)
        process.send_signal(number)
        assert process.wait(60) == 130
    summary = json.loads((study.folder / "out/summary.json").read_text())
    assert summary["status"] == "interrupted"
    assert [each["status"] for each in summary["scenarios"]] == ["passed", "interrupted", "skipped"]
    assert me.load_run("out/runs/b").status == "interrupted"
    assert "The suite was interrupted." in (study.folder / "out/report.html").read_text()
