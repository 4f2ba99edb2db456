"""What the checks on a limit have in common: how far, how long and where a quantity was outside it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from me.arrays import Floats
from me.checks.check import Check
from me.checks.recovery import within
from me.checks.samples import Watched, samples_of
from me.files.settings import Duration, Moment, Settings
from me.phrases import count, iso, number
from me.record.run import Run, Verdict

Depth = Callable[[Floats, Floats], Floats]  # from times and values to how far each is outside; negative is inside


class Extreme(NamedTuple):
    """A value, and when and where it was found."""

    value: float
    time: float
    column: int


@dataclass
class Excursions:
    """How far and how long values were outside. Each measurement stands for the time until the next."""

    worst: Extreme  # the value that was deepest outside, or nearest to it
    depth: float
    lowest: Extreme
    highest: Extreme
    columns_measured: int
    columns_outside: int
    outside_s: float
    longest_s: float
    failed_at: float | None  # when the allowed time outside was used up
    unmeasured: int
    unmeasured_at: float | None
    judged_from: float
    judged_until: float
    only_extremes: bool  # so that more columns may have been outside than are known


class LimitCheck(Settings, Check):
    """A check that holds one column of a table to limits."""

    looks_back: ClassVar[bool] = False  # each of its values stands for the time since the one before

    after: Moment = 0.0  # nothing earlier is judged
    allowed_outside: Duration = 0.0  # in all
    recovery_time: Duration | None = None  # after each disturbance, in which nothing is judged

    @property
    def recovery_s(self) -> float:
        return self.recovery_time or 0.0

    def excursions(self, run: Run, watched: Watched, depth_of: Depth) -> Excursions | None:
        """None if nothing was measured."""
        clock, samples, rows = run.site.clock, samples_of(run, watched), watched.rows
        interval_s = samples.interval_s
        disturbed = np.array([event["time"] for event in run.events_of("disturbance")] if self.recovery_s else [])
        extremes: list[Extreme | None] = [None] * 3  # the greatest depth, value, and value with its sign turned
        worst_value, outside_s, longest_s, running_s, unmeasured = 0.0, 0.0, 0.0, 0.0, 0
        failed_at = unmeasured_at = None
        judged_until = clock.start_time
        ever_outside, ever_measured = np.zeros((2, len(rows)), dtype=bool)
        for times, matrix in samples.blocks:
            times = times - interval_s * self.looks_back
            judged = times + interval_s > clock.moment(self.after)
            judged &= ~within(times, disturbed, self.recovery_s)
            times, values = times[judged], matrix[judged]
            measured = ~np.isnan(values)
            ever_measured |= measured.any(axis=0)
            empty = ~measured.any(axis=1)
            unmeasured += int(empty.sum())
            unmeasured_at = unmeasured_at or (float(times[empty][0]) if empty.any() else None)
            if empty.all():
                continue
            depths = depth_of(times, values)
            for position, candidates in enumerate((depths, values, -values)):
                row, column_at = np.unravel_index(np.nanargmax(candidates), candidates.shape)
                so_far = extremes[position]
                if so_far is None or candidates[row, column_at] > so_far.value:
                    extremes[position] = Extreme(float(candidates[row, column_at]), float(times[row]), int(column_at))
                    worst_value = float(values[row, column_at]) if position == 0 else worst_value
            outside = depths > 0
            ever_outside |= outside.any(axis=0)
            ends = np.minimum(times + interval_s, clock.end_time)
            judged_until = float(ends[-1])
            spans_s = np.round(ends - np.maximum(times, clock.moment(self.after)), 6) * outside.any(axis=1)
            for time, span_s in zip(times.tolist(), spans_s.tolist(), strict=True):
                outside_s, running_s = round(outside_s + span_s, 6), running_s + span_s if span_s else 0.0
                longest_s = max(longest_s, running_s)
                if failed_at is None and outside_s > self.allowed_outside:
                    failed_at = time
        deepest, highest, lowest = extremes
        if deepest is None or highest is None or lowest is None:
            return None
        worst, lowest = deepest._replace(value=worst_value), lowest._replace(value=-lowest.value)
        return Excursions(
            worst,
            deepest.value,
            lowest,
            highest,
            samples.measured or int(ever_measured.sum()),
            int(ever_outside.sum()),
            outside_s,
            round(longest_s, 6),
            failed_at,
            unmeasured,
            unmeasured_at,
            clock.moment(self.after),
            judged_until,
            samples.only_extremes,
        )

    def with_no_derms(
        self, run: Run, watched: Watched, depth_of: Depth, figures: dict[str, Any], worst: Callable[[Excursions], str]
    ) -> str:
        """A sentence on what the same check finds with no DERMS, so that the right party gets the blame."""
        if run.without_derms is None:
            baseline = run.summary["baseline"]
            unknown: bool = baseline["kind"] == "before" and baseline.get("elsewhere") != "self"
            return f" What it would have been with no DERMS is not known, since {baseline['why']}." * unknown
        if (found := self.excursions(run.without_derms, watched, depth_of)) is None:
            return " With no DERMS, nothing was measured."
        figures |= {"outside_with_no_derms_s": found.outside_s, "worst_with_no_derms": found.worst.value}
        was = f"been outside for {number(found.outside_s)} s" if found.outside_s else "stayed inside"
        return f" With no DERMS it would have {was} ({worst(found)})."

    def verdict(
        self,
        found: Excursions,
        noun: str,
        limits: str,
        worst: str,
        inside: str,
        figures: dict[str, Any],
        aside: str = "",
    ) -> list[Verdict]:
        """`worst` describes the worst value, `inside` is the reason if nothing was outside, and `aside` follows."""
        figures |= {"outside_s": found.outside_s, "longest_outside_s": found.longest_s, "unmeasured": found.unmeasured}
        terms = {
            "after_time": self.after and found.judged_from,
            "recovery_time_s": self.recovery_s,
            "allowed_outside_s": self.allowed_outside,
        }
        figures |= {name: seconds for name, seconds in terms.items() if seconds}
        figures["failed_at"] = found.unmeasured_at if found.failed_at is None else found.failed_at
        allowed = f" ({number(self.allowed_outside)} s are allowed)" if self.allowed_outside else ""
        which = "at least " * found.only_extremes + count(found.columns_outside, noun)
        outside = f"{which} left {limits} for {number(found.outside_s)} s{allowed}"
        outside += f"; {worst}, {iso(found.worst.time)}."
        if found.failed_at is None and found.unmeasured:
            return [Verdict(False, f"the values of {count(found.unmeasured, 'measurement')} are not known.", figures)]
        return [Verdict(found.failed_at is None, (outside if found.outside_s else inside) + aside, figures)]
