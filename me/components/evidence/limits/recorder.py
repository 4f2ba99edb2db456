"""The component that follows the limits through a run."""

from dataclasses import dataclass, field

import numpy as np

from me.arrays import Flags, Floats
from me.components.component import Component, ComponentContext
from me.components.evidence.limits.places import Key, PlaceFinder
from me.components.evidence.limits.reach import Moves, Reach
from me.components.evidence.limits.release import Release
from me.components.evidence.limits.tally import Tally
from me.components.evidence.limits.terms import LimitTerms
from me.components.evidence.limits.watch import NO_LIMIT_W, Standing, Watch
from me.components.evidence.strain import Strain
from me.services.service import Service

SIDES = {-1: "export", 1: "import"}  # by the sign of the power that is limited
_TABLES = ("limit_steps", "limit_totals")


@dataclass
class _Side:
    """The limits on one side of some places."""

    watch: Watch
    release: Release
    tallies: dict[str, Tally] = field(default_factory=dict)  # by tag
    limits_w: dict[str, Floats] = field(default_factory=dict)  # of the services in force
    forks: dict[str, Watch] = field(default_factory=dict)  # of those whose limit has not always been the lowest
    own: dict[str, Standing] = field(default_factory=dict)  # what the forks saw in this step

    def limited_ders(self) -> Flags:
        """Those at a place that has a limit. Some service must be in force."""
        return self.watch.ders_at(np.isfinite(np.min(list(self.limits_w.values()), axis=0)))


class LimitRecorder(Component):
    """The recorder of `limit_steps` and `limit_totals`, on the terms of one check. With no limit in force it rests."""

    measures = ()

    def __init__(self, terms: LimitTerms, strain: Strain | None) -> None:
        self._terms, self._label, self._strain = terms, terms.label, strain
        self._sides: dict[tuple[Key, int], _Side] = {}
        self._forms: dict[str, tuple[Service, dict[int, Floats]]] = {}  # of the limits in force, by tag

    def prepare(self, context: ComponentContext) -> None:
        simulation = self._simulation = context.simulation
        self._clock, self._journal, self._finder = context.clock, simulation.edm.study.journal, PlaceFinder(simulation)
        self._reach: Reach | None = None
        simulation.tables += [table for table in _TABLES if table not in simulation.tables]

    def after_step(self, time: float) -> None:
        in_force = [each for each in self._simulation.sensor.board.current.values() if each.begins <= time]
        limits = [each for each in in_force if each.request.is_limit]
        if not (limits or self._sides):
            self._reach = None
            return
        reach = self._reach = self._reach or Reach(self._simulation, self._terms)
        self._take(limits, reach)
        others = (each for each in in_force if not each.request.is_limit)
        has_flows = any(key for key, _ in self._sides)  # a meter with no supply is within any limit
        relieving = self._strain.relieves if self._strain else {}
        limited = {key: side.limited_ders() for key, side in self._sides.items() if side.limits_w}
        metered = {sign: ders for (key, sign), ders in limited.items() if not key}
        under_import = [ders for (_, sign), ders in limited.items() if sign > 0]
        reach.note(time, others, relieving, self._finder.supplied() if has_flows else True, metered, under_import)
        standings = self._standings(reach)
        signs = {sign for _, sign in standings}
        spare_w = {sign: self._spare_w(sign, reach.moves(sign).held_w, standings, reach) for sign in signs}
        for sign in signs:
            reach.defaults.explain(sign, spare_w[sign])
        for (key, sign), standing in standings.items():
            side = self._sides[key, sign]
            free = self._free_of_others(side, standings)
            self._tally(time, side, standing, spare_w[sign], free)
            if (ended := side.release.has_ended).any():
                charging_w = side.watch.total(
                    self._spare_w(sign, reach.moves(sign).charging_w, standings, reach) * free
                )
                for tally in side.tallies.values():
                    tally.note_charging(time, charging_w * (ended & (charging_w > standing.margin_w)))
            for tag in [tag for tag, tally in side.tallies.items() if tally.idle_steps >= side.release.steps]:
                self._close(time, side, tag)
        self._sides = {key: side for key, side in self._sides.items() if side.tallies}

    def finish(self, time: float) -> None:
        for side in self._sides.values():
            for tag in list(side.tallies):
                self._close(time, side, tag)

    def _take(self, limits: list[Service], reach: Reach) -> None:
        known, self._forms = self._forms, {}
        for side in self._sides.values():
            side.limits_w = {}
        for service in limits:
            tag, key = service.tag, self._finder.key(service)
            is_known = tag in known and known[tag][0] is service
            self._forms[tag] = known[tag] if is_known else (service, self._finder.limits_w(service))
            for sign, limit_w in self._forms[tag][1].items():
                places = self._finder.places(key)
                if (key, sign) not in self._sides:
                    watch = Watch(places, sign, reach.rated_w, self._terms, self._clock)
                    self._sides[key, sign] = _Side(watch, Release(len(places.names), watch.steps))
                side = self._sides[key, sign]
                side.limits_w[tag] = limit_w
                if tag not in side.tallies:
                    side.tallies[tag] = Tally(places.names, self._clock.timestep_s)

    def _standings(self, reach: Reach) -> dict[tuple[Key, int], Standing]:
        """Where limits pull against each other, meters come first, and then flows with fewer DERs or buses."""
        ranks = {key: (side.watch.breadth * bool(key[0]), side.watch.places.buses) for key, side in self._sides.items()}
        standings: dict[tuple[Key, int], Standing] = {}
        for key in sorted(ranks, key=ranks.__getitem__):
            side, moves = self._sides[key], reach.moves(key[1])
            for other, standing in standings.items():
                if other[1] != key[1] and ranks[other] < ranks[key]:
                    moves = self._sides[other].watch.leaving(moves, standing, side.watch.has_place)
            standings[key] = self._stand(side, moves)
        return standings

    def _stand(self, side: _Side, moves: Moves) -> Standing:
        lowest_w = np.full(len(side.watch.places.names), NO_LIMIT_W)
        for limit_w in side.limits_w.values():
            np.minimum(lowest_w, limit_w, out=lowest_w)
        forks, side.forks, side.own = side.forks, {}, {}
        for tag, limit_w in side.limits_w.items() if forks or len(side.limits_w) > 1 else ():
            own_w = np.where(np.isfinite(limit_w), limit_w, lowest_w)
            if tag in forks or (own_w > lowest_w).any():
                fork = side.forks[tag] = forks.get(tag) or side.watch.fork()
                side.own[tag] = fork.step(own_w, moves)._replace(limit_w=lowest_w)
        return side.watch.step(lowest_w, moves)

    def _spare_w(self, sign: int, spare_w: Floats, standings: dict[tuple[Key, int], Standing], reach: Reach) -> Floats:
        """Of what each DER holds back, the part that neither its customer's limit needs, nor that of any flow."""
        moves = reach.moves(sign)
        watches = [(self._sides[key].watch, standing) for key, standing in standings.items() if key[1] == sign]
        for watch, standing in sorted(watches, key=lambda each: each[0].breadth) if spare_w.any() else ():
            spare_w = watch.within_room(spare_w, standing, moves)
        return spare_w

    def _free_of_others(self, side: _Side, standings: dict[tuple[Key, int], Standing]) -> Flags:
        """The DERs that no limit at another place binds. What the rest hold back may be a margin on that limit."""
        free = np.ones(len(side.watch.has_place), dtype=bool)
        for key, standing in standings.items():
            if (other := self._sides[key]) is not side and other.watch.sign == side.watch.sign:
                free &= ~other.watch.ders_at(standing.unasked_w - standing.limit_w > standing.margin_w)
        return free

    def _tally(self, time: float, side: _Side, standing: Standing, spare_w: Floats, free: Flags) -> None:
        watch, release = side.watch, side.release
        needless_w = watch.total(spare_w)
        unfreed_w = needless_w if free.all() else watch.total(spare_w * free)
        unreleased = release.unreleased(standing, unfreed_w)
        for tag, tally in side.tallies.items():
            tally.note_release(time, release.began, unreleased, unfreed_w)
            own = side.own.get(tag, standing)
            if tag in side.limits_w and (row := tally.add(time, side.limits_w[tag], own, needless_w)):
                self._journal.rows("limit_steps", [(time, self._label, tag, SIDES[watch.sign], *row)])

    def _close(self, time: float, side: _Side, tag: str) -> None:
        labels = time, self._label, tag, SIDES[side.watch.sign]
        self._journal.rows("limit_totals", [(*labels, *row) for row in side.tallies.pop(tag).rows()])
