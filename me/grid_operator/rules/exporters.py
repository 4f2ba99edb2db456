"""Who can feed into the grid, as the grid operator knows them."""

import numpy as np
from scipy.sparse import csc_array

from me.arrays import Complexes, Floats
from me.grid_operator.customer_meter import CustomerMeter
from me.grid_operator.rules.rule import ServiceArea

_HOME_W = 15_000.0  # about the most that a home draws


class Exporters:
    """The customers whose DERs can feed in, and after them each such DER that is behind no customer's meter."""

    def __init__(self, area: ServiceArea) -> None:
        site, rating_w = area.site, area.export_rating_w
        everyone, feeding = site.feeder.customers, np.flatnonzero(rating_w)
        meters = [
            everyone.rows.get(site.der_customers.get(der, ""), len(everyone) + n) for n, der in enumerate(site.ders)
        ]
        self._meter, self._only_draws = CustomerMeter(site), rating_w == 0
        self._rows, columns = np.unique(np.array(meters, dtype=np.intp)[feeding], return_inverse=True)
        self.customers = [everyone[row] for row in self._rows if row < len(everyone)]
        self.rating_w = np.bincount(columns, rating_w[feeding], len(self._rows))
        # The part that each DER has in each export.
        self.shares = csc_array(
            (rating_w[feeding] / self.rating_w[columns], (feeding, columns)), shape=(len(meters), len(self._rows))
        )

    def export_w(self, loads: Complexes, ders: Complexes, der_buses: Complexes | None = None) -> Floats:
        """At each meter. Loads that are not measured count as steady, and so does most of a large customer's load."""
        drawn = np.concatenate([self._meter.net(np.nan_to_num(loads), ders, der_buses), ders])[self._rows]
        return np.asarray(np.maximum(-np.nan_to_num(drawn.real), -np.maximum(2 * self.rating_w, _HOME_W)))

    def loads_w(self, loads: Complexes, ders: Complexes) -> Floats:
        """What every customer of the feeder draws, with its heaters and chargers."""
        return self._meter.net(loads, np.where(self._only_draws, ders, 0)).real
