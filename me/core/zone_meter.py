"""The columns of the `zones` table: what the DERs drew, and how much of that was the DERMS's doing."""

import numpy as np

from me.arrays import Complexes, Flags, Floats, Indices
from me.inputs.input_interface import MCInputInterface
from me.model.der_ems import buses_of
from me.record.site import SiteModel


class ZoneMeter:
    """The sums over each zone's DERs."""

    def __init__(self, site: SiteModel, inputs: MCInputInterface) -> None:
        self._inputs, self._zeros = inputs, np.zeros(len(site.zones))
        self._of_der = site.zone_rows(der_em.bus for der_em in site.ders.values())
        self._of_bus = site.zone_rows(buses_of(site.ders.values()))
        live = np.zeros(len(site.ders), dtype=bool)
        for source, span in inputs.identification.spans:
            live[span] = source.part.instance.live
        self._live = np.flatnonzero(live & ~inputs.identification.controllable)
        self._stores = np.zeros(len(site.ders), dtype=bool)
        for fleet, span in inputs.identification.fleets:
            self._stores[span] = not {"capacity_wh", "needed_wh"}.isdisjoint(fleet.fields)
        self._online: Flags = inputs.online

    def columns(self, bus_powers: Complexes, ders: Complexes) -> tuple[Floats, ...]:
        commanded, stored_w, upset_w = (self._zeros,) * 3, self._zeros, self._zeros
        if (change := self._inputs.dispatch.commanded_change(ders)) is not None:
            var = self._sum(self._of_der, change.imag) if change.imag.any() else self._zeros
            commanded = self._sum(self._of_der, change.real), var, self._sum(self._of_der, np.abs(change.real))
            stored_w = commanded[0] if self._stores.all() else self._sum(self._of_der, change.real * self._stores)
        live_w = self._sum(self._of_der[self._live], ders.real[self._live]) if len(self._live) else self._zeros
        if (online := self._inputs.in_service()) is not self._online:
            upset_w = self._sum(self._of_der, self._inputs.identification.rated_w * (online != self._online))
            self._online = online
        return self._sum(self._of_bus, bus_powers.real), *commanded, live_w, stored_w, upset_w

    def _sum(self, zones: Indices, values: Floats) -> Floats:
        return np.bincount(zones, values, len(self._zeros)).astype(float, copy=False)
