"""The report's charts, as figures for Plotly."""

from collections.abc import Iterator, Sequence

import numpy as np

from me.arrays import Floats
from me.components import SECTIONS
from me.phrases import count
from me.record.chart import NO_DERMS
from me.record.run import Run
from me.report.derms_charts import links_section, traces_section
from me.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    RED,
    Plot,
    Section,
    figures_of,
    line,
    series_over,
    time_chart,
)
from me.report.feeder_map import feeder_map
from me.report.own_charts import plot_of
from me.report.series import Thinned, Trace
from me.report.service_charts import services_section

_MOST_FLEETS = 12


def sections_of(run: Run, of_users: Sequence[Section]) -> list[Section]:
    drawing = _Drawing(run)
    voltage, feeder = drawing.voltages()
    sections = [
        services_section(run),
        *of_users,
        *(Section(each.title, [plot_of(chart, run) for chart in each.charts(run)]) for each in SECTIONS if each.charts),
        Section("Voltage", voltage),
        Section("Feeder head", [*drawing.feeder_head(), *drawing.loading()]),
        drawing.fleets(),
        links_section(run),
        traces_section(run),
        Section("Map", feeder),
    ]
    return [section for section in sections if section.charts]


class _Drawing:
    """The charts of the feeder and its fleets, each beside the run with no DERMS."""

    def __init__(self, run: Run) -> None:
        self._run, self._site, self._clock = run, run.site, run.site.clock
        self._runs = [(run, "", "solid"), *([(run.without_derms, NO_DERMS, "dot")] if run.without_derms else [])]

    def _limit(self, name: str, value: float) -> Trace:
        seconds = [0, self._clock.end_time - self._clock.start_time]
        return {"name": name, "t": seconds, "y": [value] * 2, "hoverinfo": "skip"} | line(RED, "dash", 1)

    def _columns(self, run: Run, table: str, column: str, most: int) -> list[Thinned]:
        series = [series_over(self._run) for _ in self._site.labels(table)[:most]]
        for times, matrix in run.matrices(table, [column]) if table in run.tables else ():
            for position, each in enumerate(series):
                each.add(times, matrix[:, position])
        return series

    def voltages(self) -> tuple[list[Plot], list[Plot]]:
        """The envelope and the map, from one pass over the table."""
        if "voltages" not in self._run.tables:
            return [], []
        feeder = self._site.feeder
        checks = figures_of(self._run, "voltage", "min_pu")
        at, ignore = (checks[0].get("at"), checks[0].get("ignore", [])) if checks else (None, [])
        live = np.flatnonzero(self._site.locator.live_nodes(at, ignore, ""))
        labels = [".".join(feeder.nodes[row]) for row in live]
        by_node = np.full((2, len(feeder.nodes)), np.nan)
        traces = []
        for run, suffix, dash in self._runs:
            lowest, highest = series_over(self._run), series_over(self._run)
            for times, pu in run.service_voltages():
                if run is self._run:
                    by_node = np.array(
                        [np.fmin(by_node[0], np.fmin.reduce(pu)), np.fmax(by_node[1], np.fmax.reduce(pu))]
                    )
                _add_extremes(times, pu if len(live) == pu.shape[1] else pu[:, live], lowest, highest)
            traces.append(highest.trace(f"highest{suffix}", labels=labels, **line(ORANGE, dash)))
            traces.append(lowest.trace(f"lowest{suffix}", labels=labels, **line(BLUE, dash)))
        limits = (checks[0]["min_pu"], checks[0]["max_pu"]) if checks else None
        traces += [self._limit(f"limit, {limit:g}", limit) for limit in limits or ()]
        title = "The highest and the lowest voltage of any node" + " that the check looks at" * bool(at or ignore)
        envelope = time_chart(self._run, "voltage", title, "per unit", traces)
        title = "Each bus at its voltage furthest from 1 pu, over the run and its phases"
        return [envelope], [Plot("map", title, feeder_map(feeder, by_node[0], by_node[1], limits or (0.95, 1.05)))]

    def feeder_head(self) -> Iterator[Plot]:
        if "feeder_head" not in self._run.tables:
            return
        phases = self._site.feeder.head_phases
        totals, traces = [], []
        for run, suffix, dash in self._runs:
            total = series_over(self._run)
            for times, p_w in run.matrices("feeder_head", ["p_w"]):
                total.add(times, p_w.sum(axis=1))
            totals.append(total.trace(f"all phases{suffix}", 1e-3, **line(GREY if suffix else BLUE, dash)))
        for phase, colour, series in zip(
            phases, PALETTE, self._columns(self._run, "feeder_head", "p_w", 3), strict=False
        ):
            traces.append(series.trace(f"phase {phase}", 1e-3, **line(colour)))
            for band in [figures["band"] for figures in figures_of(self._run, "feeder_head", "band")][:1]:
                seconds = [
                    *(row["time"] - self._clock.start_time for row in band),
                    self._clock.end_time - self._clock.start_time,
                ]
                for side in ("min_p_w", "max_p_w"):
                    bounds = [row[side][phase] / 1e3 if phase in row[side] else None for row in [*band, band[-1]]]
                    traces.append(
                        {"name": f"band of {phase}", "t": seconds, "y": bounds, "showlegend": False}
                        | line(colour, "dash", 1)
                    )
        yield time_chart(self._run, "head", "Power drawn by the whole feeder", "kW", totals)
        yield time_chart(self._run, "feeder_head", "Power by phase", "kW", traces)

    def loading(self) -> Iterator[Plot]:
        if "branches" not in self._run.tables or not self._site.feeder.branches:
            return
        feeder, checks = self._site.feeder, figures_of(self._run, "loading", "max_loading")[:1]
        elements = checks[0].get("elements") if checks else None
        rows = np.flatnonzero(feeder.rated_branches(elements, "")) if elements else slice(None)
        labels = np.array([f"{branch.element}.{branch.phase}" for branch in feeder.branches])[rows].tolist()
        traces = []
        for run, suffix, dash in self._runs:
            highest = series_over(self._run)
            for times, loading in run.matrices("branches", ["loading"]):
                _add_extremes(times, loading[:, rows], None, highest)
            traces.append(highest.trace(f"highest{suffix}", 100, labels, **line(GREY if suffix else BLUE, dash)))
        traces += [self._limit("limit", 100 * figures["max_loading"]) for figures in checks]
        title = "The highest loading of any line or transformer" + " that the check looks at" * bool(elements)
        yield time_chart(self._run, "loading", title, "% of rating", traces)

    def fleets(self) -> Section:
        views = [
            ("fleets", "Power", "kW", 1e-3, {"p_w": ""}),
            ("soc", "Batteries' state of charge", "%", 100, {"soc": ""}),
            ("temperature", "Tank temperature", "°C", 1, {"temperature_c": ", mean", "min_temperature_c": ", coldest"}),
            ("needed", "Energy that cars still need", "kWh", 1e-3, {"needed_wh": ""}),
        ]
        charts = []
        for chart_id, title, unit, scale, columns in views:
            traces = []
            for (column, label), width in zip(columns.items(), (1.5, 0.8), strict=False):
                for run, suffix, dash in self._runs:
                    all_series = self._columns(run, "fleets", column, _MOST_FLEETS)
                    for position, ((name, fields), series) in enumerate(
                        zip(self._site.der_fields.items(), all_series, strict=False)
                    ):
                        if series.has_values and (column != "needed_wh" or "departs" in fields):
                            style = line(PALETTE[position % len(PALETTE)], dash, width)
                            traces.append(series.trace(f"{name}{label}{suffix}", scale, **style))
            charts += [time_chart(self._run, chart_id, title, unit, traces)] if traces else []
        left_out = len(self._site.fleets) - _MOST_FLEETS
        return Section("Fleets", charts, f"{count(left_out, 'more fleet')} are not drawn." if left_out > 0 else "")


def _add_extremes(times: Floats, matrix: Floats, lowest: Thinned | None, highest: Thinned) -> None:
    empty = np.isnan(matrix)
    for series, find, never in ((lowest, np.argmin, np.inf), (highest, np.argmax, -np.inf)):
        if series:
            columns = find(np.where(empty, never, matrix) if empty.any() else matrix, axis=1)
            series.add(times, matrix[np.arange(len(times)), columns], columns)
