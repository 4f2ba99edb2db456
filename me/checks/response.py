"""What the subject of a service did, and its change from the baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from me.arrays import Floats
from me.phrases import number, watts
from me.record.run import Run
from me.record.tables import ALL_DERS
from me.services.service import Service

_BEFORE_S = 300  # of the time before a window that stands in for a baseline run
_INSTANT_S = 1e-4
_HUGE = 1e300


class NoBaseline(Exception):
    """A response that cannot be known. Its text is a sentence on why."""


@dataclass(frozen=True)
class Measured:
    """The quantity that a service is about, over the run."""

    table: str
    times: Floats
    spans_s: Floats  # that each value stands for
    values: Floats  # as a change from the baseline, if the service asks for one
    baseline: str  # a phrase for a verdict; empty for a baseline run


@dataclass(frozen=True)
class Response:
    """A group's change of power, beside all the changes that it was asked for."""

    times: Floats
    spans_s: Floats
    requested_w: Floats  # by all of the group's services together
    delivered_w: Floats
    elsewhere_w: Floats  # the change of all DERs outside the group
    baseline: str


class Responses:
    """The reader of what groups and the feeder head did. It reads each column once."""

    def __init__(self, run: Run, baseline_w: float | None = None) -> None:
        """`baseline_w` is a power that the group has declared, which then stands in place of the run's baseline."""
        self.run, self._baseline_w = run, baseline_w
        self._rows = {group: row for row, (group,) in enumerate(run.site.labels("groups"))}
        self._read: dict[tuple[bool, str | None, str], tuple[Floats, Floats]] = {}

    def measured(self, service: Service, settling_s: float) -> Measured:
        """`settling_s` after an earlier service is no part of a baseline from before the window."""
        run, request = self.run, service.request
        group, table = (service.group, "groups") if request.about == "group" else (None, "feeder_head")
        if group is not None and group not in run.site.groups:
            raise NoBaseline(f"the topology has no {group}, so there is nothing to look at.")
        times, values = self._column(False, group, request.quantity)
        if not len(times):
            raise NoBaseline("nothing was measured.")
        values, phrase = self.change(group, service, settling_s) if request.is_change else (values, "")
        spans_s = np.diff(times, append=min(times[-1] + run.site.interval_s(table), run.site.clock.end_time))
        return Measured(table, times, spans_s, values, phrase)

    def of(self, service: Service, settling_s: float) -> Response:
        """For a change of power."""
        own, all_w = self.measured(service, settling_s), self.change(ALL_DERS, service, settling_s)[0]
        requested_w = self._column(False, service.group, "requested_change_w")[1]
        return Response(own.times, own.spans_s, requested_w, own.values, all_w - own.values, own.baseline)

    def change(self, group: str | None, service: Service, settling_s: float) -> tuple[Floats, str]:
        """Of the service's quantity, in a group or with None at the feeder head; and a phrase on the baseline."""
        quantity = service.request.quantity
        times, values = self._column(False, group, quantity)
        kind, why = self.run.summary["baseline"]["kind"], self.run.summary["baseline"]["why"]
        if self._baseline_w is not None:
            return values - self._baseline_w, f"from a declared baseline of {watts(self._baseline_w)}"
        if kind == "self":
            return values - values, "there is no DERMS"
        if kind == "twin":
            return values - self._column(True, group, quantity)[1][: len(values)], ""
        quiet = (times < service.opens) & ~np.isnan(values)
        for other in self.run.services:
            if (group is None or other.subject == service.subject) and not other.asks_nothing:
                quiet &= (times < other.opens) | (times >= (other.ends or np.inf) + settling_s)
        if not quiet.any():
            raise NoBaseline(f"there is no baseline run ({why}), and no measurement before the window to stand in.")
        quiet &= times > times[quiet][-1] - _BEFORE_S
        seconds = number(round(quiet.sum() * self.run.site.interval_s("groups" if group else "feeder_head"), 3))
        phrase = f"the baseline is the {seconds} s before the window, as no baseline run is possible: {why}"
        return values - values[quiet].mean(), phrase

    def _column(self, of_twin: bool, group: str | None, column: str) -> tuple[Floats, Floats]:
        if (of_twin, group, column) not in self._read:
            source = self.run.twin if of_twin and self.run.twin else self.run
            blocks = [
                (times, matrix.sum(axis=1) if group is None else matrix[:, self._rows[group]].copy())
                for times, matrix in source.matrices("feeder_head" if group is None else "groups", [column])
            ]
            times, values = (np.concatenate([np.empty(0), *(block[part] for block in blocks)]) for part in range(2))
            self._read[of_twin, group, column] = times, values
        return self._read[of_twin, group, column]


def allowed_lag_s(run: Run, table: str, response_time_s: float) -> float:
    """How much older than a value the request may be that it follows.

    A step's value holds until the next step, so it must be right for all of that time. A platform's measurement
    speaks for its own moment only.
    """
    step_s = run.site.clock.timestep_s
    return max(response_time_s - (step_s - _INSTANT_S if run.site.interval_s(table) == step_s else 0), 0)


def extremes_over(times: Floats, values: Floats, lag_s: float) -> tuple[Floats, Floats]:
    """At each time, the least and the most of the values in the last `lag_s`."""
    # pandas would pass over an infinite value, which here is a bound that is lifted.
    series = pd.Series(np.clip(values, -_HUGE, _HUGE), pd.to_timedelta(np.round(times - times[0], 6), unit="s"))
    since = series.rolling(pd.Timedelta(seconds=max(lag_s, _INSTANT_S / 10)))
    least, most = (
        np.where(np.abs(each) == _HUGE, np.copysign(np.inf, each), each) for each in (since.min(), since.max())
    )
    return least, most


def allowed_lag(run: Run, group: str, response: Response, response_time_s: float) -> tuple[Floats, Floats, Floats]:
    """For each value, the earliest moment whose request it may still follow, and the least and most asked since."""
    times, lag_s = response.times, allowed_lag_s(run, "groups", response_time_s)
    earliest = times - lag_s
    services = [service for service in run.services if service.group == group]
    signals_w = response.requested_w - scheduled_w(services, times)
    row = np.searchsorted(times, earliest, side="right") - 1
    then_w = scheduled_w(services, earliest) + np.where(row < 0, 0, signals_w[row])
    least_w, most_w = extremes_over(times, response.requested_w, lag_s)
    return earliest, np.minimum(then_w, least_w), np.maximum(then_w, most_w)


def scheduled_w(services: Sequence[Service], times: Floats) -> Floats:
    """The changes of power that services ask for together, but for signals."""
    total = np.zeros(len(times))
    for service in (service for service in services if service.power_w):
        total += np.nan_to_num(service.bounds_at(times)[0], neginf=0)
    return total
