"""DERMS that keep limits and curves in different ways. Each must pass every scenario of both profiles."""

import math
from collections import deque

import numpy as np

import me
from mutants.keeping.base import Central, Keeper


class PassesOn(Keeper):
    """The DERs keep each limit and curve by themselves."""


class SetPoints(Central):
    """It sends only `p_w` and `q_var`."""


class Caps(Central):
    """It holds PV and cars by `min_p_w` and `max_p_w`, and leaves the batteries out of export limits."""

    def room_w(self, der, p_w, needed_w):
        return 0 if needed_w > 0 and "reserve" in self.ders[der] else super().room_w(der, p_w, needed_w)

    def move(self, der, p_w, needed_w):
        self.keys[der]["p_w" if "reserve" in self.ders[der] else "min_p_w" if needed_w > 0 else "max_p_w"] = p_w

    def stop(self, der):
        return {"min_p_w": 0, "max_p_w": 0} | ({"q_var": 0} if "rated_va" in self.ders[der] else {})


class Cautious(Central):
    """It stays 8% inside every limit, and a further 100 W inside one at a meter."""

    margin = 0.08

    def keep(self, kind, customer, limit_w):
        super().keep(kind, customer, limit_w * (1 - self.margin) - 100)

    def rated_w(self, der):
        return super().rated_w(der) * (1 - self.margin)


class Feedback(Central):
    """It has no estimate of the load. At each step it corrects its last command by 30% of the meter's error."""

    def keep(self, kind, customer, limit_w):
        if (meter_w := self.meter_w(customer)) is None:
            return
        ders, sign = self.behind(customer), 1 if kind == "import_limit" else -1
        most_w = sum(abs(self.room_w(der, self.states[der].own_p_w, -sign)) for der in ders)
        held_w = min(max(self.memory.get(customer, 0) + (sign * meter_w - limit_w) * 0.3, 0), most_w)
        self.memory[customer] = held_w
        flow_w = sum(self.states[der].p_w - self.states[der].own_p_w for der in ders)  # so that it would be 0 unasked
        self.hold(ders, flow_w, -sign * held_w, -sign * held_w)


class Timed(Keeper):
    """It sends every 6 s, and never `null`. Each command runs out after 20 s unless it is renewed."""

    def send(self, commands):
        if (self.time - self.site.start_time) % 6:
            return None
        return {der: command | {"duration_s": 20} for der, command in commands.items() if command}


class Slow(Central):
    """It takes 16 s over everything but a disconnect."""

    def send(self, commands):
        waiting, due = self.memory.setdefault("waiting", deque()), None
        waiting.append((self.time + 16, commands))
        while waiting and waiting[0][0] <= self.time:
            due = waiting.popleft()[1]
        stopped = (der for each in self.services() if each.kind == "disconnect" for der in self.members(each))
        return (due or {}) | {der: commands[der] for der in stopped}

    def follow(self, der, curve):
        return Keeper.follow(self, der, curve)


class Heartbeat(Keeper):
    """It sends a command that has changed four times over, and repeats the others every 20 s."""

    def send(self, commands):
        sent = self.memory.setdefault("sent", deque([{}], maxlen=4))
        is_beat = not (self.time - self.site.start_time) % 20
        changed = {der: each for der, each in commands.items() if any(was.get(der, {}) != each for was in sent)}
        sent.append(commands)
        return commands if is_beat else changed


class Punctual(Keeper):
    """It begins 6 s early, so as to be on time."""

    def services(self):
        return [service for service in self.now.services if service.begins <= self.time + 6]


class Arrays(Central):
    """It answers with `me.Setpoints`, where the others have a mapping."""

    def send(self, commands):
        p_w, q_var = (
            np.array([(commands.get(der) or {}).get(key, math.nan) for der in self.site.ders])
            for key in ("p_w", "q_var")
        )
        return me.Setpoints(p_w, q_var, where=~np.isnan([p_w, q_var]).all(axis=0), min_p_w=self.site.arrays.min_p_w)


class EverydayCharge(Keeper):
    """A battery that has no other command takes 500 W, unless its customer has an import limit."""

    def send(self, commands):
        idle = (der for der in commands if "reserve" in self.ders[der] and not commands[der])
        return commands | {der: {"p_w": 500} for der in idle if self.may_charge(der)}

    def may_charge(self, der):
        return self.owners.get(der) not in self.limits_w["import_limit"]
