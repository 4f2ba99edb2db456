"""The feeder's linear model, as a DERMS asks for it."""

import threading
from collections.abc import Sequence

import numpy as np

from me.derms.views import LinearModel
from me.edm.interface import Study
from me.errors import InputError
from me.record.site import SiteModel

MOST_ENTRIES = 25_000_000  # of one matrix: 200 MB


class LinearModels:
    """The maker of linear models, for one request at a time."""

    def __init__(self, study: Study, site: SiteModel) -> None:
        self._study, self._site = study, site
        self._one_at_a_time = threading.Lock()

    def __call__(self, at: str | Sequence[str] | None = None) -> LinearModel:
        """For the nodes at some locations. Left out, they are those of the buses that have a DER."""
        from me.edm.embedded.linear_model import linear_model

        feeder, der_ems = self._site.feeder, list(self._site.ders.values())
        if at is None:
            buses = {der_em.bus for der_em in der_ems}
            rows = np.flatnonzero([node.bus in buses for node in feeder.nodes])
        else:
            rows = np.flatnonzero(self._site.locator.nodes_at([at] if isinstance(at, str) else at, "linear_model"))
        points = len({(der_em.bus, der_em.phases) for der_em in der_ems})
        if len(rows) * points > MOST_ENTRIES:
            raise InputError(
                f"linear_model: {len(rows):,} nodes by {points:,} connection points are more than {MOST_ENTRIES:,} "
                "entries. Ask for fewer nodes, or put the DERs on fewer buses."
            )
        with self._one_at_a_time:
            model = linear_model(self._study, der_ems, rows)
        return LinearModel(
            nodes=[list(feeder.nodes[row]) for row in rows.tolist()],
            phases=list(feeder.head_phases),
            columns=model.column_of,
            voltage_pu=model.voltage_pu,
            voltage_pu_per_w=model.voltage_change[0],
            voltage_pu_per_var=model.voltage_change[1],
            head_p_w=model.head_p_w,
            head_w_per_w=model.head_change[0],
            head_w_per_var=model.head_change[1],
        )
