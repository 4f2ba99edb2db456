"""Charts that checks and components describe. Those of a check or a user's class are kept in charts.json, as data.

So `me report` draws them again without running the user's code.
"""

import html
import math
from collections.abc import Iterator, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np

from me.deferred import pd
from me.errors import InputError
from me.phrases import iso, quote
from me.record.chart import NO_DERMS, Chart
from me.record.folder import CHARTS
from me.record.run import Run, Verdict, damage_to
from me.report.drawing import GREY, PALETTE, RED, Plot, Section, evidence, line, series_over, time_chart

Stored = dict[str, Any]  # an entry of charts.json

_MOST_LINES = _MOST_CHARTS = 24


def plot_of(chart: Chart, run: Run, anchor: str = "", keep: Sequence[float | None] = ()) -> Plot:
    traces, colours = [], 0
    for name, values in chart.lines.items():
        if isinstance(values, pd.Series):
            times, numbers = values.index.to_numpy(float), values.to_numpy(float)
            style = line(GREY, "dot")
            if not name.endswith(NO_DERMS):
                dashed = name in chart.dashed or colours // len(PALETTE) % 2
                style, colours = line(PALETTE[colours % len(PALETTE)], "dash" if dashed else "solid"), colours + 1
        else:
            times, numbers = np.array([run.site.clock.start_time, run.site.clock.end_time]), np.full(2, values)
            style = line(RED, "dash", 1)
        if (series := series_over(run, keep=keep).add(times, numbers)).has_values:
            traces.append(series.trace(name, **style))
    return time_chart(run, anchor or chart.id, chart.title, html.escape(chart.unit), traces)


def charts_of_tables(run: Run, tables: Sequence[str]) -> Iterator[Chart]:
    """A chart for each column, with a line for each row."""
    for table in tables:
        rows = list(getattr(run, table).set_index("time").groupby("name", sort=False))[:_MOST_LINES]
        for column in run.layout(table).columns:
            title = f"{table}.{column.name}" + (f": {column.meaning}" if column.meaning else "")
            yield Chart(title, str(column.unit), {name: own[column.name] for name, own in rows})


def to_store(charts: Any, title: str, verdicts: Sequence[Verdict], run: Run, who: str) -> Stored:
    """What a check or a user's component gave, checked and thinned. The charts are the evidence of `verdicts`."""
    given = list(charts) if isinstance(charts, list | tuple | Iterator) else [charts]
    if not all(isinstance(each, Chart) and isinstance(each.lines, Mapping) for each in given):
        raise InputError(f"{who} gave {quote(repr(charts))}. Return a list of me.Chart(title, unit, lines by name).")
    kept = []
    for position, chart in enumerate(given[:_MOST_CHARTS]):
        keep = _failures(_shown_by(position, min(len(given), _MOST_CHARTS), verdicts) or verdicts)
        named = list(chart.lines.items())[:_MOST_LINES]
        lines = [_stored_line(str(name), values, run, who, keep) for name, values in named]
        dashed = [each["name"] for each in lines if each["name"] in chart.dashed]
        kept.append({"title": str(chart.title), "unit": str(chart.unit), "lines": lines, "dashed": dashed})
    cut = len(given) > _MOST_CHARTS or any(len(chart.lines) > _MOST_LINES for chart in given)
    note = f"Only the first {_MOST_CHARTS} charts, and {_MOST_LINES} lines of each, are drawn." if cut else ""
    return {"title": title, "note": note, "verdicts": [verdict.name for verdict in verdicts], "charts": kept}


def stored_sections(run: Run) -> Iterator[tuple[Section, list[str]]]:
    """Each with the names of its verdicts."""
    if not (run.folder / CHARTS).exists():
        return
    with damage_to(run.folder / CHARTS):
        for number, section in enumerate(run.read_json(CHARTS)["sections"]):
            plots, verdicts = [], [each for each in run.checks if each.name in section["verdicts"]]
            for position, chart in enumerate(section["charts"]):
                lines = {each["name"]: _line_of(each) for each in chart["lines"]}
                described = Chart(chart["title"], chart["unit"], lines, dashed=chart["dashed"])
                own = _shown_by(position, len(section["charts"]), verdicts)
                plot = plot_of(described, run, f"own-{number}-{position}", _failures(own or verdicts))
                for verdict in own:
                    plot = evidence(plot, verdict, titled=True)
                plots.append(plot)
            yield Section(section["title"], plots, section["note"]), section["verdicts"]


def _shown_by(position: int, charts: int, verdicts: Sequence[Verdict]) -> Sequence[Verdict]:
    """With a chart for each verdict they go in pairs, and otherwise all verdicts have the first."""
    return verdicts[position : position + 1] if charts == len(verdicts) else verdicts if position == 0 else ()


def _failures(verdicts: Sequence[Verdict]) -> list[float | None]:
    return [each.figures.get("failed_at") for each in verdicts if not each.passed][:_MOST_CHARTS]


def _stored_line(name: str, values: Any, run: Run, who: str, keep: Sequence[float | None]) -> dict[str, Any]:
    if isinstance(values, Real) and math.isfinite(values):
        return {"name": name, "level": float(values)}
    clock, about = run.site.clock, f"{who} gave a line {quote(name)}"
    if not isinstance(values, pd.Series) or values.index.dtype.kind not in "iuf" or values.dtype.kind not in "biuf":
        raise InputError(f"{about} that is neither a number nor a Series of numbers whose index is Unix seconds.")
    values = values.sort_index(kind="stable")
    times, numbers = values.index.to_numpy(float), values.to_numpy(float, na_value=np.nan)
    if not ((times >= clock.start_time) & (times <= clock.end_time)).all():
        run_times = f"{iso(clock.start_time)} to {iso(clock.end_time)}"
        raise InputError(f'{about} whose index lies outside the run, {run_times}. Use set_index("time").')
    times, numbers = series_over(run, keep=keep).add(times, np.where(np.isinf(numbers), np.nan, numbers)).points
    return {"name": name, "times": times.tolist(), "values": [None if math.isnan(n) else n for n in numbers.tolist()]}


def _line_of(stored: dict[str, Any]) -> "pd.Series | float":
    return float(stored["level"]) if "level" in stored else pd.Series(stored["values"], stored["times"], float)
