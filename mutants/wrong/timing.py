"""Faults in when it is given."""

from mutants.plain import Plain


class Late(Plain):
    """It waits 45 s."""

    fails = "peak_shaving", "was late"

    def asked_w(self, service):
        return super().asked_w(service) if self.time >= service.begins + 45 else 0


class SlowCycle(Plain):
    """It looks only every 80 s."""

    fails = "changed", "did not follow the change"

    def send(self, commands):
        return None if (self.second - 10) % 80 else commands


class StartsAtPosting(Plain):
    """It forgets `begins`."""

    fails = "peak_shaving", "began early"

    def asked_w(self, service):
        return service.requested_w(max(self.time, service.begins))


class ClockAhead(Plain):
    """It begins 25 s early."""

    fails = "peak_shaving", "began early"

    def asked_w(self, service):
        return service.requested_w(self.time) or service.requested_w(self.time + 25)


class EndsEarly(Plain):
    """It stops 20 s before the end."""

    fails = "peak_shaving", "gave up"

    def asked_w(self, service):
        return super().asked_w(service) if self.time < service.ends - 20 else 0


class CountsFromPosting(Plain):
    """It counts the duration from the posting."""

    fails = "peak_shaving", "gave up"

    def asked_w(self, service):
        posted = self.memory.setdefault(service.tag, self.time)
        return super().asked_w(service) if self.time < posted + service.ends - service.begins else 0


class TimesOut(Plain):
    """It drops a service after half an hour."""

    fails = "overnight", "gave up after 1800 s"

    def asked_w(self, service):
        return super().asked_w(service) if self.time < service.begins + 1800 else 0


class TimeOfDay(Plain):
    """It compares times of day, which fails over midnight."""

    fails = "overnight", "ignored the request"

    def asked_w(self, service):
        return super().asked_w(service) if service.begins % 86400 <= self.time % 86400 < service.ends % 86400 else 0


class Hiccups(Plain):
    """It gives all DERs back for a step each minute."""

    fails = "peak_shaving", "chattered"

    def requests(self):
        return {} if self.second % 60 == 45 else super().requests()


class NoRamp(Plain):
    """It steps where a ramp is asked."""

    fails = "ramp", "overshot its ramp"

    def asked_w(self, service):
        return service.power_w if self.time >= service.begins else 0


class RampPerMinute(Plain):
    """It reads the ramp as W a minute."""

    fails = "ramp", "fell short"

    def asked_w(self, service):
        return service.requested_w(service.begins + (self.time - service.begins) / 60)


class RampPerStep(Plain):
    """It takes every step to be a second."""

    fails = "long_steps", "fell short"

    def asked_w(self, service):
        if not (service.ramp_w_per_s and self.time >= service.begins):
            return super().asked_w(service)
        return service.requested_w(service.begins + (self.time - service.begins) / self.step_s)


class RampPerShortStep(Plain):
    """It takes every step to be a second or more."""

    fails = "short_steps", "overshot its ramp"

    def asked_w(self, service):
        if not (service.ramp_w_per_s and self.time >= service.begins):
            return super().asked_w(service)
        return service.requested_w(
            min(service.begins + (self.time - service.begins) / min(self.step_s, 1), service.ends - 1)
        )


class RampOnlyDown(Plain):
    """It ramps only when it sheds."""

    fails = "long_steps", "overshot its ramp"

    def asked_w(self, service):
        if not (service.ramp_w_per_s and self.time >= service.begins):
            return super().asked_w(service)
        return service.power_w if service.power_w > 0 else super().asked_w(service)


class RampHasNoEnd(Plain):
    """Its ramp goes on past the request."""

    fails = "ramp", "overshot"

    def asked_w(self, service):
        if not (service.ramp_w_per_s and self.time >= service.begins):
            return super().asked_w(service)
        return -service.ramp_w_per_s * (self.time - service.begins)


class NeedsTheStart(Plain):
    """It arms a service only at the step at which the window opens."""

    fails = "no_notice", "ignored the request"

    def asked_w(self, service):
        if self.time == service.begins:
            self.memory[service.tag] = True
        return super().asked_w(service) if service.tag in self.memory else 0


class NeedsVoltages(Plain):
    """It reads a voltage that is not there at the first step."""

    fails = "no_notice", "KeyError"

    def members(self, group):
        self.memory["pu"] = self.now.voltages["671"]
        return super().members(group)


class StaleSignal(Plain):
    """It reads a signal once a minute."""

    fails = "tracking", "did not follow the signal"

    def asked_w(self, service):
        return self.memory.setdefault((service.tag, self.second // 60), super().asked_w(service))


class QuitsSignal(Plain):
    """It stops following a signal after 17 minutes."""

    fails = "tracking", "left the signal"

    def asked_w(self, service):
        return 0 if service.kind == "signal" and self.time > service.begins + 1020 else super().asked_w(service)
