"""The report's charts, as figures for Plotly."""

import itertools
from collections.abc import Iterator, Sequence

from me.components import SECTIONS
from me.phrases import count
from me.record.chart import NO_DERMS
from me.record.run import Run
from me.report.breakdown_charts import breakdown_charts
from me.report.derms_charts import links_section, traces_section
from me.report.drawing import BLUE, GREY, PALETTE, Plot, Section, line, series_over, time_chart
from me.report.excursion_charts import frequency_charts, loading_charts, phase_charts, voltage_charts
from me.report.own_charts import plot_of
from me.report.series import Thinned
from me.report.soc_charts import soc_charts
from me.report.wear_charts import wear_charts

_MOST_FLEETS = 12


def sections_of(run: Run, of_users: Sequence[Section]) -> list[Section]:
    drawing = _Drawing(run)
    (services, more_services), (voltage, maps) = _service_sections(run), voltage_charts(run)
    sections = [
        Section("Breakdown", list(breakdown_charts(run))),
        services,
        *of_users,
        Section("Wear and commands", list(wear_charts(run))),
        Section("Frequency and tie line against their limits", list(frequency_charts(run))),
        *(Section(each.title, [plot_of(chart, run) for chart in each.charts(run)]) for each in SECTIONS if each.charts),
        Section("Voltage", voltage),
        Section("Feeder head", [*drawing.feeder_head(), *phase_charts(run), *loading_charts(run)]),
        drawing.fleets(),
        links_section(run),
        traces_section(run),
        Section("Map", maps),
        more_services,
    ]
    taken: set[str] = set()
    return [each._replace(charts=[_apart(plot, taken) for plot in each.charts]) for each in sections if each.charts]


def _service_sections(run: Run) -> tuple[Section, Section]:
    if not run.services:
        return Section("", []), Section("", [])
    from me.report.service_charts import service_sections  # which imports all the checks on services

    return service_sections(run)


def _apart(plot: Plot, taken: set[str]) -> Plot:
    """With an id that no earlier chart has: voltage, voltage-2."""
    anchors = itertools.chain([plot.id], (f"{plot.id}-{number}" for number in itertools.count(2)))
    taken.add(anchor := next(each for each in anchors if each not in taken))
    return plot._replace(id=anchor)


class _Drawing:
    """The charts of the feeder and its fleets that belong to no verdict, each beside the run with no DERMS."""

    def __init__(self, run: Run) -> None:
        self._run, self._site = run, run.site
        self._runs = [(run, "", "solid"), *([(run.without_derms, NO_DERMS, "dot")] if run.without_derms else [])]

    def _columns(self, run: Run, table: str, column: str, most: int) -> list[Thinned]:
        series = [series_over(self._run) for _ in self._site.labels(table)[:most]]
        for times, matrix in run.matrices(table, [column]) if table in run.tables else ():
            for position, each in enumerate(series):
                each.add(times, matrix[:, position])
        return series

    def feeder_head(self) -> Iterator[Plot]:
        if "feeder_head" not in self._run.tables:
            return
        totals = []
        for run, suffix, dash in self._runs:
            total = series_over(self._run)
            for times, p_w in run.matrices(run.unthinned("feeder_head"), ["p_w"]):
                total.add(times, p_w.sum(axis=1))
            totals.append(total.trace(f"all phases{suffix}", 1e-3, **line(GREY if suffix else BLUE, dash)))
        yield time_chart(self._run, "head", "Power drawn by the whole feeder", "kW", totals)

    def fleets(self) -> Section:
        views = [
            ("fleets", "Power", "kW", 1e-3, {"p_w": ""}),
            ("soc", "Batteries' state of charge, by fleet", "%", 100, {"soc": ""}),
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
                            style |= {"legendgroup": f"{position} {column}", "showlegend": not suffix}
                            traces.append(series.trace(f"{name}{label}{suffix}", scale, **style))
            charts += [time_chart(self._run, chart_id, title, unit, traces)] if traces else []
        left_out = len(self._site.fleets) - _MOST_FLEETS
        note = f"In a chart by fleet, a dotted line is the same fleet{NO_DERMS}." * (len(self._runs) > 1)
        note += f" Not drawn: {count(left_out, 'more fleet')}." * (left_out > 0)
        return Section("Fleets", [*charts[:1], *soc_charts(self._run), *charts[1:]], note.strip())
