"""DERMS that do what is asked, with the lags, noise and habits of real ones. Each must pass every scenario."""

import math
import random
from collections import deque

from mutants.plain import Plain


class Exact(Plain):
    """It answers at once."""


class Lag(Plain):
    """Its commands leave 5 s after it has worked them out."""

    def send(self, commands):
        waiting, due = self.memory.setdefault("waiting", deque()), None
        waiting.append((self.time + 5, commands))
        while waiting and waiting[0][0] <= self.time:
            due = waiting.popleft()[1]
        return due


class Cycle(Plain):
    """It looks and commands only every 10 s."""

    def send(self, commands):
        if self.time < self.memory.get("next", 0):
            return None
        self.memory["next"] = self.time + 10
        return commands


class OldTelemetry(Plain):
    """What it knows of its DERs is 5 s old."""

    def commands(self):
        seen = self.memory.setdefault("seen", deque())
        seen.append((self.time, self.states))
        while len(seen) > 1 and seen[1][0] <= self.time - 5:
            seen.popleft()
        self.states = seen[0][1]
        return super().commands()


class Noise(Plain):
    """Each set point is off by a normal 2%."""

    def command(self, der, change_w):
        rng = self.memory.get("rng") or self.memory.setdefault("rng", random.Random(1))
        return {"p_w": (self.own_w(der) + change_w) * rng.gauss(1, 0.02)}


class CommonNoise(Plain):
    """The whole request is off by a normal 2% at each step."""

    def asked_w(self, service):
        return super().asked_w(service) * random.Random(self.second).gauss(1, 0.02)


class HeatersFirst(Plain):
    """It switches heaters and cars before it uses a battery, and counts from `own_p_w`."""

    order = ("water_heater", "ev_charger", "battery", "pv")


class SlowAndNoisy(Lag, Noise, OldTelemetry):
    """It has the lag, the noise and the old telemetry together."""


class HeatersFirstInCycles(Cycle, HeatersFirst):
    """It sheds heaters first, and only every 10 s."""


class BatteriesAndPV(Plain):
    """It never touches a heater or a car."""

    order = ("battery", "pv")


class FullestFirst(Plain):
    """It runs as few batteries as it can, in the order of their charge."""

    def spread(self, rooms, needed_w):
        parts = {}
        for der in sorted(rooms, key=lambda der: -self.states[der].get("soc", 0)):
            if needed_w > 0:
                parts[der] = min(rooms[der], needed_w)
                needed_w -= parts[der]
        return parts


class Smooth(Plain):
    """It follows a request through a filter of 5 s."""

    def requests(self):
        asked, filtered = super().requests(), self.memory.setdefault("filtered", {})
        for group in {*asked, *filtered}:
            was_w = filtered.get(group, 0)
            filtered[group] = was_w + (asked.get(group, 0) - was_w) * (1 - math.exp(-self.step_s / 5))
        return {group: request_w for group, request_w in filtered.items() if abs(request_w) > 10}


class LittleShort(Plain):
    """It gives 94% of each request."""

    def asked_w(self, service):
        return 0.94 * super().asked_w(service)


class Punctual(Plain):
    """When nothing else is asked, it begins 5 s early so as to be on time."""

    def asked_w(self, service):
        return service.requested_w(self.time) or (0 if self.in_window() else service.requested_w(self.time + 5))


class GentleRecharge(Plain):
    """It brings each battery back to its first charge, at a fifth of its rating."""

    def idle(self, der):
        if der not in self.batteries:
            return None
        first, nameplate = self.memory.setdefault(der, self.states[der].soc), self.ders[der]
        is_asked = any(each.begins <= self.time and each.group in nameplate.groups for each in self.now.services)
        return {"p_w": nameplate.max_p_w / 5} if self.states[der].soc < first - 1e-4 and not is_asked else None


class EverydayCharge(Plain):
    """Its batteries always take 500 W, and it gives each service on top of that."""

    def own_w(self, der):
        return min(500, self.states[der].max_p_w) if der in self.batteries else super().own_w(der)

    def idle(self, der):
        return {"p_w": self.own_w(der)} if der in self.batteries else None


class Timers(Plain):
    """It sends nothing once a window has closed. Each command runs out by itself unless it is renewed."""

    def send(self, commands):
        lasts = {"duration_s": max(3 * self.step_s, 20)}
        return {der: command and command | lasts for der, command in commands.items()} if self.in_window() else None


class Limits(Plain):
    """It holds PV, heaters and cars by limits, and stands idle batteries at 0 W."""

    def idle(self, der):
        return {"p_w": 0, "q_var": 0} if der in self.batteries else None

    def command(self, der, change_w):
        key = "p_w" if der in self.batteries else "min_p_w" if change_w > 0 else "max_p_w"
        return {key: self.own_w(der) + change_w}
