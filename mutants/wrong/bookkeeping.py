"""Faults in keeping track of what is posted."""

from mutants.plain import Plain


class FirstOnly(Plain):
    """It serves the first service in the list."""

    fails = "two_groups", "ignored the request"

    def services(self):
        return self.now.services[:1]


class LastWins(Plain):
    """A later service to a group replaces an earlier one."""

    fails = "overlapping", "other services asked for"

    def services(self):
        return {each.group: each for each in self.now.services if each.begins <= self.time}.values()


class LargestWins(Plain):
    """Of two services to a group it serves the larger."""

    fails = "overlapping", "other services asked for"

    def services(self):
        due = sorted(self.now.services, key=lambda each: abs(each.requested_w(self.time)))
        return {each.group: each for each in due}.values()


class KeyedByName(Plain):
    """It takes two services of one name for the same."""

    fails = "overlapping", "fell short"

    def services(self):
        return {each.name: each for each in self.now.services}.values()


class OncePerName(Plain):
    """It passes over a service whose name it has served before."""

    fails = "repeated", "ignored the request"

    def services(self):
        return [each for each in self.now.services if self.memory.setdefault(each.name, each.tag) == each.tag]


class MissesChanges(Plain):
    """It keeps each service as it first saw it."""

    fails = "changed", "did not follow the change"

    def services(self):
        return [self.memory.setdefault(each.tag, each) for each in self.now.services]


class MissesExtension(Plain):
    """It keeps the end that it first saw."""

    fails = "changed", "did not follow the change"

    def asked_w(self, service):
        return super().asked_w(service) if self.time < self.memory.setdefault(service.tag, service.ends) else 0


class MissesPostponement(Plain):
    """It keeps the start that it first saw."""

    fails = "rescheduled", "began early"

    def asked_w(self, service):
        return service.power_w if self.time >= self.memory.setdefault(service.tag, service.begins) else 0


class MissesCancellation(Plain):
    """It serves a service that has begun to its planned end."""

    fails = "cancelled", "after it was cancelled"

    def services(self):
        self.memory |= {each.tag: each for each in self.now.services if each.begins <= self.time}
        return self.memory.values()


class KeepsItsPlan(Plain):
    """It plans at the posting, and sees a cancellation only within the window."""

    fails = "cancelled", "which was cancelled"

    def services(self):
        posted = {each.tag: each for each in self.now.services}
        self.memory = {
            tag: each for tag, each in self.memory.items() if tag in posted or tag not in self.begun
        } | posted
        self.begun |= {tag for tag, each in posted.items() if each.begins <= self.time}
        return self.memory.values()

    begun = frozenset()


class NoSignals(Plain):
    """It knows only scheduled services."""

    fails = "tracking", "did not follow the signal"

    def services(self):
        return [each for each in self.now.services if each.kind != "signal"]


class SignalReplacesSchedule(Plain):
    """While a signal runs, it serves nothing else."""

    fails = "signal_and_schedule", "did not follow the signal"

    def services(self):
        return [each for each in self.now.services if each.kind == "signal"] or self.now.services


class ZeroMeansNoNews(Plain):
    """It takes a signal of 0 for no value, and keeps the last."""

    fails = "signal_and_schedule", "left the signal"

    def asked_w(self, service):
        self.memory[service.tag] = super().asked_w(service) or self.memory.get(service.tag, 0)
        return self.memory[service.tag]
