"""Proportionally fair shares of several scarce things (Kelly, Maulloo and Tan 1998)."""

import numpy as np
from scipy.optimize import minimize

from me.arrays import Floats

_FILL = 0.999  # of each room, so that the solver's own error seldom makes every share be scaled back


def fair_shares(uses: Floats, room: Floats, most: Floats) -> Floats:
    """The shares x with the largest product, such that uses @ x <= room and x <= most.

    `uses` is 0 or more, and `room` is more than 0. Each row that binds has a price, and a share is the inverse of what
    a unit of it costs. Few rows bind, so the fullest is added to those with a price until none is overfull.
    """
    shares, rows, prices = most, list[int](), np.empty(0)
    while (full := uses @ shares.astype(uses.dtype) / room).max(initial=0) > 1:
        if (fullest := int(full.argmax())) in rows:
            return np.asarray(shares / full[fullest])
        rows.append(fullest)
        priced = uses[rows] * most / (_FILL * room[rows, None])
        start, bounds = np.append(prices, 1), [(0, None)] * len(rows)
        prices = minimize(_dual, start, (priced,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-10).x
        shares = most / np.maximum(prices @ priced, 1)
    return shares


def _dual(prices: Floats, priced: Floats) -> tuple[float, Floats]:
    """Lagrange's dual function and its slope, for shares of `most` and rooms of 1."""
    shares = 1 / np.maximum(prices @ priced, 1)
    spare = 1 - priced @ shares
    return float(np.log(shares).sum() + prices @ spare), spare
