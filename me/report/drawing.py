"""What every chart of the report is made of. A trace's `t` is seconds after the start, which the page makes a time."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Floats
from me.clock import DAY_S, Clock
from me.local_time import offset_name, utc_offset_s
from me.record.run import Run, Verdict
from me.report.series import Thinned, Trace, text
from me.services.service import Service

# Okabe and Ito's colours, which stay apart for the colour-blind.
BLUE, ORANGE, GREEN, PINK, SKY, RED, GREY = "#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#777777"
PALETTE = (BLUE, ORANGE, GREEN, PINK, SKY, RED)

STRETCHES = 600  # in a trace; a page of a day's charts stays under 10 MB with Plotly's own 2
_ZOOM_S, _ZOOM_MEASUREMENTS = 900, 20  # on each side of a failure: whichever is longer


class Plot(NamedTuple):
    """A chart as the page draws it."""

    id: str
    title: str
    figure: dict[str, Any]
    verdicts: tuple[str, ...] = ()  # the names of those that link to it. Of several such charts, the last wins
    note: str = ""


class Section(NamedTuple):
    """The charts under one heading."""

    title: str
    charts: list[Plot]
    note: str = ""


class Span:
    """The part of a run that a chart shows. Its lines keep every value around the moment `failed_at`."""

    def __init__(
        self, run: Run, begins: float, ends: float, failed_at: float | None = None, stretches: int = STRETCHES
    ) -> None:
        self._run, self._start, self._stretches = run, run.site.clock.start_time, stretches
        self.begins, self.ends = max(begins, self._start), min(ends, run.site.clock.end_time)
        self._keep = [] if failed_at is None else [failed_at]

    def series(self) -> Thinned:
        return Thinned(self._start, self._start + self.ends - self.begins, self._stretches, self._keep)

    def trace(self, name: str, times: Floats, values: Floats, scale: float = 1, **style: Any) -> Trace:
        shown = (times >= self.begins) & (times <= self.ends)
        return self.series().add(times[shown], values[shown]).trace(name, scale, **style)

    def level(self, name: str, value: float, **style: Any) -> Trace:
        return self.trace(name, np.array([self.begins, self.ends]), np.full(2, value), **style or line(RED, "dash", 1))

    def marks(self, name: str, times: Floats, values: Floats, labels: list[str]) -> Trace:
        """A dot for each of some DERs or places."""
        trace = {"name": name, "t": (times - self._start).round(3).tolist(), "y": values.round(6).tolist()}
        return trace | {"text": list(map(text, labels)), "mode": "markers", "marker": {"color": RED, "size": 9}}

    def chart(self, chart_id: str, title: str, unit: str, traces: list[Trace]) -> Plot:
        return time_chart(self._run, chart_id, title, unit, traces, (self.begins, self.ends))


def verdicts_of(run: Run, check_type: str, figure: str) -> list[Verdict]:
    """Those of one of ME's checks that have a certain figure."""
    return [each for each in run.checks if each.figures.get("type") == check_type and figure in each.figures]


def evidence(plot: Plot, verdict: Verdict | None, *, linked: bool = True, titled: bool = False) -> Plot:
    """The chart as a verdict's own: with its name, unless that is `titled` already, and a mark where it failed."""
    if verdict is None:
        return plot
    title = plot.title if titled else f"{verdict.name}: {plot.title[0].lower()}{plot.title[1:]}"
    moment = None if verdict.passed else verdict.figures.get("failed_at")
    failures = {"failures": [*plot.figure.get("failures", ()), moment]} if moment and "traces" in plot.figure else {}
    return plot._replace(title=title, figure=plot.figure | failures, verdicts=plot.verdicts + (verdict.name,) * linked)


def heading(service: Service, verdict: Verdict | None, title: str) -> str:
    """The title of a service's chart, after the name of the verdict or else of the service."""
    name = verdict.name if verdict else service.tag
    return f"{name}{f' ({service.name})' * (service.name != service.tag)}: {title}"


def line(colour: str, dash: str = "solid", width: float = 1.5) -> dict[str, Any]:
    return {"line": {"color": colour, "dash": dash, "width": width, "shape": "hv"}}


def level(run: Run, name: str, value: float) -> Trace:
    """A limit that holds for the whole run."""
    return Span(run, run.site.clock.start_time, run.site.clock.end_time).level(name, value)


def series_over(run: Run, stretches: int = STRETCHES, keep: Sequence[float | None] = ()) -> Thinned:
    moments = [moment for moment in keep if moment is not None]
    return Thinned(run.site.clock.start_time, run.site.clock.end_time, stretches, moments)


def bar_chart(chart_id: str, title: str, unit: str, bars: Mapping[Any, float], limit_name: str, limit: float) -> Plot:
    """For a figure that is of a whole window or run, and so has no course in time."""
    values = {"names": [text(str(name)) for name in bars], "values": [float(f"{each:.7g}") for each in bars.values()]}
    return Plot(chart_id, title, {"bars": values, "unit": unit, "limit": {"name": limit_name, "value": limit}})


def time_chart(run: Run, chart_id: str, title: str, unit: str, traces: list[Trace], span: Any = None) -> Plot:
    start = run.site.clock.start_time
    seconds = [time - start for time in span or (start, run.site.clock.end_time)]
    figure = {"traces": traces, "unit": unit, "start": start, "span": seconds}
    figure["zoom_s"] = max(_ZOOM_S, _ZOOM_MEASUREMENTS * run.site.clock.measurement_interval_s)
    return Plot(chart_id, title, figure | time_axis(run.site.clock))


def time_axis(clock: Clock) -> dict[str, Any]:
    """It keeps the offset of the run's start, since an axis that followed the clocks would draw an hour twice."""
    offset_s = utc_offset_s(clock.start_time, clock.zone)
    times = (*range(int(clock.start_time), int(clock.end_time), 7 * DAY_S), clock.last_time)
    label = offset_name(offset_s)
    if any(utc_offset_s(time, clock.zone) != offset_s for time in times):
        label += f" throughout, as in {clock.timezone} until its clocks change"
    elif clock.timezone not in (None, label):
        label = f"{clock.timezone} ({label})"
    return {"utc_offset_s": offset_s, "zone": label}
