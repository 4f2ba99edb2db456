"""From a verdict, by its link, to a chart that shows the value and its limit."""

from datetime import UTC, datetime
from urllib.parse import unquote

import numpy as np
import pytest
from lxml import etree

from me.report.events import events_of
from me.report.series import Thinned
from tests.checks import two_groups
from tests.report import failures
from tests.report.test_report import browser  # noqa: F401
from tests.scenarios import START, TWO_BUSES, charts_in, closed_loop, lines_of, scripted, two_buses

# What Plotly shows of each line: bars by their names, the highest of some points, and else the value at a time.
_FOLLOW = """async ([verdict, time]) => {
  const named = (each) => each.querySelector("strong").textContent === verdict;
  [...document.querySelectorAll(".verdict")].find(named).querySelector("a").click();
  const figure = document.querySelector("figure:target");
  const pause = () => new Promise((resume) => setTimeout(resume, 20));
  for (let tries = 0; tries < 1000 && !figure.querySelector(".main-svg"); tries++) await pause();
  const { top, bottom } = figure.getBoundingClientRect();
  if (top < -2 || bottom > innerHeight) throw new Error(`the chart is off the screen, at ${top}`);
  const { data, layout } = figure.querySelector(".chart"), [from, to] = layout.xaxis.range, shown = {};
  for (const { name, type, x, y, mode } of data) {
    if (type === "bar") layout.yaxis.ticktext.forEach((bar, row) => (shown[bar] = x[row]));
    else if (layout.xaxis.type !== "date") shown[name] = data[0].type === "bar" ? x[0] : Math.max(...y);
    else if (from > time || to < time) continue;
    else if (mode === "markers") shown[name] = Math.max(...y.filter((_, row) => x[row] === time));
    else if (x.at(-1) >= time) shown[name] = y[x.findLastIndex((each) => each <= time)];
  }
  return shown;
}"""


def follow(page, name, time):
    """Click the verdict's link, and give what the chart that it leads to shows."""
    when = datetime.fromtimestamp(time, UTC).isoformat(timespec="milliseconds")[:-6]
    return page.evaluate(_FOLLOW, [name, when])


@pytest.mark.long
@pytest.mark.parametrize("case", failures.ALL)
def test_a_verdict_leads_to_its_value_and_its_limit_and_a_failure_is_among_the_events(study, browser, case):  # noqa: F811
    run, expected = case(study)
    page, verdicts, errors = browser.new_context(offline=True).new_page(), {each.name: each for each in run.checks}, []
    page.on("pageerror", errors.append)
    page.goto((run.folder / "report.html").as_uri())
    for name, (says, lines, second) in expected.items():
        verdict = verdicts[name]
        assert says in verdict.reason
        shown = follow(page, name, verdict.figures.get("failed_at") or START if second is None else START + second)
        assert {line: shown.get(line) for line in lines} == pytest.approx(lines, rel=2e-3, abs=1e-6), (name, shown)
    rows = page.locator(".events .failure td:last-child").all_inner_texts()
    assert sorted(row.partition(":")[0] for row in rows) == sorted(each.name for each in run.checks if not each.passed)
    links = page.locator(".verdict a").evaluate_all("links => links.map((link) => link.hash)")
    assert len({link for link in links if not link.startswith("#failed-")}) == len(run.checks) and errors == []
    page.context.close()


@pytest.mark.long
def test_the_last_of_thirty_failed_services_has_its_chart_too(study, browser):  # noqa: F811
    change = {"type": "power_change", "group": 1, "power_w": -20000, "duration": 60, "notice": 5}
    operator = {"services": [change | {"begins": 30 + 200 * turn} for turn in range(30)]}
    derms = scripted(study, "fleet('bess', -20000 * ((t - 30) % 200 < 60) / (1 + ((t - 30) % 200 == 44)))")
    clock = {"start_time": START, "duration": 6000, "timestep": 2, "measurement_interval": 100}
    run = study.run(**closed_loop(study, derms=derms, grid_operator=operator, simulation=clock))
    page = browser.new_context(offline=True).new_page()
    page.goto((run.folder / "report.html").as_uri())
    shown = follow(page, "service30", START + 30 + 200 * 29 + 44)
    assert (shown["delivered"], shown[""]) == (-10, -18)
    page.context.close()


def test_the_map_gives_a_bus_the_voltage_that_broke_a_limit_and_leaves_out_what_is_ignored(study):
    """The source is at 1.04 pu, which is further from 1 than the 0.985 of one second that the log leaves out."""
    dip = [{"type": "source", "time": 0, "voltage_pu": 1.04}, {"type": "source", "time": 5, "voltage_pu": 0.985}]
    dip.append({"type": "source", "time": 6, "voltage_pu": 1.04})
    checks = [{"type": "voltage", "min_pu": 0.99, "ignore": "head"}]
    run = study.run(**two_buses(study, disturbances=dip, checks=checks, log={"intervals": {"voltages": 10}}))
    drawn = charts_in(run)["map"]
    assert (drawn["buses"]["text"], drawn["others"]["text"]) == (["end"], ["head"])
    assert drawn["buses"]["pu"] == pytest.approx([0.985 - (3e5 * 1 + 1e5 * 2) / 12470**2], abs=2e-4)


def test_the_map_has_a_load_that_is_not_joined_to_the_feeder(study):
    spur = "New Line.spur bus1=haed.1 bus2=far.1 phases=1\nNew Load.lost bus1=far.1 phases=1 kv=7.2 kw=1\nSet Volt"
    feeder = study.write("spur.dss", TWO_BUSES.replace("Set Volt", spur))
    buses = charts_in(study.run(model__feeder=feeder, checks=[{"type": "voltage"}]))["map"]["buses"]
    assert (buses["text"][-1], buses["pu"][-1]) == ("far", 0)


def test_state_of_charge_is_drawn_by_group_and_weighed_by_capacity(study):
    sources = [
        two_groups.batteries(capacity_wh=3000, soc=0.9),
        two_groups.batteries(name="small", capacity_wh=1000, soc=0.5),
        two_groups.batteries(name="other", at="south", soc=0.3),
    ]
    run = two_groups.run_with(study, "{}", der_sources=sources, duration=30, checks=[], derms=None)
    assert {name: set(values) for name, values in lines_of(charts_in(run)["group-soc"]).items()} == {
        "north": {(3 * 90 + 1 * 50) / 4},
        "north, emptiest": {50},
        "north, fullest": {90},
        **{f"south{end}": {30} for end in ("", ", emptiest", ", fullest")},
    }


def test_a_failure_with_nothing_to_draw_leads_to_its_row_among_the_events(study):
    run = study.run(**two_buses(study, checks=[{"type": "comfort", "name": "no tanks"}]))
    page = etree.parse(run.folder / "report.html", etree.HTMLParser())
    (link,) = page.xpath("//*[@class='verdict']//a/@href")
    assert "there is no water heater" in page.xpath("string(//tr[@id=$id])", id=unquote(link[1:]))


def test_thinning_keeps_the_failing_value_though_a_worse_one_follows():
    times, values = np.arange(86400.0), np.zeros(86400)
    values[[50000, 50050]] = 1, 2
    thinned = Thinned(0, 86400, 100, keep=[50000])
    for block in np.array_split(np.arange(86400), 37):
        thinned.add(times[block], values[block])
    assert dict(zip(*thinned.points, strict=True)).items() >= {49999: 0, 50000: 1, 50001: 0, 50050: 2}.items()


@pytest.mark.long
def test_the_events_at_a_failure_are_listed_after_a_flood_of_their_kind(study):
    derms = scripted(study, "fleet('bess', -20000 * (30 <= t < 140)) | {f'nobody-{t:.0f}': {'p_w': 1}}")
    listed = events_of(study.run(**closed_loop(study, derms=derms))).listed
    assert [each["kind"] for each in listed if each["time"] == START + 140] == ["refused", "failed"]
