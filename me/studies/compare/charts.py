"""Both runs in one chart for each service that they served differently, from the charts of their own reports."""

from collections.abc import Iterator

from me.errors import InputError
from me.record.run import Run
from me.report.drawing import BLUE, RED, SKY, Plot, line
from me.report.series import Trace
from me.report.service_charts import service_sections
from me.studies.compare.runs import RunPair

# The names of traces in the report.
_DELIVERED = ("delivered", "measured", "the worst meter at each step", "the mean")
_ASKED = ("requested", "at least", "at most", "its limit", "asked")


def charts_of(pair: RunPair, prefix: str) -> list[Plot]:
    """`prefix` keeps the ids of one scenario's charts from those of another."""
    tags = dict.fromkeys(
        (row.a.service.tag, row.b.service.tag)
        for row in pair.verdicts
        if row.a and row.b and row.a.service and row.b.service and row.change != "same"
    )
    if not tags or pair.runs[0].summary["start_time"] != pair.runs[1].summary["start_time"]:
        return []
    try:
        of_a, of_b = map(_by_id, pair.runs)
    except InputError:  # a stored run may have been stripped of its tables
        return []
    charts = []
    for number, (tag_a, tag_b) in enumerate(tags):
        a, b = of_a.get(f"service-{tag_a}"), of_b.get(f"service-{tag_b}")
        if a and b and _points(a, _DELIVERED + _ASKED) != _points(b, _DELIVERED + _ASKED):
            spans = a.figure["span"], b.figure["span"]
            span = [min(each[0] for each in spans), max(each[1] for each in spans)]
            title = a.title if a.title == b.title else f"A: {a.title}. B: {b.title}"
            figure = {key: a.figure[key] for key in ("unit", "start", "utc_offset_s", "zone")}
            charts.append(Plot(f"{prefix}chart-{number}", title, figure | {"traces": [*_both(a, b)], "span": span}))
    return charts


def _by_id(run: Run) -> dict[str, Plot]:
    """Of several verdicts on one service, the first counts."""
    charts = [chart for section in service_sections(run) for chart in section.charts]
    return {chart.id: chart for chart in reversed(charts)}


def _both(a: Plot, b: Plot) -> Iterator[Trace]:
    yield from _named(a, _DELIVERED, "A", line(SKY, width=6))  # wide, so that it shows where the others lie on it
    yield from _named(b, _DELIVERED, "B", line(RED, width=2.5))
    if _points(a, _ASKED) == _points(b, _ASKED):
        yield from _traces(a, _ASKED)
    else:
        yield from _named(a, _ASKED, "A", line(BLUE, "dash"))
        yield from _named(b, _ASKED, "B", line("#222", "dot"))


def _traces(chart: Plot, names: tuple[str, ...]) -> list[Trace]:
    return [trace for trace in chart.figure["traces"] if trace["name"] in names]


def _points(chart: Plot, names: tuple[str, ...]) -> list[object]:
    return [(trace["t"], trace["y"]) for trace in _traces(chart, names)]


def _named(chart: Plot, names: tuple[str, ...], run: str, style: Trace) -> Iterator[Trace]:
    return (
        trace | style | {"name": f"{run}: {trace['name']}", "legendgroup": f"{run}: {trace['name']}"}
        for trace in _traces(chart, names)
    )
