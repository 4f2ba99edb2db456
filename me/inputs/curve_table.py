"""How a column of numbers holds curves: as places in a table."""

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from me.arrays import Floats
from me.devices.curves import VOLT_VAR, VOLT_WATT, WATT_VAR, Curve

CURVES = {"volt_var": VOLT_VAR, "watt_var": WATT_VAR, "volt_watt": VOLT_WATT}  # by the key of a command

_SPARE_PLACES = 256


class CurveTable:
    """Curves, each at one place. A place is reused once no column of `in_use` points to it."""

    def __init__(self, in_use: Callable[[], Iterable[Floats]] | None = None) -> None:
        self.curves: list[Curve] = []
        self._in_use = in_use
        self._places: dict[Curve, int] = {}
        self._free: list[int] = []
        self._tidy_above = _SPARE_PLACES

    def place(self, curve: Curve) -> int:
        if curve not in self._places:
            if not self._free:
                self._free.append(len(self.curves))
                self.curves.append(curve)
            self._places[curve] = self._free.pop()
            self.curves[self._places[curve]] = curve
        return self._places[curve]

    def adopt(self, columns: Mapping[str, Floats], curves: Sequence[Curve]) -> Mapping[str, Floats]:
        """Columns that point into `curves`, as columns that point into this table."""
        if not curves:
            return columns
        places = np.array([*map(self.place, curves), np.nan])
        moved = {name: places[np.nan_to_num(columns[name], nan=-1).astype(int)] for name in CURVES if name in columns}
        return {**columns, **moved}

    def excerpt(self, columns: Mapping[str, Floats]) -> tuple[Mapping[str, Floats], Sequence[Curve]]:
        """The reverse of `adopt`: the columns, with a list of just their own curves."""
        used = _places_in(columns[name] for name in CURVES if name in columns)
        moved = {
            name: np.where(np.isnan(columns[name]), np.nan, np.searchsorted(used, columns[name]))
            for name in CURVES
            if name in columns
        }
        return {**columns, **moved}, [self.curves[int(place)] for place in used.tolist()]

    def tidy(self) -> None:
        """Call it only while `in_use` gives every column that points into the table."""
        if self._in_use and len(self._places) > self._tidy_above:
            used = set(_places_in(self._in_use()).tolist())
            self._free += [place for place in self._places.values() if place not in used]
            self._places = {curve: place for curve, place in self._places.items() if place in used}
            self._tidy_above = 2 * len(used) + _SPARE_PLACES


def _places_in(columns: Iterable[Floats]) -> Floats:
    places = np.concatenate([np.empty(0), *map(np.ravel, columns)])
    return np.unique(places[~np.isnan(places)])
