"""Faults in how much is given."""

import math
import random

from mutants.plain import Plain


class Idle(Plain):
    """It does nothing."""

    fails = "peak_shaving", "ignored the request"

    def requests(self):
        return {}


class WrongSign(Plain):
    """It takes positive power to be generation."""

    fails = "peak_shaving", "had the wrong sign"

    def asked_w(self, service):
        return -super().asked_w(service)


class AlwaysSheds(Plain):
    """It drops the sign of the request."""

    fails = "load_increase", "had the wrong sign"

    def asked_w(self, service):
        return -abs(super().asked_w(service))


class OnlySheds(Plain):
    """It passes over a request to draw more."""

    fails = "load_increase", "ignored the request"

    def asked_w(self, service):
        return min(super().asked_w(service), 0)


class Kilowatts(Plain):
    """It sends kW where W are read."""

    fails = "peak_shaving", "ignored the request"

    def asked_w(self, service):
        return super().asked_w(service) / 1000


class Short(Plain):
    """It takes the losses off twice."""

    fails = "peak_shaving", "fell short"

    def asked_w(self, service):
        return 0.85 * super().asked_w(service)


class Over(Plain):
    """It adds a fifth for safety."""

    fails = "peak_shaving", "overshot"

    def asked_w(self, service):
        return 1.2 * super().asked_w(service)


class Capped(Plain):
    """It never asks more than 80 kW of a group."""

    fails = "peak_shaving", "fell short"

    def asked_w(self, service):
        return max(super().asked_w(service), -80_000)


class DeadBand(Plain):
    """It takes a request under 10 kW for noise."""

    fails = "small_request", "ignored the request"

    def asked_w(self, service):
        return asked_w if abs(asked_w := super().asked_w(service)) >= 10_000 else 0


class WholeKilowatts(Plain):
    """It cuts each set point to whole kW."""

    fails = "small_request", "ignored the request"

    def command(self, der, change_w):
        return {"p_w": int((self.own_w(der) + change_w) / 1000) * 1000}


class Hunts(Plain):
    """Its loop swings about the right value."""

    fails = "peak_shaving", "chattered"

    def asked_w(self, service):
        return super().asked_w(service) * (1 + 0.25 * math.sin(self.second / 3))


class VeryNoisy(Plain):
    """Its output is off by a normal 15%."""

    fails = "peak_shaving", "chattered"

    def asked_w(self, service):
        return super().asked_w(service) * random.Random(self.second).gauss(1, 0.15)


class Droops(Plain):
    """Its output fades by 1% in each 10 s."""

    fails = "peak_shaving", "gave up"

    def asked_w(self, service):
        return super().asked_w(service) * (1 - (self.time - service.begins) / 1000)


class Kicks(Plain):
    """It begins with twice the request."""

    fails = "peak_shaving", "overshot on its way"

    def asked_w(self, service):
        return super().asked_w(service) * (2 if self.time < service.begins + 8 else 1)


class Absolute(Plain):
    """It takes the request for the power that the group is to draw."""

    fails = "peak_shaving", "overshot"

    def shares(self, members, request_w):
        return super().shares(members, request_w - sum(map(self.own_w, members)))


class FrozenBaseline(Plain):
    """It holds the group's meter at its value before the window, plus the request."""

    fails = "uneven_fleet", "gave up after 122 s"

    def requests(self):
        others_w = sum(state.p_w for der, state in self.states.items() if der not in self.ders)
        if not (requests := super().requests()):
            self.memory["before"] = others_w
        return {group: w + self.memory.get("before", 0) - others_w for group, w in requests.items()}


class FrozenSun(Plain):
    """It curtails from what the PV had when the window opened."""

    fails = "pv_given_back", "gave up"

    def own_w(self, der):
        if not self.in_window():
            self.memory.pop(der, None)
        return self.memory.setdefault(der, super().own_w(der))


class CurtailsFromNameplate(Plain):
    """It takes PV to be at its rated power."""

    fails = "pv_given_back", "fell short"

    def own_w(self, der):
        return self.ders[der].min_p_w if self.ders[der].kind == "pv" else super().own_w(der)


class WeakSignal(Plain):
    """It gives three quarters of a signal."""

    fails = "signal_and_schedule", "left the signal"

    def asked_w(self, service):
        return super().asked_w(service) * (0.75 if service.kind == "signal" else 1)


class InvertedSignal(Plain):
    """It takes regulation up for more load."""

    fails = "tracking", "did not follow the signal"

    def asked_w(self, service):
        return super().asked_w(service) * (-1 if service.kind == "signal" else 1)
