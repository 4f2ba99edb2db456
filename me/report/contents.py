"""All that a page says of one run, for the macros of parts.html.jinja."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import TYPE_CHECKING, Any

from me.phrases import watts
from me.record.folder import SWEPT
from me.record.run import Run
from me.record.site import SiteModel
from me.report.charts import sections_of
from me.report.drawing import Section
from me.report.events import Events, events_of
from me.report.own_charts import stored_sections

if TYPE_CHECKING:
    from me.checks.causes.explanation import Explanation

_MOST_EXPLAINED = 24
_OUTCOME = {
    "curtailed_wh": "Energy curtailed",
    "losses_wh": "Losses in the feeder",
    "tap_moves": "Tap moves",
    "capacitor_moves": "Capacitor moves",
}


@dataclass(frozen=True)
class Contents:
    """A run's verdicts, outcome, charts and events."""

    summary: dict[str, Any]
    site: SiteModel
    zone: tzinfo
    status: str
    outcome: list[list[str]]
    sections: list[Section]
    events: Events
    chart_of: Callable[[dict[str, Any]], str]  # the id of a verdict's chart, or "" if it had nothing to look at
    swept: str = ""  # the values that a sweep gave the run
    causes: Mapping[str, "Explanation"] = field(default_factory=dict)  # by the name of a verdict that failed

    @property
    def figures(self) -> dict[str, dict[str, Any]]:
        """What charts.js draws, by the id of its place in the page."""
        return {chart.id: chart.figure for section in self.sections for chart in section.charts}


def contents_of(run: Run, explained: bool = True) -> Contents:
    sections = sections_of(run, [section for section, _ in stored_sections(run)])
    anchors = {chart.id for section in sections for chart in section.charts}
    own = {name: chart.id for section in sections for chart in section.charts for name in chart.verdicts}
    return Contents(
        summary=run.summary,
        site=run.site,
        zone=run.site.clock.zone,
        status="unjudged" if run.went_unjudged else run.status,
        outcome=list(_outcome(run)),
        sections=sections,
        events=events_of(run),
        chart_of=lambda check: own.get(check["name"]) or _general_chart(check, anchors),
        swept=_swept(run),
        causes=_causes(run) if explained else {},
    )


def _causes(run: Run) -> dict[str, "Explanation"]:
    if not (failed := [each for each in run.checks if not each.passed][:_MOST_EXPLAINED]):
        return {}
    from me.checks.causes import Causes  # a run that passes need not wait for it

    causes = Causes(run)
    return {each.name: cause for each in failed if (cause := causes.of(each))}


def _outcome(run: Run) -> Iterator[list[str]]:
    """The rows of a table: a figure's name, its value, and perhaps its value with no DERMS."""
    outcomes = [each.summary.get("outcome") or {} for each in (run, run.without_derms) if each]
    for key, name in _OUTCOME.items():
        values = [each.get(key) for each in outcomes]
        if values[0] is not None:
            yield [name, *("–" if v is None else watts(v, "Wh") if key.endswith("_wh") else f"{v:,}" for v in values)]


def _general_chart(check: dict[str, Any], charts: set[str]) -> str:
    """For a run of a release whose checks stored no charts."""
    figures = check["figures"]
    wishes = ["cost"] if figures.get("type") == "cost" and "bill" in figures else []
    if figures.get("type") == "comfort":
        states = {"cold_water": "temperature", "under_reserve": "soc", "not_charged": "needed"}
        wishes += [states[kind] for kind in sorted(states.keys() & figures.keys(), key=lambda k: (-figures[k], k))]
    return next((wish for wish in wishes if wish in charts), "")


def _swept(run: Run) -> str:
    return str(run.read_json(SWEPT).get("values", "")) if (run.folder / SWEPT).exists() else ""
