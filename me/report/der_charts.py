"""The charts of a generation limit, a volt-var curve or a disconnect."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from me.checks.limit_totals import rows_of
from me.checks.limit_verdict import asked_by
from me.components.evidence.limits.terms import LimitTerms
from me.deferred import pd
from me.devices.curves import Curve, value_at
from me.record.run import Run, Verdict
from me.report.drawing import BLUE, GREY, ORANGE, RED, SKY, STRETCHES, Plot, Span, evidence, heading, line
from me.report.limit_charts import needless_chart
from me.report.series import text
from me.services.service import Service
from me.services.volt_var import VoltVar

_MOST_POINTS = 1000  # of each colour
_MOST_HELD = 50
_MARGIN_S = 60  # shown after a failure
_UNITS = {
    "generation_limit": "% of the rating, fed in",
    "volt_var": "var drawn, % of rated VA",
    "disconnect": "% of the rating, in VA",
}
_LINES = {
    "least": ("the lowest DER", line(SKY)),
    "most": ("the highest DER", line(ORANGE)),
    "own": ("the mean with no command", line(GREY, "dot")),
    "mean": ("the mean", line(BLUE, width=2)),
    "asked": ("asked", line("#222", "dash")),
}


def der_charts(
    service: Service, run: Run, verdict: Verdict | None = None, stretches: int = STRETCHES
) -> Iterator[Plot]:
    """With no verdict, they are from what is recorded for the report."""
    figures = verdict.figures if verdict else {}
    terms = LimitTerms(**{key: figures[key] for key in LimitTerms._fields if key in figures})
    if not (blocks := list(rows_of(run, "der_steps", service.tag, terms))):
        return
    steps, failed_at, failed_by = pd.concat(blocks), figures.get("failed_at"), figures.get("failed_by")
    times, anchor = steps.time.to_numpy(dtype=float), f"service-{service.tag}"
    span = Span(run, times[0], max(times[-1], (failed_at or 0) + _MARGIN_S), failed_at, stretches)
    title, unit = f"{service.subject}, {asked_by(service).rstrip(',')}", _UNITS[service.request.kind]
    traces = [
        span.trace(name, times, steps[column].to_numpy(dtype=float), 100, **style)
        for column, (name, style) in _LINES.items()
    ]
    yield evidence(span.chart(anchor, heading(service, verdict, title), unit, traces), verdict, titled=True)
    curves = {form.request.curve for form, _, _ in service.windows if isinstance(form.request, VoltVar)}
    totals = list(rows_of(run, "der_totals", service.tag, terms)) if curves or failed_by == "not_let_go" else []
    if curves and totals:
        title = heading(service, verdict, "each inverter at its lowest and its highest steady voltage")
        plot = Plot(f"curve-{service.tag}", title, _over_voltage(sorted(curves), pd.concat(totals), unit))
        yield evidence(plot, verdict, linked=failed_by == "outside", titled=True)  # each has its own voltage
    if failed_by == "not_let_go":
        held = pd.concat(totals).dropna(subset="held_at").sort_values("held_at", kind="stable")
        held = pd.concat([held[:1], held[1:].nlargest(_MOST_HELD, "held")])
        marks = span.marks("a DER still held", held.held_at.to_numpy(), 100 * held.held.to_numpy(), list(held.der))
        traces = [marks, span.level("limit once let go", 0, **_LINES["asked"][1])]
        plot = span.chart(f"{anchor}-held", "How far commands still held DERs", "% of the rating", traces)
        yield evidence(plot._replace(note="A DER at 0 still had the service's setting."), verdict)
    if verdict and failed_by == "needless_curtailment":
        yield needless_chart(verdict)


def _over_voltage(curves: list[Curve], totals: pd.DataFrame, unit: str) -> dict[str, Any]:
    right, wrong = totals[totals.outside_s == 0], totals[totals.outside_s > 0].nlargest(_MOST_POINTS, "depth")
    right = right.iloc[:: len(right) // _MOST_POINTS + 1]
    ends = [(f"{end}_pu", f"{end}_share") for end in ("low", "high")]
    wrong = wrong.assign(worst_share=wrong.worst_q_var / wrong.rating)
    marks = [
        _marks("inverters that kept to it", BLUE, right, ends),
        _marks("those that did not, also at their worst", RED, wrong, [*ends, ("worst_pu", "worst_share")]),
    ]
    traces = []
    for curve in curves:
        seen = [pu for each in marks for pu in each["x"]] + [pu for pu, _ in curve]
        voltages_pu = np.array([min(seen) - 0.01, *(pu for pu, _ in curve), max(seen) + 0.01])
        shares = np.round(100 * value_at(curve, voltages_pu), 3)
        style = {"mode": "lines", "line": {"color": "#222", "dash": "dash", "width": 1.5}}
        traces.append({"name": "the curve", "x": voltages_pu.tolist(), "y": shares.tolist(), **style})
    return {"points": traces + [each for each in marks if each["x"]], "x_unit": "its own voltage, pu", "unit": unit}


def _marks(name: str, colour: str, rows: pd.DataFrame, columns: list[tuple[str, str]]) -> dict[str, Any]:
    points = pd.concat(rows[["der", *pair]].set_axis(["der", "pu", "share"], axis=1) for pair in columns).dropna()
    values = {"x": points.pu.round(5).tolist(), "y": (100 * points.share).round(3).tolist()}
    return {"name": name, "text": list(map(text, points.der)), "mode": "markers", "marker": {"color": colour}, **values}
