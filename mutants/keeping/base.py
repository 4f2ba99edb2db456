"""Two sound DERMS in many small methods, so that a subclass can get just one of them wrong."""

import math
from collections.abc import Iterable

import numpy as np

import me
from me.derms.views import ServiceView

Commands = dict[str, dict | None]


class Keeper(me.DERMS):
    """It passes limits and curves on to the DERs, and itself holds only flows and shares out reactive power."""

    fails: tuple[str, str] | None = None  # a scenario, and words of the reason that name the fault
    margin = 0.02  # of a flow's limit

    def start(self, site: me.Site) -> None:
        self.site, self.memory = site, {}
        self.ders = {der: nameplate for der, nameplate in site.ders.items() if nameplate.controllable}
        self.owners = {der: name for name, customer in site.customers.items() for der in customer.ders}

    def step(self, observation: me.Observation) -> Commands | None:
        self.now, self.time, self.states = observation, observation.time, observation.ders
        self.keys: dict[str, dict] = {der: {} for der in self.ders}
        self.limits_w: dict[str, dict[str, float]] = {"export_limit": {}, "import_limit": {}}  # by customer
        for service in self.services():
            getattr(self, service.kind)(service)
        for kind, limits_w in self.limits_w.items():
            for customer, limit_w in limits_w.items():
                self.keep(kind, customer, limit_w)
        self.relieve()
        return self.send({der: keys or None for der, keys in self.keys.items()})

    def send(self, commands: Commands) -> Commands | None:
        return commands

    def services(self) -> Iterable[ServiceView]:
        return [service for service in self.now.services if service.begins <= self.time]

    def members(self, service: ServiceView) -> list[str]:
        return [der for der, nameplate in self.ders.items() if service.group in ("", *nameplate.groups)]

    def inverters(self, service: ServiceView) -> list[str]:
        return [der for der in self.members(service) if self.ders[der].get("smart_inverter")]

    def behind(self, customer: str) -> list[str]:
        return [der for der in self.site.customers[customer].ders if der in self.ders]

    def export_limit(self, service: ServiceView) -> None:
        limits_w = self.limits_w[service.kind]
        for customer in self.customers(service):
            if (limit_w := self.limit_of(service, customer)) is not None:
                limits_w[customer] = self.of_two(limits_w.get(customer, math.inf), limit_w)

    import_limit = export_limit

    def customers(self, service: ServiceView) -> list[str]:
        return list(dict.fromkeys(self.owners[der] for der in self.members(service) if der in self.owners))

    def limit_of(self, service: ServiceView, customer: str) -> float | None:
        return (service["limits_w"] or {}).get(customer, service["limit_w"])

    def of_two(self, earlier_w: float, later_w: float) -> float:
        return min(earlier_w, later_w)

    def keep(self, kind: str, customer: str, limit_w: float) -> None:
        for der in self.behind(customer):
            if kind == "export_limit" and self.ders[der].min_p_w < 0:
                self.keys[der]["export_limit_w"] = limit_w
            elif kind == "import_limit" and self.may_shed(der):
                self.keys[der]["import_limit_w"] = limit_w

    def may_shed(self, der: str) -> bool:
        nameplate, state = self.ders[der], self.states[der]
        if "reserve" in nameplate:
            return state.soc > nameplate.reserve
        if "cold_c" in nameplate:
            return state.temperature_c > nameplate.cold_c + 3
        if state.get("departs"):
            return state.needed_wh * 3600 / nameplate.max_p_w < state.departs - self.time - 120
        return not nameplate.get("curtailable")

    def generation_limit(self, service: ServiceView) -> None:
        for der in self.members(service):
            if self.ders[der].min_p_w < 0:
                self.keys[der]["min_p_w"] = -service["share"] * self.rated_w(der)

    def rated_w(self, der: str) -> float:
        return -self.ders[der].min_p_w

    def disconnect(self, service: ServiceView) -> None:
        for der in self.members(service):
            self.keys[der] |= self.stop(der)

    def stop(self, der: str) -> dict:
        return {"connected": False}

    def volt_var(self, service: ServiceView) -> None:
        for der in self.inverters(service):
            self.keys[der] |= self.follow(der, self.curve(service))

    def curve(self, service: ServiceView) -> list:
        return service["curve"]

    def follow(self, der: str, curve: list) -> dict:
        return {"volt_var": curve}

    def reactive_change(self, service: ServiceView) -> None:
        asked_var = self.asked_var(service)
        sign, rooms = math.copysign(1, asked_var), {}
        for der in self.inverters(service):
            spare_var = math.sqrt(max(self.ders[der].rated_va ** 2 - self.states[der].own_p_w ** 2, 0))
            rooms[der] = max(spare_var - sign * self.own_var(der), 0)
        for der, room_var in rooms.items():
            self.keys[der]["q_var"] = self.own_var(der) + asked_var * room_var / max(sum(rooms.values()), 1)

    def asked_var(self, service: ServiceView) -> float:
        return service["q_var"]

    def own_var(self, der: str) -> float:
        return self.states[der].get("own_q_var", 0)

    def flow_limit(self, service: ServiceView) -> None:
        element = self.element(service)
        if (flow_w := self.flow_w(element)) is not None:
            ders = [der for der in self.members(service) if der in self.below(element)]
            self.hold(ders, flow_w, *self.band_w(service))

    def element(self, service: ServiceView) -> str | None:
        return service["element"]

    def band_w(self, service: ServiceView) -> tuple[float, float]:
        least_w, most_w = service["min_p_w"], service["max_p_w"]
        return (
            -math.inf if least_w is None else least_w + self.margin * abs(least_w),
            math.inf if most_w is None else most_w - self.margin * abs(most_w),
        )

    def flow_w(self, element: str | None) -> float | None:
        if element:
            return self.now.elements[element].p_w if element in self.now.elements else None
        return sum(phase.p_w for phase in self.now.feeder_head.values()) if self.now.feeder_head else None

    def below(self, element: str | None) -> list[str]:
        if ("below", element) not in self.memory:
            buses = set(self.site.below(element) if element else self.site.buses)
            self.memory["below", element] = [der for der, nameplate in self.ders.items() if nameplate.bus in buses]
        return self.memory["below", element]

    def relieve(self) -> None:
        for element, flow in self.now.elements.items() if self.site.max_loading else ():
            if (flow.loading or 0) > self.site.max_loading / 2:
                most_w = abs(flow.p_w) * self.site.max_loading * (1 - self.margin) / flow.loading
                self.overload(element, flow.p_w, most_w)

    def overload(self, element: str, flow_w: float, most_w: float) -> None:
        self.hold(self.below(element), flow_w, -most_w, most_w)

    def hold(self, ders: list[str], flow_w: float, least_w: float, most_w: float) -> None:
        """Bring a flow that these DERs are a part of within a band, batteries first."""
        planned_w = {der: self.keys[der].get("p_w", self.states[der].own_p_w) for der in ders}
        would_be_w = self.rest_w(ders, flow_w) + sum(planned_w.values())
        needed_w = float(np.clip(would_be_w, least_w, most_w)) - would_be_w
        for stores in (True, False):
            chosen = (der for der in ders if ("reserve" in self.ders[der]) == stores)
            rooms = {der: room_w for der in chosen if (room_w := self.room_w(der, planned_w[der], needed_w))}
            for der, room_w in rooms.items() if abs(needed_w) > 1 else ():
                self.move(der, planned_w[der] + room_w * min(needed_w / sum(rooms.values()), 1), needed_w)
            needed_w *= max(1 - sum(rooms.values()) / needed_w, 0) if needed_w else 0

    def rest_w(self, ders: list[str], flow_w: float) -> float:
        return flow_w - sum(self.states[der].p_w for der in ders)

    def room_w(self, der: str, p_w: float, needed_w: float) -> float:
        if needed_w > 0:
            return 0 if self.ders[der].get("on_off") else max(self.states[der].max_p_w - p_w, 0)
        return min(self.states[der].min_p_w - p_w, 0) if self.may_shed(der) else 0

    def move(self, der: str, p_w: float, needed_w: float) -> None:
        nameplate = self.ders[der]
        least_on_w = nameplate.max_p_w if nameplate.get("on_off") else nameplate.get("least_w", 0)
        self.keys[der]["p_w"] = 0 if 0 < p_w < least_on_w else p_w


class Central(Keeper):
    """Its DERs take only set points. It works each of them out from the meters and the voltages."""

    def keep(self, kind: str, customer: str, limit_w: float) -> None:
        if (meter_w := self.meter_w(customer)) is not None:
            band_w = (-limit_w, math.inf) if kind == "export_limit" else (-math.inf, limit_w)
            self.hold(self.behind(customer), meter_w, *band_w)

    def meter_w(self, customer: str) -> float | None:
        return self.now.customers[customer].p_w if customer in self.now.customers else None

    def generation_limit(self, service: ServiceView) -> None:
        for der in self.members(service):
            if self.states[der].own_p_w < (least_w := -service["share"] * self.rated_w(der)):
                self.keys[der]["p_w"] = least_w

    def stop(self, der: str) -> dict:
        return {"p_w": 0} | ({"q_var": 0} if "rated_va" in self.ders[der] else {})

    def follow(self, der: str, curve: list) -> dict:
        """A quarter of the way at each step, since all of it would hunt."""
        if (voltage_pu := self.voltage_pu(der)) is None:
            return {}
        goal_var = self.ders[der].rated_va * np.interp(voltage_pu, *zip(*curve, strict=True))
        was_var = self.memory.get(("var", der), goal_var)
        self.memory["var", der] = q_var = was_var + (goal_var - was_var) / 4
        return {"q_var": q_var}

    def voltage_pu(self, der: str) -> float | None:
        at_bus = self.now.voltages.get(self.ders[der].bus)
        return np.mean([at_bus[phase] for phase in self.ders[der].phases]) if at_bus else None
