"""The two baselines that a change may be counted from: the run's own, and the one that a DERMS can work out."""

import math
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.checks.columns import Columns
from me.checks.lag import busy, size_of
from me.phrases import number, watts
from me.record.run import Run
from me.services.request import UNITS
from me.services.service import Service

PROGRAMME_HINT = (
    "The DERMS moved these DERs before anything was posted. "
    "If that is its everyday programme, set baseline: no_services."
)

_BEFORE_S = 300  # of the time before a window that stands in for a baseline run
_SLIGHT = 0.05  # of the request: a smaller gain from moving a group early is not worth a word
_COMMANDED = {"p_w": "commanded_change_w", "q_var": "commanded_change_var"}
_MOVED = _COMMANDED | {"p_w": "moved_w"}


class NoBaseline(Exception):
    """A response that cannot be known. Its text is a sentence on why."""


class Change(NamedTuple):
    """A change over the whole run, and what it is counted from."""

    values: Floats
    kind: str  # twin, self, before, declared, own_p_w or own_q_var
    phrase: str = ""  # for a verdict; empty for a baseline run

    @property
    def is_exact(self) -> bool:
        """Whether it is nil for a DERMS that does nothing."""
        return self.kind in ("twin", "own_p_w", "own_q_var")


def baseline_kind(run: Run, buses: Iterable[str] | None) -> str:
    """Of the DERs on some buses, or with None on all. A live source costs only its own buses their baseline run."""
    baseline = run.summary["baseline"]
    has_live = buses is None or not set(run.site.live_buses).isdisjoint(buses)
    return str(baseline["kind"] if has_live else baseline.get("elsewhere", baseline["kind"]))


class Baselines:
    """The changes of a run's groups, and of its feeder head, which is the group None.

    `settling_s` after an earlier service is no part of a baseline from before a window.
    """

    def __init__(self, run: Run) -> None:
        self.run, self.columns = run, Columns(run)
        self._twin = Columns(run.partial_twin or run)
        self._busy = cache(lambda group, *terms: busy(run, group, self.columns.of(group, "p_w")[0], *terms))
        self._first_posted = min((each.posted_at for each in run.services), default=math.inf)

    def change(self, group: str | None, service: Service, settling_s: float) -> Change:
        """From the baseline that the run has."""
        quantity, kind = service.request.quantity, baseline_kind(self.run, self.run.site.groups.get(group or ""))
        times, values = self.columns.of(group, quantity)
        if kind == "self":
            return Change(values - values, kind, "there is no DERMS")
        if kind == "twin":
            return Change(values - self._twin.of(group, quantity)[1][: len(values)], kind)
        before = self._before(service.opens, times, group, settling_s)
        why = self.run.summary["baseline"]["why"]
        if not before.any():
            raise NoBaseline(f"there is no baseline run ({why}), and no measurement before the window to stand in.")
        seconds = number(round(before.sum() * self.run.site.interval_s(self.table(group)), 3))
        phrase = f"the baseline is the {seconds} s before the window, as there is no baseline run: {why}"
        gain = self._gain_since_posting(group, service, before, settling_s)
        if abs(gain) > _SLIGHT * abs(size_of(service)):
            moved = watts(gain, UNITS[quantity])
            phrase += f"; the {moved} by which the group moved between the posting and the window do not count"
        return Change(values - values[before].mean() + gain, kind, phrase)

    def commanded(self, group: str | None, service: Service, settling_s: float) -> Change | None:
        """From the sum of the DERs' `own_p_w` or `own_q_var`. None if that is not known, or tells nothing new."""
        run, column = self.run, _COMMANDED[service.request.quantity]
        if group is None or "zones" not in run.site.intervals_s or "zones" not in run.tables:
            return None  # only a back end that tells of every step shows what a command really did
        measured = self.change(group, service, settling_s)
        values = self.columns.of_zones(group, column)
        if measured.kind == "twin":
            values = values - self._twin.of_zones(group, column)[: len(values)]
        elif measured.kind == "before":
            before = self._before(service.opens, self.columns.of(group, "p_w")[0], group, settling_s)
            values = self._driven(group, service)
            values = values - values[before].mean() + self._gain_since_posting(group, service, before, settling_s)
        if measured.kind == "self" or np.allclose(values, measured.values, rtol=1e-9, atol=1e-3, equal_nan=True):
            return None
        return Change(np.where(np.isnan(measured.values), np.nan, values), f"own_{service.request.quantity}")

    def gain_by_moving_early(self, service: Service, settling_s: float) -> float:
        """How far unasked commands before the window moved the sum of `own_p_w`, if that makes the service easier.

        Heaters that are held off, for one, all come to call for heat, and would each count as shed.
        """
        group, own = service.group, self.commanded(service.group, service, settling_s)
        if own is None:
            return 0.0
        times, measured = self.columns.of(group, "p_w")[0], self.change(group, service, settling_s)
        gap = np.nan_to_num(measured.values - own.values)[times <= service.opens]
        column = _MOVED[service.request.quantity]
        moved = np.abs(self.columns.of_zones(group, column)) > 1
        if measured.kind == "twin":
            moved &= ~(np.abs(self._twin.of_zones(group, column)[: len(times)]) > 1)
        unasked = (moved & ~self._busy(group, settling_s))[: max(len(gap) - 1, 0)]
        easier = -np.sign(size_of(service))
        gain = min(easier * np.diff(gap)[unasked].sum(), easier * gap[-1]) if len(gap) else 0
        return float(easier * gain) if gain > _SLIGHT * abs(size_of(service)) else 0.0

    def has_programme(self, group: str, quantity: str) -> bool:
        """Whether the DERMS moved a group before anything was posted, and the baseline run does not allow for that."""
        times, baseline = self.columns.of(group, "p_w")[0], self.run.summary["baseline"]
        early = times < self._first_posted
        is_moved = (np.abs(self.columns.of_zones(group, _MOVED[quantity])[early]) > 1).any()
        return bool(is_moved) and baseline["kind"] == "twin" and not baseline.get("no_services")

    def table(self, group: str | None) -> str:
        return self.run.unthinned("feeder_head") if group is None else "groups"

    def _before(self, moment: float, times: Floats, group: str | None, settling_s: float) -> Flags:
        """The last minutes before a moment in which nothing was asked of the group's DERs."""
        quiet = (times < moment) & ~np.isnan(self.columns.of(group, "p_w")[1])
        quiet &= ~self._busy(group, settling_s, group is None)
        return quiet & (times > times[quiet][-1] - _BEFORE_S) if quiet.any() else quiet

    def _driven(self, group: str | None, service: Service) -> Floats:
        """The part of a group's power that a DERMS may have a hand in: by commands, or by a live source's files."""
        quantity = service.request.quantity
        commanded = self.columns.of_zones(group, _COMMANDED[quantity])
        return commanded + self.columns.of_zones(group, "live_p_w") if quantity == "p_w" else commanded

    def _gain_since_posting(self, group: str | None, service: Service, before: Flags, settling_s: float) -> float:
        """How far that part moved between the posting and the window, if that makes the service easier."""
        times, driven = self.columns.of(group, "p_w")[0], self._driven(group, service)
        earlier = self._before(service.posted_at, times, group, settling_s)
        # Where the service is posted at the first step, no command can have reached a live DER yet.
        then = driven[earlier].mean() if earlier.any() else self.columns.of_zones(group, "live_p_w")[0]
        gain = float(driven[before].mean() - then)
        return gain if gain * size_of(service) < 0 else 0.0
