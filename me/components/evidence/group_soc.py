"""The `group_soc` table, from which the report draws how full each group's batteries are."""

import math

import numpy as np

from me.components.component import Component, ComponentContext, TableWriter
from me.record.tables import TABLES

_MOST_TIMES = 1000  # a state of charge moves slowly, and a chart has room for no more


class GroupSOC(Component):
    """The recorder of each group's state of charge. It opens no table where no group has a battery."""

    measures = ()

    def prepare(self, context: ComponentContext) -> None:
        site, clock, self._inputs = context.simulation.site, context.clock, context.simulation.inputs
        self._table: TableWriter | None = None
        capacity_wh = np.zeros(len(site.ders))
        for fleet, span in self._inputs.identification.fleets:
            capacity_wh[span] = fleet.nameplate.get("capacity_wh", 0)
        zones, members = site.zone_rows(der_em.bus for der_em in site.ders.values()), {}
        for group in site.groups if capacity_wh.any() else ():
            has_zone = np.array([group in zone.groups for zone in site.zones.values()])
            if (ders := np.flatnonzero(has_zone[zones] & (capacity_wh > 0))).size:
                members[group] = ders
        if not members:
            return
        self._ders = np.concatenate(list(members.values()))  # group after group
        self._firsts = np.cumsum([0, *map(len, members.values())])[:-1]
        self._capacity_wh = capacity_wh[self._ders]
        self._total_wh = np.add.reduceat(self._capacity_wh, self._firsts)
        steps = max(math.ceil(clock.steps / _MOST_TIMES), clock.steps_in(clock.measurement_interval_s))
        self._interval_s, self._due = round(steps * clock.timestep_s, 6), clock.start_time
        self._table = context.open(TABLES["group_soc"], [(group,) for group in members], self._interval_s)

    def after_step(self, time: float) -> None:
        if self._table is None or time < self._due:
            return
        self._due, soc = round(time + self._interval_s, 6), self._inputs.values("soc")[self._ders]
        self._table.write(
            time,
            soc=np.add.reduceat(soc * self._capacity_wh, self._firsts) / self._total_wh,
            min_soc=np.minimum.reduceat(soc, self._firsts),
            max_soc=np.maximum.reduceat(soc, self._firsts),
        )
