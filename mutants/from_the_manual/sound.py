"""Seven DERMS that do their job, written by a model from the manual alone."""

import math
from collections import defaultdict

import numpy as np

import me
from mutants.from_the_manual.base import POWER_KINDS, SILENT_AFTER_S, ByException, ClosedLoop, Dispatcher, Planner, clip


class ProRata(Dispatcher):
    """Shares each request in open loop by the room that each DER has, batteries first. Every command has a timer."""


class MeteredTrim(ClosedLoop):
    """Feeds the request forward and closes an integral loop on metered power, with a deadband and anti-windup."""


class PlansAhead(Planner):
    """Sends ten minutes of timed controls ahead, so that DERs start and stop on time with their link down."""


class MeritOrder(ByException):
    """Loads DERs fully one after another, the cheapest and fullest first. It has a deadband and a 4 s heartbeat."""

    def share(self, units, size_w, direction):
        def merit(unit):
            busy_w = abs(self.changes.get(unit.der, 0))
            return unit.plate.get("price_per_mwh") or 0, -busy_w, math.copysign(unit.state.get("soc", 0), direction)

        given = {}
        for unit in sorted(units, key=merit):
            given[unit.der] = min(size_w, unit.room_w(direction))
            size_w -= given[unit.der]
        return given


class RoundRobin(Dispatcher):
    """Deals the request out in blocks, starting one DER further on each minute. Switched loads take turns too."""

    TURN_S = 600

    def start(self, site):
        super().start(site)
        self.used_s = defaultdict(float)

    def step(self, observation):
        for der in self.changes:
            self.used_s[der] += self.dt
        return super().step(observation)

    def load_rank(self, unit, direction):
        return self.used_s[unit.der] // self.TURN_S, *super().load_rank(unit, direction)

    def share(self, units, size_w, direction):
        first = int(self.now // 60) % len(units)
        queue = units[first:] + units[:first]
        block_w = clip(size_w / len(units) / 2, 50, 500)
        given = {unit.der: 0.0 for unit in units}
        while queue and size_w >= 1:
            for unit in queue:
                dealt_w = min(block_w, size_w, unit.room_w(direction) - given[unit.der])
                given[unit.der] += dealt_w
                size_w -= dealt_w
            queue = [unit for unit in queue if unit.room_w(direction) - given[unit.der] >= 1]
        return given


class SlewAndRecharge(Dispatcher):
    """Slews to each new request within 10 s. When all has been quiet for 90 s, it gently refills the batteries."""

    SLEW_S = 10
    QUIET_S = 90
    RECHARGE = 0.15  # of the peak of the last request

    def start(self, site):
        super().start(site)
        self.levels, self.peaks = {}, {}
        self.owed_wh, self.recharge_w = defaultdict(float), {}
        self.busy_at = site.start_time

    def step(self, observation):
        if observation.services:
            self.busy_at = observation.time
        return super().step(observation)

    def targets(self):
        asked = self.requests(self.now)
        levels = {}
        for group in sorted(asked.keys() | self.levels.keys()):
            asked_w, level_w = asked.get(group, 0), self.levels.get(group, 0)
            self.peaks[group] = max(self.peaks.get(group, 0), abs(asked_w), abs(asked_w - level_w))
            move_w = self.peaks[group] * self.dt / self.SLEW_S
            level_w = clip(asked_w, level_w - move_w, level_w + move_w)
            if level_w or group in asked:
                levels[group] = level_w
                self.recharge_w[group] = self.RECHARGE * self.peaks[group]
            else:
                del self.peaks[group]
        self.levels = levels
        return levels

    def allocate(self, targets):
        changes = super().allocate(targets) if self.now - self.busy_at < self.QUIET_S else self.recharge()
        for der, change_w in changes.items():
            if self.roles[der] == "battery":
                self.owed_wh[der] -= change_w * self.dt / 3600
        return changes

    def recharge(self):
        changes = {}
        for group, power_w in self.recharge_w.items():
            owed = [der for der in self.members[group] if self.owed_wh[der] > 0.1 and der in self.units]
            for der in owed:
                most_w = min(self.units[der].room_w(1), self.owed_wh[der] * 3600 / self.dt)
                changes[der] = min(changes.get(der, most_w), power_w / len(owed))
        return changes


class Vectorised(me.DERMS):
    """Works on arrays and returns Setpoints, within the limits that the DERs report. It has no timers."""

    def start(self, site):
        self.dt = site.timestep_s
        self.plates = list(site.ders.values())
        self.controllable = np.asarray(site.arrays.controllable, dtype=bool)
        self.capacity_wh, self.reserve = self.column("capacity_wh"), self.column("reserve")
        self.cold_c, self.rated_w = self.column("cold_c"), self.column("max_p_w")
        self.switched = (self.column("on_off") > 0) | (self.column("least_w") > 0)
        self.masks = {group: np.array([group in each.groups for each in self.plates], bool) for group in site.groups}
        self.change_w = np.zeros(len(self.plates))

    def column(self, key):
        return np.array([plate.get(key) for plate in self.plates], dtype=float)

    def field(self, state, key):
        return getattr(state, key, np.full(len(self.plates), np.nan))

    def rooms(self, state, time):
        """How far each DER may go down and up from its own power."""
        spare_wh = (self.field(state, "soc") - self.reserve - 0.003).clip(0) * self.capacity_wh
        down_w = np.fmin(state.own_p_w - state.min_p_w, spare_wh * 3600 / max(30, 2 * self.dt))
        charging_s = 3600 * self.field(state, "needed_wh") / np.fmax(self.rated_w, 1)
        hurried = self.field(state, "departs") - time - charging_s < 300
        down_w[hurried | (self.field(state, "temperature_c") < self.cold_c + 3)] = 0
        return np.nan_to_num(down_w).clip(0), np.nan_to_num(state.max_p_w - state.own_p_w).clip(0)

    def spread(self, asked_w, free, down_w, up_w):
        room_w = np.where(free, up_w if asked_w > 0 else down_w, 0)
        needed_w = abs(asked_w) - room_w[~self.switched].sum()
        loads = np.flatnonzero(self.switched & (room_w > 0))
        loads = loads[np.argsort(self.change_w[loads] == 0, kind="stable")]
        chosen = loads[np.cumsum(room_w[loads]) - room_w[loads] / 2 < needed_w]
        change_w = np.zeros_like(room_w)
        change_w[chosen] = np.sign(asked_w) * room_w[chosen]
        left_w = asked_w - change_w.sum()
        room_w = np.where(free & ~self.switched, up_w if left_w > 0 else down_w, 0)
        return change_w + room_w * clip(left_w / max(room_w.sum(), 1), -1, 1)

    def step(self, observation):
        state, asked = observation.arrays, defaultdict(float)
        for service in observation.services:
            if service.kind in POWER_KINDS and (asked_w := service.requested_w(observation.time)):
                asked[service.group] += asked_w
        down_w, up_w = self.rooms(state, observation.time)
        free = self.controllable & (state.online > 0)
        age_s = np.nan_to_num(state.age_s)
        silent = age_s > age_s[free].min(initial=np.inf) + SILENT_AFTER_S
        change_w = np.zeros_like(self.change_w)
        for group in sorted(asked, key=lambda name: self.masks[name].sum()):
            mask = self.masks[group]
            held = mask & free & silent & (self.change_w * asked[group] > 0)
            change_w[held] = self.change_w[held]
            change_w += self.spread(asked[group] - change_w[mask].sum(), mask & free & ~silent, down_w, up_w)
            free &= ~mask
        self.change_w = change_w
        return me.Setpoints(np.nan_to_num(state.own_p_w) + change_w, where=np.abs(change_w) >= 0.5)
