"""Finds each DER a DER-EM at its location (Keene 2022, figures 4.7 and 4.10)."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache

from me.errors import InputError
from me.findings import Findings
from me.garbage import collection_paused
from me.inputs.fleets.fleet import Fleet
from me.inputs.identification import Declared
from me.inputs.source import DER, FeederDER
from me.model.der_ems import DEREM, check_connection
from me.model.feeder import Bus, Phases
from me.model.locations import Location, Locator
from me.phrases import count, quote

_UNIT_TYPES = {"pvsystem": "Photovoltaic", "storage": "Battery"}


class DERAssignmentHandler:
    """The matcher of DERs to DER-EMs."""

    def __init__(self, locator: Locator, offered: Sequence[DEREM], makes_missing: bool, hint: str) -> None:
        """`offered` are the DER-EMs that the model has. `hint` tells a user how to get more."""
        self._locator, self._makes_missing, self._hint = locator, makes_missing, hint
        self._free: dict[str, list[DEREM]] = defaultdict(list)
        for der_em in reversed(offered):  # taken from the end, so in the file's order
            self._free[der_em.bus].append(der_em)
        self._offered = Counter(der_em.bus for der_em in offered)
        self._names = {der_em.name.lower() for der_em in offered}
        self._by_name = {der_em.name: der_em for der_em in offered}
        self._connections: dict[tuple[str, Phases | None], Phases] = {}  # that are checked, by what was asked for
        self._turns: dict[str, float] = defaultdict(float)
        self.customers: dict[str, str] = {}  # by the id of each DER that is behind a customer's meter

    @property
    def idle(self) -> list[DEREM]:
        return [der_em for free in reversed(self._free.values()) for der_em in reversed(free)]

    @collection_paused()
    def assign(self, sources: Sequence[Declared], findings: Findings) -> list[DEREM]:
        """A DER-EM for each DER, in order, unless there are errors."""
        ders = [der for source in sources for der in source.ders]
        names = [name for source in sources for name in [source.name] * len(source.ders)]
        peers = [number for source in sources for number in _peers(source)]

        def place(position: int) -> str:
            return ders[position].origin or f"{names[position]}, DER {ders[position].id}"

        found: dict[str, Location | None] = {}
        for position, der in enumerate(ders):
            if der.location not in found:
                found[der.location] = None
                with findings.collect():
                    found[der.location] = self._locator.find(der.location, place(position))
        locations = {text: location for text, location in found.items() if location}
        # Those with the least choice go first, so that a DER that could go anywhere takes no DER-EM that another needs.
        choice = {text: (each.phases is None, len(each.buses)) for text, each in locations.items()}
        wishes = [position for position, der in enumerate(ders) if der.location in locations]
        assigned: list[DEREM | None] = [None] * len(ders)
        errors: dict[str, list[str]] = defaultdict(list)  # by location, so that a fleet does not give a thousand alike
        for position in sorted(wishes, key=lambda position: choice[ders[position].location]):
            der = ders[position]
            try:
                assigned[position] = self._der_em_for(der, place(position), locations[der.location], peers[position])
            except InputError as error:
                errors[der.location] += error.faults
        for first, *others in errors.values():
            findings.error(first + (f" The same goes for {count(len(others), 'more DER')} there." if others else ""))
        at_place = cache(self._locator.feeder.customers.only_one_at)
        for der, em in zip(ders, assigned, strict=True):
            if em and (customer := locations[der.location].customer or at_place(em.bus, em.phases)):
                self.customers[der.id] = customer.name
        return [der_em for der_em in assigned if der_em]

    def _der_em_for(self, der: DER, place: str, location: Location, peers: float) -> DEREM:
        """A group's buses are taken in turn. A fleet that is smaller than its group strides, and so spreads evenly."""
        buses, phases, _ = location
        if isinstance(der, FeederDER):
            named = self._named(der, buses[0], phases or buses[0].live_phases)
            return replace(named, element=der.element, unit_type=_UNIT_TYPES[der.element.partition(".")[0]])
        name = der.location.strip().lower()
        turn, stride = int(self._turns[name] + 1e-6), max(len(buses) / peers, 1)
        for offset in range(len(buses) if self._offered else 0):
            if der_em := self._take(buses[(turn + offset) % len(buses)], phases, der.id):
                self._turns[name] += offset + stride
                return der_em
        if self._makes_missing:
            self._turns[name] += stride
            return self._make(der, buses[turn % len(buses)], phases, place)
        where = f"group {der.location}" if name in self._locator.groups else f"bus {buses[0].name}"
        offered = sum(self._offered[bus.name] for bus in buses)
        on_phases = f" on just phase {''.join(phases)}" if phases else ""
        has = f"of its {count(offered, 'DER-EM')} none is free{on_phases}" if offered else "it has none"
        raise InputError(f"{place}: {where} has no free DER-EM for {der.id}: {has}. {self._hint}")

    def _take(self, bus: Bus, phases: Phases | None, der_id: str) -> DEREM | None:
        """The DER-EM that has the DER's name if it suits, else the first that does."""
        free = self._free.get(bus.name, [])
        if (
            (namesake := self._by_name.get(der_id))
            and namesake.phases == (phases or bus.live_phases)
            and namesake in free
        ):
            return free.pop(free.index(namesake))
        for position in range(len(free) - 1, -1, -1):
            if phases is None or free[position].phases == phases:
                return free.pop(position)
        return None

    def _make(self, der: DER, bus: Bus, phases: Phases | None, place: str) -> DEREM:
        if (connected := self._connections.get((bus.name, phases))) is None:
            check_connection(bus, connected := phases or bus.live_phases, place)
            self._connections[bus.name, phases] = connected
        return self._named(der, bus, connected)

    def _named(self, der: DER, bus: Bus, phases: Phases) -> DEREM:
        name = der.id
        while name.lower() in self._names:
            name += "_"
        self._names.add(name.lower())
        return DEREM(name, bus.name, phases, der.rated_va or math.inf)


def _peers(source: Declared) -> list[float]:
    """For each DER of a fleet, how many of the fleet share its location."""
    if not isinstance(source.part.instance, Fleet):
        return [math.inf] * len(source.ders)
    at_location = Counter(der.location for der in source.ders)
    return [at_location[der.location] for der in source.ders]


def refuse_shared_ids(sources: Sequence[Declared], findings: Findings) -> None:
    if len({der.id.lower() for source in sources for der in source.ders}) == sum(len(each.ders) for each in sources):
        return
    seen: dict[str, tuple[DER, Declared]] = {}
    for source in sources:
        shared = []
        for der in source.ders:
            shared += [der] if der.id.lower() in seen else []
            seen.setdefault(der.id.lower(), (der, source))
        for der in shared[
            : 1 if isinstance(source.part.instance, Fleet) else None
        ]:  # a fleet's ids all come from its name
            other, its_source = seen[der.id.lower()]
            findings.error(
                f"{der.origin or source.name}: the id {quote(der.id)} is already that of another DER "
                f"({other.origin or its_source.name}). Rename one."
            )
