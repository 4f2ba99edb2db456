"""Each phase's power at the feeder head stays within a band, which may change with time."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, ClassVar, NamedTuple, cast

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.checks.check import CheckContext
from me.checks.limits import Excursions, LimitCheck
from me.checks.samples import Watched
from me.errors import InputError
from me.files.settings import Duration, Moment, Settings
from me.model.feeder import Phases
from me.phrases import quote, some, watts
from me.record.run import Run, Verdict
from me.services.band import Band
from me.services.service import Service

Bound = float | dict[str, float] | None  # for each phase alike, or by phase

_INSTANT_S = 1e-4
_POINTS_ON_A_SLOPE = 40  # for the report


class Change(Settings):
    """A change of the band, from its time on. A bound that it leaves out stays as it was."""

    time: Moment
    min_p_w: Bound = None
    max_p_w: Bound = None


class _Window(NamedTuple):
    """A band, and the time for which it is in force."""

    opens: float
    ends: float
    band: Band
    begins: float = 0  # the time from which its slope counts


@dataclass(frozen=True)
class _Bands:
    """The bands that the feeder head is held to. Where their windows overlap, all hold."""

    phases: Phases
    windows: list[_Window]

    @property
    def edges(self) -> list[float]:
        return sorted({edge for each in self.windows for edge in (each.opens, each.ends) if math.isfinite(edge)})

    def at(self, times: Floats) -> Floats:
        """By side, time and phase: the lower bound with its sign turned, and the upper. So on both, more is wider."""
        bounds = np.full((2, len(times), len(self.phases)), np.inf)
        for opens, ends, band, begins in self.windows:
            rows = np.flatnonzero((times >= opens) & (times < ends))
            cells = np.ix_(rows, np.flatnonzero([band.phase in (None, phase) for phase in self.phases]))
            for side, sign, bound in zip(bounds, (-1, 1), band.bounds(times[rows, None] - begins), strict=True):
                side[cells] = np.minimum(side[cells], sign * bound)
        return bounds

    def widest(self, times: Floats, over_s: float) -> Floats:
        """As `at`, with the widest that each bound has been in the last `over_s`."""
        bounds = np.maximum(self.at(times), self.at(times - over_s))
        for edge in (edge for edge in self.edges if times[0] - over_s < edge <= times[-1]):
            rows = (times >= edge) & (times < edge + over_s)
            around = self.at(np.array([edge - _INSTANT_S, edge])).max(axis=1, keepdims=True)
            bounds[:, rows] = np.maximum(bounds[:, rows], around)
        return bounds


class FeederHead(LimitCheck):
    """The check `feeder_head`."""

    uses_baseline: ClassVar[bool] = True

    min_p_w: Bound = None
    max_p_w: Bound = None
    changes: list[Change] = Field(default_factory=list)
    posted: bool = False  # hold it to the bands that the grid operator posts
    margin_w: Annotated[float, Field(ge=0)] = 0
    response_time: Duration = 0.0

    @property
    def recovery_s(self) -> float:
        return self.response_time if self.recovery_time is None else self.recovery_time

    def prepare(self, context: CheckContext) -> None:
        with context.findings.collect():
            context.needs("feeder_head")
        if context.locator and context.clock:
            bands = self._own_bands(context.locator.feeder.head_phases, context.clock.moment, context.place)
            bounds = bands.at(np.array([-np.inf, *bands.edges]))
            if not (self.posted or np.isfinite(bounds).any()):
                hint = "Add min_p_w or max_p_w, or posted: true."
                raise InputError(f"{context.place}: there is no band to hold the feeder head to. {hint}")
            if (bounds.sum(axis=0) <= 0).any():
                raise InputError(f"{context.place}: min_p_w is not below max_p_w at all times. Swap them.")

    def judge(self, run: Run) -> list[Verdict]:
        phases = run.site.feeder.head_phases
        bands = self._own_bands(phases, run.site.clock.moment, "")
        too_short: list[str] = []
        held: dict[str, None] = {}  # the tags of the bands that a measurement was held to
        posted: list[Service] = []
        if self.posted:
            posted = [each for each in run.services if isinstance(each.request, Band)]
            if not posted:
                return [Verdict(False, "no band was posted, so there is nothing to look at.", {})]
            for each in posted:
                for form, since, until in each.windows:
                    bands.windows.append(_Window(since, until, cast(Band, form.request), form.begins))
                if 0 < min(each.ends or math.inf, run.site.clock.end_time) - each.opens <= self.response_time:
                    too_short.append(each.tag)

        def depth_of(times: Floats, p_w: Floats) -> Floats:
            for each in posted:
                if any(
                    ((times >= since + self.response_time) & (times < until)).any() for _, since, until in each.windows
                ):
                    held[each.tag] = None
            turned_low, high = bands.widest(times, self.response_time) + self.margin_w
            return np.asarray(np.maximum(-turned_low - p_w, p_w - high))

        def worst_of(each: Excursions) -> str:
            return f"at the worst, {phases[each.worst.column]} at {watts(each.worst.value)}"

        watched = Watched("feeder_head", "p_w", range(len(phases)))
        found = self.excursions(run, watched, depth_of)
        if found is None or math.isinf(found.depth):
            return [Verdict(False, "the feeder head was not measured while a band was in force.", {})]
        moments = [found.worst.time, found.failed_at or found.worst.time]
        drawn = _drawn(bands, run.site.clock.start_time, run.site.clock.end_time, moments)
        phase, drew = phases[found.worst.column], watts(found.worst.value)
        figures = {"depth_w": max(found.depth, 0), "worst_phase": phase, "worst_time": found.worst.time, "band": drawn}
        figures |= {"services": list(held)} if held else {}
        terms = {"margin_w": self.margin_w, "response_time_s": self.response_time}
        figures |= {name: value for name, value in terms.items() if value}
        margin = f" and margin of {watts(self.margin_w)}" if self.margin_w else ""
        nearest = f"the nearest was {phase} at {drew}, {watts(-found.depth)} inside"
        aside = f" Too short for the response time, and so not held to: {some(too_short)}." if too_short else ""
        return self.verdict(
            found,
            "phase",
            f"the band{margin}",
            f"{phase} drew {drew}, {watts(found.depth)} outside",
            f"every phase stayed in its band{margin}; {nearest}.{aside}",
            figures,
            self.with_no_derms(run, watched, depth_of, figures, worst_of),
        )

    def _own_bands(self, phases: Phases, moment: Callable[[float], float], place: str) -> _Bands:
        changes = sorted(self.changes, key=lambda change: moment(change.time))
        starts = [-math.inf, *(moment(change.time) for change in changes), math.inf]
        bounds: dict[str, list[float | None]] = {phase: [None, None] for phase in phases}
        windows = []
        for row, entry in enumerate([self, *changes]):
            for side, bound in enumerate((entry.min_p_w, entry.max_p_w)):  # type: ignore[attr-defined]
                for phase, value in (bound if isinstance(bound, dict) else dict.fromkeys(phases, bound)).items():
                    if phase.upper() not in phases:
                        raise InputError(
                            f"{place}: the feeder head has no phase {quote(phase)}. Choose from {', '.join(phases)}."
                        )
                    if value is not None:
                        bounds[phase.upper()][side] = value
            for phase, (low, high) in bounds.items():  # a band for each side, as `prepare` looks for those that cross
                sides = [Band(phase, min_p_w=low)] if low is not None else []
                sides += [Band(phase, max_p_w=high)] if high is not None else []
                windows += [_Window(starts[row], starts[row + 1], band) for band in sides]
        return _Bands(phases, windows)


def _drawn(bands: _Bands, start: float, end: float, moments: list[float]) -> list[dict[str, object]]:
    """The bounds from each time on, as the report draws them. A slope is in steps, and exact at the `moments`."""
    times = {start, *bands.edges}
    for begins, ends, band, _ in bands.windows:
        if band.slope_w_per_s:
            times.update(np.linspace(begins, min(ends, end), _POINTS_ON_A_SLOPE, endpoint=False).tolist(), moments)
    shown = sorted(time for time in times if start <= time < end)
    return [
        {"time": time, "min_p_w": _by_phase(bands.phases, 0 - lows), "max_p_w": _by_phase(bands.phases, highs)}
        for time, lows, highs in zip(shown, *bands.at(np.array(shown)), strict=True)
    ]


def _by_phase(phases: Phases, bounds: Floats) -> dict[str, float]:
    return {phase: bound for phase, bound in zip(phases, bounds.tolist(), strict=True) if math.isfinite(bound)}
