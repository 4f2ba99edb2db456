"""The charts of the checks that hold a measured quantity to limits: voltage, loading, feeder_head and frequency.

Each is drawn from the measurements that its check saw, also where `log.intervals` keeps fewer.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.checks.loading import Loading
from me.checks.recovery import within
from me.checks.samples import Watched, extremes_of, logged
from me.checks.voltage import Voltage
from me.phrases import number, some, watts
from me.record.chart import NO_DERMS
from me.record.run import Run, Verdict
from me.record.tables import AREAS
from me.report.drawing import (
    BLUE,
    GREY,
    ORANGE,
    PALETTE,
    Plot,
    evidence,
    level,
    line,
    series_over,
    time_chart,
    verdicts_of,
)
from me.report.feeder_map import feeder_map
from me.report.series import Thinned, Trace

_USUAL_PU = 0.95, 1.05  # for the map of a run with no voltage check
_MOST_MAPS = 4
_MOST_SHADES = 100


class _Judged:
    """The times that a verdict is about. With no verdict, that is the whole run."""

    def __init__(self, run: Run, verdict: Verdict | None) -> None:
        self.run, self.verdict, clock = run, verdict, run.site.clock
        self.figures: dict[str, Any] = verdict.figures if verdict else {}
        self._from, self._recovery_s = self.figures.get("after_time", 0), self.figures.get("recovery_time_s", 0)
        self._disturbed = np.array([each["time"] for each in run.events_of("disturbance")] if self._recovery_s else [])
        self._left_out = [(clock.start_time, self._from)] * (self._from > clock.start_time)
        self._left_out += [(time, time + self._recovery_s) for time in np.unique(self._disturbed).tolist()]

    def at(self, times: Floats, interval_s: float) -> Flags:
        return np.asarray((times + interval_s > self._from) & ~within(times, self._disturbed, self._recovery_s))

    def series(self) -> Thinned:
        return series_over(self.run, keep=[self.figures.get("failed_at")])

    def chart(self, chart_id: str, title: str, unit: str, traces: list[Trace], note: str = "") -> Plot:
        if self._left_out:
            note += " The grey time is not judged."
        if allowed_s := self.figures.get("allowed_outside_s"):
            note += f" In all, {number(allowed_s)} s outside are allowed."
        plot = time_chart(self.run, chart_id, title, unit, traces)._replace(note=note.strip())
        start = self.run.site.clock.start_time
        if self._left_out:
            plot.figure["shaded"] = [[time - start for time in each] for each in self._left_out[:_MOST_SHADES]]
        return evidence(plot, self.verdict)


def voltage_charts(run: Run) -> tuple[list[Plot], list[Plot]]:
    """An envelope for each verdict, and a map for the first few."""
    if "voltages" not in run.tables:
        return [], []
    verdicts = verdicts_of(run, "voltage", "min_pu")
    mapped = sorted(verdicts, key=lambda each: (each.passed, "cut_off" not in each.figures))[:_MOST_MAPS]
    drawn = [_Voltages(_Judged(run, verdict)) for verdict in verdicts] or [_Voltages(_Judged(run, None))]
    return [each.envelope for each in drawn], [each.map() for each in drawn if each.verdict in (None, *mapped)]


class _Voltages:
    """The envelope and the map of one verdict, from one pass over the table."""

    def __init__(self, judged: _Judged) -> None:
        run, figures = judged.run, judged.figures
        self._judged, self.verdict, self._feeder = judged, judged.verdict, run.site.feeder
        at, ignore = figures.get("at"), figures.get("ignore", [])
        self._watched = Voltage.model_construct(at=at, ignore=ignore).watched(run.site.locator, "")
        if not self.verdict:
            self._watched = Watched("voltages", "voltage_pu", np.flatnonzero(self._feeder.live).tolist())
        self._rows = np.array(self._watched.rows, dtype=np.intp)
        self._lowest, self._highest = np.full((2, len(self._feeder.nodes)), np.nan)  # of each node, while judged
        self._labels = [".".join(node) for node in self._feeder.nodes]
        self._limits = (figures["min_pu"], figures["max_pu"]) if figures else ()
        traces = self._extremes(run, "", "solid")
        traces += self._extremes(run.without_derms, NO_DERMS, "dot") if run.without_derms else []
        traces += [level(run, f"limit, {limit:g}", limit) for limit in self._limits]
        title = "The highest and the lowest voltage of any node" + (f" at {some(at)}" if at else "")
        self.envelope = judged.chart("voltage", title + f", less {some(ignore)}" * bool(ignore), "per unit", traces)

    def _extremes(self, run: Run, suffix: str, dash: str) -> list[Trace]:
        judged, rows, is_own = self._judged, self._rows, run is self._judged.run
        lowest, highest, recorded = judged.series(), judged.series(), extremes_of(run, self._watched)
        interval_s = run.site.clock.measurement_interval_s
        for times, pu in logged(run, self._watched) if len(rows) and (is_own or not recorded) else ():
            if not recorded:
                _add_extremes(times, pu, rows, lowest, highest)
            if is_own and (seen := judged.at(times, interval_s)).any():
                pu = pu if seen.all() else pu[seen]
                self._lowest[rows] = np.fmin(self._lowest[rows], np.fmin.reduce(pu))
                self._highest[rows] = np.fmax(self._highest[rows], np.fmax.reduce(pu))
        for times, low, low_rows, high, high_rows in recorded or ():
            lowest.add(times, low, low_rows)
            highest.add(times, high, high_rows)
            seen = judged.at(times, interval_s) & is_own
            np.fmin.at(self._lowest, low_rows[seen], low[seen])
            np.fmax.at(self._highest, high_rows[seen], high[seen])
        return [
            highest.trace(f"highest{suffix}", labels=self._labels, **line(ORANGE, dash)),
            lowest.trace(f"lowest{suffix}", labels=self._labels, **line(BLUE, dash)),
        ]

    def map(self) -> Plot:
        figures, limits = self._judged.figures, self._limits or _USUAL_PU
        self._lowest[np.isin(self._labels, figures.get("cut_off", []))] = 0  # both nodes of such a load may seem sound
        title = f"Each bus where it came nearest to, or furthest past, {limits[0]:g} or {limits[1]:g} pu"
        figure = feeder_map(self._feeder, self._lowest, self._highest, limits)
        note = "A small hollow dot is a bus that is not looked at." * bool(figure["others"]["x"])
        shows_only_here = "cut_off" in figures and not figures.get("failed_at")
        return evidence(Plot("map", title, figure, note=note), self.verdict, linked=shows_only_here)


def loading_charts(run: Run) -> Iterator[Plot]:
    feeder = run.site.feeder
    if "branches" not in run.tables or not feeder.branches:
        return
    labels = [f"{branch.element}.{branch.phase}" for branch in feeder.branches]
    for judged in [_Judged(run, each) for each in verdicts_of(run, "loading", "max_loading")] or [_Judged(run, None)]:
        elements, watched = judged.figures.get("elements"), Watched("branches", "loading", range(len(labels)))
        if judged.verdict:
            watched = Loading.model_construct(elements=elements).watched(feeder, "")
        traces = []
        for each in filter(None, (run, run.without_derms)):
            highest, recorded = judged.series(), extremes_of(each, watched)
            for times, _, _, high, high_rows in recorded or ():
                highest.add(times, high, high_rows)
            for times, loading in () if recorded else logged(each, watched):
                _add_extremes(times, loading, np.array(watched.rows), None, highest)
            style = line(BLUE) if each is run else line(GREY, "dot")
            traces.append(highest.trace("highest" + NO_DERMS * (each is not run), 100, labels, **style))
        traces += [level(run, "limit", 100 * judged.figures["max_loading"])] if judged.verdict else []
        title = f"The highest loading of {some(elements) if elements else 'any line or transformer'}"
        yield judged.chart("loading", title, "% of rating", traces)


def phase_charts(run: Run) -> Iterator[Plot]:
    if "feeder_head" not in run.tables:
        return
    phases, clock = run.site.feeder.head_phases, run.site.clock
    for judged in [_Judged(run, each) for each in verdicts_of(run, "feeder_head", "band")] or [_Judged(run, None)]:
        series, traces = [judged.series() for _ in phases], []
        for times, p_w in run.matrices(run.unthinned("feeder_head"), ["p_w"]):
            for each, column in zip(series, p_w.T, strict=True):
                each.add(times, column)
        band, margin_w = judged.figures.get("band", []), judged.figures.get("margin_w", 0)
        seconds = [time - clock.start_time for time in (*(row["time"] for row in band), clock.end_time)]
        for phase, colour, each in zip(phases, PALETTE, series, strict=False):
            traces.append(each.trace(f"phase {phase}", 1e-3, **line(colour)))
            for side, name, widened_w in (("min_p_w", "at least", -margin_w), ("max_p_w", "at most", margin_w)):
                if any(phase in row[side] for row in band):
                    kw = [(row[side][phase] + widened_w) / 1e3 if phase in row[side] else None for row in band]
                    trace = {"name": f"{phase}, {name}", "t": seconds, "y": [*kw, kw[-1]]}
                    traces.append(_held_to_its_end(trace) | line(colour, "dash", 1))
        note = f"The band is drawn with its margin of {watts(margin_w)}." * bool(margin_w)
        if response_s := judged.figures.get("response_time_s"):
            note += f" It may be followed {number(response_s)} s late."
        yield judged.chart("feeder_head", "Power by phase", "kW", traces, note)


def frequency_charts(run: Run) -> Iterator[Plot]:
    """A peak is drawn over the interval in which it came, which is the one before its row."""
    views = [
        ("max_deviation_hz", "peak_deviation_hz", AREAS, 1e3, "mHz", "The frequency, from its nominal value"),
        ("max_tie_w", "peak_import_w", AREAS[:1], 1e-6, "MW", "The import over the tie line, from its schedule"),
    ]
    for limit, column, areas, scale, unit, title in views:
        for judged in (_Judged(run, verdict) for verdict in verdicts_of(run, "frequency", limit)):
            series = [judged.series() for _ in areas]
            for times, peaks in run.matrices("frequency", [column]):
                times = times - run.site.interval_s("frequency")
                shown = times >= run.site.clock.start_time
                for each, values in zip(series, peaks.T, strict=False):
                    each.add(times[shown], values[shown])
            traces = [
                each.trace(f"{area} area", scale, **line(colour))
                for area, each, colour in zip(areas, series, PALETTE, strict=False)
            ]
            most = judged.figures[limit] * scale
            traces += [level(run, "upper limit", most), level(run, "lower limit", -most)]
            yield judged.chart(column, f"{title}, at its furthest in each interval", unit, traces)


def _held_to_its_end(trace: Trace) -> Trace:
    """Plotly ends a line of steps at its last value, and not where the gap after that begins."""
    points, before = [], None
    for seconds, value in zip(trace["t"], trace["y"], strict=True):
        if value is None and before is not None:
            points.append((seconds, before))
        points.append((seconds, value))
        before = value
    return trace | {"t": [seconds for seconds, _ in points], "y": [value for _, value in points]}


def _add_extremes(times: Floats, matrix: Floats, rows: Indices, lowest: Thinned | None, highest: Thinned) -> None:
    """`rows` has the row of the table that each column is."""
    empty = np.isnan(matrix)
    for series, find, never in ((lowest, np.argmin, np.inf), (highest, np.argmax, -np.inf)):
        if series:
            columns = find(np.where(empty, never, matrix) if empty.any() else matrix, axis=1)
            series.add(times, matrix[np.arange(len(times)), columns], rows[columns])
