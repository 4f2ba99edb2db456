"""The page's curves, as figures for Plotly, and its maps of pass and fail."""

import html
import statistics
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple, TypeVar

from me.report.page import in_full
from me.studies.outcome import Outcome, Point, Row
from me.studies.page.units import unit_of_figure, unit_of_key
from me.studies.request import Request, Values, label_of, text_of
from me.studies.table import figure_columns, numbers_of

Chart = dict[str, Any]
Link = Callable[[Row], str | None]
T = TypeVar("T")

# Okabe and Ito's colours. A verdict is told by its symbol too.
_PALETTE = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#000000", "#777777")
_COLOURS = {"passed": "#00795a", "failed": "#b8400a", "error": "#777777"}
_SYMBOLS = {"passed": "circle", "failed": "x", "error": "diamond-open"}
_MOST_FIGURES = 24
_LABEL_WIDTH = 24
_WIDE = 30  # the ratio of an axis's ends from which it is logarithmic


class PassFailMap(NamedTuple):
    """A grid of pass and fail over two swept keys, for the sweep's report."""

    title: str
    across: str
    down: str
    columns: list[str]
    rows: list[tuple[str, list[Point | None]]]


class _Axis:
    """A chart's axis for one swept key.

    Numbers and durations lie to scale. Any other values stand in the order in which they were given. Each combination
    of the other keys that vary is a series.
    """

    def __init__(self, request: Request, key: str | None) -> None:
        self.key = key
        self.layout: dict[str, Any] = {"zeroline": False}
        self._others = [other for other in request.vary if other != key]
        self._series = list(dict.fromkeys(map(self.series, request.combinations())))
        self.legend = _safe(", ".join(self._others))
        self._numbers = None
        if key in request.vary:
            values = request.vary[key]
            self._numbers = None if None in values else numbers_of(values)
            if numbers := [number for number in (self._numbers or {}).values() if number is not None]:
                ticks = {"tickvals": numbers, "ticktext": [_safe(text_of(value)) for value in values]}
                self.layout |= {"type": "log" if _is_wide(numbers) else "linear"} | (ticks if len(values) < 13 else {})
            else:
                self.layout |= {"type": "category", "categoryarray": [_safe(text_of(value)) for value in values]}
        elif request.find and key:
            self.layout["type"] = "log" if request.find.scale.log else "linear"
        unit = unit_of_key(key, request.vary.get(key, ())) if key and self.to_scale else ""
        self.layout["title"] = {"text": _safe(key or "seed") + f", {unit}" * bool(unit)}

    def series(self, values: Values) -> str:
        return ", ".join(text_of(values[key]) for key in self._others)

    def style(self, series: str) -> dict[str, Any]:
        """A series has one colour on the whole page."""
        colour = _PALETTE[self._series.index(series) % len(_PALETTE)]
        return {"name": _safe(series), "legendgroup": series, "line": {"color": colour, "width": 1.5}}

    @property
    def to_scale(self) -> bool:
        return self.layout.get("type") != "category"

    def at(self, values: Values, seed: int = 0) -> Any:
        if self.key is None:
            return seed
        value = values[self.key]
        return self._numbers[text_of(value)] if self._numbers else value if self.to_scale else _safe(text_of(value))


def maps_of(outcome: Outcome) -> list[PassFailMap]:
    """The first key goes across and the second down. Each combination of any further keys has a map of its own."""
    vary = outcome.request.vary
    if outcome.request.find or not vary:
        return []
    across, down = [*vary, ""][:2]
    maps = []
    for title, points in _grouped(outcome.points, lambda point: _others(point.values, across, down)).items():
        cells = {(text_of(point.values[across]), text_of(point.values.get(down, ""))): point for point in points}
        columns, rows = ([text_of(value) for value in vary.get(key, [""])] for key in (across, down))
        maps.append(
            PassFailMap(title, across, down, columns, [(y, [cells.get((x, y)) for x in columns]) for y in rows])
        )
    return maps


def limit_charts(outcome: Outcome, link: Link) -> list[Chart]:
    request = outcome.request
    if request.find is None or not outcome.points:
        return []
    charts = [_limit_curves(outcome, link)] if request.vary and outcome.limits else []
    axis, traces = _Axis(request, request.find.key), []
    for status, points in _grouped(outcome.points, lambda point: point.status).items():
        marker = {"color": _COLOURS[status], "symbol": _SYMBOLS[status], "size": 10}
        traces.append(
            {"name": status, "mode": "markers", "marker": marker}
            | {"x": [axis.at(point.values) for point in points]}
            | {"y": [_search(_others(point.values, axis.key)) for point in points]}
            | _linked([point.evidence for point in points], link, [_verdict(point) for point in points])
        )
    searches = [_search(label_of(values)) for values in request.combinations()]
    down = {"type": "category", "categoryarray": searches[::-1]}
    return [
        *charts,
        _chart(
            "The values that were tried", traces, axis.layout, down, 110 + 20 * (1 + len(request.vary)) * len(searches)
        ),
    ]


def _limit_curves(outcome: Outcome, link: Link) -> Chart:
    """A search that passes or fails throughout is a triangle at the end of the range beyond which its limit lies."""
    request, traces = outcome.request, []
    assert request.find
    axis, scale = _Axis(request, next(iter(request.vary))), request.find.scale
    found = [limit.finding for limit in outcome.limits]
    passes_low = not any(
        each.fails_at < each.limit for each in found if each.limit is not None and each.fails_at is not None
    )
    beyond = {True: (scale.high, "triangle-up-open"), False: (scale.low, "triangle-down-open")}
    series = _grouped(outcome.limits, lambda limit: axis.series(limit.values))
    by_label = {label_of(point.values): point for point in outcome.points}
    for name, limits in series.items():
        limits = sorted(limits, key=lambda limit: axis.at(limit.values)) if axis.to_scale else limits
        style = axis.style(name)
        on_curve = [sides[0].evidence if (sides := outcome.sides(limit)) else None for limit in limits]
        traces.append(
            style
            | {"mode": "lines+markers" if axis.to_scale else "markers", "marker": {"size": 9}, "showlegend": bool(name)}
            | {"x": [axis.at(limit.values) for limit in limits], "y": [limit.finding.limit for limit in limits]}
            | _linked(on_curve, link, [f"{limit.label}: {limit.finding.reason}" for limit in limits])
        )
        for limit in limits:
            if limit.finding.outcome in ("all_pass", "all_fail"):
                end, symbol = beyond[passes_low == (limit.finding.outcome == "all_pass")]
                point = by_label[label_of(limit.values | {request.find.key: end})]
                traces.append(
                    style
                    | {"mode": "markers", "marker": {"size": 12, "symbol": symbol}, "showlegend": False}
                    | {"x": [axis.at(limit.values)], "y": [end]}
                    | _linked([point.evidence], link, [f"{limit.label}: {limit.finding.reason}"])
                )
    up = _Axis(request, request.find.key).layout | {"rangemode": "tozero"}
    return _chart(f"The limit of {request.find.key}", traces, axis.layout, up, 380, axis.legend)


def figure_charts(outcome: Outcome, link: Link) -> list[Chart]:
    """One for each figure that is not the same in all runs: a mark for each run, and a line through the seeds' mean."""
    request, rows = outcome.request, outcome.rows
    axis = _Axis(request, request.find.key if request.find else next(iter(request.vary), None))
    charts = []
    if request.seeds > 1 and axis.key and rows:
        shares = [point.passed_seeds / request.seeds for point in outcome.points]
        marks = [(point.evidence, share) for point, share in zip(outcome.points, shares, strict=True)]
        charts.append(_curves("share of seeds that pass", marks, axis, link))
    for name, cells in figure_columns(rows).items():
        marks = [(row, cell) for row, cell in zip(rows, cells, strict=True) if type(cell) in (int, float)]
        is_moment = name.endswith(("_at", "_time"))
        if len({f"{round(cell, 9) + 0:.6g}" for _, cell in marks}) > 1 and not is_moment:
            charts.append(_curves(name, marks, axis, link))
    return charts[:_MOST_FIGURES]


def _curves(title: str, marks: list[tuple[Row, float]], axis: _Axis, link: Link) -> Chart:
    traces = []
    for name, own in _grouped(marks, lambda mark: axis.series(mark[0].values)).items():
        style: dict[str, Any] = axis.style(name) | {"showlegend": bool(name) and not axis.to_scale}
        if axis.to_scale:
            at = sorted(_grouped(own, lambda mark: axis.at(mark[0].values, mark[0].seed)).items())
            traces.append(
                style
                | {"mode": "lines", "hoverinfo": "skip"}
                | {"x": [x for x, _ in at], "y": [statistics.fmean(cell for _, cell in same) for _, same in at]}
                | {"showlegend": bool(name)}
            )
        rows = [row for row, _ in own]
        texts = [f"{label_of(row.values | {'seed': row.seed})}: {row.status}; {in_full(cell)}" for row, cell in own]
        marker = {"color": style["line"]["color"], "symbol": [_SYMBOLS[row.status] for row in rows], "size": 8}
        traces.append(
            style
            | {"mode": "markers", "marker": marker}
            | {"x": [axis.at(row.values, row.seed) for row in rows], "y": [cell for _, cell in own]}
            | _linked(rows, link, texts)
        )
    return _chart(title, traces, axis.layout, {"title": {"text": unit_of_figure(title)}}, 320, axis.legend)


def _chart(title: str, traces: list[Any], across: Any, up: Any, height: int, legend: str = "") -> Chart:
    return {"title": title, "traces": traces, "xaxis": across, "yaxis": up, "height": height, "legend": legend}


def _linked(rows: Sequence[Row | None], link: Link, texts: list[str]) -> dict[str, Any]:
    return {"customdata": [row and link(row) for row in rows], "text": list(map(_safe, texts)), "hoverinfo": "text"}


def _search(label: str) -> str:
    """In short lines, so that a narrow screen has room for the plot beside it."""
    return "<br>".join(map(_safe, textwrap.wrap(label.replace("=", "= "), _LABEL_WIDTH))).replace("= ", "=") or " "


def _verdict(point: Point) -> str:
    return f"{label_of(point.values)}: {point.passed_seeds} of {len(point.rows)} passed"


def _others(values: Values, *keys: str | None) -> str:
    return label_of({key: value for key, value in values.items() if key not in keys})


def _grouped(items: Iterable[T], by: Callable[[T], Any]) -> dict[Any, list[T]]:
    groups: dict[Any, list[T]] = {}
    for item in items:
        groups.setdefault(by(item), []).append(item)
    return groups


def _is_wide(numbers: list[float]) -> bool:
    return 0 < min(numbers) * _WIDE <= max(numbers) and len(numbers) > 2


def _safe(text: str) -> str:
    """Plotly reads tags in a label."""
    return html.escape(text, quote=False)
