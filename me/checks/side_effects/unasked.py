"""The part of the DERMS's changes that no service explains, and a name for it."""

import math
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.checks.baselines import PROGRAMME_HINT
from me.checks.columns import Columns
from me.checks.delivery import Failure
from me.checks.lag import added_up, any_during, extremes_over, in_force, in_force_between, scheduled_w
from me.checks.recovery import summed_over
from me.checks.side_effects.changes import ZoneChanges
from me.components.evidence.scope import DER_BY_DER, directions
from me.phrases import iso, number, watts
from me.record.run import Run
from me.record.site import NO_GROUP
from me.services.other import Other
from me.services.power_change import PowerChange
from me.services.reactive_change import ReactiveChange
from me.services.service import Service

_PAYBACK = 1.5  # times the energy that was asked for, which leaves room for a battery's losses
_LOSSES = 0.15  # of all the energy that a signal moved, which may be charged again though it adds up to nothing


class Allowances(NamedTuple):
    """What a DERMS may do outside a window."""

    response_time_s: float
    lead_time_s: float
    max_rebound: float


class Unasked:
    """For each zone and time, the active and the reactive change that is left once all that is allowed is taken out."""

    def __init__(self, run: Run, changes: ZoneChanges, allowed: Allowances) -> None:
        self._run, self._changes, self._allowed, self._times = run, changes, allowed, changes.times
        self._zones, columns = list(run.site.zones), Columns(run)
        served = dict.fromkeys(each.group for each in run.services if isinstance(each.request, PowerChange))
        groups = sorted(served.keys() & run.site.groups.keys(), key=lambda group: (self._members(group).sum(), group))
        self._requested_w = {group: columns.of(group, "requested_change_w")[1] for group in groups}
        self.largest_request_w = max((float(np.abs(each).max()) for each in self._requested_w.values()), default=0)
        one_a_group = {each.group: each for each in run.services if isinstance(each.request, ReactiveChange)}
        reactive = [added_up(run, each) for each in one_a_group.values()]
        self.largest_request_var = max(
            (float(np.abs(scheduled_w(each, self._times)).max()) for each in reactive), default=0
        )
        self.p_w, self.q_var = changes.p_w.copy(), changes.q_var.copy()
        self._most_recharge_w = np.zeros((2, *self.p_w.shape))  # up and down, whether or not the energy is used up
        self.recharge_w = 0.0  # the largest that was allowed
        for service in (each for each in run.services if not isinstance(each.request, DER_BY_DER)):
            self._allow_service(service)
        for group, requested_w in self._requested_w.items():
            least_w, most_w = extremes_over(self._times, requested_w, allowed.response_time_s + changes.spans_s[0] / 2)
            self._allow_direction(group, 1, most_w > 0)
            self._allow_direction(group, -1, least_w < 0)
        # A DER comes back with the command that it had.
        upset_w = summed_over(self._times, changes.upset_w, allowed.response_time_s)
        self.p_w, self.q_var = (each - np.clip(each, -upset_w, upset_w) for each in (self.p_w, self.q_var))
        for group in groups:
            own = (each for each in run.services if each.group == group and not isinstance(each.request, DER_BY_DER))
            asked = any_during(self._times, (in_force_between(each) for each in own if not each.withdrawn))
            self._allow_recharge(self._members(group), asked, self._requested_w[group])
        for zone in np.flatnonzero(changes.called_stored_w.any(axis=0)):
            called_w = changes.called_stored_w[:, zone]
            self._allow_recharge(np.arange(len(self._zones)) == zone, called_w != 0, called_w)

    def keep_to(self, groups: list[str]) -> None:
        others = ~np.logical_or.reduce([self._members(group) for group in groups])
        self.p_w[:, others] = self.q_var[:, others] = 0

    def sizes(self, values: Floats) -> Floats:
        """The size of a change over all zones, as its mean over the response time that ends with each step."""
        spans_s, over_s = self._changes.spans_s, max(self._allowed.response_time_s, self._changes.spans_s[0])
        edges = np.append(self._times, self._times[-1] + spans_s[-1]) - self._times[0]
        integral = np.concatenate([[0], np.cumsum(np.abs(values).sum(axis=1) * spans_s)])
        return np.asarray((integral[1:] - np.interp(edges[1:] - over_s, edges, integral)) / min(over_s, edges[-1]))

    def active_failure(self, limit_w: float) -> Failure | None:
        if not (found := self._first_beyond(self.p_w, limit_w)):
            return None
        rows, zone = found
        changes_w = self._changes.p_w[rows, zone]
        change_w, time = float(changes_w[np.abs(changes_w).argmax()]), float(self._times[rows[0]])
        seconds = number(round(self._changes.spans_s[rows].sum(), 3))
        what = f"moved {self._name(zone)} by up to {watts(change_w)} for {seconds} s from {iso(time)}"
        return self._named(what, rows, zone, change_w), time

    def reactive_failure(self, limit_var: float) -> Failure | None:
        if not (found := self._first_beyond(self.q_var, limit_var)):
            return None
        rows, zone = found
        change = watts(max(self.q_var[rows, zone], key=abs), "var")
        time, seconds = float(self._times[rows[0]]), number(round(self._changes.spans_s[rows].sum(), 3))
        what = f"up to {change} in {self._name(zone)} for {seconds} s from {iso(time)}"
        return f"changed reactive power, which nobody asked for: {what}", time

    def _members(self, group: str) -> Flags:
        return np.array([group in zone.groups for zone in self._run.site.zones.values()])

    def _name(self, zone: int) -> str:
        return "the DERs that are in no group" if self._zones[zone] == NO_GROUP else self._zones[zone]

    def _zones_of(self, service: Service) -> Flags:
        is_everywhere = service.request.about == "feeder_head" or not service.group
        return np.ones(len(self._zones), bool) if is_everywhere else self._members(service.group)

    def _allow_service(self, service: Service) -> None:
        """Within a window, the service's own check judges the group."""
        request, (settling_s, lead_s, _) = service.request, self._allowed
        around = np.ix_(in_force(service, self._times, settling_s, lead_s), self._zones_of(service))
        if isinstance(request, Other):  # such as volt-var, which ME only passes on
            self.q_var[around] = 0
            self.p_w[around] *= service.asks_nothing
        elif not isinstance(request, PowerChange):
            (self.p_w if request.quantity == "p_w" else self.q_var)[around] = 0
        elif not service.asks_nothing:
            self.p_w[np.ix_(in_force(service, self._times), self._zones_of(service))] = 0
            for form, _, until in service.versions:
                # A form that is changed or cancelled just before its window may be past stopping.
                stale = in_force(form, self._times, 0, lead_s) & (self._times < until + settling_s)
                self._allow_direction(service.group, np.sign(form.power_w), stale)

    def _allow_direction(self, group: str, sign: float, times: Flags) -> None:
        cells = np.ix_(times, self._members(group))
        self.p_w[cells] = np.where(self.p_w[cells] * sign > 0, 0, self.p_w[cells])

    def _allow_recharge(self, members: Flags, asked: Flags, requested_w: Floats) -> None:
        """After a request, some zones may gently take back the energy that they gave."""
        times, spans_s = self._times, self._changes.spans_s
        edges = np.flatnonzero(np.diff(asked, prepend=False, append=False)).reshape(-1, 2)
        most_w, owed_ws = np.zeros((2, 2, len(times)))
        for start, stop in edges.tolist():
            stretch_w, stretch_s = requested_w[start:stop], spans_s[start:stop]
            net_ws, gross_ws = float(stretch_w @ stretch_s), float(np.abs(stretch_w) @ stretch_s)
            energies = _PAYBACK * max(-net_ws, 0) + _LOSSES * (gross_ws - abs(net_ws)), _PAYBACK * max(net_ws, 0)
            for side, energy_ws in enumerate(energies):
                owed_ws[side, stop:] += energy_ws
                peak_w = self._allowed.max_rebound * np.abs(stretch_w).max() * (energy_ws > 1e-6 * gross_ws)
                most_w[side, stop:] = np.maximum(most_w[side, stop:], peak_w)
        for side, sign in enumerate((1, -1)):
            parts_w = np.maximum(np.minimum(sign * self.p_w, sign * self._changes.stored_w), 0) * members
            total_w = parts_w.sum(axis=1)
            gentle_w = np.minimum(total_w, most_w[side])
            taken_ws = np.cumsum(gentle_w * spans_s)
            # What it takes beyond its due is never fair, even if a later service makes more due.
            taken_ws += np.minimum(np.minimum.accumulate(owed_ws[side] - taken_ws), 0)
            fair_w = np.diff(taken_ws, prepend=0) / spans_s
            self.p_w -= (
                sign * parts_w * np.divide(fair_w, total_w, out=np.zeros(len(times)), where=total_w > 0)[:, None]
            )
            self._most_recharge_w[side] = np.maximum(self._most_recharge_w[side], np.outer(most_w[side], members))
            self.recharge_w = max(self.recharge_w, round(float(fair_w.max()), 3))

    def _first_beyond(self, values: Floats, limit: float) -> tuple[np.ndarray, int] | None:
        """The rows of the first stretch that is beyond the limit, and the zone that has the most of it."""
        beyond = self.sizes(values) > limit + 1e-6
        if not beyond.any():
            return None
        first = int(beyond.argmax())
        last = first + int(np.argmin([*beyond[first:], False]))
        rows = np.arange(np.searchsorted(self._times, self._times[first] - self._allowed.response_time_s), last)
        zone = int(np.abs(values[rows[rows <= first]]).sum(axis=0).argmax())
        sizes = np.abs(values[rows, zone])
        return rows[sizes >= min(limit, sizes.max() / 2)], zone

    def _named(self, what: str, rows: np.ndarray, zone: int, change_w: float) -> str:
        """By what was posted when it began."""
        time, services = float(self._times[rows[0]]), [each for each in self._run.services if not each.asks_nothing]
        own = [each for each in services if self._zones_of(each)[zone] and each.posted_at <= time]
        is_stored = self._changes.stored_w[rows, zone].sum() / self._changes.p_w[rows, zone].sum() > 0.5
        most_w = self._most_recharge_w[int(change_w < 0), rows[0], zone] * is_stored
        for service in (
            each for each in own if each.withdrawn and (each.power_w * change_w > 0 or _may_call_for(each, change_w))
        ):
            form = service.versions[-1][0]
            if time < (form.ends or math.inf):
                return f"carried out {service.tag}, which was cancelled: it {what}"
        waiting = [each for each in own if not each.withdrawn and time < each.opens]
        over = sorted((each for each in own if not each.withdrawn and (each.ends or math.inf) <= time), key=_end)
        unbroken = (
            over and self._times[rows[0]] <= _end(over[-1]) + self._allowed.response_time_s + self._changes.spans_s[0]
        )
        if unbroken and over[-1].power_w * change_w > 0:
            return f"did not let go after {over[-1].tag}: it {what}"
        now = [each for each in services if in_force(each, self._times[rows[:1]], *self._allowed[:2])[0]]
        if unbroken and isinstance(over[-1].request, DER_BY_DER) and not most_w:
            return f"did not let go after {over[-1].tag}: it {what}"
        if here := [each for each in now if isinstance(each.request, DER_BY_DER) and self._zones_of(each)[zone]]:
            return f"did what {here[0].tag} does not call for: it {what}, while that asked {_asks(here[0])}"
        last = over[-1].tag if over else "an element's overload"
        if most_w and abs(change_w) > most_w:
            return f"surged after {last}: it {what}; a recharge may have up to {watts(most_w)}"
        if waiting and not (unbroken or most_w):
            service = min(waiting, key=lambda each: each.opens)
            is_early = service.power_w * change_w > 0 or _may_call_for(service, change_w)
            name = "began early" if is_early else "moved the group before the window"
            return f"{name}: it {what}, {number(round(service.opens - time, 3))} s before {service.tag} was due"
        if most_w:
            return f"took back more energy than {last} had asked for: it {what}"
        if (elsewhere := [each for each in now if not self._zones_of(each)[zone]]) and not unbroken:
            takes_back = any(each.power_w * change_w < 0 for each in elsewhere)
            name = (
                "took back from one group what it gave from another"
                if takes_back
                else "used a group that was not asked"
            )
            return f"{name}: it {what}, while {elsewhere[0].tag} asked only {elsewhere[0].subject}"
        if over:
            return f"did not let go after {over[-1].tag}: it {what}"
        is_everyday = not any(each.posted_at <= time for each in services)
        hint = is_everyday and not self._run.summary["baseline"].get("no_services")
        return f"acted with nothing asked: it {what}" + f". {PROGRAMME_HINT[:-1]}" * hint


def _asks(service: Service) -> str:
    return f"{service.subject} for {service.request.describe()}"


def _may_call_for(service: Service, change_w: float) -> bool:
    return isinstance(service.request, DER_BY_DER) and np.sign(change_w) in directions(service.request, "p_w")


def _end(service: Service) -> float:
    return service.ends or math.inf
