"""Faults in generation limits, disconnects, curves and reactive power."""

from mutants.keeping.base import Central, Keeper
from mutants.keeping.meters import NeverLetsGo

FED_IN, WENT_ON, MISSED = "fed in", "went on with", "missed the curve"


class ShareOfTheVA(Keeper):
    """It takes a generation limit as a share of the inverter's VA."""

    fails = "generation_limit", FED_IN

    def rated_w(self, der):
        return self.ders[der].rated_va


class CutsByTheShare(Keeper):
    """It takes the share for what is to be cut."""

    fails = "generation_limit", FED_IN

    def generation_limit(self, service):
        for der in self.members(service):
            self.keys[der]["min_p_w"] = (service["share"] - 1) * self.rated_w(der)


class ShareInPercent(Keeper):
    """It takes a share of 0.6 for 0.6%."""

    fails = "generation_limit", "far more than the limit needed"

    def rated_w(self, der):
        return super().rated_w(der) / 100


class LimitAsSetPoint(Keeper):
    """It sends a generation limit as a set point, so the batteries discharge."""

    fails = "generation_limit", "does not call for"

    def generation_limit(self, service):
        for der in self.members(service):
            self.keys[der]["p_w"] = -service["share"] * self.rated_w(der)


class VarsFlowOn(Keeper):
    """It stops the active power alone."""

    fails = "emergency_disconnect", "drawing 0 W and 2 kvar"

    def stop(self, der):
        return {"p_w": 0}


class StopsOnlyInverters(Keeper):
    """The cars go on charging."""

    fails = "emergency_disconnect", "car-"

    def members(self, service):
        return [der for der in super().members(service) if "rated_va" in self.ders[der]]


class NoHurry(Keeper):
    """It looks for services every 25 s, which is too seldom in an emergency."""

    fails = "emergency_disconnect", WENT_ON

    def send(self, commands):
        return None if (self.time - self.site.start_time) % 25 else commands


class RampsDown(Keeper):
    """It ramps each inverter down at 100 W/s."""

    fails = "emergency_disconnect", WENT_ON

    def stop(self, der):
        return {"p_w": 0, "q_var": 0, "ramp_w_per_s": 100} if "rated_va" in self.ders[der] else super().stop(der)


class NeverReconnects(NeverLetsGo):
    """The DERs stay off."""

    fails = "reconnect", "did not let go"


class IEEESign(Keeper):
    """It turns the curve over, as IEEE 1547 would write it."""

    fails = "volt_var", MISSED

    def curve(self, service):
        return [[voltage_pu, -share] for voltage_pu, share in service["curve"]]


class DefaultCurve(Keeper):
    """It switches volt-var on, with the inverters' default curve."""

    fails = "volt_var", MISSED

    def curve(self, service):
        return True


class OnlyAbsorbs(Keeper):
    """It leaves out the half of the curve that feeds var in."""

    fails = "volt_var", "drawing 0 var at 0.9"

    def curve(self, service):
        return [[voltage_pu, max(share, 0)] for voltage_pu, share in service["curve"]]


class CurveForPVOnly(Keeper):
    """The batteries get no curve."""

    fails = "volt_var", "bess-"

    def inverters(self, service):
        return [der for der in super().inverters(service) if "reserve" not in self.ders[der]]


class SubstationVoltage(Central):
    """It works the curve out from the source's voltage, and not from each inverter's own."""

    fails = "volt_var", MISSED

    def voltage_pu(self, der):
        return next(iter(self.now.voltages.values()), {}).get("A")


class VoltageReadOnce(Central):
    """It works the curve out when the service begins, and never again."""

    fails = "volt_var", MISSED

    def voltage_pu(self, der):
        return self.memory.setdefault(der, super().voltage_pu(der))


class CurveInWatts(Central):
    """It takes the curve's shares as of the rated W, and not of the VA."""

    fails = "volt_var", MISSED

    def follow(self, der, curve):
        scale = self.rated_w(der) / self.ders[der].rated_va
        return super().follow(der, [[voltage_pu, share * scale] for voltage_pu, share in curve])


class FirstCurveOnly(Keeper):
    """It keeps the curve that a service was first posted with."""

    fails = "curve_changed", MISSED

    def curve(self, service):
        return self.memory.setdefault(service.tag, service["curve"])


class CurveStays(NeverLetsGo):
    """The curve outlives its service."""

    fails = "curve_changed", "did not let go"


class LimitReplacesCurve(Keeper):
    """It sends a limit as a command of its own, which takes the place of the curve."""

    fails = "curve_and_limit", MISSED

    def keep(self, kind, customer, limit_w):
        self.keys |= {der: {} for der in self.behind(customer)}
        super().keep(kind, customer, limit_w)


class VarSign(Keeper):
    """It takes positive var as fed in."""

    fails = "reactive_power", "wrong"

    def asked_var(self, service):
        return -service["q_var"]


class VarFromEach(Keeper):
    """It asks each inverter for all that the group is asked."""

    fails = "reactive_power", "overshot"

    def asked_var(self, service):
        return service["q_var"] * len(self.inverters(service))


class VarsAsWatts(Keeper):
    """It sends the request under the key for active power."""

    fails = "reactive_power", "ignored the request"

    def send(self, commands):
        return {der: command and {"p_w": command["q_var"]} for der, command in commands.items()}


class VarsFromZero(Keeper):
    """It takes the request for the group's whole reactive power, and not for a change."""

    fails = "own_power_factor", "wrong"

    def own_var(self, der):
        return 0
