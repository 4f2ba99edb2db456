"""The page of a schedule: load by source under the price curve, as in Chandler's figures."""

from datetime import UTC
from pathlib import Path
from typing import Any

import numpy as np

from me.arrays import Floats
from me.clock import Clock
from me.controllers.scheduling.problem import WH_PER_MWH
from me.phrases import iso, money
from me.report.drawing import BLUE, GREEN, ORANGE, PINK, RED, time_axis
from me.report.page import in_full, render, template
from me.report.series import text
from me.studies.schedule.outcome import Outcome

_COLOURS = (ORANGE, GREEN, PINK, BLUE, RED, "#f0e442")
_GRID = "#b9dcf2"
_MOST_ROWS = 50


def page_of(outcome: Outcome) -> bytes:
    schedule, request = outcome.schedule, outcome.request
    supplied_mwh = -schedule.p_w.sum(axis=1) * request.problem.hours / WH_PER_MWH + 0
    rows = [
        {
            "name": request.portfolio.names[row],
            "kind": request.problem.resources.kind[row].replace("_", " "),
            "uses": np.count_nonzero(schedule.p_w[row]),
            "kwh": in_full(supplied_mwh[row] * 1e3),
            "cost": money(schedule.resource_costs[row].sum()),
        }
        for row in np.argsort(-supplied_mwh, kind="stable")[:_MOST_ROWS]
    ]
    return render(
        template(Path(__file__).with_name("schedule.html.jinja")),
        _figure(outcome),
        name=request.name,
        sentences=outcome.sentences(),
        rows=rows,
        left_out=len(supplied_mwh) - len(rows),
    )


def _figure(outcome: Outcome) -> dict[str, Any]:
    schedule, request, problem = outcome.schedule, outcome.request, outcome.request.problem
    ends: list[Any] = [request.numbers[0] - 0.5, request.numbers[-1] + 0.5]
    middles, width, axis = request.numbers.tolist(), 1.0, {"title": {"text": "interval"}, "type": "linear"}
    if request.times is not None:  # Plotly shows a date without a zone as it is
        step_s, zone = problem.interval_s, request.settings.timezone
        shown = time_axis(Clock(request.times[0], step_s, len(request.times), 1, timezone=zone))
        times = request.times + shown["utc_offset_s"]
        ends = [iso(time, UTC)[:-1] for time in (times[0], times[-1] + step_s)]
        middles = [iso(time + step_s / 2, UTC)[:-1] for time in times]
        width, axis = step_s * 1e3, {"title": {"text": shown["zone"]}, "type": "date"}

    def bars(name: str, power_w: Floats, colour: str) -> dict[str, Any]:
        style = {"type": "bar", "width": 0.9 * width, "marker": {"color": colour}}
        return {"name": text(name), "x": middles, "y": (np.round(power_w, 3) / 1e3).tolist()} | style

    def steps(name: str, values: Floats, **line: Any) -> dict[str, Any]:
        """With a point in the middle of each interval, where the bars have theirs, so that one tooltip has all."""
        style = {"mode": "lines", "line": {"shape": "hvh", "color": "#222"} | line}
        return {"name": name, "x": [ends[0], *middles, ends[1]], "y": np.pad(values, 1, "edge").tolist()} | style

    sources = {kind.replace("_", " "): p_w for kind, p_w in schedule.by_kind().items() if p_w.any()}
    if len(schedule.p_w) <= len(_COLOURS):
        sources = dict(zip(request.portfolio.names, schedule.p_w, strict=True))
    traces = [
        steps("price (TIS)", problem.price_per_mwh, color=RED) | {"yaxis": "y2"},
        bars("grid (TFS)", schedule.demand_w, _GRID),
        *(bars(name, -p_w, colour) for (name, p_w), colour in zip(sources.items(), _COLOURS, strict=False)),
        steps("load", problem.load_w / 1e3, width=1),
    ]
    layout = {
        "barmode": "relative",
        "hovermode": "x unified",
        "hoversubplots": "axis",
        "hoverdistance": -1,
        "xaxis": axis | {"automargin": True},
        "yaxis": {"title": {"text": "supplied, kW"}, "domain": [0, 0.66]},
        "yaxis2": {"title": {"text": "price per MWh"}, "domain": [0.72, 1], "rangemode": "tozero"},
    }
    return {"data": traces, "layout": layout}
