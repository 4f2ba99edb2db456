"""The page in Chromium, during a paced run and after it."""

import re
import signal
import subprocess
from contextlib import contextmanager

import pytest
from playwright.sync_api import expect

from tests.report.test_report import HOSTILE, browser  # noqa: F401 - a fixture
from tests.scenarios import ME, ROOT, START, TWO_BUSES, closed_loop
from tests.view.pages import served

pytestmark = pytest.mark.long
expect.set_options(timeout=40_000)

# It gives 20 kW from second 30 and gives up at second 90. At seconds 80 and 130 it waits for the test.
GIVES_UP = """
import os, time, me
class GivesUp(me.DERMS):
    def start(self, site):
        self.start_time = site.start_time
    def step(self, seen):
        second = round(seen.time - self.start_time)
        while second in (80, 130) and not os.path.exists(f"go{second}"):
            time.sleep(0.05)
        return {f"bess-{n}": {"p_w": -2000} if 30 <= second < 90 else None for n in range(1, 11)}
"""


@contextmanager
def opened(chromium, url, width):
    page = chromium.new_page(viewport={"width": width, "height": 844}, timezone_id="Asia/Tokyo")
    page.set_default_timeout(40_000)
    troubles = []
    page.on("pageerror", troubles.append)
    page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
    page.on("request", lambda request: request.url.startswith((url, "data:", "blob:")) or troubles.append(request.url))
    page.goto(url)
    yield page
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    page.close()
    assert [each for each in troubles if "ERR_CONNECTION" not in str(each)] == []


@contextmanager
def started(*arguments):
    with subprocess.Popen([*ME, *map(str, arguments)], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process, process.stdout.readline().strip()
        finally:
            process.send_signal(signal.SIGINT)


def line_of(chart, name):
    return chart.evaluate("(chart, name) => chart.data.find(trace => trace.name.trim() === name).y", name)


def drag_across(page, chart):
    chart.evaluate("chart => chart.closest('figure').scrollIntoView()")
    box = chart.locator(".nsewdrag").bounding_box()
    page.mouse.move(box["x"] + 0.3 * box["width"], box["y"] + box["height"] / 2)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.7 * box["width"], box["y"] + box["height"] / 2, steps=4)
    page.mouse.up()
    return chart.evaluate("chart => chart.layout.xaxis.range")


@pytest.mark.parametrize("width", [1400, 390])
def test_a_paced_run_is_followed_to_its_failure_and_then_looked_into(study, browser, width):  # noqa: F811
    derms = {"type": f"{study.write('derms.py', GIVES_UP)}:GivesUp", "timeout": 300}
    keys = closed_loop(study, derms=derms, log={}, checks=[{"type": "service"}, {"type": "comfort"}])
    keys["simulation"] |= {"pace": 60}
    with (
        started("run", "--config", study.scenario(**keys), "--out", "out", "--watch") as (process, url),
        opened(browser, url, width) as page,
    ):
        service = page.locator("#verdicts .verdict", has_text="service1")
        expect(service.locator(".status")).to_have_text("passing")
        expect(page.locator("#verdicts")).to_contain_text("Provisional")
        expect(page.locator("#verdicts .verdict", has_text="comfort").locator(".status")).to_have_text("waiting")
        expect(page.locator("#connections")).to_contain_text("has no peers")
        expect(page.locator("#events")).to_contain_text("service_posted")
        expect(page.locator("#map .scatterlayer .point").first).to_be_attached()
        chart = page.locator("#service-service1 .chart")
        assert line_of(chart, "delivered")[-1] == line_of(chart, "requested")[-1] == pytest.approx(-20, abs=0.1)

        page.fill("#search", "bess-3")
        expect(page.locator("#curves[data-shown] h3")).to_contain_text("DER bess-3")
        zoom, top = drag_across(page, chart), chart.bounding_box()["y"]
        assert zoom[0] > "2019-10-02 18:00:10"
        study.write("go80", "")
        expect(service.locator(".status")).to_have_text("failing")
        expect(page.locator("#progress")).to_have_text("130 of 240 steps")
        assert line_of(chart, "delivered")[-1] == pytest.approx(0, abs=0.1)
        assert chart.evaluate("chart => chart.layout.xaxis.range") == zoom
        assert page.input_value("#search") == "bess-3"
        assert width > 1000 or chart.bounding_box()["y"] == pytest.approx(top, abs=2)

        service.get_by_text("Show").click()
        expect(page.locator("#time")).to_have_value("2019-10-02T18:01:30Z")
        study.write("go130", "")
        expect(page.locator("h1 .status")).to_have_text("failed")
        expect(page.locator("#verdicts")).not_to_contain_text("Provisional")
        expect(page.locator("#trouble")).to_contain_text("The server has stopped")
        assert page.input_value("#time") == "2019-10-02T18:01:30Z"
        assert process.wait() == 1 and "service1 begins" in process.stdout.read()

    with started("view", "out") as (_, url), opened(browser, url, width) as page:
        expect(page.locator("#verdicts")).to_contain_text("gave up after 60 s")
        expect(page.locator("#time")).to_have_value("2019-10-02T18:01:30Z")
        page.locator("#verdicts [data-find=bess-1]").first.click()
        expect(page.locator("#curves[data-shown] h3")).to_contain_text("DER bess-1")
        page.get_by_role("button", name="Commands").click()
        expect(page.locator("#list tr", has_text="bess-3")).to_contain_text("own control")
        page.click("#back")
        expect(page.locator("#list tr", has_text="bess-3")).to_contain_text("p_w -2,000")
        page.locator("#list").get_by_text("bess-3").click()
        expect(page.locator("#curves[data-shown] h3")).to_contain_text("DER bess-3")
        power = page.locator("#curves .chart").first
        assert line_of(power, "p_w")[88:92] == pytest.approx([-2, -2, 0, 0], abs=0.01)

        power.locator(".nsewdrag").click(force=True)
        expect(page.locator("#time")).to_have_value(re.compile(r"T18:0(1:5\d|2:0\d)Z"))
        page.locator("#curves [data-kind=bus]").click()
        expect(page.locator("#curves figcaption")).to_have_text(["Voltage"])


def test_a_derms_over_http_is_listed_and_its_messages_can_be_read(study, browser):  # noqa: F811
    derms = {"type": "http", "command": ["python", ROOT / "examples/http_derms.py"]}
    keys = closed_loop(study, derms=derms, checks=[], simulation={"start_time": START, "duration": 40})
    with served(study.run(**keys).folder) as client, opened(browser, client.url, 390) as page:
        expect(page.locator("#connections td").first).to_have_text("http")
        page.locator("#connections [data-tab=messages]").first.click()
        page.fill("#filter", "POST bess-3 p_w")
        page.locator("#list summary", has_text="POST /v1/step").first.click()
        expect(page.locator("#list details[open] pre")).to_contain_text('"bess-3": {"p_w": -2000')


def test_names_stay_text(study, browser):  # noqa: F811
    bus = "<img>&x"
    service = {"type": "power_change", "name": HOSTILE, "group": HOSTILE, "power_w": -9e6, "begins": 0, "duration": 5}
    run = study.run(
        name=HOSTILE,
        model={
            "feeder": study.write("f.dss", TWO_BUSES.replace("=end", f'="{bus}"')),
            "groups": {HOSTILE: {"buses": [bus]}},
        },
        der_sources=[{"type": "batteries", "name": HOSTILE, "at": [bus]}],
        grid_operator={"services": [service]},
        derms={"type": "proportional"},
        checks=[{"type": "service", "response_time": 1, "name": HOSTILE}],
    )
    with served(run.folder) as client, opened(browser, client.url, 390) as page:
        expect(page.locator("body")).to_have_attribute("data-state", "over")
        expect(page.locator("h1")).to_contain_text(HOSTILE)
        page.fill("#time", str(START + 1))
        page.press("#time", "Enter")
        expect(page.locator("#told")).to_contain_text(HOSTILE.lower(), ignore_case=True)
        page.locator("#list [data-find]").click()
        expect(page.locator("#curves h3")).to_contain_text(f"DER {HOSTILE}-1")
        page.locator("#curves [data-kind=bus]").click()
        expect(page.locator("#curves h3")).to_contain_text(f"bus {bus}")
        assert page.locator("img, b").count() == 0 and page.evaluate("window.ran") is None
