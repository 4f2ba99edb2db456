"""An inverter's curves, as data. Reactive power has ME's sign, which is the opposite of IEEE 1547's."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Floats
from me.phrases import number, quote

Curve = tuple[tuple[float, float], ...]  # its points. It is straight between them, and level beyond its ends.

MOST_POINTS = 20


class Axis(NamedTuple):
    """What one coordinate of a curve's points is, and its range."""

    meaning: str
    low: float
    high: float


@dataclass(frozen=True)
class CurveKind:
    """One of an inverter's functions that follows a curve."""

    x: Axis
    y: Axis
    default: Curve  # that of IEEE 1547-2018 for category B

    def curve(self, given: Any) -> Curve:
        """From a list of points, in any order. Raises ValueError, with a sentence."""
        form = f"Write a list of points [{self.x.meaning}, {self.y.meaning}], as in {[*map(list, self.default)]}."
        given = given.tolist() if isinstance(given, np.ndarray) else given
        if not (isinstance(given, list | tuple) and all(map(_is_point, given))):
            raise ValueError(f"{quote(given)} is not a curve. {form}")
        for axis, value in (pair for point in given for pair in zip((self.x, self.y), point, strict=True)):
            if not axis.low <= value <= axis.high:
                span = f"{number(axis.low)} to {number(axis.high)}"
                raise ValueError(f"the curve has {quote(value)} as a {axis.meaning}, which runs from {span}. {form}")
        points = sorted({(float(x) + 0, float(y) + 0) for x, y in given})
        if not 2 <= len(points) <= MOST_POINTS:
            raise ValueError(f"a curve has 2 to {MOST_POINTS} different points, and this one has {len(points):,}.")
        for (x, y), (next_x, next_y) in pairwise(points):
            if x == next_x:
                raise ValueError(
                    f"the curve is not a function, since it has two values at {number(x)}: {number(y)} and "
                    f"{number(next_y)}. Move one of the two points, or remove it."
                )
        return tuple(points)


def _is_point(given: Any) -> bool:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    return is_pair and all(isinstance(each, Real) and not isinstance(each, bool) for each in given)


_VOLTAGE = Axis("voltage in pu", 0, 2)
_REACTIVE = Axis("share of the rated VA drawn as var", -1, 1)
VOLT_VAR = CurveKind(_VOLTAGE, _REACTIVE, ((0.92, -0.44), (0.98, 0.0), (1.02, 0.0), (1.08, 0.44)))
VOLT_WATT = CurveKind(_VOLTAGE, Axis("share of the rated W that may be fed in", -1, 1), ((1.06, 1.0), (1.1, 0.0)))
WATT_VAR = CurveKind(
    Axis("share of the rated W drawn", -1, 1), _REACTIVE, ((-1.0, 0.44), (-0.5, 0.0), (0.5, 0.0), (1.0, -0.44))
)


def value_at(curve: Curve, x: Floats | float) -> Floats:
    xs, ys = np.transpose(curve)
    return np.asarray(np.interp(x, xs, ys))


def pushes_voltage_away(volt_var: Curve) -> bool:
    """Whether it feeds in more var as the voltage rises, as a curve does that was written with IEEE 1547's sign."""
    return volt_var[-1][1] < volt_var[0][1]


class Curves(NamedTuple):
    """A curve, or none, for each of some DERs."""

    known: Sequence[Curve]
    chosen: Floats  # for each DER, its place in `known`, or NaN

    def __call__(self, x: Floats) -> Floats:
        """With NaN for a DER that has no curve."""
        values = np.full(len(self.chosen), np.nan)
        for place in np.unique(self.chosen[~np.isnan(self.chosen)]).tolist():
            rows = self.chosen == place
            values[rows] = value_at(self.known[int(place)], x[rows])
        return values
