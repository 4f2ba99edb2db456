"""Which DERs each EndDevice stands for, and their sums."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from scipy.sparse import csr_array

from me.arrays import Flags, Floats
from me.derms.views import Site

Level = Literal["ders", "customers", "groups"]


def members_of(ders: Sequence[str], places: Mapping[str, Sequence[str]]) -> dict[str, list[str]]:
    """By the name of each EndDevice. `places` has each DER's customer or groups; one that has none stays by itself."""
    members: dict[str, list[str]] = {}
    for der in ders:
        for name in places.get(der) or [der]:
            members.setdefault(name, []).append(der)
    return members


class Members:
    """The EndDevices of a run as arrays, in the order of `names`."""

    def __init__(
        self, members: Mapping[str, Sequence[str]], level: Level, site: Site, customers: Mapping[str, str]
    ) -> None:
        self.ders, self.names = members, list(members)
        positions, plates = {der: position for position, der in enumerate(site.ders)}, site.arrays
        pairs = [(row, positions[der]) for row, ders in enumerate(members.values()) for der in ders]
        self._all = csr_array((np.ones(len(pairs)), tuple(zip(*pairs, strict=True))), (len(members), len(positions)))
        self._commanded = csr_array(self._all.multiply(plates.controllable))
        self.reserve, self.der_va = plates.reserve, np.nan_to_num(plates.rated_va)
        self.out_w, self.in_w, self.va = (
            self.commanded(-plates.min_p_w),
            self.commanded(plates.max_p_w),
            self.commanded(self.der_va),
        )
        self.controllable, self.smart = self._any(plates.controllable), self._any(plates.smart_inverter)
        self.is_one_der = np.array([list(ders) == [name] and level != "groups" for name, ders in members.items()])
        switched = plates.on_off | (plates.least_w > 0)
        self.storage = self._any(~switched & ~plates.curtailable)  # or a generator: its power is its own to choose
        self.switched = self._any(switched) & (self.commanded(np.ones(len(positions))) == 1)
        self.least_w = np.where(self._any(plates.on_off), np.inf, self.commanded(np.nan_to_num(plates.least_w)))

        firsts = [ders[0] for ders in members.values()]
        is_group = [
            level == "groups" and name in site.ders[der].groups for name, der in zip(members, firsts, strict=True)
        ]
        self.is_group = np.array(is_group)
        self.customers = [None if group else customers.get(der) for der, group in zip(firsts, is_group, strict=True)]
        rows = {name: row for row, name in enumerate(site.customers)}
        self.meters = np.array([rows.get(name or "", -1) for name in self.customers])  # -1 is none
        self._groups = [
            {name} if group else set(site.ders[der].groups)
            for name, der, group in zip(members, firsts, is_group, strict=True)
        ]
        self._in_group: dict[str, Flags] = {}

    def of_group(self, group: str) -> Flags:
        """Those that take the controls of a service. An empty group is the whole feeder."""
        if group not in self._in_group:
            self._in_group[group] = self.controllable & [not group or group in each for each in self._groups]
        return self._in_group[group]

    def drawn(self, by_der: Floats) -> Floats:
        return np.asarray(self._all @ by_der)

    def commanded(self, by_der: Any) -> Floats:
        """The sum of those of its DERs that take commands."""
        return np.asarray(self._commanded @ by_der)

    def _any(self, by_der: Flags) -> Flags:
        return self.commanded(by_der.astype(float)) > 0
