"""The charts of an export, import or flow limit: the power against the limit, and what went wrong by how much."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from me.checks.limit_totals import rows_of
from me.checks.limit_verdict import asked_by
from me.components.evidence.limits.terms import LimitTerms
from me.record.run import Run
from me.report.drawing import BLUE, GREEN, GREY, ORANGE, PINK, RED, SKY, STRETCHES, Plot, figures_of, line, time_chart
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


def limit_charts(service: Service, run: Run) -> Iterator[Plot]:
    judged = next((each for each in figures_of(run, "service", "tolerance") if each["service"] == service.tag), None)
    chart = _LimitChart(service, run, judged or {})
    if not chart.sides:
        return
    name = service.tag if service.name == service.tag else f"{service.tag} ({service.name})"
    title = f"{name}: {service.subject}, {asked_by(service).rstrip(',')}"
    request = service.request
    unit = f"{request.direction}, kW" if isinstance(request, MeterLimit) else "kW"
    yield time_chart(run, f"service-{service.tag}", title, unit, chart.powers(), chart.span)
    title = f"{name}: past the limit, and held back" + ", at all meters together" * isinstance(request, MeterLimit)
    yield time_chart(run, f"service-{service.tag}-excess", title, "kW", chart.sums(), chart.span)


class _LimitChart:
    """One service's rows of `limit_steps`, thinned."""

    def __init__(self, service: Service, run: Run, figures: dict[str, Any]) -> None:
        self._service, self._run, self._figures, clock = service, run, figures, run.site.clock
        begins, ends = service.opens, min(service.ends or clock.end_time, clock.end_time)
        margin_s = _MARGIN * (ends - begins)
        self.span = max(begins - margin_s, clock.start_time), min(ends + margin_s, clock.end_time)
        self._places: dict[str, int] = {}
        self._series: dict[tuple[str, str], Thinned] = defaultdict(self._thinned)
        for block in rows_of(run, "limit_steps", service.tag, self._terms()):
            tags = np.array([self._places.setdefault(place, len(self._places)) for place in block.place])
            for side in block.side.unique():
                own = (block.side == side).to_numpy()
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
        measured = series[self.sides[0], "flow_w"].trace("measured", kw[self.sides[0]], **_MEASURED)
        return [measured, *(series[side, "limit_w"].trace(bounds[side], kw[side], **_LIMIT) for side in self.sides)]

    def sums(self) -> list[Trace]:
        shown = [
            each for each in _SUMS if each in ("needless_w", "outside_w") or self._series["", each].points[1].any()
        ]
        return [self._series["", each].trace(_SUMS[each][0], 1e-3, **_SUMS[each][1]) for each in shown]

    def _named_customers(self, sign: int) -> list[Trace]:
        """Those that the verdict names first, if their meters were logged."""
        run, figures = self._run, self._figures
        names = (figures.get("worst") or figures.get("beyond_reach") or figures.get("most_curtailed") or [])[:3]
        if not (names and "customers" in run.tables):
            return []
        series = {name: self._thinned() for name in names}
        for times, p_w in run.matrices("customers", ["p_w"]):
            shown = (times >= self.span[0]) & (times <= self.span[1])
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

    def _thinned(self) -> Thinned:
        start = self._run.site.clock.start_time
        return Thinned(start, start + self.span[1] - self.span[0], STRETCHES)
