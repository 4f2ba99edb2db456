"""The columns of the `zones` table: what the DERs drew, and how much of that was the DERMS's doing."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from me.arrays import Complexes, Flags, Floats, Indices, Summer
from me.inputs.input_interface import MCInputInterface
from me.model.der_ems import buses_of
from me.record.site import SiteModel


class ZoneMeter:
    """The sums over each zone's DERs. A group is some whole zones, so its sum follows from theirs."""

    def __init__(self, site: SiteModel, inputs: MCInputInterface) -> None:
        self._inputs, self._zeros = inputs, np.zeros(len(site.zones))
        self.of_ders = _ByZone(site.zone_rows(der_em.bus for der_em in site.ders.values()))
        self.of_buses = _ByZone(site.zone_rows(buses_of(site.ders.values())))
        rows = {group: row for row, group in enumerate(site.groups)}
        pairs = [
            (column, row)
            for column, zone in enumerate(site.zones.values())
            for row in (*(rows[group] for group in zone.groups), len(rows))
        ]
        self._members, groups = np.array(pairs, dtype=np.intp).reshape(-1, 2).T
        self._by_group = Summer(groups, len(rows) + 1)
        self._live = np.zeros(len(site.ders), dtype=bool)
        for source, span in inputs.identification.spans:
            self._live[span] = source.part.instance.live
        self._live &= ~inputs.identification.controllable
        self._storeless = [
            span
            for fleet, span in inputs.identification.fleets
            if {"capacity_wh", "needed_wh"}.isdisjoint(fleet.fields)
        ]
        self._online: Flags = inputs.online

    def of_groups(self, zone_powers: Complexes) -> Complexes:
        """In the rows of the `groups` table."""
        return self._by_group(zone_powers[self._members])

    def columns(self, zone_powers: Complexes, ders: Complexes) -> tuple[Floats, ...]:
        dispatch = self._inputs.dispatch
        commanded_w = commanded_var = moved_w = live_w = stored_w = upset_w = self._zeros
        if (change_w := dispatch.commanded_change_w(ders)) is not None:
            commanded_w, moved_w = self.of_ders(change_w), self.of_ders(np.abs(change_w))
            for span in self._storeless:
                change_w[span] *= 0
            stored_w = self.of_ders(change_w)
        if (change_var := dispatch.commanded_change_var(ders)) is not None:
            commanded_var = self.of_ders(change_var)
        if self._live.any():
            live_w = self.of_ders(np.where(self._live, ders.real, 0))
        if (online := self._inputs.in_service()) is not self._online:
            upset_w = self.of_ders(self._inputs.identification.rated_w * (online != self._online))
            self._online = online
        return zone_powers.real, commanded_w, commanded_var, moved_w, live_w, stored_w, upset_w


class _ByZone:
    """Adds up values by zone, of which none is empty. `np.bincount` is several times slower with so few bins."""

    def __init__(self, zones: Indices) -> None:
        self._order = slice(None) if (np.diff(zones) >= 0).all() else np.argsort(zones, kind="stable")
        self._firsts = np.flatnonzero(np.diff(zones[self._order], prepend=-1))

    def __call__(self, values: NDArray[Any]) -> NDArray[Any]:
        return np.add.reduceat(values[self._order], self._firsts)
