"""Thirteen DERMS with one bug each, written by a model from the manual alone."""

import math

from mutants.from_the_manual.base import ByException, ClosedLoop, Dispatcher, Planner, end_of

DAY_S = 86400


class KeysByName(Dispatcher):
    """Removes duplicate services by group and name, not by tag. Of two that share both, only the later is served."""

    fails = "overlapping", "other services asked for"

    def read_services(self, observation):
        return list({(each.group, each.name): each for each in super().read_services(observation)}.values())


class MissesExtension(Dispatcher):
    """Refreshes its copy of a service only when the power or the start changes, so it stops early if extended."""

    fails = "changed", "did not follow the change"

    def start(self, site):
        super().start(site)
        self.known = {}

    def read_services(self, observation):
        known = {}
        for service in super().read_services(observation):
            old = self.known.get(service.tag)
            same = old is not None and self.terms(old) == self.terms(service)
            known[service.tag] = old if same else service
        self.known = known
        return list(known.values())

    def terms(self, service):
        return service.power_w, service.ramp_w_per_s, service.begins


class WrapsAtMidnight(Dispatcher):
    """Compares windows by time of day, so it drops a service at midnight UTC and does not take it up again."""

    fails = "overnight", "gave up after 3000 s"

    def is_open(self, service, time):
        return super().is_open(service, time) and time % DAY_S >= service.begins % DAY_S


class OneGroupEach(Dispatcher):
    """Files each DER under its first group only. Where groups overlap, the later one lacks its shared DERs."""

    fails = "nested_groups", "ignored the request"

    def groups_of(self, plate):
        return plate.groups[:1]


class NeverReadmits(Dispatcher):
    """Never clears its list of DERs that were seen offline, so each outage shrinks the fleet for good."""

    fails = "offline_at_the_end", "did not recover"

    def start(self, site):
        super().start(site)
        self.failed = set()

    def available(self, der, state):
        if not state.online:
            self.failed.add(der)
        return der not in self.failed


class MisspeltReserve(Dispatcher):
    """Looks the reserve up under the wrong key and falls back on 10%. It drains owners who asked to keep more."""

    fails = "reserves", "under its reserve"

    def reserve(self, plate):
        return plate.get("reserve_soc", 0.1)


class FleetChargingRate(Dispatcher):
    """Works out how long a car can wait from the highest charger rating on site, so slow chargers resume too late."""

    fails = "cars", "a car not charged"

    def start(self, site):
        super().start(site)
        ratings = [plate.max_p_w for der, plate in self.plates.items() if self.roles[der] == "charger"]
        self.charger_w = max(ratings, default=0)

    def slack_s(self, plate, state):
        return state["departs"] - self.now - 3600 * state["needed_wh"] / self.charger_w


class FreezesSolarBaseline(Dispatcher):
    """Counts curtailment from what each PV gave when it was first held back, so the change drifts with the sun."""

    fails = "pv_given_back", "gave up"

    def start(self, site):
        super().start(site)
        self.baselines = {}

    def observe(self, observation):
        super().observe(observation)
        self.baselines = {der: own_w for der, own_w in self.baselines.items() if der in self.changes}
        for der, unit in self.units.items():
            if unit.role == "pv":
                unit.own_w = self.baselines.setdefault(der, unit.own_w)


class TruncatesSetpoints(Dispatcher):
    """Truncates set points to a register's 100 W and carries no remainder. A large fleet misses a small request."""

    fails = "small_request", "fell short"

    def setpoint(self, der):
        return 100 * math.trunc(super().setpoint(der) / 100)


class WindsUp(ClosedLoop):
    """Its integrator has no anti-windup. After a spell in which the group could not give enough, it gives too much."""

    fails = "offline_at_the_end", "did not recover"

    def limit_trim(self, trim_w, asked_w, units):
        return trim_w


class CreepingDeadband(ByException):
    """Holds its deadband against the last value computed, not the last one sent, so slow changes never go out."""

    fails = "ramp", "fell short"

    def start(self, site):
        super().start(site)
        self.computed = dict.fromkeys(self.plates)

    def is_news(self, der, power_w):
        before_w, self.computed[der] = self.computed[der], power_w
        return self.moved(der, power_w, before_w)


class ReplaysHeartbeat(ByException):
    """Its heartbeat replays the stored message with its old `begins`, so a steady command lapses after 15 minutes."""

    fails = "overnight", "gave up after 930 s"

    def start(self, site):
        super().start(site)
        self.stored = {}

    def message(self, der, news):
        ends = [end_of(service) for service in self.services if service.group in self.plates[der].groups]
        if news or der not in self.stored or self.stored[der][0] != ends:
            self.stored[der] = ends, super().message(der, news)
        return self.stored[der][1]


class LeavesCancelledPlan(Planner):
    """Skips planning when nothing is posted and trusts the timers, so DERs still carry out a cancelled service."""

    fails = "cancelled", "which was cancelled"

    def plans(self):
        if not self.services:
            self.changes = {}
            return {}
        return super().plans()
