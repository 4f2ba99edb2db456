"""The charts of each verdict on a service: what was asked, what was allowed, and what was measured."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from me.arrays import Flags, Floats
from me.checks.baselines import NoBaseline
from me.checks.bounds import BoundsKept
from me.checks.delivery import Delivery
from me.checks.lag import allowed_lag, is_a_change, size_of
from me.checks.response import Response, Responses
from me.checks.withdrawal import cancelled_window
from me.phrases import count, some, watts
from me.record.run import Run, Verdict
from me.report.der_charts import der_charts
from me.report.drawing import (
    BLUE,
    GREEN,
    ORANGE,
    PINK,
    RED,
    SKY,
    STRETCHES,
    Plot,
    Section,
    Span,
    evidence,
    heading,
    line,
)
from me.report.limit_charts import limit_charts
from me.report.series import Trace
from me.report.tracking_charts import tracking_charts
from me.services.other import Other
from me.services.request import UNITS, Subject
from me.services.service import Service

_MOST_IN_FULL = 24  # verdicts, or services that have none
_FEW_STRETCHES = 40  # of the rest
_MARGIN_S = 120  # shown before a service's window, and twice that after
_TOLERANCE = line(SKY, width=0) | {"hoverinfo": "skip", "legendgroup": "band", "marker": {"color": SKY}}
_ASKED, _MEASURED, _LIMIT = line("#222", "dash"), line(BLUE, width=2), line(RED, width=2)
_STYLES = {  # of the lines that may stand beside a limit
    "limit of the rebound": line(RED, "dash", 1),
    "limit on its way": line(PINK, width=2),
    "limit on its ramp": line(GREEN, width=2),
    "limit of the mean": line(PINK, width=2),
    "mean delivered": line(ORANGE, width=2),
}
# By `request.about`. A service about a group's sum or the feeder head is drawn here.
_DRAWERS: Mapping[Subject, Callable[[Service, Run, Verdict | None, int], Iterable[Plot]]] = {
    "customers": limit_charts,
    "flow": limit_charts,
    "ders": der_charts,
}


def service_sections(run: Run) -> tuple[Section, Section]:
    """The first has the failures. The second has the verdicts that the first has no room for, in fewer points."""
    verdicts = defaultdict(list)
    for verdict in (each for each in run.checks if each.figures.get("type") in ("service", "tracking")):
        verdicts[verdict.figures.get("service")].append(verdict)
    cases: list[tuple[Service, Verdict | None]] = []
    for service in (each for each in run.services if _has_a_chart(each, run)):
        came_due = not service.withdrawn and service.opens <= run.site.clock.last_time
        cases += [(service, each) for each in verdicts[service.tag]] or [(service, None)] * came_due
    ranks = [2 if verdict is None else int(verdict.passed) for _, verdict in cases]
    in_full = set(np.argsort(ranks, kind="stable")[:_MOST_IN_FULL].tolist())
    responses, first, more = Responses(run), list[Plot](), list[Plot]()
    for position, (service, judged) in enumerate(cases):
        if position in in_full:
            first += _draw(service, judged, responses, STRETCHES)
        elif judged:
            more += _draw(service, judged, responses, _FEW_STRETCHES)
    note = _baseline_note(run) * any(service.request.is_change for service, _ in cases)
    if left_out := sum(rank == 2 and position not in in_full for position, rank in enumerate(ranks)):
        note += f" Not drawn: {count(left_out, 'more service')} that no check judged."
    coarse = "These are drawn with fewer points. Each still has its extremes, and the moment of its failure."
    return Section("Services", first, note.strip()), Section("More services", more, coarse)


def _baseline_note(run: Run) -> str:
    baseline = run.summary["baseline"]
    return {
        "twin": "Unless a title names another baseline, changes are from a baseline run with the same seed and "
        + ("the same DERMS, in which nothing is posted." if baseline.get("no_services") else "no DERMS."),
        "self": "There is no DERMS, so nothing changes.",
        "before": ("In groups that have a live DER, changes" if baseline.get("elsewhere") else "Changes")
        + f" are from the time before each window, since there is no baseline run: {baseline['why']}."
        + " A title may name another baseline.",
    }[baseline["kind"]]


def _draw(service: Service, verdict: Verdict | None, responses: Responses, stretches: int) -> list[Plot]:
    if drawer := _DRAWERS.get(service.request.about):
        return list(drawer(service, responses.run, verdict, stretches))
    try:
        return list(_ServiceChart(service, verdict, responses, stretches).draw())
    except NoBaseline:
        return []


def _has_a_chart(service: Service, run: Run) -> bool:
    """A band is drawn with the feeder head's phases."""
    request = service.request
    table = "groups" if request.about == "group" else "feeder_head"
    return (request.about in _DRAWERS or table in run.tables) and not (
        service.asks_nothing or isinstance(request, Other) or request.judged_by == "feeder_head"
    )


class _ServiceChart:
    """One verdict's chart, over the service's window, some time around it, and the moment at which it failed."""

    def __init__(self, service: Service, verdict: Verdict | None, responses: Responses, stretches: int) -> None:
        self._service, self._verdict, self._run, clock = service, verdict, responses.run, responses.run.site.clock
        self._figures = figures = verdict.figures if verdict else {}
        self._responses, self._baseline = responses, ""
        if "baseline_w" in figures:
            self._responses = Responses(self._run, figures["baseline_w"])
            self._baseline = f", beyond a declared baseline of {watts(figures['baseline_w'])}"
        elif figures.get("baseline") == f"own_{service.request.quantity}":
            self._responses = responses.from_own_control()
            self._baseline = f", counted from the sum of own_{service.request.quantity}"
        self._response_s, self._recovery_s = figures.get("response_time_s", 0), figures.get("recovery_time_s", 0)
        together = (
            [each for each in self._run.services if each.tag in tags]
            if (tags := {*figures.get("services", ())})
            else []
        )
        planned = service.versions[-1].service if service.withdrawn else service
        begins, ends = planned.begins, max(each.ends or clock.end_time for each in (planned, *together))
        margin_s = max(_MARGIN_S, (ends - begins) / 4, self._response_s + clock.timestep_s)
        self._window = Span(self._run, service.opens, ends)
        last = max(ends + 2 * margin_s, (figures.get("failed_at") or 0) + margin_s)
        self._span = Span(self._run, begins - margin_s, last, figures.get("failed_at"), stretches)

    def draw(self) -> Iterator[Plot]:
        service, request, figures = self._service, self._service.request, self._figures
        asked, further = "a signal" if service.is_signal else service.describe_forms(), list[Plot]()
        if service.withdrawn:
            asked, traces = f"{watts(size_of(service), UNITS[request.quantity])}, cancelled,", self._cancelled()
        elif not is_a_change(service):
            asked, traces = request.describe(), self._bounds()
        elif figures.get("type") == "service" and "tolerance" in figures:
            traces = self._delivery()
        else:
            response = self._responses.of(service, 0)
            asked = f"{some(figures['services'])} together" if "services" in figures else asked
            traces = self._tracking(response)
            further += tracking_charts(self._verdict, response, self._window, self._span) if self._verdict else ()
        title = f"{asked} from {service.subject}{self._baseline}"
        unit = f"{'change, ' * request.is_change}k{UNITS[request.quantity]}"
        plot = self._span.chart(f"service-{service.tag}", heading(service, self._verdict, title), unit, traces)
        yield evidence(plot, self._verdict, titled=True)
        yield from further

    def _delivery(self) -> list[Trace]:
        figures = self._figures
        delivery = Delivery(self._service, self._responses, figures["tolerance"], self._response_s, self._recovery_s)
        times, limits = delivery.times, delivery.limits_at(figures.get("failed_at"))
        if "max_rebound" in figures:
            rebound_w = (delivery.least - figures["max_rebound"]) * delivery.power_w
            limits["limit of the rebound"] = np.where(delivery.watched_for_rebound(), rebound_w, np.nan)
        return [*self._band(times, *delivery.band_w()), *self._change(delivery.response), *self._limits(times, limits)]

    def _cancelled(self) -> list[Trace]:
        band, seen = cancelled_window(self._service, self._responses, self._response_s)
        lines, asked = {}, band.mean(band.most, seen)
        for name, figure in (("mean delivered", "mean_share"), ("limit of the mean", "max_mean_share")):
            lines[name] = np.where(seen, (asked + self._figures.get(figure, math.nan)) * band.power_w, np.nan)
        return [*self._change(band.response), *self._limits(band.times, lines)]

    def _tracking(self, response: Response) -> list[Trace]:
        figures, times, traces = self._figures, response.times, []
        window = (times >= self._window.begins) & (times < self._window.ends)
        if "tolerance" in figures:
            _, least_w, most_w = allowed_lag(self._run, self._service, times, response.requested_w, self._response_s)
            margin_w = figures["tolerance"] * np.abs(response.requested_w[window]).max()
            traces += self._band(times, window, least_w - margin_w, most_w + margin_w)
        traces += self._change(response)
        if figures.get("failed_by") == "not_let_go":
            since = figures["failed_at"]
            after = (times >= since) & (times < since + max(self._response_s, response.spans_s.max()))
            limit_w = math.copysign(figures["let_go_within_w"], np.nansum(response.delivered_w[after]))
            traces += self._limits(times, {"limit once let go": np.where(after, limit_w, np.nan)})
        return traces

    def _bounds(self) -> list[Trace]:
        service, figures = self._service, self._figures
        measured = self._responses.measured(service, self._response_s)
        times, lines = measured.times, []
        for name, bound in zip(("at least", "at most"), service.bounds_at(times), strict=True):
            lines.append((name, bound, _ASKED))
        if "tolerance" in figures:
            excused = self._responses.excused_w(service, times, self._recovery_s)
            kept = BoundsKept(service, measured, self._run, figures["tolerance"], self._response_s, excused)
            lines += [
                (f"{name}, with the tolerance", edge, line(SKY))
                for name, edge in (("at least", kept.low), ("at most", kept.high))
            ]
        traces = [
            self._span.trace(name, times, np.where(np.isinf(values), np.nan, values), 1e-3, **style)
            for name, values, style in lines
            if np.isfinite(values).any()
        ]
        return [*traces, self._span.trace("measured", times, measured.values, 1e-3, **_MEASURED)]

    def _change(self, response: Response) -> list[Trace]:
        lines = ("requested", response.requested_w, _ASKED), ("delivered", response.delivered_w, _MEASURED)
        return [self._span.trace(name, response.times, values, 1e-3, **style) for name, values, style in lines]

    def _band(self, times: Floats, held: Flags, low_w: Floats, high_w: Floats) -> list[Trace]:
        fill = {"fill": "tonexty", "fillcolor": "rgba(86,180,233,0.3)"}
        return [
            self._held("", times, np.where(held, low_w, np.nan), showlegend=False, **_TOLERANCE),
            self._held("tolerance", times, np.where(held, high_w, np.nan), **fill, **_TOLERANCE),
        ]

    def _limits(self, times: Floats, lines: Mapping[str, Floats]) -> list[Trace]:
        return [
            self._held(name, times, values, **_STYLES.get(name, _LIMIT))
            for name, values in lines.items()
            if not np.isnan(values).all()
        ]

    def _held(self, name: str, times: Floats, values_w: Floats, **style: Any) -> Trace:
        """A line that holds only at times. Each value lasts until the next step, so that even one step shows."""
        holds = ~np.isnan(values_w)
        ended = np.flatnonzero(holds[:-1] & ~holds[1:]) + 1
        values_w = values_w.copy()
        values_w[ended] = values_w[ended - 1]
        rows = np.flatnonzero(~np.isnan(values_w))
        shown = slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)
        return self._span.trace(name, times[shown], values_w[shown], 1e-3, **style)
