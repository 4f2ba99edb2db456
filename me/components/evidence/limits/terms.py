"""How closely and how soon a limit must be kept."""

from typing import NamedTuple

import numpy as np

from me.arrays import Floats

_USUAL_SHARE = 0.03  # of the limit
_LEAST_W = 50.0
_LEAST_OF_RATING, _MOST_OF_RATING = 0.005, 0.05


class LimitTerms(NamedTuple):
    """The keys of a `service` check that the evidence depends on."""

    tolerance: float | None = None
    response_time_s: float = 30.0
    recovery_time_s: float = 30.0

    @property
    def label(self) -> str:
        """Tells the rows of one check from those of another."""
        return " ".join("default" if value is None else repr(float(value)) for value in self)

    @classmethod
    def from_label(cls, label: str) -> "LimitTerms":
        tolerance, *times_s = label.split()
        return cls(None if tolerance == "default" else float(tolerance), *map(float, times_s))

    def margin_w(self, limit_w: Floats, rated_w: Floats) -> Floats:
        """How far past a limit still counts as within it. `rated_w` is of the DERs that are to keep it.

        By default it is small beside them too, or a limit on a large flow would ask nothing of a small fleet.
        """
        if self.tolerance is None:
            share_w = np.minimum(_USUAL_SHARE * np.abs(limit_w), _MOST_OF_RATING * rated_w)
        else:
            share_w = self.tolerance * np.abs(limit_w)
        return np.maximum(share_w, np.maximum(_LEAST_OF_RATING * rated_w, _LEAST_W))
