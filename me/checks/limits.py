"""What the checks on a limit have in common: how far, how long and where a quantity was outside it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from me.arrays import Floats
from me.checks.check import Check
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
    judged_until: float


class LimitCheck(Settings, Check):
    """A check that holds one column of a table to limits."""

    looks_back: ClassVar[bool] = False  # each of its values stands for the time since the one before

    after: Moment = 0.0  # nothing earlier is judged
    allowed_outside: Duration = 0.0  # in all

    def excursions(self, run: Run, table: str, column: str, rows: Sequence[int], depth_of: Depth) -> Excursions | None:
        """None if nothing was measured."""
        clock, interval_s = run.site.clock, run.site.interval_s(table)
        extremes: list[Extreme | None] = [None] * 3  # the greatest depth, value, and value with its sign turned
        worst_value, outside_s, longest_s, running_s, unmeasured = 0.0, 0.0, 0.0, 0.0, 0
        failed_at = unmeasured_at = None
        judged_until = clock.start_time
        ever_outside, ever_measured = np.zeros((2, len(rows)), dtype=bool)
        for times, matrix in run.service_voltages() if table == "voltages" else run.matrices(table, [column]):
            times = times - interval_s * self.looks_back
            judged = times + interval_s > clock.moment(self.after)
            times, values = times[judged], (matrix if len(rows) == matrix.shape[1] else matrix[:, rows])[judged]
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
            int(ever_measured.sum()),
            int(ever_outside.sum()),
            outside_s,
            round(longest_s, 6),
            failed_at,
            unmeasured,
            unmeasured_at,
            judged_until,
        )

    def verdict(
        self, found: Excursions, noun: str, limits: str, worst: str, within: str, figures: dict[str, Any]
    ) -> list[Verdict]:
        """`worst` describes the worst value, and `within` is the whole reason if nothing was outside."""
        figures |= {"outside_s": found.outside_s, "longest_outside_s": found.longest_s, "unmeasured": found.unmeasured}
        figures["failed_at"] = found.unmeasured_at if found.failed_at is None else found.failed_at
        allowed = f" ({number(self.allowed_outside)} s are allowed)" if self.allowed_outside else ""
        outside = f"{count(found.columns_outside, noun)} left {limits} for {number(found.outside_s)} s{allowed}"
        outside += f"; {worst}, {iso(found.worst.time)}."
        if found.failed_at is None and found.unmeasured:
            return [Verdict(False, f"the values of {count(found.unmeasured, 'measurement')} are not known.", figures)]
        return [Verdict(found.failed_at is None, outside if found.outside_s else within, figures)]
