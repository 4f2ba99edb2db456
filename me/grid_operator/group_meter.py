"""What the DERs of each group draw together."""

import numpy as np

from me.arrays import Complexes, Floats, Summer
from me.model.der_ems import buses_of
from me.record.site import SiteModel


class GroupMeter:
    """The sums of the DERs' powers, in the rows of the `groups` table: the topology's groups, and last all DERs."""

    def __init__(self, site: SiteModel) -> None:
        buses = {bus: column for column, bus in enumerate(buses_of(site.ders.values()))}
        members = [[buses[bus] for bus in group if bus in buses] for group in (*site.groups.values(), buses)]
        self._buses = np.array([column for group in members for column in group], dtype=np.intp)  # group after group
        self._rows = np.repeat(np.arange(len(members)), list(map(len, members)))
        self._by_group = Summer(self._rows, len(members))
        self._bus_of = np.array([buses[der_em.bus] for der_em in site.ders.values()], dtype=np.intp)
        self.by_bus = Summer(self._bus_of, len(buses))
        self.names = [name for (name,) in site.labels("groups")]

    def of_buses(self, bus_powers: Complexes) -> Complexes:
        return self._by_group(bus_powers[self._buses])

    def of_ders(self, der_powers: Complexes) -> Complexes:
        return self.of_buses(self.by_bus(der_powers))

    def members(self, row: int) -> Floats:
        """1 for each DER that is in the group, and 0 for the others."""
        return np.isin(self._bus_of, self._buses[self._rows == row]).astype(float)
