"""`report.html`: one file that opens offline, drawn from the run folder alone."""

from functools import cache
from pathlib import Path
from typing import Any

from jinja2 import Template

from me.errors import MEError
from me.files.text import write_atomically
from me.phrases import iso, short_path
from me.record.folder import REPORT
from me.record.run import RunFolder
from me.report.charts import charts_of
from me.report.events import events_of
from me.report.page import render, template

_HERE = Path(__file__).parent


def write_report(run: RunFolder, plotly_beside: bool = False) -> Path:
    sections = charts_of(run)
    page = render(
        report_template(),
        {chart.id: chart.figure for section in sections for chart in section.charts},
        plotly_beside,
        summary=run.summary,
        site=run.site,
        sections=sections,
        events=events_of(run),
        chart_of=lambda check: _chart_of(check, [chart.id for section in sections for chart in section.charts]),
    )
    try:
        write_atomically(run.path / REPORT, page)
    except OSError as error:
        raise MEError(f"ME could not write {short_path(run.path / REPORT)}: {error.strerror}.") from error
    return run.path / REPORT


@cache
def report_template() -> Template:
    return template(_HERE / "report.html.jinja", figure=_figure)


def _figure(value: Any, name: str) -> str:
    if value is not None and (name == "failed_at" or name.endswith("_time")):
        return iso(value)
    return "–" if value is None else f"{value:,.6g}" if isinstance(value, float) else str(value)


def _chart_of(check: dict[str, Any], charts: list[str]) -> str:
    """The chart that shows a verdict's evidence."""
    figures = check["figures"]
    wishes = [f"service-{figures.get('service')}", figures.get("type")]
    if "max_tie_w" in figures:
        wishes.insert(0, "tie")
    if figures.get("type") == "comfort":
        states = {"cold_water": "temperature", "under_reserve": "soc", "not_charged": "needed"}
        wishes += [chart for kind, chart in states.items() if figures.get(kind)]
    return next(
        (wish for wish in wishes if wish in charts),
        "voltage" if check["name"] == "power flow" and "voltage" in charts else "events",
    )
