"""A sound DERMS in many small methods, so that a subclass can get just one of them wrong."""

from collections import defaultdict
from collections.abc import Iterable

import me
from me.derms.views import Nameplate, ServiceView, State

Commands = dict[str, dict[str, float] | None]


class Plain(me.DERMS):
    """It uses batteries, then PV, then heaters and cars. A subclass that is wrong says where the suite sees that."""

    fails: tuple[str, str] | None = None  # a scenario, and words of the reason that name the fault
    order: tuple[str, ...] = ("battery", "pv", "water_heater", "ev_charger")

    def start(self, site: me.Site) -> None:
        self.site, self.step_s = site, site.timestep_s
        self.ders = {der: nameplate for der, nameplate in site.ders.items() if nameplate.controllable}
        self.batteries = [der for der, nameplate in self.ders.items() if nameplate.kind == "battery"]
        self.memory: dict = {}

    def step(self, observation: me.Observation) -> Commands | None:
        self.now, self.time, self.states = observation, observation.time, observation.ders
        self.second = self.time - self.site.start_time
        return self.send(self.commands())

    def send(self, commands: Commands) -> Commands | None:
        return commands

    def commands(self) -> Commands:
        commands = {der: self.idle(der) for der in self.ders}
        for group, request_w in self.requests().items():
            for der, change_w in self.shares(self.members(group), request_w).items():
                commands[der] = self.command(der, change_w)
        return commands

    def idle(self, der: str) -> dict[str, float] | None:
        return None

    def command(self, der: str, change_w: float) -> dict[str, float] | None:
        return {"p_w": self.own_w(der) + change_w}

    def own_w(self, der: str) -> float:
        return self.states[der].own_p_w

    def services(self) -> Iterable[ServiceView]:
        return self.now.services

    def asked_w(self, service: ServiceView) -> float:
        return service.requested_w(self.time)

    def requests(self) -> dict[str, float]:
        requests: dict[str, float] = defaultdict(float)
        for service in self.services():
            if asked_w := self.asked_w(service):
                requests[service.group] += asked_w
        return requests

    def members(self, group: str) -> list[str]:
        return [der for der, nameplate in self.ders.items() if group in nameplate.groups]

    def shares(self, members: list[str], request_w: float) -> dict[str, float]:
        """The change from its own power for each DER that is used."""
        sign, left_w, shares = (1 if request_w > 0 else -1), abs(request_w), {}
        for kind in self.order:
            rooms = {der: self.room_w(der, sign) for der in members if self.ders[der].kind == kind}
            rooms = {der: room_w for der, room_w in rooms.items() if room_w > 0}
            if left_w > 1e-6 and rooms:
                parts = (self.spread if kind in ("battery", "pv") else self.switch)(rooms, left_w)
                shares |= {der: sign * part_w for der, part_w in parts.items()}
                left_w -= sum(parts.values())
        return shares

    def spread(self, rooms: dict[str, float], needed_w: float) -> dict[str, float]:
        share = min(needed_w / sum(rooms.values()), 1)
        return {der: share * room_w for der, room_w in rooms.items()}

    def switch(self, rooms: dict[str, float], needed_w: float) -> dict[str, float]:
        chosen = {}
        for der, room_w in rooms.items():
            if room_w <= needed_w:
                chosen[der], needed_w = room_w, needed_w - room_w
        return chosen

    def room_w(self, der: str, sign: int) -> float:
        nameplate, state = self.ders[der], self.states[der]
        if sign > 0:
            return state.max_p_w - self.own_w(der)
        return self.own_w(der) - state.min_p_w if self.may_shed(nameplate, state) else 0

    def may_shed(self, nameplate: Nameplate, state: State) -> bool:
        if nameplate.kind == "battery":
            return state.soc > nameplate.reserve
        if nameplate.kind == "water_heater":
            return state.temperature_c > nameplate.cold_c + 3
        if nameplate.kind == "ev_charger" and state.departs:
            return state.needed_wh * 3600 / nameplate.max_p_w < state.departs - self.time - 60
        return True

    def in_window(self) -> bool:
        return any(each.begins <= self.time for each in self.now.services)
