import shutil

import pandas as pd
import pytest

import me
from tests.report.test_report import browser  # noqa: F401
from tests.scenarios import START, TWO_BUSES
from tests.studies.aids import bare, small


@pytest.mark.long
def test_the_limit_of_a_delay_is_the_response_time(study, sweep):
    """The reference DERMS answers in the step in which the window opens, so the power comes just the delay later."""
    small(study)
    found = sweep("--find", "links.0.delay=0..120", "--probes", "5")
    (limit,) = found.summary["limits"]
    assert (found.code, found.summary["limit"], limit["fails_at"]) == (0, 30, 31)
    passing, failing = (me.load_run(found.folder / limit[side][0]) for side in ("runs_at_limit", "runs_beyond"))
    assert passing.passed and "reached 90% after 31 s" in failing.checks[0].reason
    assert len(list(found.folder.glob("twins/*"))) == 1


@pytest.mark.long
def test_each_varied_value_gets_a_limit_of_a_count_that_passes_at_the_high_end(study, sweep):
    """18 kW takes four batteries of 5 kW. With those of 2 kW, five are too few."""
    small(study)
    found = sweep("--vary", "der_sources.0.rated_w=5000,2000", "--find", "der_sources.0.count=3..5", "--probes", "2")
    limits = pd.read_csv(found.folder / "limits.csv")
    assert limits.iloc[0, :4].tolist() == [5000, 4, 3, "found"]
    assert limits.outcome[1] == "all_fail" and pd.isna(limits.limit[1])
    assert (found.code, found.summary["limit"]) == (1, None)
    assert "pass down to 4, and fail at 3" in found.said and "both ends fail" in found.said


@pytest.mark.long
def test_runs_share_a_twin_only_if_it_is_the_one_that_each_would_have_run(study, sweep, tmp_path):
    scenario = small(study, der_sources=[{"type": "batteries", "count": 5, "at": "group-1", "soc": [0.4, 0.9]}])
    swept = sweep("--vary", "links.0.delay=5,1min", "--vary", "model.loads.scale=1,2", "--seeds", "2")
    table = swept.table
    assert table.iloc[:, :4].to_numpy().tolist() == [
        [delay, scale, seed, "passed" if delay == 5 else "failed"]
        for delay in (5, 60)
        for scale in (1, 2)
        for seed in (0, 1)
    ]
    assert table["service1.reached_after_s"][:4].tolist() == [5] * 4
    assert pd.read_csv(swept.folder / "table.csv").shape == table.shape
    assert (swept.code, len(list(swept.folder.glob("twins/*")))) == (1, 4)
    assert sum({path.stat().st_ino: path.stat().st_size for path in swept.folder.rglob("*")}.values()) < 15e6

    moved = shutil.move(swept.folder / table.run.iloc[-1], tmp_path / "moved")
    shutil.rmtree(swept.folder)
    alone = me.run(scenario, overrides={"links.0.delay": 60, "model.loads.scale": 2, "simulation.seed": 1})
    assert me.load_run(moved).checks == alone.checks
    for name in ("feeder_head", "fleets"):
        pd.testing.assert_frame_equal(getattr(me.load_run(moved).twin, name), getattr(alone.twin, name))


def test_bad_keys_and_values_are_all_refused_before_any_run(study, sweep):
    small(study)
    refused = sweep("--vary", "links.0.dealy=1", "--find", "links.0.drop=0..2")
    assert refused.code == 2 and not refused.folder.exists()
    assert 'Did you mean "delay"?' in refused.said and "links.0.drop=2" in refused.said


def test_a_folder_that_holds_a_run_is_refused(study, sweep):
    study.write("out/summary.json", "{}")
    small(study)
    assert "holds a run" in sweep("--seeds", "2").said
    assert (study.folder / "out/summary.json").read_text() == "{}"


def test_without_dask_the_message_names_the_extra(sweep, monkeypatch):
    monkeypatch.setattr("me.studies.sweep.find_spec", lambda name: None)
    refused = sweep("--seeds", "2")
    assert refused.code == 2 and "modeling-environment[sweep]" in refused.said


@pytest.mark.long
def test_a_crash_is_an_error_row_and_a_killed_run_is_done_again_but_not_for_ever(study, sweep):
    body = """
if time == 1570039200:
    with open(f"{mode}.tries", "a") as tries:
        tries.write("x")
if mode == "raises": 1 / 0
if mode == "segfaults": os.kill(os.getpid(), signal.SIGSEGV)
if mode == "killed" or (mode == "once" and os.path.getsize("once.tries") == 1): os.kill(os.getpid(), signal.SIGKILL)
"""
    bare(study, body)
    swept = sweep("--vary", "der_sources.0.mode=raises,segfaults,killed,once")
    assert (swept.code, swept.table.status.tolist()) == (3, ["error", "error", "error", "passed"])
    assert swept.table.passed.isna().tolist() == [True, True, True, False]
    for reason, words in zip(swept.table.reason, ["ZeroDivisionError", "Segmentation", "killed 3 times"], strict=False):
        assert words in reason
    tries = {path.stem: len(path.read_text()) for path in study.folder.glob("*.tries")}
    assert tries == {"raises": 1, "segfaults": 1, "killed": 3, "once": 2}
    crashed = swept.folder / swept.table.run[1]
    assert me.load_run(crashed).status == "error" and "own.py" in (crashed / "output.log").read_text()


@pytest.mark.long
def test_started_again_it_does_only_what_is_missing_or_has_changed(study, sweep):
    def again(modes="a"):
        swept = sweep("--vary", f"der_sources.0.mode={modes}")
        run = me.load_run(swept.folder / swept.table.run[0])
        return swept.summary["reused"], run.ders.requested_p_w[0]

    bare(study, "import sibling\nreturn [sibling.FACTOR * int(Path('data/watts.txt').read_text())]")
    study.write("own.py", "import sibling\n" + (study.folder / "own.py").read_text())
    study.write("sibling.py", "FACTOR = 1")
    study.write("data/watts.txt", "100")
    study.write("notes.txt", "first")
    assert again() == (0, 100)
    study.write("notes.txt", "second")
    assert again("a,b") == (1, 100)
    study.write("sibling.py", "FACTOR = 20")
    assert again() == (0, 2000)
    study.write("data/watts.txt", "300")
    assert again() == (0, 6000)
    study.write("feeder.dss", TWO_BUSES.replace("kw=300", "kw=310"))
    assert again() == (0, 6000)


def test_a_new_file_in_a_folder_of_input_makes_the_runs_stale(study, sweep):
    study.replay(one=("675", {0: 100}))
    study.scenario(der_sources=[{"type": "historical", "path": "input"}], log={"tables": ["ders"]})
    sweep("--vary", "name=a")
    study.replay(two=("675", {0: 200}))
    swept = sweep("--vary", "name=a")
    assert set(me.load_run(swept.folder / swept.table.run[0]).ders.der) == {"one", "two"}
    assert "have changed: input" in swept.said


def test_an_input_that_changes_on_the_way_stops_the_sweep(study, sweep):
    bare(study, f"if time == {START}: os.system('echo ! >> feeder.dss')")
    swept = sweep("--vary", "name=a")
    assert (swept.code, swept.summary["status"]) == (3, "error")
    assert "feeder.dss changed while the sweep was running" in swept.said


@pytest.mark.long
def test_the_page_keeps_text_as_text_and_leads_from_each_point_to_a_run_that_draws(study, sweep, browser):  # noqa: F811
    small(study)
    name = "=<img src=x onerror=alert(1)>"
    swept = sweep("--vary", "links.0.delay=5,40s", "--vary", f"name='{name}'")
    assert pd.read_csv(swept.folder / "table.csv").name[0] == f"'{name}"
    page = browser.new_context(offline=True).new_page()
    page.goto((swept.folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert page.locator("img").count() == 0 and name in page.inner_text(".map")
    cells = [(cell.inner_text(), cell.get_attribute("href")) for cell in page.locator(".cell a").all()]
    assert cells == [(row.status, f"{row.run}/report.html") for row in swept.table.itertuples()]
    page.locator(".plot .point").nth(1).hover(force=True)
    page.wait_for_selector(".hovertext")
    page.mouse.down()
    page.mouse.up()
    page.wait_for_url(f"**/{swept.table.run[1]}/report.html")
    page.wait_for_selector("body[data-drawn]")
    assert "after 40 s" in page.inner_text("#verdicts")
