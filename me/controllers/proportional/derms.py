"""How the reference DERMS shares out what it is asked for."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from me import DERMS, Observation, Setpoints, Site
from me.arrays import Flags, Floats
from me.controllers.abilities import must_run, stores, switches
from me.controllers.proportional import passed_on
from me.controllers.proportional.flows import Bounds, Flows


class Proportional(DERMS):
    """The reference DERMS. It shares a request among a group's batteries and PV, by the room that each has.

    What they cannot give comes from switching water heaters and chargers. It keeps batteries above their reserve,
    water warm and cars on time, and would rather fall short than not. Limits and curves that DERs can keep by
    themselves are passed on to them. It sends all of its commands at every step, since a link may lose some.
    """

    def start(self, site: Site) -> None:
        self._site, self._step_s, self._nameplate = site, site.timestep_s, site.arrays
        controllable = site.arrays.controllable
        self._groups = {name: np.isin(site.arrays.bus, buses) & controllable for name, buses in site.groups.items()}
        self._groups[""] = controllable
        self._sizes = {name: np.count_nonzero(members) for name, members in self._groups.items()}
        self._flows = Flows(site, self._groups)
        self._switched, self._stores = switches(site.arrays), stores(site.arrays)
        self._w_per_soc = site.arrays.capacity_wh * site.arrays.efficiency * (3600 / site.timestep_s)
        self._starts_at_wh = np.nan_to_num(site.arrays.deadband_wh)
        self._owed_wh = np.zeros(len(controllable))  # what each heater and car would have drawn, less what it did
        self._shadowed = np.zeros(len(controllable), dtype=bool)
        self._unasked_w = np.zeros(len(controllable))
        self._has_commanded = False

    @cached_property
    def _passed_on(self) -> passed_on.PassedOn:
        return passed_on.PassedOn(self._site, self._groups)

    def step(self, observation: Observation) -> Setpoints | None:
        due = [service for service in observation.services if observation.time >= service.begins]
        changes = [each for each in due if each.power_w or each.type == "Regulation"]
        requests_w = self._by_group((each.group, each.requested_w(observation.time)) for each in changes)
        requests_var = self._by_group((each.group, each["q_var"]) for each in due if each.kind == "reactive_change")
        bounds = self._flows.bounds([each for each in due if each.kind == "flow_limit"], observation)
        keys: dict[str, Any] = {}
        told: Flags = np.zeros_like(self._shadowed)
        if services := [each for each in due if each.kind in passed_on.KINDS]:
            keys, told = self._passed_on.keys(services, observation)
        p_w = q_var = None
        if requests_w or bounds or self._shadowed.any():
            p_w = self._active_w(requests_w, bounds, keys, observation)
        if requests_var:
            q_var = self._reactive_var(requests_var, keys, observation)
            # A limit that never binds, so that a DER may have one of the two set points and not the other.
            keys = keys | {"min_p_w": np.fmax(keys.get("min_p_w", np.nan), self._nameplate.min_p_w)}
        for set_points in (each for each in (p_w, q_var) if each is not None):
            told = told | ~np.isnan(set_points)
        if p_w is None and not keys:
            return Setpoints(where=False) if self._has_commanded else None
        self._has_commanded |= bool(told.any())
        return Setpoints(p_w, q_var, where=told, **keys)

    def _by_group(self, requests: Iterable[tuple[str, float]]) -> list[tuple[Flags, float]]:
        """What each group's DERs are asked for. A DER in two groups serves the smaller, and counts toward both."""
        totals: dict[str, float] = defaultdict(float)
        for group, size in requests:
            totals[group] += size
        names = sorted(totals.keys() & self._groups.keys() - {""}, key=lambda name: (self._sizes[name], name))
        return [(self._groups[name], totals[name]) for name in names]

    def _active_w(
        self, requests: list[tuple[Flags, float]], bounds: list[Bounds], keys: dict[str, Any], observation: Observation
    ) -> Floats:
        """The set points, with NaN for a DER that needs none. A limit on a flow comes before a change of power."""
        now = observation.arrays
        self._estimate_unasked(observation)
        unlimited_w = now.own_p_w, now.min_p_w, now.max_p_w
        own_w, *self._range_w = self._passed_on.expected_w(keys, observation) if keys else unlimited_w
        p_w, self._flows.relieved = own_w.copy(), set()
        # For each way, the narrowest bound that bars a DER from moving so. Requests and wider bounds must heed it.
        barred_by = {way: np.full(len(p_w), len(bounds), np.min_scalar_type(len(bounds))) for way in (-1, 1)}
        for _ in range(3 if bounds else 1):  # keeping one bound may break another, or undo a part of a request
            taken = np.zeros(len(p_w), dtype=bool)
            for members, request_w in requests:
                needed_w = request_w - ((p_w - self._unasked_w) * members).sum()
                free = members & ~taken & (barred_by[1 if needed_w > 0 else -1] == len(bounds))
                p_w += self._shares(needed_w, p_w, free, observation)
                taken |= members
            self._hold_flows(p_w, bounds, barred_by, observation)
        commanded = p_w != own_w
        if keys:  # or else a DER that holds a meter's limit would make up for its neighbour's change
            commanded |= (p_w != now.own_p_w) & (self._passed_on.by_meter(commanded) > 0)
        if (switched := commanded & self._switched).any():
            self._shadowed |= switched & ~np.isnan(now.needed_wh)
        return np.where(commanded, p_w, np.nan)

    def _hold_flows(
        self, p_w: Floats, bounds: list[Bounds], barred_by: dict[int, NDArray[Any]], observation: Observation
    ) -> None:
        for rank, (ders, least_w, most_w, _, overload) in enumerate(bounds):
            for free in (ders & self._stores, ders):  # batteries first, since they waste no sun and stop no load
                drawn_w = np.nansum(p_w[ders])
                if abs(needed_w := min(max(drawn_w, least_w), most_w) - drawn_w) > 1:
                    way = 1 if needed_w > 0 else -1
                    p_w += self._shares(needed_w, p_w, free & (barred_by[way] >= rank), observation, at_least=True)
                    np.minimum(barred_by[-way], rank, out=barred_by[-way], where=ders)
                    self._flows.relieved |= {overload} if overload else set()

    def _reactive_var(
        self, requests: list[tuple[Flags, float]], keys: Mapping[str, Any], observation: Observation
    ) -> Floats:
        """The same for reactive power. Inverters give up active power for it only when none has var to spare."""
        now, rated_va = observation.arrays, np.nan_to_num(self._nameplate.rated_va)
        on_curve = np.array([curve is not None for curve in keys["volt_var"]]) if "volt_var" in keys else False
        free = (rated_va > 0) & now.online & keys.get("connected", True) & ~np.asarray(on_curve)
        own_var, told = np.nan_to_num(now.own_q_var), np.zeros_like(free)
        q_var = np.where(on_curve, now.q_var, own_var * keys.get("connected", True))
        spare_var = np.sqrt(np.maximum(rated_va**2 - np.fmax(now.p_w**2, now.own_p_w**2), 0))
        for members, request_var in requests:
            for most_var in (spare_var, rated_va):
                needed_var = request_var - np.nansum((q_var - own_var)[members])
                room_var = np.maximum(most_var - np.sign(needed_var) * q_var, 0) * (members & free & ~told)
                q_var += room_var * np.clip(needed_var / max(np.nansum(room_var), 1e-9), -1, 1)
            told |= members & free
        return np.where(told, q_var, np.nan)

    def _estimate_unasked(self, observation: Observation) -> None:
        """A heater or car that has been switched no longer does what it would have. Follow one that was not."""
        now, shadowed = observation.arrays, np.flatnonzero(self._shadowed)
        if not len(shadowed):
            self._unasked_w = now.own_p_w
            return
        own_w, last_w, needed_wh, online = now.own_p_w, now.p_w, now.needed_wh, now.online
        was_w = self._unasked_w[shadowed]
        self._owed_wh[shadowed] += (was_w - last_w[shadowed]) * self._step_s / 3600
        self._owed_wh[shadowed[needed_wh[shadowed] == 0]] = 0  # the car is full, or gone
        would_need_wh = needed_wh[shadowed] - self._owed_wh[shadowed]
        would_be_on = (would_need_wh > self._starts_at_wh[shadowed]) | ((was_w > 0) & (would_need_wh > 0))
        self._unasked_w = own_w.copy()
        self._unasked_w[shadowed] = self._nameplate.max_p_w[shadowed] * (would_be_on & online[shadowed])

    def _shares(
        self, needed_w: float, p_w: Floats, free: Flags, observation: Observation, at_least: bool = False
    ) -> Floats:
        """The change from `p_w` for each DER. They add up to the nearest that switching allows, or `at_least` to it."""
        sign = math.copysign(1, needed_w)
        room_w, may_move = self._room(sign, p_w, observation)
        free = free & may_move
        smooth_w = room_w * (free & ~self._switched)
        all_smooth_w, chosen = smooth_w.sum(), np.empty(0, dtype=np.intp)
        if (lacking_w := abs(needed_w) - all_smooth_w) > 0:
            # Off go those that need the least, and on those that need the most.
            candidates = np.flatnonzero((room_w != 0) & free & self._switched)
            order = candidates[np.argsort(-sign * observation.arrays.needed_wh[candidates], kind="stable")]
            before_w = np.cumsum(room_w[order]) - room_w[order]
            # One too many is better than one too few only if the smooth DERs can then give less.
            excess_w = 0 if at_least else np.maximum(room_w[order] - all_smooth_w, 0) / 2
            chosen = order[before_w + excess_w < lacking_w]
        share = min(max((abs(needed_w) - room_w[chosen].sum()) / all_smooth_w, 0), 1) if all_smooth_w else 0
        changes = smooth_w * (sign * share)
        changes[chosen] = sign * room_w[chosen]
        return np.asarray(changes)

    def _room(self, sign: float, p_w: Floats, observation: Observation) -> tuple[Floats, Flags]:
        """How far each DER can move that way, and whether it may."""
        now, (least_w, most_w) = observation.arrays, self._range_w
        if sign > 0:
            return most_w - p_w, ~(self._switched & (most_w < now.max_p_w))
        least_w = np.fmax(least_w, np.minimum(self._nameplate.reserve - now.soc, 0) * self._w_per_soc)
        stays_on = must_run(self._site, observation) | (self._switched & (least_w > 0))
        return np.maximum(p_w - least_w, 0), ~stays_on
