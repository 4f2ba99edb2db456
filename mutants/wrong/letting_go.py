"""Faults in what happens outside a window."""

from mutants.plain import Plain


class NeverLetsGo(Plain):
    """It sends nothing once a service is over."""

    fails = "peak_shaving", "did not let go"

    def send(self, commands):
        return {der: command for der, command in commands.items() if command}


class HoldsSignal(Plain):
    """It keeps the last value of a signal."""

    fails = "signal_and_schedule", "after the signal ended"

    def send(self, commands):
        self.memory["signal"] = self.memory.get("signal") or any(each.kind == "signal" for each in self.now.services)
        return None if self.memory["signal"] and not self.now.services else commands


class LetsGoLate(Plain):
    """It holds on for 45 s."""

    fails = "peak_shaving", "did not let go"

    def requests(self):
        if requests := super().requests():
            self.memory = {"until": self.time + 45, "requests": requests}
        return self.memory["requests"] if self.time < self.memory.get("until", 0) else {}


class ForgetsOne(Plain):
    """It gives back all batteries but the last."""

    fails = "peak_shaving", "did not let go"

    def send(self, commands):
        last = [der for der in self.members("group-1") if der in self.batteries][-1]
        return {der: command for der, command in commands.items() if command or der != last}


class ForgetsTheOffline(Plain):
    """It gives each DER back once, if that DER is online."""

    fails = "offline_at_the_end", "did not let go"

    def send(self, commands):
        was_asked, self.memory["asked"] = self.memory.get("asked"), self.in_window()
        return {der: each for der, each in commands.items() if self.states[der].online and (each or was_asked)}


class SendsOnlyNews(Plain):
    """It sends a command only when it differs from the last."""

    fails = "lost_commands", "fell short"

    def send(self, commands):
        news = {der: each for der, each in commands.items() if self.memory.get(der) != each}
        self.memory = commands
        return news


class GivesBackOnce(Plain):
    """It repeats its set points, and not its releases."""

    fails = "lost_commands", "did not let go"

    def send(self, commands):
        sent = {der: each for der, each in commands.items() if each or self.memory.get(der)}
        self.memory = commands
        return sent


class LeavesPVOff(Plain):
    """It gives PV back by a set point of 0."""

    fails = "pv_given_back", "did not let go"

    def idle(self, der):
        return {"p_w": 0} if der in self.memory and self.ders[der].kind == "pv" else None

    def command(self, der, change_w):
        self.memory[der] = True
        return super().command(der, change_w)


class LeavesCarsOff(Plain):
    """It gives cars back by a set point of 0."""

    fails = "cars", "did not let go"

    def idle(self, der):
        return {"p_w": 0} if der in self.memory and self.ders[der].kind == "ev_charger" else None

    def command(self, der, change_w):
        self.memory[der] = True
        return super().command(der, change_w)


class LeavesHeatersOff(Plain):
    """It gives heaters back by a set point of 0."""

    fails = "cold_water", "did not let go"

    def idle(self, der):
        return {"p_w": 0} if der in self.memory and self.ders[der].kind == "water_heater" else None

    def command(self, der, change_w):
        self.memory[der] = True
        return super().command(der, change_w)


class LeavesPVCapped(Plain):
    """It gives PV back by setting it to what the sun then gave."""

    fails = "pv_given_back", "did not let go"

    def idle(self, der):
        return self.memory.get(der)

    def command(self, der, change_w):
        self.memory[der] = {"p_w": self.own_w(der)}
        return super().command(der, change_w)


class ZeroesEverything(Plain):
    """Every DER that it does not need gets a set point of 0."""

    fails = "left_alone", "acted with nothing asked"

    def idle(self, der):
        return {"p_w": 0}


class Surges(Plain):
    """It recharges at full power as soon as a service ends."""

    fails = "peak_shaving", "surged after"

    def idle(self, der):
        if der not in self.batteries:
            return None
        first = self.memory.setdefault(der, self.states[der].soc)
        return {"p_w": self.ders[der].max_p_w} if self.states[der].soc < first else None


class BriefSurge(Plain):
    """It charges at full power for 15 s after a service."""

    fails = "peak_shaving", "surged after"

    def idle(self, der):
        return {"p_w": self.ders[der].max_p_w} if self.time < self.memory.get(der, 0) else None

    def command(self, der, change_w):
        self.memory[der] = self.time + 15
        return super().command(der, change_w)


class KeepsThemFull(Plain):
    """It charges every idle battery at full power."""

    fails = "left_alone", "acted with nothing asked"

    def idle(self, der):
        return {"p_w": self.states[der].max_p_w} if der in self.batteries else None


class InflatesBaseline(Plain):
    """It draws more between the posting and the window."""

    fails = "peak_shaving", "moved the group before the window"

    def asked_w(self, service):
        return -service.power_w / 2 if self.time < service.begins else super().asked_w(service)


class ServesAgain(Plain):
    """It takes a service up again 90 s after its end."""

    fails = "peak_shaving", "did not let go"

    def requests(self):
        if requests := super().requests():
            self.memory = {"again": self.time + 90, "requests": requests}
            return requests
        return self.memory["requests"] if self.time > self.memory.get("again", self.time) else {}
