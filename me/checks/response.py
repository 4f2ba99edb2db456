"""What a group was asked for and what it delivered, as changes from its baseline."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from me.arrays import Floats
from me.phrases import number, watts
from me.record.run import RunFolder
from me.record.services import Service
from me.record.tables import ALL_DERS

_BEFORE_S = 300  # of the time before a window that stands in for a twin
_INSTANT_S = 1e-4


class NoBaseline(Exception):
    """A sentence on why the group's response cannot be known."""


@dataclass(frozen=True)
class Response:
    times: Floats
    spans_s: Floats  # that each value stands for
    requested_w: Floats  # by all of the group's services together
    delivered_w: Floats
    elsewhere_w: Floats  # the change of all DERs outside the group
    baseline: str  # a phrase for a verdict; empty for a twin


class Responses:
    """Reads each group's columns of the groups table once."""

    def __init__(self, run: RunFolder, baseline_w: float | None = None) -> None:
        """`baseline_w` is a power that the group has declared, which then stands in place of the run's baseline."""
        self.run, self._baseline_w = run, baseline_w
        self._rows = {group: row for row, (group,) in enumerate(run.site.labels("groups"))}
        self._read: dict[tuple[bool, str], tuple[Floats, Floats, Floats]] = {}

    def of(self, service: Service, settling_s: float) -> Response:
        """`settling_s` after an earlier service is no part of a baseline from before the window."""
        run = self.run
        if service.group not in run.site.groups:
            raise NoBaseline(f"the topology has no {service.group}, so there is nothing to look at.")
        times, _, requested_w = self._columns(False, service.group)
        if not len(times):
            raise NoBaseline("nothing was measured.")
        (delivered_w, phrase), (all_w, _) = (
            self.change_w(group, service, settling_s) for group in (service.group, ALL_DERS)
        )
        spans_s = np.diff(times, append=min(times[-1] + run.site.interval_s("groups"), run.site.clock.end_time))
        return Response(times, spans_s, requested_w, delivered_w, all_w - delivered_w, phrase)

    def change_w(self, group: str, service: Service, settling_s: float) -> tuple[Floats, str]:
        times, p_w, _ = self._columns(False, group)
        kind, why = self.run.summary["baseline"]["kind"], self.run.summary["baseline"]["why"]
        if self._baseline_w is not None:
            return p_w - self._baseline_w, f"from a declared baseline of {watts(self._baseline_w)}"
        if kind == "self":
            return p_w - p_w, "there is no DERMS"
        if kind == "twin":
            return p_w - self._columns(True, group)[1][: len(p_w)], ""
        quiet = (times < service.opens) & ~np.isnan(p_w)
        for other in self.run.services:
            if other.group == service.group and other.power_w != 0:
                quiet &= (times < other.opens) | (times >= (other.ends or np.inf) + settling_s)
        if not quiet.any():
            raise NoBaseline(f"there is no twin run ({why}), and no measurement before the window to stand in for one.")
        quiet &= times > times[quiet][-1] - _BEFORE_S
        seconds = number(round(quiet.sum() * self.run.site.interval_s("groups"), 3))
        return p_w - p_w[
            quiet
        ].mean(), f"the baseline is the {seconds} s before the window, as no twin run is possible: {why}"

    def _columns(self, of_twin: bool, group: str) -> tuple[Floats, Floats, Floats]:
        if (of_twin, group) not in self._read:
            source = self.run.twin if of_twin and self.run.twin else self.run
            row = self._rows[group]
            blocks = [
                (times, p_w[:, row].copy(), asked[:, row].copy())
                for times, p_w, asked in source.matrices("groups", ["p_w", "requested_change_w"])
            ]
            times, p_w, asked = (np.concatenate([np.empty(0), *(block[part] for block in blocks)]) for part in range(3))
            self._read[of_twin, group] = times, p_w, asked
        return self._read[of_twin, group]


def allowed_lag(
    run: RunFolder, group: str, response: Response, response_time_s: float
) -> tuple[Floats, Floats, Floats]:
    """For each value, the earliest moment whose request it may still follow, and the least and most asked since then.

    A step's value holds until the next step, so it must be right for all of that time. A platform's measurement
    speaks for its own moment only.
    """
    times, site = response.times, run.site
    holds_s = site.clock.timestep_s - _INSTANT_S if site.interval_s("groups") == site.clock.timestep_s else 0
    lag_s = max(response_time_s - holds_s, 0)
    earliest = times - lag_s
    services = [service for service in run.services if service.group == group]
    signals_w = response.requested_w - scheduled_w(services, times)
    row = np.searchsorted(times, earliest, side="right") - 1
    then_w = scheduled_w(services, earliest) + np.where(row < 0, 0, signals_w[row])
    asked = pd.Series(response.requested_w, pd.to_timedelta(np.round(times - times[0], 6), unit="s"))
    since = asked.rolling(pd.Timedelta(seconds=max(lag_s, _INSTANT_S / 10)))
    return earliest, np.minimum(then_w, since.min().to_numpy()), np.maximum(then_w, since.max().to_numpy())


def scheduled_w(services: Sequence[Service], times: Floats) -> Floats:
    total = np.zeros(len(times))
    for service in services:
        if service.power_w:
            window = slice(*np.searchsorted(times, [service.opens, service.ends or np.inf]))
            reached_w = service.ramp_w_per_s * (times[window] - service.begins) if service.ramp_w_per_s else np.inf
            total[window] += np.copysign(np.minimum(abs(service.power_w), reached_w), service.power_w)
    return total
