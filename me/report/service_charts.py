"""The report's chart of each service: what was asked, and what was measured."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.checks.baselines import NoBaseline
from me.checks.bounds import BoundsKept
from me.checks.lag import is_a_change
from me.checks.response import Responses
from me.checks.tolerance_band import ToleranceBand
from me.phrases import count, watts
from me.record.run import Run
from me.report.der_charts import der_charts
from me.report.drawing import BLUE, SKY, STRETCHES, Plot, Section, figures_of, line, time_chart
from me.report.limit_charts import limit_charts
from me.report.series import Thinned, Trace
from me.services.other import Other
from me.services.request import UNITS, Subject
from me.services.service import Service

_MOST_SERVICES = 24
_MARGIN_S = 120  # shown before a service's window, and twice that after
_TOLERANCE = line(SKY, width=0) | {"hoverinfo": "skip", "legendgroup": "band"}
_ASKED, _MEASURED = line("#222", "dash"), line(BLUE, width=2)
# By `request.about`. A service about a group's sum or the feeder head is drawn here.
_DRAWERS: Mapping[Subject, Callable[[Service, Run], Iterable[Plot]]] = {
    "customers": limit_charts,
    "flow": limit_charts,
    "ders": der_charts,
}


def services_section(run: Run) -> Section:
    failed = {
        check.figures.get("service")
        for check in run.checks
        if not check.passed and check.figures.get("type") in ("service", "tracking")
    }
    asking = [service for service in run.services if _has_a_chart(service, run)]
    shown = sorted(asking, key=lambda service: service.tag not in failed)[:_MOST_SERVICES]
    responses = Responses(run)
    charts = [chart for service in asking if service in shown for chart in _draw(service, responses)]
    baseline = run.summary["baseline"]
    note = {
        "twin": "Changes are from a baseline run with the same seed and "
        + ("the same DERMS, in which nothing is posted." if baseline.get("no_services") else "no DERMS."),
        "self": "There is no DERMS, so nothing changes.",
        "before": ("In groups that have a live DER, changes" if baseline.get("elsewhere") else "Changes")
        + f" are from the time before each window, since there is no baseline run: {baseline['why']}.",
    }[baseline["kind"]] * any(service.request.is_change for service in shown)
    declared = {each["service"] for each in figures_of(run, "tracking", "baseline_w")}
    declared -= {each["service"] for each in figures_of(run, "service", "tolerance")}
    if any(own := [service.tag in declared for service in shown]):
        others = "" if all(own) else f" Of the others: {note}"
        note = f"A signal beyond a power is a change from that declared baseline.{others}"
    left_out = len(asking) - len(shown)
    return Section(
        "Services", charts, note + (f" {count(left_out, 'more service')} are not drawn." if left_out else "")
    )


def _draw(service: Service, responses: Responses) -> Iterable[Plot]:
    if drawer := _DRAWERS.get(service.request.about):
        return drawer(service, responses.run)
    return _ServiceChart(service, responses.run).draw(responses)


def _has_a_chart(service: Service, run: Run) -> bool:
    """A band is drawn with the feeder head's phases."""
    request = service.request
    table = "groups" if request.about == "group" else "feeder_head"
    return (request.about in _DRAWERS or table in run.tables) and not (
        service.asks_nothing or service.withdrawn or isinstance(request, Other) or request.judged_by == "feeder_head"
    )


class _ServiceChart:
    """One service's chart, over its window and some time around it."""

    def __init__(self, service: Service, run: Run) -> None:
        self._service, self._run, self._clock = service, run, run.site.clock
        self._judged, self._declared = (
            next((each for each in figures_of(run, *wanted) if each["service"] == service.tag), None)
            for wanted in (("service", "tolerance"), ("tracking", "baseline_w"))
        )
        self._recovery_s = (self._judged or {}).get("recovery_time_s", 0)
        begins, ends = service.begins, service.ends or self._clock.end_time
        margin_s = max(_MARGIN_S, (ends - begins) / 4)
        self._span = max(begins - margin_s, self._clock.start_time), min(ends + 2 * margin_s, self._clock.end_time)

    def draw(self, responses: Responses) -> Iterator[Plot]:
        service, request = self._service, self._service.request
        verdicts = (each.figures for each in self._run.checks if each.figures.get("service") == service.tag)
        if from_own := any(figures.get("baseline") == f"own_{request.quantity}" for figures in verdicts):
            responses = responses.from_own_control()
        try:
            asked, traces = self._change(responses) if is_a_change(service) else self._bounds(responses)
        except NoBaseline:
            return
        name = service.tag if service.name == service.tag else f"{service.tag} ({service.name})"
        title, unit = (
            f"{name}: {asked} from {service.subject}" + f", counted from the sum of own_{request.quantity}" * from_own,
            f"{'change, ' * request.is_change}k{UNITS[request.quantity]}",
        )
        yield time_chart(self._run, f"service-{service.tag}", title, unit, traces, self._span)

    def _change(self, responses: Responses) -> tuple[str, list[Trace]]:
        service, judged, traces = self._service, self._judged, []
        asked = "a signal" if service.is_signal else service.describe_forms()
        if judged:
            band = ToleranceBand(service, responses, judged["tolerance"], judged["response_time_s"], self._recovery_s)
            response, (held, low_w, high_w) = band.response, band.band_w()
            traces.append(self._trace("", response.times, low_w, held, showlegend=False, **_TOLERANCE))
            fill = {"fill": "tonexty", "fillcolor": "rgba(86,180,233,0.3)"}
            traces.append(self._trace("tolerance", response.times, high_w, held, **fill, **_TOLERANCE))
        elif self._declared:
            response = Responses(self._run, self._declared["baseline_w"]).of(service, 0)
            asked += f" beyond {watts(self._declared['baseline_w'])}"
        else:
            response = responses.of(service, 0)
        traces.append(self._trace("requested", response.times, response.requested_w, **_ASKED))
        return asked, [*traces, self._trace("delivered", response.times, response.delivered_w, **_MEASURED)]

    def _bounds(self, responses: Responses) -> tuple[str, list[Trace]]:
        service, judged = self._service, self._judged
        measured = responses.measured(service, judged["response_time_s"] if judged else 0)
        times, lines = measured.times, []
        for name, bound in zip(("at least", "at most"), service.bounds_at(times), strict=True):
            lines.append((name, bound, _ASKED))
        if judged:
            excused = responses.excused_w(service, times, self._recovery_s)
            kept = BoundsKept(service, measured, self._run, judged["tolerance"], judged["response_time_s"], excused)
            lines += [
                (f"{name}, with the tolerance", edge, line(SKY))
                for name, edge in (("at least", kept.low), ("at most", kept.high))
            ]
        traces = [
            self._trace(name, times, np.where(np.isinf(values), np.nan, values), **style)
            for name, values, style in lines
            if np.isfinite(values).any()
        ]
        return service.request.describe(), [*traces, self._trace("measured", times, measured.values, **_MEASURED)]

    def _trace(self, name: str, times: Floats, values: Floats, shown: Flags | None = None, **style: Any) -> Trace:
        (begins, ends), start = self._span, self._clock.start_time
        shown = (times >= begins) & (times <= ends) if shown is None else shown
        return (
            Thinned(start, start + ends - begins, STRETCHES).add(times[shown], values[shown]).trace(name, 1e-3, **style)
        )
