"""The charts of an export, import or flow limit: the power against the limit, and what went wrong by how much."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from me.checks.limit_totals import rows_of, totals_of
from me.checks.limit_verdict import asked_by
from me.components.evidence.limits.terms import LimitTerms
from me.phrases import watts
from me.record.run import Run, Verdict
from me.report.drawing import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PINK,
    RED,
    SKY,
    STRETCHES,
    Plot,
    Span,
    bar_chart,
    evidence,
    heading,
    line,
)
from me.report.series import Thinned, Trace
from me.services.meter_limit import MeterLimit
from me.services.service import Service

_LIMIT, _MEASURED = line("#222", "dash"), line(BLUE, width=2)
_SUMS = {
    "held_w": ("held back", line(GREY, "dot")),
    "needless_w": ("held back needlessly", line(GREEN, width=2)),
    "excused_w": ("past the limit, within the response time", line(SKY)),
    "beyond_reach_w": ("past the limit, beyond the DERs' reach", line(ORANGE)),
    "outside_w": ("past the limit, by the DERMS's fault", line(RED, width=2)),
}
_OF_THE_WORST = (RED, ORANGE, PINK)
_MARGIN = 0.1  # of the window, shown before and after it
_MOST_MARKS = 20


def limit_charts(
    service: Service, run: Run, verdict: Verdict | None = None, stretches: int = STRETCHES
) -> Iterator[Plot]:
    """With no verdict, they are from the first evidence that was recorded."""
    figures = verdict.figures if verdict else {}
    chart, failed_by = _LimitChart(service, run, figures, stretches), figures.get("failed_by")
    if not chart.sides:
        return
    request, anchor = service.request, f"service-{service.tag}"
    title = heading(service, verdict, f"{service.subject}, {asked_by(service).rstrip(',')}")
    unit = f"{request.direction}, kW" if isinstance(request, MeterLimit) else "kW"
    yield evidence(chart.span.chart(anchor, title, unit, chart.powers()), verdict, titled=True)
    title = "past the limit, and held back" + ", at all meters together" * isinstance(request, MeterLimit)
    traces = chart.sums() + (chart.not_let_go() if failed_by == "not_let_go" else [])
    plot = chart.span.chart(f"{anchor}-excess", heading(service, verdict, title), "kW", traces)
    yield evidence(plot, verdict, linked=failed_by == "not_let_go", titled=True)
    if verdict and failed_by == "needless_curtailment":
        yield needless_chart(verdict)


def needless_chart(verdict: Verdict) -> Plot:
    figures = verdict.figures
    bars, most = {"needless": 100 * figures["needless_curtailment"]}, 100 * figures["max_needless_curtailment"]
    title = f"{watts(figures['needless_wh'], 'Wh')} was held back needlessly, as the chart above shows over time"
    unit = "% of what could have been spared"
    return evidence(bar_chart(f"service-{figures['service']}-needless", title, unit, bars, "at most", most), verdict)


class _LimitChart:
    """One service's rows of `limit_steps`, thinned."""

    def __init__(self, service: Service, run: Run, figures: dict[str, Any], stretches: int) -> None:
        self._service, self._run, self._figures, clock = service, run, figures, run.site.clock
        begins, ends = service.opens, min(service.ends or clock.end_time, clock.end_time)
        margin_s, failed_at = max(_MARGIN * (ends - begins), clock.timestep_s), figures.get("failed_at")
        self.span = Span(run, begins - margin_s, max(ends, failed_at or 0) + margin_s, failed_at, stretches)
        self._places: dict[str, int] = {}
        self._steps: dict[str, set[float]] = defaultdict(set)  # the times of each side's rows
        self._series: dict[tuple[str, str], Thinned] = defaultdict(self.span.series)
        for block in rows_of(run, "limit_steps", service.tag, self._terms()):
            tags = np.array([self._places.setdefault(place, len(self._places)) for place in block.place])
            for side in block.side.unique():
                own = (block.side == side).to_numpy()
                self._steps[side].update(block.time[own].tolist())
                for column in ("flow_w", "limit_w"):
                    self._series[side, column].add(block.time.to_numpy()[own], block[column].to_numpy()[own], tags[own])
            sums = block.groupby("time")[list(_SUMS)].sum()
            for column in _SUMS:
                self._series["", column].add(sums.index.to_numpy(), sums[column].to_numpy())
        self.sides = list(dict.fromkeys(side for side, _ in self._series if side))

    def powers(self) -> list[Trace]:
        series, request = self._series, self._service.request
        if isinstance(request, MeterLimit):
            side, places = request.direction, list(self._places)
            worst = series[side, "flow_w"].trace("the worst meter at each step", 1e-3, places)
            limit = series[side, "limit_w"].trace("its limit", 1e-3, places, **_LIMIT)
            return [worst | _MEASURED, *self._named_customers(request.sign), limit]
        kw = {"import": 1e-3, "export": -1e-3}
        bounds = {"import": "at most", "export": "at least"}
        measured = [  # a change of the service may lift the bound of one side
            series[side, "flow_w"].trace("measured", kw[side], legendgroup="flow", showlegend=not turn, **_MEASURED)
            for turn, side in enumerate(self.sides)
            if not (turn and self._steps[side] <= self._steps[self.sides[0]])
        ]
        return [*measured, *(series[side, "limit_w"].trace(bounds[side], kw[side], **_LIMIT) for side in self.sides)]

    def sums(self) -> list[Trace]:
        shown = [
            each for each in _SUMS if each in ("needless_w", "outside_w") or self._series["", each].points[1].any()
        ]
        return [self._series["", each].trace(_SUMS[each][0], 1e-3, **_SUMS[each][1]) for each in shown]

    def not_let_go(self) -> list[Trace]:
        """From the totals, since there are no rows of steps once the limit is over."""
        totals, traces = totals_of(self._run, self._service.tag, self._terms()), []
        for cause, name in (("unreleased", "still held back, at most"), ("charging", "still taken up, at most")):
            if totals is not None and len(rows := totals[totals[f"{cause}_s"] > 0].nlargest(_MOST_MARKS, f"{cause}_w")):
                times, kw = rows[f"{cause}_at"].to_numpy(), rows[f"{cause}_w"].to_numpy() / 1e3
                traces.append(self.span.marks(name, times, kw, list(rows.place)))
        return [*traces, self.span.level("limit once let go", 0, **_LIMIT)]

    def _named_customers(self, sign: int) -> list[Trace]:
        """Those that the verdict names first, if their meters were logged."""
        run, figures = self._run, self._figures
        names = (figures.get("worst") or figures.get("beyond_reach") or figures.get("most_curtailed") or [])[:3]
        if not (names and "customers" in run.tables):
            return []
        series = {name: self.span.series() for name in names}
        for times, p_w in run.matrices("customers", ["p_w"]):
            shown = (times >= self.span.begins) & (times <= self.span.ends)
            for name in names:
                series[name].add(times[shown], p_w[shown, run.site.feeder.customers.rows[name]])
        styles = (line(colour, width=1) for colour in _OF_THE_WORST)
        return [series[name].trace(name, sign * 1e-3, **style) for name, style in zip(names, styles, strict=False)]

    def _terms(self) -> LimitTerms:
        """Those of the check that judged the service, or else the first that were recorded."""
        if self._figures or "limit_steps" not in self._run.tables:
            return LimitTerms(**{key: self._figures[key] for key in LimitTerms._fields if key in self._figures})
        labels = (block["terms"][0].as_py() for block in self._run.blocks("limit_steps", ["terms"]) if len(block))
        return LimitTerms.from_label(next(labels, LimitTerms().label))
