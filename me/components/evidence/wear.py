"""The `wear` table: what commands did to each DER over the whole run."""

import numpy as np

from me.arrays import Floats
from me.components.component import Component, ComponentContext
from me.record.tables import TABLES

# Shares of a battery's rating, with a gap between them so that noise is no switching.
_STARTS_ABOVE, _STOPS_BELOW = 0.02, 0.01


class Wear(Component):
    """The counter of switchings and of the energy that was moved."""

    def prepare(self, context: ComponentContext) -> None:
        site, self._inputs = context.simulation.site, context.simulation.inputs
        count, identification = len(site.ders), self._inputs.identification
        fleet_of, self._rated_w = np.full(count, "", dtype=object), identification.rated_w
        self._site, self._board = site, context.simulation.sensor.board
        self._asked: set[str] | None = None  # the groups for which `_pools` was made
        self._stores, self._switches = np.zeros((2, count), dtype=bool)
        for fleet, span in identification.fleets:
            nameplate, fleet_of[span] = fleet.nameplate, fleet.name
            self._stores[span] = "capacity_wh" in nameplate
            self._switches[span] = nameplate.get("on_off", False) | ("least_w" in nameplate)
        self._zones, self._step_h = site.zone_rows(em.bus for em in site.ders.values()), context.timestep_s / 3600
        self._switchings, self._moved_wh, self._opposed_wh, self._direction = np.zeros((4, count))
        self._was_on, self._was_moved = np.zeros((2, count), dtype=bool)
        self._time = context.start_time
        self._table = context.open(TABLES["wear"], list(zip(site.ders, fleet_of.tolist(), strict=True)))

    def after_step(self, time: float) -> None:
        p_w, change_w = self._inputs.drawn.real, self._inputs.commanded_change_w()
        is_on, is_moved = p_w > 0, change_w != 0
        if time > self._time:
            self._switchings += self._switches & (is_on != self._was_on) & (is_moved | self._was_moved)
        self._was_on, self._was_moved = is_on, is_moved
        if is_moved.any() or self._direction.any():
            self._moved_wh += np.abs(change_w) * self._step_h
            self._add_batteries(change_w * self._stores, time)

    def _add_batteries(self, change_w: Floats, time: float) -> None:
        size_w = np.abs(change_w)
        direction = self._direction * (size_w >= _STOPS_BELOW * self._rated_w)
        direction = np.where(size_w > _STARTS_ABOVE * self._rated_w, np.sign(change_w), direction)
        self._switchings += direction != self._direction
        self._direction = direction
        if (asked := {each.group for each in self._board.current.values() if each.begins <= time}) != self._asked:
            self._asked, self._pools = asked, np.unique(self._site.pools(asked), return_inverse=True)[1][self._zones]
        of_pool = np.where(np.bincount(self._pools, change_w) < 0, -1, 1)[self._pools]
        self._opposed_wh += np.maximum(-of_pool * change_w, 0) * self._step_h

    def finish(self, time: float) -> None:
        energies = {"moved_wh": self._moved_wh, "opposed_wh": self._opposed_wh}
        self._table.write(time, switchings=self._switchings, rated_w=self._rated_w, **energies)
