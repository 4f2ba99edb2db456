"""Fleets whose owners can be paid to supply power, or to put off their use of it."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from me.inputs.fleets.fleet import Fleet, NotNegative
from me.inputs.source import SourceContext


@dataclass(kw_only=True, eq=False)
class PricedFleet(Fleet):
    """A fleet with its owners' terms. They go on the nameplate, for the DERMS and the settlement alike."""

    price_per_mwh: NotNegative | None = None
    rise_per_mwh: NotNegative = (0, 0)
    max_uses: Annotated[int, Field(ge=0, le=10**9)] | None = None

    def prepare(self, context: SourceContext) -> None:
        super().prepare(context)
        if self.price_per_mwh:
            self._nameplate |= {key: self._each(key) for key in ("price_per_mwh", "rise_per_mwh")}
        else:
            self._require(not self.rise_per_mwh[1], "rise_per_mwh has no price to rise from. Add price_per_mwh.")
        if self.max_uses is not None:
            self._nameplate["max_uses"] = np.full(self.count, float(self.max_uses))
