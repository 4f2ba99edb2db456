"""The parts that the sound and the wrong DERMS share. Power is positive when drawn, and a change is from `own_p_w`."""

import itertools
import math
from collections import defaultdict, deque
from dataclasses import dataclass
from typing import Any

import me

POWER_KINDS = ("power_change", "signal")
SILENT_AFTER_S = 20  # behind the freshest telemetry of the fleet
WATCHDOG_S = 900
GRACE_S = 10


def clip(value, low, high):
    return max(low, min(high, value))


def end_of(service):
    return service.ends or math.inf


def role_of(plate):
    roles = {"capacity_wh": "battery", "curtailable": "pv", "on_off": "heater", "least_w": "charger"}
    return next((role for key, role in roles.items() if plate.get(key)), "other")


@dataclass
class Unit:
    """One DER in one step, with the range of power that the DERMS allows itself to command."""

    der: str
    role: str
    plate: Any
    state: Any
    own_w: float
    low_w: float
    high_w: float
    silent: bool

    def room_w(self, direction):
        return max(0.0, self.high_w - self.own_w if direction > 0 else self.own_w - self.low_w)


class Dispatcher(me.DERMS):
    """Works out each group's request, shares it among the group's DERs, and sends every command at every step."""

    def start(self, site):
        self.dt = site.timestep_s
        self.plates = {der: plate for der, plate in site.ders.items() if plate.controllable}
        self.roles = {der: role_of(plate) for der, plate in self.plates.items()}
        self.members = defaultdict(list)
        for der, plate in self.plates.items():
            for group in self.groups_of(plate):
                self.members[group].append(der)
        self.changes = {}

    def step(self, observation):
        self.observe(observation)
        self.changes = self.allocate(self.targets())
        return self.commands()

    def observe(self, observation):
        self.now = observation.time
        self.services = self.read_services(observation)
        ages = observation.ages_s.get("ders") or {}
        oldest_s = min(ages.values(), default=0) + SILENT_AFTER_S
        self.units = {}
        for der, plate in self.plates.items():
            state = observation.ders[der]
            if self.available(der, state):
                silent = ages.get(der, 0) > oldest_s or bool(state.get("stale"))
                low_w, high_w = self.limits(self.roles[der], plate, state)
                self.units[der] = Unit(der, self.roles[der], plate, state, state.own_p_w, low_w, high_w, silent)

    def groups_of(self, plate):
        return plate.groups

    def available(self, der, state):
        return state.online

    def read_services(self, observation):
        return [service for service in observation.services if service.kind in POWER_KINDS]

    def is_open(self, service, time):
        return service.begins <= time < end_of(service)

    def requests(self, time):
        """The change in W that is asked of each group that has an open window."""
        asked = defaultdict(float)
        for service in self.services:
            if self.is_open(service, time):
                asked[service.group] += service.requested_w(time)
        return dict(asked)

    def targets(self):
        return self.requests(self.now)

    def reserve(self, plate):
        return plate.get("reserve", 0)

    def slack_s(self, plate, state):
        """How long a car can wait and still be full when it leaves."""
        return state["departs"] - self.now - 3600 * state["needed_wh"] / plate.max_p_w

    def limits(self, role, plate, state):
        """The lowest and highest power that leave the owner's needs met."""
        if role == "battery":
            full_w = plate.capacity_wh * 3600 / max(30, 2 * self.dt)  # tapers at either end of the charge
            spare = max(0, state.soc - self.reserve(plate) - 0.003)
            return max(plate.min_p_w, -spare * full_w), min(plate.max_p_w, (1 - state.soc) * full_w)
        low_w, high_w = state.min_p_w, state.max_p_w
        if role == "heater" and "cold_c" in plate:
            if state.temperature_c < plate.cold_c + 3:
                low_w = state.own_p_w
            if state.temperature_c > 60:
                high_w = state.own_p_w
        if role == "charger" and state.get("departs") and self.slack_s(plate, state) < 300:
            low_w = state.own_p_w
        return low_w, high_w

    def allocate(self, targets):
        """Each DER's change. Small groups go first, and what a shared DER gives counts toward the later group too."""
        changes = {}
        for group in sorted(targets, key=lambda name: (len(self.members[name]), name)):
            units = [self.units[der] for der in self.members[group] if der in self.units]
            left_w = targets[group] - sum(changes.get(unit.der, 0) for unit in units)
            free = [unit for unit in units if unit.der not in changes]
            for unit in free:
                if unit.silent:  # taken to hold its last command, for as long as that helps
                    changes[unit.der] = clip(self.changes.get(unit.der, 0), min(0, left_w), max(0, left_w))
                    left_w -= changes[unit.der]
            reachable = [unit for unit in free if not unit.silent]
            changes |= {unit.der: 0 for unit in reachable} | self.dispatch(reachable, left_w)
        return {der: change for der, change in changes.items() if abs(change) >= 0.5}

    def dispatch(self, units, asked_w):
        """Switches loads only for what inverters and generators cannot give, and lets those make up the rest."""
        tiers = [[unit for unit in units if unit.role == role] for role in ("battery", "pv", "other")]
        smooth_w = sum(unit.room_w(asked_w) for tier in tiers for unit in tier)
        loads = [unit for unit in units if unit.role in ("charger", "heater")]
        changes = self.switch(loads, asked_w, abs(asked_w) - 0.9 * smooth_w)
        left_w = asked_w - sum(changes.values())
        for tier in tiers:
            usable = [unit for unit in tier if unit.room_w(left_w) > 0]
            if usable and abs(left_w) >= 1:
                given = self.share(usable, abs(left_w), left_w)
                changes |= {der: math.copysign(size_w, left_w) for der, size_w in given.items()}
                left_w -= math.copysign(sum(given.values()), left_w)
        return changes

    def switch(self, loads, direction, needed_w):
        changes = {}
        for unit in sorted(loads, key=lambda unit: self.load_rank(unit, direction)):
            size_w = unit.room_w(direction)
            if unit.role == "charger" and needed_w > 0:
                power_w = unit.own_w + math.copysign(min(size_w, needed_w), direction)
                if 0 < power_w < unit.plate.least_w < unit.high_w:
                    power_w = unit.plate.least_w * round(power_w / unit.plate.least_w)
                size_w = abs(power_w - unit.own_w)
            threshold = 0.4 if unit.der in self.changes else 0.6  # hysteresis against chatter
            if size_w and needed_w > threshold * size_w:
                changes[unit.der] = math.copysign(size_w, direction)
                needed_w -= size_w
        return changes

    def load_rank(self, unit, direction):
        """Loads that are already switched stay first. Then the warmest tank is shed, or the coldest is heated."""
        return unit.der not in self.changes, math.copysign(unit.state.get("temperature_c", 0), direction)

    def share(self, units, size_w, direction):
        """The size of each unit's change, in proportion to its room."""
        part = min(1, size_w / sum(unit.room_w(direction) for unit in units))
        return {unit.der: part * unit.room_w(direction) for unit in units}

    def setpoint(self, der):
        return self.units[der].own_w + self.changes[der]

    def last_end(self, der):
        groups = self.plates[der].groups
        return max((end_of(service) for service in self.services if service.group in groups), default=self.now)

    def control(self, der, power_w):
        """A set point whose timer ends it soon after the service, in case the release never arrives."""
        duration_s = clip(self.last_end(der) - self.now, 0, WATCHDOG_S) + max(GRACE_S, self.dt)
        return {"p_w": power_w, "begins": self.now, "duration_s": duration_s}

    def commands(self):
        return dict.fromkeys(self.plates) | {der: self.control(der, self.setpoint(der)) for der in self.changes}


class ClosedLoop(Dispatcher):
    """Feeds the request forward, and adds an integral trim on the change that the DERs' meters show."""

    GAIN_PER_S = 0.08
    SETTLE_S = 15

    def start(self, site):
        super().start(site)
        self.trims, self.recent, self.own_before = {}, {}, {}

    def targets(self):
        asked = self.requests(self.now)
        self.recent = {group: self.recent.get(group) or self.new_history() for group in asked}
        self.trims = {group: self.trim(group, asked_w) for group, asked_w in asked.items()}
        self.own_before = {der: unit.own_w for der, unit in self.units.items()}
        return {group: asked_w + self.trims[group] for group, asked_w in asked.items()}

    def new_history(self):
        return deque([0.0], maxlen=math.ceil(self.SETTLE_S / self.dt) + 1)

    def metered_w(self, unit):
        if unit.silent:
            return self.changes.get(unit.der, 0)
        return unit.state.p_w - self.own_before.get(unit.der, unit.own_w)

    def trim(self, group, asked_w):
        units = [self.units[der] for der in self.members[group] if der in self.units]
        recent = self.recent[group]
        recent.append(asked_w)
        metered_w = sum(self.metered_w(unit) for unit in units)
        error_w = clip(metered_w, min(recent), max(recent)) - metered_w  # a response that is on its way is no error
        if abs(error_w) < 0.02 * abs(asked_w):
            error_w = 0
        trim_w = self.trims.get(group, 0) + min(0.5, self.GAIN_PER_S * self.dt) * error_w
        return self.limit_trim(trim_w, asked_w, units)

    def limit_trim(self, trim_w, asked_w, units):
        """Anti-windup: the trim is no larger than the request, and never asks for room that the group lacks."""
        down_w = max(0, sum(unit.room_w(-1) for unit in units) + asked_w)
        up_w = max(0, sum(unit.room_w(1) for unit in units) - asked_w)
        return clip(trim_w, -min(abs(asked_w), down_w), min(abs(asked_w), up_w))


class ByException(Dispatcher):
    """Sends a set point when it has moved past a deadband, and repeats the standing ones as a heartbeat."""

    DEADBAND = 0.03  # of the DER's change
    HEARTBEAT_S = 4

    def start(self, site):
        super().start(site)
        self.standing = dict.fromkeys(self.plates)
        self.next_beat = site.start_time

    def moved(self, der, power_w, reference_w):
        if power_w is None or reference_w is None:
            return power_w is not reference_w
        return abs(power_w - reference_w) > self.DEADBAND * abs(self.changes[der])

    def is_news(self, der, power_w):
        return self.moved(der, power_w, self.standing[der])

    def message(self, der, news):
        return None if self.standing[der] is None else self.control(der, self.standing[der])

    def commands(self):
        beat = self.now >= self.next_beat
        if beat:
            self.next_beat = self.now + self.HEARTBEAT_S
        commands = {}
        for der in self.plates:
            power_w = self.setpoint(der) if der in self.changes else None
            if news := self.is_news(der, power_w):
                self.standing[der] = power_w
            if news or beat:
                commands[der] = self.message(der, news)
        return commands


class Planner(Dispatcher):
    """Loads each DER with a list of timed controls, and plans again every few seconds or when a service changes."""

    REPLAN_S = 4
    HORIZON_S = 600

    def start(self, site):
        super().start(site)
        self.next_plan, self.terms = site.start_time, None

    def step(self, observation):
        self.observe(observation)
        terms = [(each.tag, each.begins, each.ends, each.power_w) for each in self.services]
        if terms == self.terms and self.now < self.next_plan:
            return {}
        self.terms, self.next_plan = terms, self.now + self.REPLAN_S
        return self.plans()

    def plans(self):
        horizon = self.now + self.HORIZON_S
        edges = {time for each in self.services for time in (each.begins, end_of(each)) if self.now < time < horizon}
        times = [self.now, *sorted(edges)[:40], horizon][:41]
        plans = defaultdict(list)
        for begins, ends in itertools.pairwise(times):
            changes = self.allocate(self.requests(begins))
            if begins == self.now:
                self.changes = changes
            for der, change_w in changes.items():
                power_w = self.units[der].own_w + change_w
                plans[der].append({"p_w": power_w, "begins": begins, "duration_s": ends - begins})
        for plan in plans.values():
            if (wait_s := plan[0]["begins"] - self.now) > 0:  # or else the DER would keep its earlier command
                plan.insert(0, {"begins": self.now, "duration_s": wait_s})
        return dict.fromkeys(self.plates) | plans
