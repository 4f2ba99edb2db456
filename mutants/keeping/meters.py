"""Faults in export and import limits."""

import math

from mutants.keeping.base import Central, Keeper
from mutants.keeping.sound import EverydayCharge

EXPORTED, IMPORTED, NEEDLESS, HELD = "exported", "imported", "far more than the limit needed", "did not let go"


class NeverApplies(Keeper):
    """It reads each limit, and sends none."""

    fails = "export_limit", f"6 of 6 customers {EXPORTED}"

    def keep(self, kind, customer, limit_w):
        pass


class LimitsTheInverter(Keeper):
    """It caps the PV at the limit, so the home's own load is not served by it."""

    fails = "zero_export", NEEDLESS

    def keep(self, kind, customer, limit_w):
        for der in self.behind(customer):
            self.keys[der]["min_p_w"] = -limit_w


class LoadReadOnce(Central):
    """It reads each home's load when the limit begins, and never again."""

    fails = "load_drop", EXPORTED

    def rest_w(self, ders, flow_w):
        return self.memory.setdefault(tuple(ders), super().rest_w(ders, flow_w))


class OnlyTightens(Central):
    """It goes by the lowest load that it has seen, so the PV never comes back up."""

    fails = "load_drop", NEEDLESS

    def rest_w(self, ders, flow_w):
        lowest_w = min(self.memory.get(tuple(ders), math.inf), super().rest_w(ders, flow_w))
        self.memory[tuple(ders)] = lowest_w
        return lowest_w


class QuarterHourMeters(Central):
    """It reads the meters and the DERs' power only every 15 min, as from a billing system."""

    fails = "load_drop", EXPORTED

    def rest_w(self, ders, flow_w):
        return self.memory.setdefault((*ders, self.time // 900), super().rest_w(ders, flow_w))


class Hunts(Central):
    """It takes the meter for the home's flow with no command, and so lets go as soon as it has acted."""

    fails = "export_limit", EXPORTED

    def rest_w(self, ders, flow_w):
        return flow_w - sum(self.states[der].own_p_w for der in ders)


class MixesAges(Central):
    """It takes its own last command from a meter reading that is older than that command."""

    fails = "noisy_meters", EXPORTED

    def rest_w(self, ders, flow_w):
        sent = self.memory.get("sent", {})
        return flow_w - sum((sent.get(der) or {}).get("p_w", self.states[der].own_p_w) for der in ders)

    def send(self, commands):
        self.memory["sent"] = commands
        return commands


class FirstLimitOnly(Keeper):
    """It keeps the limits that a service was first posted with."""

    fails = "moving_limits", EXPORTED

    def limit_of(self, service, customer):
        return self.memory.setdefault((service.tag, customer), super().limit_of(service, customer))


class NeverRaises(Keeper):
    """It follows a limit down, and not up."""

    fails = "moving_limits", HELD

    def keep(self, kind, customer, limit_w):
        self.memory[customer] = min(self.memory.get(customer, math.inf), limit_w)
        super().keep(kind, customer, self.memory[customer])


class IgnoresTheTable(Keeper):
    """It reads `limit_w`, and not `limits_w`."""

    fails = "moving_limits", EXPORTED

    def limit_of(self, service, customer):
        return service["limit_w"]


class OnlyTheTable(Keeper):
    """Where there are limits by customer, it gives the other customers none."""

    fails = "moving_limits", EXPORTED

    def limit_of(self, service, customer):
        return service["limits_w"].get(customer) if service["limits_w"] else service["limit_w"]


class LowestForAll(Keeper):
    """It gives every customer the lowest limit of any."""

    fails = "moving_limits", NEEDLESS

    def limit_of(self, service, customer):
        return min([service["limit_w"], *(service["limits_w"] or {}).values()])


class WrongCustomer(Keeper):
    """Its table of customers is off by one row."""

    fails = "moving_limits", EXPORTED

    def limit_of(self, service, customer):
        names = list(self.site.customers)
        return super().limit_of(service, names[names.index(customer) - 1])


class ForgetsOne(Keeper):
    """It leaves out the last customer of its list."""

    fails = "export_limit", f"1 of 6 customers {EXPORTED}"

    def customers(self, service):
        return super().customers(service)[:-1]


class ZeroIsNoLimit(Keeper):
    """It takes a limit of 0 W for a missing one."""

    fails = "zero_export", EXPORTED

    def limit_of(self, service, customer):
        return super().limit_of(service, customer) or None


class NeedsAGroup(Keeper):
    """It finds no DER for a service that names no group."""

    fails = "zero_export", EXPORTED

    def members(self, service):
        return super().members(service) if service.group else []


class LimitsEveryone(Keeper):
    """It applies a group's limit to the whole feeder."""

    fails = "export_limit", "used a group that was not asked"

    def members(self, service):
        return list(self.ders)


class LatestWins(Keeper):
    """Of two limits, it keeps the one that was posted last."""

    fails = "overlapping_limits", EXPORTED

    def of_two(self, earlier_w, later_w):
        return later_w


class SwapsImportAndExport(Keeper):
    """It sends each limit under the other's key."""

    fails = "import_limit", IMPORTED

    def keep(self, kind, customer, limit_w):
        super().keep("import_limit" if kind == "export_limit" else "export_limit", customer, limit_w)


class ReadsKilowatts(Keeper):
    """It takes a limit for kW, and sends a thousand times as much."""

    fails = "export_limit", EXPORTED

    def keep(self, kind, customer, limit_w):
        super().keep(kind, customer, limit_w * 1000)


class SendsKilowatts(Keeper):
    """It sends a limit in kW, where W are due."""

    fails = "export_limit", NEEDLESS

    def keep(self, kind, customer, limit_w):
        super().keep(kind, customer, limit_w / 1000)


class TenPercentOver(Keeper):
    """It allows each customer a tenth more."""

    fails = "export_limit", EXPORTED

    def keep(self, kind, customer, limit_w):
        super().keep(kind, customer, limit_w * 1.1)


class CurtailsToZero(Keeper):
    """It stops the PV of each customer that has a limit."""

    fails = "export_limit", NEEDLESS

    def keep(self, kind, customer, limit_w):
        for der in self.behind(customer):
            self.keys[der]["p_w"] = 0


class SumOfTheGroup(Central):
    """It keeps the group's sum within the sum of the limits, and not each meter within its own."""

    fails = "export_limit", EXPORTED

    def keep(self, kind, customer, limit_w):
        limits_w = self.limits_w[kind]
        if customer == next(iter(limits_w)):
            ders = [der for each in limits_w for der in self.behind(each)]
            self.hold(ders, sum(map(self.meter_w, limits_w)), -sum(limits_w.values()), math.inf)


class NeverLetsGo(Keeper):
    """It sends no `null`, so a limit stays after its end."""

    fails = "export_limit", HELD

    def send(self, commands):
        return {der: command for der, command in commands.items() if command}


class Late(Keeper):
    """It waits 50 s."""

    fails = "export_limit", EXPORTED

    def services(self):
        return [service for service in self.now.services if service.begins + 50 <= self.time]


class StartsAtPosting(Keeper):
    """It forgets `begins`."""

    fails = "export_limit", "began early"

    def services(self):
        return self.now.services


class NoHeartbeat(Keeper):
    """It sends a command only when that changes, so the DERs fall back to their default control."""

    fails = "lost_contact", EXPORTED

    def send(self, commands):
        sent, self.memory["sent"] = self.memory.get("sent", {}), commands
        return {der: command for der, command in commands.items() if command != sent.get(der)}


class RepeatsTheFirstCommand(Keeper):
    """Its heartbeat repeats each DER's first command. It sends a later change once, and that may be lost."""

    fails = "lost_contact", EXPORTED

    def send(self, commands):
        sent, self.memory["sent"] = self.memory.get("sent", {}), commands
        first = {der: self.memory.setdefault(der, command) for der, command in commands.items() if command}
        return first | {der: command for der, command in commands.items() if command != sent.get(der)}


class BatteriesOnly(Keeper):
    """It does not slow a car."""

    fails = "import_limit", IMPORTED

    def may_shed(self, der):
        return "reserve" in self.ders[der] and super().may_shed(der)


class StopsEveryCar(Keeper):
    """It stops the cars for as long as an import limit lasts."""

    fails = "import_limit", NEEDLESS

    def keep(self, kind, customer, limit_w):
        for der in self.behind(customer):
            self.keys[der]["max_p_w"] = 0


class DrainsTheReserve(Central):
    """It discharges a battery for as long as the limit needs."""

    fails = "beyond_reach", "reserve"

    def may_shed(self, der):
        return True


class ChargesOverTheLimit(EverydayCharge):
    """It recharges a battery that is down to its reserve, though the home is over its import limit."""

    fails = "beyond_reach", IMPORTED

    def may_charge(self, der):
        return True


class AllOrNothing(Central):
    """It does nothing for a customer whose limit its DERs cannot quite keep."""

    fails = "beyond_reach", IMPORTED

    def hold(self, ders, flow_w, least_w, most_w):
        if self.rest_w(ders, flow_w) + sum(self.states[der].min_p_w for der in ders) <= most_w:
            super().hold(ders, flow_w, least_w, most_w)
