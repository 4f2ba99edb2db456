"""The charts of a generation limit, a volt-var curve or a disconnect."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from me.checks.limit_totals import rows_of
from me.checks.limit_verdict import asked_by
from me.components.evidence.limits.terms import LimitTerms
from me.devices.curves import Curve, value_at
from me.record.run import Run
from me.report.drawing import BLUE, GREY, RED, SKY, STRETCHES, Plot, figures_of, line, time_chart
from me.report.series import Thinned, text
from me.services.service import Service
from me.services.volt_var import VoltVar

_MOST_POINTS = 1000  # of each colour
_UNITS = {
    "generation_limit": "% of the rating, fed in",
    "volt_var": "var drawn, % of rated VA",
    "disconnect": "% of the rating, in VA",
}
_LINES = {
    "least": ("the lowest DER", line(SKY)),
    "most": ("the highest DER", line(SKY)),
    "own": ("the mean with no command", line(GREY, "dot")),
    "mean": ("the mean", line(BLUE, width=2)),
    "asked": ("asked", line("#222", "dash")),
}


def der_charts(service: Service, run: Run) -> Iterator[Plot]:
    """From the evidence of the first check that judged it, or else from what is recorded for the report."""
    judged = [each for each in figures_of(run, "service", "response_time_s") if each["service"] == service.tag]
    terms = LimitTerms(*(judged[0][key] for key in LimitTerms._fields)) if judged else LimitTerms()
    start, length_s = run.site.clock.start_time, (service.ends or run.site.clock.end_time) - service.opens
    series = {name: Thinned(start, start + length_s + 240, STRETCHES) for name in _LINES}
    for block in rows_of(run, "der_steps", service.tag, terms):
        for name, each in series.items():
            each.add(block.time.to_numpy(dtype=float), block[name].to_numpy(dtype=float))
    if not len(times := series["mean"].points[0]):
        return
    name = service.tag if service.name == service.tag else f"{service.tag} ({service.name})"
    title, unit = f"{name}: {service.subject}, {asked_by(service).rstrip(',')}", _UNITS[service.request.kind]
    traces = [series[column].trace(label, 100, **style) for column, (label, style) in _LINES.items()]
    yield time_chart(run, f"service-{service.tag}", title, unit, traces, (times[0], times[-1]))
    curves = {form.request.curve for form, _, _ in service.windows if isinstance(form.request, VoltVar)}
    if curves and (totals := list(rows_of(run, "der_totals", service.tag, terms))):
        title = f"{name}: each inverter at its lowest and its highest steady voltage"
        yield Plot(f"curve-{service.tag}", title, _over_voltage(sorted(curves), pd.concat(totals), unit))


def _over_voltage(curves: list[Curve], totals: pd.DataFrame, unit: str) -> dict[str, Any]:
    right, wrong = totals[totals.outside_s == 0], totals[totals.outside_s > 0].nlargest(_MOST_POINTS, "depth")
    right = right.iloc[:: len(right) // _MOST_POINTS + 1]
    ends = [(f"{end}_pu", f"{end}_share") for end in ("low", "high")]
    wrong = wrong.assign(worst_share=wrong.worst_q_var / wrong.rating)
    marks = [
        _marks("inverters that kept to it", BLUE, right, ends),
        _marks("inverters that did not, also at their worst", RED, wrong, [*ends, ("worst_pu", "worst_share")]),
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
