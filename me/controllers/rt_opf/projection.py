"""The nearest powers that DERs can give (the projection of eq. 5). A power is P + j·Q, in any one unit and sign."""

from typing import NamedTuple

import numpy as np

from me.arrays import Complexes, Floats, Indices

_HALVINGS = 50


class Region(NamedTuple):
    """The P-Q capability region of each DER.

    Each has a range of P. A DER with a `rating` above 0 may also give Q, within the circle of that radius.
    """

    low: Floats
    high: Floats
    rating: Floats


def project(wanted: Complexes, region: Region) -> Complexes:
    """Where both the circle and the range bind, the nearest point is their corner. This finds that too."""
    low, high, rating = region
    size = np.abs(wanted)
    shrink = np.divide(rating, size, out=np.ones(len(size)), where=(size > rating) & (rating > 0))
    nearest = np.empty(len(size), dtype=complex)
    p = nearest.real = np.minimum(np.maximum(wanted.real * shrink, low), high)
    room = np.sqrt(np.maximum(rating * rating - p * p, 0))
    nearest.imag = np.minimum(np.maximum(wanted.imag, -room), room)
    return nearest


def project_homes(wanted: Complexes, region: Region, home: Indices, limit: float, steps: Floats) -> Complexes:
    """As `project`, with the P of each home's DERs together within ±`limit`, or as near as their ranges allow.

    Distance is weighed by 1 / step size, so that the point at which eq. 5 rests does not depend on the step sizes.
    A home's P then falls steadily with one multiplier, which is found by halving.
    """
    powers = project(wanted, region)
    total = np.bincount(home, powers.real)
    side = np.sign(total) * (np.abs(total) > limit)
    ders = np.flatnonzero(side[home])
    if not len(ders):
        return powers
    over, home = np.unique(home[ders], return_inverse=True)
    side, wanted, region = side[over], wanted[ders], Region(*(each[ders] for each in region))
    push = side[home] * steps[ders]

    def is_over(multiplier: Floats) -> Floats:
        return np.asarray(side * np.bincount(home, project(wanted - push * multiplier[home], region).real) > limit)

    reach = (np.abs(wanted) + np.abs(region.low) + np.abs(region.high)) / steps[ders]
    too_little, enough = np.zeros(len(over)), np.bincount(home, reach).astype(float)
    enough = np.where(is_over(enough), enough * 1e6, enough)  # along a circle, P nears its end only slowly
    for _ in range(_HALVINGS):
        middle = (too_little + enough) / 2
        still = is_over(middle)
        too_little, enough = np.where(still, middle, too_little), np.where(still, enough, middle)
    powers[ders] = project(wanted - push * enough[home], region)
    return powers
