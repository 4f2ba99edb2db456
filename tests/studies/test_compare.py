"""`me compare`. What is expected follows from what each version of the DERMS in versions.py does."""

import json
import os
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from typer.testing import CliRunner

import me
from me.cli import app
from me.studies.compare.figures import figure_rows
from me.studies.compare.runs import compare_runs
from tests.scenarios import ROOT, START, Study
from tests.studies.versions import LATER, PEAK, RULE, SERVICE, write_scenario

RELEASE = ROOT / "tests/releases/r44898d4"
LOOSE, TIGHT = {"type": "voltage", "min_pu": 0.9}, {"type": "voltage", "min_pu": 0.9999}
long = pytest.mark.long


@pytest.fixture(autouse=True)
def _pages_without_plotly(monkeypatch):
    monkeypatch.setattr("me.report.page.plotly_js", str)


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    """Runs of one scenario by three versions of the DERMS, which no test changes."""
    study = Study(tmp_path_factory.mktemp("kept"))
    versions = {"good": {}, "quits": {"gives_up": 15}, "crashes": {"ends": "1 / 0"}}
    keys = {"checks": [SERVICE, LOOSE, {"type": "side_effects", "response_time": 2}]}
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("me.report.page.plotly_js", str)
        runs = {n: me.run(write_scenario(study, derms=v, **keys), out=study.folder / n) for n, v in versions.items()}
    return SimpleNamespace(**{name: run.folder for name, run in runs.items()})


def compare(*words):
    result = CliRunner().invoke(app, ["compare", *map(str, words)], catch_exceptions=False)
    lines = [" ".join(line.split()) for line in result.stdout.splitlines()]
    return SimpleNamespace(code=result.exit_code, lines=lines, said=result.stdout, errors=result.stderr)


def ran(study, **keys):
    return me.run(write_scenario(study, **keys))


def changes(a, b):
    return {row.name: row.change for row in compare_runs(a, b).verdicts}


def grades(a, b):
    pair = compare_runs(a, b)
    return {
        each.name: each.grade
        for rows in (pair.outcome, *(r.figures for r in pair.verdicts))
        for each in rows
        if each.grade
    }


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def edit(folder, **keys):
    summary = folder / "summary.json"
    summary.write_text(json.dumps(json.loads(summary.read_text()) | keys))
    return folder


def test_it_says_what_got_worse_after_the_sentence_on_the_tables(study, kept):
    done = compare(kept.good, kept.quits)
    assert done.code == 1
    assert re.match(r"The runs differ: \d+ differences; the first is at 2019-10-02T18:00:15Z", done.said)
    assert {"WORSE service1 passed failed", "worse outside_s 0 5", "same voltage passed passed"} < set(done.lines)
    assert "gave up after 5 s" in done.said
    assert "derms.gives_up is not set in A and 15 in B" in done.said
    first = "The commands first differ at 2019-10-02T18:00:15Z, to bess-1: A sent nothing new; B sent null (applied)."
    assert first in done.lines
    assert "better" not in done.said.lower(), "it moved less energy only because it gave up"
    assert done.lines[-1] == "Page: runs/compare-good-quits.html"
    assert (study.folder / "runs/compare-good-quits.html").is_file()


def test_the_other_way_round_it_is_better_and_the_exit_code_still_goes_by_the_tables(study, kept):
    done, same = compare(kept.quits, kept.good), compare(kept.quits, kept.quits)
    assert (done.code, same.code) == (1, 0)
    assert {"BETTER service1 failed passed", "better outside_s 5 0"} < set(done.lines)
    assert "worse" not in done.said.lower()
    assert "The commands are the same: 2 changes in each run." in same.lines
    assert "Verdicts in B: 3 the same. Figures: none changed." in same.lines


def test_a_crash_is_worse_and_the_checks_that_it_cut_off_are_not_judged(kept):
    good, quits, crashes = map(me.load_run, (kept.good, kept.quits, kept.crashes))
    rows = {row.name: (row.change, *row.states) for row in compare_runs(quits, crashes).verdicts}
    assert rows["derms"] == ("worse", "passed", "failed")
    assert rows["service1"] == ("only in A", "failed", "not judged"), "a failure that is not seen has not gone"
    assert changes(crashes, good)["derms"] == "better"
    assert grades(good, crashes) == {}
    assert "as far as both runs recorded them" in compare_runs(good, crashes).commands


@pytest.mark.parametrize(("status", "words"), [("running", "has not ended"), ("error", "The disk is full.")])
def test_a_run_that_did_not_finish_is_neither_better_nor_worse(study, kept, status, words):
    cut = edit(shutil.copytree(kept.good, study.folder / "cut"), status=status, checks=[], error="The disk is full.")
    done = compare(kept.crashes, cut)
    assert words in done.said
    assert "only in A derms failed not judged" in done.lines
    assert not re.search("better|worse", done.said, re.IGNORECASE)


@long
def test_a_derms_gains_nothing_by_doing_nothing(study):
    checks = [SERVICE, {"type": "side_effects", "response_time": 2}]
    half, idle = (ran(study, checks=checks, derms={"share": share}) for share in (0.5, 0))
    assert (half.checks[1].figures["switchings"], idle.checks[1].figures["switchings"]) == (2, 0)
    assert grades(half, idle) == {"largest_error": "worse"}


@long
def test_a_derms_that_is_taken_away_has_not_stopped_crashing(study, kept):
    assert changes(me.load_run(kept.crashes), ran(study, derms=None))["derms"] == "only in A"


@long
def test_checks_of_one_name_are_paired_by_their_keys_and_not_by_their_order(study):
    a, b = ran(study, checks=[TIGHT, LOOSE]), ran(study, checks=[LOOSE, TIGHT])
    assert [check.passed for check in (*a.checks, *b.checks)] == [False, True, True, False]
    assert changes(a, b) == {"voltage (voltage 2 in B)": "same", "voltage 2 (voltage in B)": "same"}
    assert changes(a, ran(study, checks=[LOOSE])) == {"voltage": "only in A", "voltage 2 (voltage in B)": "same"}
    assert set(changes(a, ran(study, checks=[LOOSE | {"name": "x"}, TIGHT | {"name": "y"}])).values()) == {"same"}


@long
def test_a_limit_that_was_loosened_is_not_better(study):
    a, b = ran(study, checks=[TIGHT]), ran(study, checks=[LOOSE])
    (row,) = compare_runs(a, b).verdicts
    assert (row.change, row.note) == ("now passes", "The checks differ: min_pu is 0.9999 in A and 0.9 in B.")
    assert grades(a, b) == {}


@long
def test_a_reference_that_was_replaced_is_not_better(study):
    runs, checks = [], [{"type": "matches", "reference": "trusted"}]
    for share in (0, 1):
        shutil.rmtree("trusted", ignore_errors=True)
        me.run(write_scenario(study, derms={"share": share}), out="trusted")
        runs.append(ran(study, checks=checks))
    assert changes(*runs) == {"matches": "now passes"}


@long
def test_a_service_is_paired_by_what_it_asks_when_its_tag_shifts(study):
    derms = {"gives_up": 25}  # it serves the peak, and not the later service
    a, b = ran(study, derms=derms, services=[LATER]), ran(study, derms=derms, services=[PEAK, LATER])
    assert [(check.name, check.passed) for check in (a.checks[0], b.checks[0])] == [
        ("service1", False),
        ("service1", True),
    ]
    assert changes(a, b) == {"service1 (service2 in B)": "same", "service1": "only in B"}


@long
def test_a_service_that_a_rule_posts_is_paired_too(study):
    a, b = (ran(study, services=[], grid_operator__rules=[RULE], derms={"share": share}) for share in (0, 1))
    assert [service.origin for service in (*a.services, *b.services)] == ["rule", "rule"]
    assert (changes(a, b), changes(b, a)) == ({"service1": "better"}, {"service1": "worse"})


@long
def test_two_service_checks_keep_their_own_verdicts(study):
    checks = [SERVICE | {"tolerance": 0.05}, SERVICE | {"tolerance": 0.5}]
    keys = {"services": [PEAK, LATER]}
    a, b = ran(study, checks=checks, **keys), ran(study, checks=checks[::-1], derms={"share": 0.8}, **keys)
    assert changes(a, b) == {
        "service1 (service1 2 in B)": "worse",
        "service2 (service2 2 in B)": "worse",
        "service1 2 (service1 in B)": "changed",
        "service2 2 (service2 in B)": "changed",
    }


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"simulation__seed": 7}, "had different tests: simulation.seed is 0 in A and 7 in B."),
        ({"name": "short", "simulation__duration": 14}, "scenarios, peak and short: simulation.duration is 50 in A"),
        ({"services": [PEAK | {"duration": 4}]}, "grid_operator.services.0.duration is 10 in A and 4 in B"),
    ],
)
@long
def test_another_test_is_said_and_nothing_is_graded(study, keys, words):
    a, b = (
        ran(study, derms={"gives_up": 15}),
        ran(study, derms={"gives_up": 15} if "simulation__seed" not in keys else {}, **keys),
    )
    done = compare(a.folder, b.folder)
    assert words in done.said
    assert "NOW PASSES service1 failed passed" in done.lines
    assert grades(a, b) == {}


@long
def test_files_count_by_their_content_wherever_they_lie(study):
    def in_checkout(name, load_kw, **keys):
        own = Study(study.folder / name)
        own.write("loads.dss", f"New Load.more bus1=end kv=12.47 kw={load_kw}")
        scenario = write_scenario(own, **keys)
        own.write("small.dss", (own.folder / "small.dss").read_text() + "Redirect loads.dss\n")
        return me.run(scenario)

    a = in_checkout("a", 1, derms={"share": 0})
    assert changes(a, in_checkout("b", 1)) == {"service1": "better"}
    assert "the input files differ (loads.dss)" in compare_runs(a, in_checkout("c", 2)).other_test


@pytest.mark.parametrize(
    ("kind", "name", "a", "b", "others", "grade"),
    [
        ("tracking", "score", 0.8, 0.9, {}, "better"),
        ("tracking", "rms_error_w", 80.0, 90.0, {}, "worse"),
        ("frequency", "largest_deviation_hz", 0.02, -0.05, {}, "worse"),
        ("cost", "saving", 10.0, 20.0, {}, "better"),
        ("cost", "bill", -10.0, -20.0, {}, "better"),
        ("service", "reached_after_s", 9.0, 0.0, {}, "better"),
        ("service", "reached_after_s", 9.0, 0.0, {"early_s": 20.0}, ""),
        ("service", "reached_after_s", 9.0, None, {}, ""),
        ("service", "largest_error", 0.05, 0.01, {"baseline": "own_p_w"}, ""),
        ("service", "depth_w", 0.5, 0.0, {}, ""),
        ("service", "outside_s", 1000.0, 999.0, {}, ""),
        ("service", "delivered_wh", 5.0, 9.0, {}, ""),
        ("voltage", "lowest_pu", 0.96, 0.99, {}, ""),
        ("voltage", "outside_s", 50.0, 0.0, {"unmeasured": 50}, ""),
        ("mine.py:Check", "outside_s", 50.0, 0.0, {}, ""),
    ],
)
def test_only_a_figure_whose_direction_is_known_is_graded(kind, name, a, b, others, grade):
    rows = figure_rows({"type": kind, name: a}, {"type": kind, name: b} | others, None, True, True)
    assert (rows[0].name, rows[0].differs, rows[0].grade) == (name, True, grade)


@long
def test_commands_differ_by_a_curves_points_and_by_what_became_of_them(study):
    def sending(command):
        study.write("own.py", f"import me\nclass Own(me.DERMS):\n    def step(self, o):\n        return {command}\n")
        return me.run(write_scenario(study), overrides={"derms": {"type": "own.py:Own"}})

    a, b = (sending({"bess-1": {"volt_var": [[0.95, -share], [1.05, share]]}}) for share in (0.4, 0.3))
    assert compare_runs(a, b).commands == (
        "The commands first differ at 2019-10-02T18:00:00Z, to bess-1: "
        "A sent volt_var = (0.95, -0.4) (1.05, 0.4) (applied); B sent volt_var = (0.95, -0.3) (1.05, 0.3) (applied)."
    )
    a, b = sending({}), sending(f"{{'bess-1': {{'p_w': 9e6}}}} if o.time == {START + 3} else {{}}")
    assert compare_runs(a, b).commands.endswith(":03Z, to bess-1: A sent nothing new; B sent p_w = 9000000 (clipped).")


def test_a_run_of_the_last_release_opens_and_says_what_it_lacks(study, kept):
    before = contents(RELEASE)
    done = compare(RELEASE / "service", kept.good)
    assert done.code == 1
    assert "A has no record of commands, so those are not compared." in done.lines
    assert re.search("A was written by an older release of ME, and its summary lacks .*outcome", done.said)
    assert "different releases of ME" in done.said
    assert "It has no report." in (study.folder / "runs/compare-service-good.html").read_text()
    assert contents(RELEASE) == before


@long
def test_the_defaults_that_a_later_release_writes_are_no_difference(study):
    from tests.releases.r44898d4.make_runs import make

    for name in ("service", "market", "frequency"):
        make(study.folder / name)
        pair = compare_runs(me.load_run(RELEASE / name), me.load_run(name))
        assert pair.other_test == "A and B come from different releases of ME, whose checks may judge differently."
        assert all(row.a and row.b and not row.note for row in pair.verdicts)


@pytest.mark.parametrize("file", ["scenario.resolved.yaml", "services.json", "commands.parquet/0000000.parquet"])
def test_a_damaged_file_that_the_tables_do_not_need_leaves_the_exit_code(study, kept, file):
    copy = shutil.copytree(kept.good, study.folder / "copy")
    (copy / file).write_text("{")
    done = compare(kept.good, copy)
    assert done.code == 0
    assert re.search(f"{file} is .*damaged", done.said)


def test_the_page_never_goes_into_a_run_and_needs_no_folder_that_can_be_written(study, kept, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(study.write("tmp/.keep", "").parent))
    before = contents(kept.good)
    refused = compare(kept.good, kept.good, "--page", kept.good / "report.html")
    assert (refused.code, "Name a file outside it" in refused.errors) == (2, True)
    assert compare(kept.good, kept.good, "--page", ".").code == 2
    assert compare(kept.good, kept.good, "--page", "new/page.html").lines[-1] == "Page: new/page.html"

    study.write("runs", "a file, so that not even root can make the folder")
    assert compare(kept.good, kept.good, "--page", "runs/page.html").code == 3
    for folder in (study.folder, kept.good):
        monkeypatch.chdir(folder)
        done = compare(kept.good, kept.good)
        assert done.code == 0
        assert Path(done.lines[-1].removeprefix("Page: ")).resolve().is_relative_to(study.folder / "tmp")
    assert contents(kept.good) == before

    monkeypatch.setattr("tempfile.tempdir", os.fspath(study.folder / "runs"))
    done = compare(kept.good, kept.good)
    assert (done.code, "warning: ME could not write the page" in done.errors) == (0, True)


def suite(study, name, kept, status="failed", **scenarios):
    """A folder as docs/acceptance.md describes it. A scenario is a version of the DERMS, or a status with no run."""
    entries = {"scenarios": [], "skipped": []}
    for scenario, version in scenarios.items():
        entry = {"name": scenario, "status": version, "reason": "Its cause.", "failed_checks": [], "folder": None}
        if hasattr(kept, version):
            run = me.load_run(shutil.copytree(getattr(kept, version), study.folder / name / "runs" / scenario))
            failed = [{"name": check.name, "reason": check.reason} for check in run.checks if not check.passed]
            entry |= {"status": run.status, "reason": None, "failed_checks": failed, "folder": f"runs/{scenario}"}
        entries["skipped" if version == "skipped" else "scenarios"].append(entry)
    return study.write(f"{name}/summary.json", json.dumps({"format_version": 1, "status": status} | entries)).parent


@pytest.mark.parametrize(
    ("a", "b", "line", "code"),
    [
        ("good", "quits", "WORSE x passed failed", 1),
        ("quits", "good", "BETTER x failed passed", 0),
        ("quits", "crashes", "WORSE x failed failed", 1),
        ("crashes", "quits", "BETTER x failed failed", 0),
        ("quits", "quits", "Scenarios in B: 2 the same. No regression.", 0),
        ("good", "error", "NO VERDICT x passed error", 1),
        ("quits", "interrupted", "NO VERDICT x failed interrupted", 1),
        ("good", "skipped", "NO VERDICT x passed skipped", 1),
        ("good", None, "only in A x passed –", 1),
        (None, "good", "only in B x – passed", 0),
        (None, "quits", "only in B x – failed", 1),
        (None, "error", "only in B x – error", 1),
        ("error", "good", "only in B x error passed", 0),
        ("skipped", "skipped", "Scenarios in B: 2 the same. No regression.", 0),
    ],
)
def test_two_suites_exit_with_1_for_a_regression(study, kept, a, b, line, code):
    folders = [suite(study, n, kept, other="crashes", **({"x": x} if x else {})) for n, x in (("a", a), ("b", b))]
    done = compare(*folders)
    assert (done.code, line in done.lines) == (code, True), done.said


def test_a_suite_of_which_only_the_summary_was_kept_still_shows_a_regression(study, kept):
    a, b = suite(study, "a", kept, x="good"), suite(study, "b", kept, x="quits")
    shutil.rmtree(a / "runs")
    done = compare(a, b)
    assert (done.code, "NOW FAILS x passed failed" in done.lines) == (1, True)
    assert "only the scorecards are compared" in done.said
    assert "gave up after 5 s" in done.said


def test_what_cannot_be_compared_is_bad_input(study, kept):
    a, empty = suite(study, "a", kept, peak="good"), suite(study, "empty", kept, "running")
    for words, message in [
        ((a, kept.good), "Name a/runs/peak, or two suites."),
        ((kept.good, a), "a holds an acceptance suite"),
        ((a, "nowhere"), "nowhere is not a run folder"),
        ((a, a, "--tolerance", "1"), "--tolerance and --table are for two runs"),
        ((empty, a), "No scenario has a verdict in both"),
        ((a, edit(suite(study, "bad", kept), scenarios=[{}])), "summary.json is damaged"),
        ((a, edit(suite(study, "new", kept), format_version=2)), "Upgrade ME"),
    ]:
        done = compare(*words)
        assert (done.code, message in done.errors) == (2, True), done.errors
    done = compare(a, empty)
    assert (done.code, "B did not finish: its status is running." in done.lines) == (1, True)


@long
def test_a_changed_module_of_a_users_source_is_another_test(study, monkeypatch):
    source = "import os, me\nclass Mill(me.DERSource):\n    def ders(self): return [me.DER('mill', 'end')]\n"
    study.write("mill.py", source + "    def power(self, time): return [float(os.environ['MILL_W'])]\n")
    runs = []
    for p_w in ("1e3", "2e7"):
        monkeypatch.setenv("MILL_W", p_w)
        runs.append(ran(study, checks=[LOOSE], derms=None, der_sources=[{"type": "mill.py:Mill"}]))
    said = compare(runs[0].folder, runs[1].folder).said
    assert "a source of your own gave other powers" in said and "NOW FAILS" in said and "WORSE" not in said


def test_a_numbered_verdict_never_takes_the_name_of_another_check(study):
    run = ran(study, checks=[LOOSE | {"name": "v"}, TIGHT | {"name": "v"}, LOOSE | {"name": "v 2"}])
    assert [(each.name, each.passed) for each in run.checks] == [("v", True), ("v 3", False), ("v 2", True)]


@long
def test_a_paced_run_of_a_derms_in_python_is_the_same_test_as_a_fast_one(study):
    paced = ran(study, derms={"gives_up": 15}, simulation={"start_time": START, "duration": 50, "pace": 100})
    assert "BETTER service1 failed passed" in compare(paced.folder, ran(study).folder).lines
