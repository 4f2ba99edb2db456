"""A rule on the loading of lines and transformers."""

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from me.errors import InputError
from me.files.settings import Locations
from me.grid_operator.rules.rule import Concern, GridState, Rule, ServiceArea

_LEAST_SHARE = 0.02  # of a group's power that must flow through a branch, or the group is not behind it
_LEAST_POWER_FACTOR = 0.5  # below this, real power is no remedy, and a service is sized as if it were this


@dataclass(kw_only=True)
class Loading(Rule):
    """A rule on the loadings. An element is the concern of the group that best relieves its phases, or each phase."""

    max_loading: Annotated[float, Field(gt=0)] = 1.0
    elements: Locations | None = None
    group: str | None = None
    hysteresis: Annotated[float, Field(ge=0)] = 0.05

    def review_scenario(self, area: ServiceArea, place: str) -> None:
        rows = area.rows_for(self.group, place)
        shares = area.sensitivity.branch_p_w[rows]
        _, elements = np.unique([branch.element for branch in area.site.feeder.branches], return_inverse=True)
        least = np.full((elements.max(initial=0) + 1, len(rows)), np.inf)
        np.minimum.at(least, elements, np.abs(shares).T)
        least = least[elements].T
        owners = np.where(least.max(axis=0) > _LEAST_SHARE, least.argmax(axis=0), np.abs(shares).argmax(axis=0))
        self._branches, self._shares = area.site.feeder.branches, shares[owners, np.arange(len(owners))]
        watched = area.site.feeder.rated_branches(self.elements, place) & (np.abs(self._shares) > _LEAST_SHARE)
        if not watched.any():
            raise InputError(f"{place}: no group has DERs behind these elements. Name others, or move DERs.")
        self._watched = {area.groups[row]: np.flatnonzero(watched & (owners == n)) for n, row in enumerate(rows)}

    def assess(self, grid: GridState) -> list[Concern]:
        concerns = []
        powers, loading = grid.branch_powers, grid.branch_loading
        for group, rows in self._watched.items():
            toward_group = powers.real[rows] * self._shares[rows] >= 0
            for direction, flowing in ((-1, toward_group), (1, ~toward_group)):
                among = rows[flowing & (loading[rows] > 0)]
                if len(among):
                    row = among[loading[among].argmax()]
                    branch, apparent_va = self._branches[row], abs(powers[row])
                    rated_w = apparent_va / loading[row] / max(abs(powers[row].real) / apparent_va, _LEAST_POWER_FACTOR)
                    cause = f"{branch.element} is at {loading[row]:.0%} of its rating on phase {branch.phase}"
                    w_per_unit = direction * rated_w / abs(self._shares[row])
                    concerns.append(Concern(group, loading[row] - self.max_loading, w_per_unit, cause))
        return concerns
