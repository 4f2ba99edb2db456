"""The page of `me compare`, in Chromium."""

import contextlib
from urllib.parse import unquote, urlsplit

import pytest
from typer.testing import CliRunner

import me
from me.cli import app
from tests.report.test_report import browser  # noqa: F401
from tests.scenarios import ROOT, Study
from tests.studies.versions import LATER, PEAK, SERVICE, write_scenario

NAME = '</script><img src=x onerror="window.ran=1">&<b>%{x}\nBETTER\x1b[2J' + "long" * 30
pytestmark = [pytest.mark.long, pytest.mark.parametrize("width", [1280, 390])]


def cli(study, *words):
    with contextlib.chdir(study.folder):
        return CliRunner().invoke(app, words, catch_exceptions=False)


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("runs"))
    keys = {"name": NAME, "services": [PEAK, LATER], "checks": [SERVICE | {"name": NAME}, {"type": "voltage"}]}
    for folder, derms in (("a #1", {}), ("b?<i>", {"gives_up": 35})):
        me.run(write_scenario(study, derms=derms, **keys), out=study.folder / folder)
    return study, cli(study, "compare", "a #1", "b?<i>", "--page", "pages/it.html")


@pytest.fixture(scope="module")
def suites(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("suites"))
    files = [ROOT / f"config/acceptance/voltage/{name}.yaml" for name in ("curve_and_limit", "reactive_power")]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("me.studies.acceptance.profiles.scenario_files", lambda profiles: files)
        for folder, derms in (("a", "{type: proportional}"), ("b", "null")):
            cli(study, "accept", "--set", f"derms={derms}", "--set", "baseline=before", "--out", folder)
    return study, cli(study, "compare", "a", "b")


def opened(browser, file, width):  # noqa: F811
    page = browser.new_context(offline=True, viewport={"width": width, "height": 800}).new_page()
    troubles = []
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("request", lambda request: request.url.startswith("http") and troubles.append(request.url))
    page.goto(file.as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert troubles == []
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    return page


def target_of(link):
    return unquote(urlsplit(link.evaluate("link => link.href")).path)


def test_two_runs_show_what_got_worse_with_both_curves_and_link_to_their_reports(browser, runs, width):  # noqa: F811
    study, done = runs
    assert "\x1b" not in done.stdout
    assert not [line for line in done.stdout.splitlines() if line.startswith("BETTER")]
    page = opened(browser, study.folder / "pages/it.html", width)
    assert page.locator(".pair .status").all_text_contents() == ["worse", "same", "same"]
    worst = page.locator(".pair").first
    assert "gave up after 5 s" in worst.locator(".side.failed").inner_text()
    assert ["outside_s", "0", "5", "worse"] in [row.split() for row in worst.locator("tr.worse").all_inner_texts()]
    assert NAME[:45] in worst.inner_text()
    assert (page.locator("img, i, b").count(), page.evaluate("window.ran")) == (0, None)

    assert page.locator(".chart").count() == 1, "both served the first service alike"
    traces = page.evaluate("document.querySelector('.chart').data")
    at_37_s = {trace["name"]: trace["y"][trace["x"].index("2019-10-02T18:00:37.000")] for trace in traces}
    assert at_37_s == {"requested": 2, "A: delivered": 2, "B: delivered": 0}

    assert target_of(page.get_by_text("A's report")) == str(study.folder / "a #1/report.html")
    assert target_of(page.get_by_text("B's report")) == str(study.folder / "b?<i>/report.html")


def test_two_suites_list_each_scenario_and_lead_to_its_verdicts(browser, suites, width):  # noqa: F811
    study, done = suites
    assert (done.exit_code, "Scenarios in B: 2 worse. 2 regressions" in done.stdout) == (1, True), done.stdout
    page = opened(browser, study.folder / "runs/compare-a-b.html", width)
    row = page.locator("#scenarios tr", has_text="reactive_power")
    assert row.inner_text().lower().split() == ["reactive_power", "passed", "failed", "worse"]
    row.get_by_text("reactive_power").click()
    assert "ignored the request" in page.locator("section:target").inner_text()
    legends = [chart.locator(".legendtext").all_text_contents() for chart in page.locator(".chart").all()]
    assert [[text[:2] for text in legend[:2]] for legend in legends] == [["A:", "B:"]] * 4, (
        "a curve, a limit, two changes"
    )
    assert target_of(row.get_by_text("passed")) == str(study.folder / "a/runs/reactive_power/report.html")
