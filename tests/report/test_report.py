"""The report, in Chromium."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from me.report.series import Thinned
from tests.scenarios import IEEE13, START, TWO_BUSES, charts_in, closed_loop, scripted, unavailable

HOSTILE = '</script><img src=x onerror="window.ran=1">&<b>%{x}'


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if not program:
        unavailable("Chromium is not installed")
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        yield playwright.chromium.launch(executable_path=program, args=quiet)


def opened(browser, run):
    page = browser.new_context(offline=True, timezone_id="Asia/Tokyo").new_page()
    troubles = []
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("request", lambda request: request.url.startswith("http") and troubles.append(request.url))
    page.goto((run.folder / "report.html").as_uri())
    page.wait_for_selector("body[data-drawn]")
    assert troubles == []
    return page


def test_it_opens_offline_with_the_verdicts_first_and_a_failure_links_to_its_moment(study, browser):
    giving_up = scripted(study, "fleet('bess', -20000 if 30 <= t < 90 else None)")
    checks = [{"type": "voltage", "max_pu": 1.1}, {"type": "service"}]
    page = opened(browser, study.run(**closed_loop(study, derms=giving_up, checks=checks, log={})))
    headings = ["Verdicts", "Outcome", "Services", "Voltage", "Feeder head", "Fleets", "Map", "Events"]
    assert page.locator("h2").all_inner_texts() == headings
    assert "gave up after 60 s" in page.locator(".verdict").first.inner_text()
    legend = page.locator("#service-service1 .legendtext").all_text_contents()
    assert legend == ["tolerance", "requested", "delivered", "limit once let go"]
    assert page.locator("#map .scatterlayer .point").count() == 15 + 2  # the buses, the head and the worst

    page.locator(".verdict").get_by_text("Show 2019-10-02T18:01:30Z").click()
    page.wait_for_selector("#voltage .layer-below .shapelayer path", state="attached")
    assert page.evaluate("document.querySelector('#voltage .chart').layout.shapes[0].x0") == "2019-10-02T18:01:30.000"
    assert 0 <= round(page.locator("#service-service1").bounding_box()["y"]) < 100


@pytest.mark.long
def test_the_axes_show_the_scenarios_local_time_wherever_the_page_is_opened(study, browser):
    page = opened(browser, study.run(simulation__timezone="America/Los_Angeles"))
    assert page.evaluate("document.querySelector('#voltage .chart').data[0].x[0]") == "2019-10-02T11:00:00.000"
    assert page.locator("#voltage .xtitle").text_content() == "America/Los_Angeles (UTC-07:00)"


@pytest.mark.long
def test_names_stay_text(study, browser):
    keys = closed_loop(study, name=HOSTILE, checks=[{"type": "service", "name": HOSTILE}], log={})
    keys["der_sources"][0]["name"] = HOSTILE
    page = opened(browser, study.run(**keys))
    assert (page.evaluate("window.ran"), page.locator("img").count()) == (None, 0)
    assert HOSTILE in page.locator("h1").inner_text()
    assert page.locator("#soc .legendtext").first.text_content() == HOSTILE


@pytest.mark.long
def test_a_run_with_gaps_no_coordinates_and_no_tables_still_has_a_report(study, browser):
    feeder = study.write("small.dss", TWO_BUSES)
    unsolved = study.run(model__feeder=feeder, der_sources=study.replay(big=("end", {0: 0, 2: 1e12, 3: 0})))
    assert "did not solve" in opened(browser, unsolved).locator(".verdict").inner_text()
    assert None in charts_in(unsolved)["voltage"]["traces"][0]["y"]
    assert opened(browser, study.run(log__tables=[])).locator("h2").all_inner_texts() == [
        "Verdicts",
        "Outcome",
        "Events",
    ]


def test_a_limit_is_drawn_beside_only_what_its_check_looks_at(study):
    run = study.run(checks=[{"type": "voltage", "at": "652"}, {"type": "loading", "elements": "684-652"}])
    assert run.passed and run.voltages.voltage_pu.max() > 1.05
    assert set(charts_in(run)["voltage"]["traces"][0]["text"]) == {"652.A"}
    assert set(charts_in(run)["loading"]["traces"][0]["text"]) == {"line.684-652.A"}


@pytest.mark.long
def test_me_report_writes_the_same_page_again_from_the_folder_alone(study):
    run = study.run(**closed_loop(study))
    page = (run.folder / "report.html").read_bytes()
    (run.folder / "report.html").unlink()
    (study.folder / "schedule.xml").unlink()
    assert study.me("report", run.folder).returncode == 0
    assert (run.folder / "report.html").read_bytes() == page


@pytest.mark.long
def test_thinning_keeps_every_stretchs_extremes_however_the_values_arrive():
    times, values = np.arange(86400.0), np.random.default_rng(0).normal(size=86400)
    thinned = Thinned(0, 86400, 600)
    for block in np.array_split(np.arange(86400), 37):
        thinned.add(times[block], values[block])
    kept = set(thinned.trace("")["t"])
    stretches = values.reshape(600, 144)
    assert kept >= {
        *(stretches.argmin(axis=1) + 144 * np.arange(600)),
        *(stretches.argmax(axis=1) + 144 * np.arange(600)),
    }
    assert len(kept) < 1300


@pytest.mark.long
def test_a_day_with_10000_ders_stays_under_10_mb_and_keeps_its_extremes(study):
    kinds = ("batteries", "water_heaters", "pv", "ev_chargers")
    small = {"rated_w": 200}
    fleets = [
        {"type": kind, "count": 2500, "at": "group-1"} | small | ({"least_w": 0} if "ev" in kind else {})
        for kind in kinds
    ]
    run = study.run(
        model__topology=IEEE13 / "topology.xml",
        der_sources=fleets + study.replay(spike=("611", {0: 0, 40020: 300e3, 40080: 0})),
        simulation={"start_time": START, "duration": "1d", "timestep": "1min"},
        log={"tables": ["voltages", "feeder_head", "branches"]},
    )
    assert (run.folder / "report.html").stat().st_size < 10e6
    highest, lowest = charts_in(run)["voltage"]["traces"]
    assert (max(highest["y"]), min(lowest["y"])) == pytest.approx(
        run.voltages.voltage_pu.agg(["max", "min"]).tolist(), abs=1e-6
    )
    assert lowest["t"][np.argmin(lowest["y"])] == 40020
    assert len(lowest["t"]) < 1440
