"""Each customer's net meter."""

import numpy as np

from me.arrays import Complexes, Summer
from me.model.der_ems import buses_of
from me.record.site import SiteModel


class CustomerMeter:
    """The sum of each customer's loads and of the DERs behind its meter, in the rows of the `customers` table."""

    def __init__(self, site: SiteModel) -> None:
        customers = site.feeder.customers
        nobody = len(customers)  # a last row, for the DERs that have no customer
        rows = [customers.rows.get(site.der_customers.get(der, ""), nobody) for der in site.ders]
        self._by_customer = Summer(np.array(rows, dtype=np.intp), nobody + 1)
        owners: dict[str, set[int]] = {bus: set() for bus in buses_of(site.ders.values())}
        for der_em, row in zip(site.ders.values(), rows, strict=True):
            owners[der_em.bus].add(row)
        whole = [(bus, *rows) for bus, rows in enumerate(owners.values()) if len(rows) == 1]
        self._whole_buses, self._their_owners = np.array(whole, dtype=np.intp).reshape(-1, 2).T
        self._latest: tuple[Complexes, Complexes, Complexes] | None = None

    def net(self, loads: Complexes, ders: Complexes, der_buses: Complexes | None = None) -> Complexes:
        """Where DERs share a measurement, their bus's total serves a customer that owns all of them.

        The same arrays give the very same answer, so a step's meters are worked out once, whoever reads them.
        """
        if der_buses is None and (latest := self._latest) and latest[0] is loads and latest[1] is ders:
            return latest[2]
        of_ders = self._by_customer(ders)
        if der_buses is not None:
            of_ders[self._their_owners] = der_buses[self._whole_buses]
        net = loads + of_ders[:-1]
        self._latest = (loads, ders, net) if der_buses is None else None
        return net
