"""Who can feed into the grid, as the grid operator knows them."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from me.arrays import Complexes, Floats
from me.grid_operator.customer_meter import CustomerMeter
from me.grid_operator.rules.rule import ServiceArea

_HOME_W = 15_000.0  # about the most that a home draws


class Readings(NamedTuple):
    """The meters at one time. A load includes heaters and chargers."""

    export_w: Floats  # of each exporter
    load_w: Floats
    all_loads_w: Floats  # of every customer of the feeder; NaN where it is not measured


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
        self.rating_w = np.bincount(columns, rating_w[feeding]).astype(float)
        self.curtailable_w = np.bincount(columns, (rating_w * area.curtailable)[feeding]).astype(float)
        # The part that each DER has in each export.
        self.shares = csc_array(
            (rating_w[feeding] / self.rating_w[columns], (feeding, columns)), shape=(len(meters), len(self._rows))
        )

    def read(self, loads: Complexes, ders: Complexes, der_buses: Complexes | None = None) -> Readings:
        """Loads that are not measured count as steady, and so does most of a large customer's load."""
        all_loads_w = self._meter.net(loads, np.where(self._only_draws, np.nan_to_num(ders), 0)).real
        drawn = np.concatenate([self._meter.net(np.nan_to_num(loads), ders, der_buses), ders])[self._rows]
        load_w = np.nan_to_num(np.concatenate([all_loads_w, np.zeros(len(ders))])[self._rows])
        steady_w = np.maximum(load_w - np.maximum(2 * self.rating_w, _HOME_W), 0)
        return Readings(steady_w - np.nan_to_num(drawn.real), load_w - steady_w, all_loads_w)
