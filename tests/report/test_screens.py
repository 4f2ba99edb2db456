"""The pages of a run, a sweep and a schedule: on a wide and a narrow screen, and in Firefox."""

import json
import os
import shutil
import subprocess
import threading

import pytest
from typer.testing import CliRunner

from me.cli import app
from tests.report.test_report import browser  # noqa: F401
from tests.scenarios import START, Study, closed_loop, scripted, unavailable
from tests.studies.aids import small

pytestmark = pytest.mark.long

_LAYOUT = """() => ({
  overhang: document.documentElement.scrollWidth - innerWidth,
  charts: [...document.querySelectorAll(".js-plotly-plot")].map((chart) => {
    const boxes = [...chart.querySelectorAll(".nsewdrag")].map((each) => each.getBoundingClientRect());
    const legend = chart.querySelector(".legend")?.getBoundingClientRect() ?? { bottom: -Infinity, right: 0 };
    const [top, bottom] = [Math.min(...boxes.map((box) => box.top)), Math.max(...boxes.map((box) => box.bottom))];
    const cut = Math.max(legend.bottom - top, legend.right - chart.getBoundingClientRect().right);
    return { id: chart.closest("figure").id, width: boxes[0].width, height: bottom - top, cut };
  }),
  sentences: [...document.querySelectorAll(".events td:last-child, td.reason")].map((cell) => cell.offsetWidth),
})"""
# Firefox says on its output what it has drawn, and goes on to the next page.
_REPORTER = """<script>
let errors = 0;
addEventListener("error", () => errors++);
addEventListener("unhandledrejection", () => errors++);
const timer = setInterval(() => {
  if (!document.body.dataset.drawn && !errors) return;
  clearInterval(timer);
  document.querySelector("a[data-moment]")?.click();
  const places = [...document.querySelectorAll("figure > div")];
  const blank = places.filter((each) => !each.querySelector(".trace path")).length;
  dump(`\\ndrawn ${JSON.stringify({ errors, blank, any: places.length > 0 })}\\n`);
  location.href = NEXT;
}, 50);
</script>"""
_QUIET_FIREFOX = {
    "browser.dom.window.dump.enabled": True,
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "app.normandy.enabled": False,
    "app.update.auto": False,
    "browser.aboutwelcome.enabled": False,
    "browser.newtabpage.enabled": False,
    "browser.region.update.enabled": False,
    "browser.safebrowsing.malware.enabled": False,
    "browser.safebrowsing.phishing.enabled": False,
    "browser.startup.homepage_override.mstone": "ignore",
    "datareporting.policy.dataSubmissionEnabled": False,
    "dom.push.connection.enabled": False,
    "extensions.update.enabled": False,
    "media.gmp-manager.updateEnabled": False,
    "toolkit.telemetry.enabled": False,
}


@pytest.fixture(scope="module")
def pages(tmp_path_factory):
    study = Study(tmp_path_factory.mktemp("pages"))
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(study.folder)
        fleet = "batteries_of_the_first_street_and_of_the_second_one"
        sources = [{"type": "batteries", "name": f"{fleet}_{n}", "count": 2, "at": "group-1"} for n in range(5)]
        checks = [{"type": "service"}, {"type": "voltage", "ignore": "rg60"}]
        run = study.run(**closed_loop(study, der_sources=sources, derms=scripted(study, "{}"), checks=checks, log={}))

        search = ["--vary", "checks.0.response_time=10s,20s", "--find", "links.0.delay=0..30", "--precision", "15"]
        swept = study.me("sweep", "--config", small(study), "--out", "sweep", "--workers", 1, "--probes", 2, *search)
        assert swept.returncode == 0, swept.stderr

        study.write("resources.csv", "name,kind,size_kw,price_per_mwh\nplant,generator,1140000,50\n")
        rows = (f"{START + 3600 * hour},{price},2000000\n" for hour, price in enumerate((20, 137, 90)))
        study.write("prices.csv", "time,price,load_kw\n" + "".join(rows))
        day = study.write("day.yaml", "resources: resources.csv\nprices: prices.csv\ntimezone: America/Los_Angeles\n")
        assert CliRunner().invoke(app, ["schedule", str(day)]).exit_code == 0
    return {
        "run": run.folder / "report.html",
        "sweep": study.folder / "sweep/report.html",
        "schedule": study.folder / "schedules/day/schedule.html",
    }


@pytest.fixture
def screen(browser):  # noqa: F811
    context = browser.new_context(offline=True, timezone_id="Asia/Tokyo")

    def showing(path, width=1280):
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 844})
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]")
        return page

    yield showing
    context.close()


@pytest.mark.parametrize("width", [390, 1280])
@pytest.mark.parametrize("name", ["run", "sweep", "schedule"])
def test_a_page_fits_the_screen_and_no_legend_hides_a_plot(pages, screen, name, width):
    layout = screen(pages[name], width).evaluate(_LAYOUT)
    assert layout["overhang"] <= 0 and layout["charts"]
    assert [each for each in layout["charts"] if each["cut"] > 1 or each["width"] < 150 or each["height"] < 80] == []
    assert name != "run" or min(each["height"] for each in layout["charts"]) >= 200
    assert min(layout["sentences"], default=width) >= 350


def test_the_map_names_the_worst_node_that_its_check_looks_at(pages, screen):
    page = screen(pages["run"])
    figures = json.loads(pages["run"].with_name("summary.json").read_text())["checks"][1]["figures"]
    side = "lowest" if 0.95 - figures["lowest_pu"] > figures["highest_pu"] - 1.05 else "highest"
    assert f"{figures[f'{side}_at']}, {figures[f'{side}_pu']:.4f} pu" in page.text_content("#map .legend")


def test_the_schedule_has_a_tooltip_between_its_steps_in_its_own_zone_and_no_exponents(pages, screen):
    page = screen(pages["schedule"])
    box = page.locator("#schedule .nsewdrag").last.bounding_box()
    page.mouse.move(box["x"] + 0.42 * box["width"], box["y"] + box["height"] / 2)
    tooltip = page.locator(".hoverlayer .legend").text_content()
    assert "price (TIS) : 137" in tooltip and "12:30" in tooltip  # the second hour, from 19:00 UTC
    assert page.text_content(".xtitle") == "America/Los_Angeles (UTC-07:00)"
    assert "2,280,000" in page.inner_text("table")


def test_a_sweeps_axes_have_units_and_its_runs_say_their_values_also_when_drawn_again(pages, screen):
    page = screen(pages["sweep"])
    limits = page.locator("#limits .plot").first
    assert limits.locator(".xtitle").text_content() == "checks.0.response_time, s"
    assert limits.locator(".ytitle").text_content() == "links.0.delay, s"
    report = pages["sweep"].parent / page.locator("#runs a").first.get_attribute("href")
    report.unlink()
    assert CliRunner().invoke(app, ["report", str(report.parent)]).exit_code == 0
    assert "checks.0.response_time=10s, links.0.delay=0, seed=" in report.read_text()


def test_the_files_open_in_firefox(pages, tmp_path):
    if not (program := shutil.which("firefox-esr") or shutil.which("firefox")):
        unavailable("Firefox is not installed")
    first = "about:blank"
    for name, path in pages.items():
        copy = tmp_path / f"{name}.html"
        copy.write_text(path.read_text().replace("<body>", f"<body>{_REPORTER.replace('NEXT', repr(first))}", 1))
        first = copy.as_uri()
    (profile := tmp_path / "profile").mkdir()
    preferences = (f"user_pref({json.dumps(key)}, {json.dumps(value)});\n" for key, value in _QUIET_FIREFOX.items())
    (profile / "user.js").write_text("".join(preferences))
    command = [program, "--headless", "--offline", "--no-remote", "--profile", profile, first]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"HOME": tmp_path}) as firefox:
        (deadline := threading.Timer(120, firefox.terminate)).start()
        try:
            said = (json.loads(line[6:]) for line in firefox.stdout if line.startswith("drawn "))
            found = [each for _, each in zip(pages, said, strict=False)]
        finally:
            deadline.cancel()
            firefox.terminate()
    assert found == [{"errors": 0, "blank": 0, "any": True}] * len(pages)
