"""Proportionally fair shares of several scarce things (Kelly, Maulloo and Tan 1998)."""

import numpy as np
from scipy.optimize import minimize

from me.arrays import Floats

_FILL = 0.999  # of each room, so that the solver's own error seldom makes every share be scaled back


class FairShares:
    """The shares x with the largest product, such that uses @ x <= room and x <= most. `uses` is 0 or more.

    Each row that binds has a price, and a share is the inverse of what a unit of it costs. Few rows bind, so the
    fullest is added to those with a price until none is overfull. Each call begins with the prices of the last.
    """

    def __init__(self, uses: Floats) -> None:
        self._uses = uses
        self._prices: dict[int, float] = {}  # by row

    def __call__(self, room: Floats, most: Floats) -> Floats:
        """Each room is more than 0."""
        self._prices = {row: price for row, price in self._prices.items() if price}
        while (full := self._uses @ (shares := self._priced(room, most)) / room).max(initial=0) > 1:
            if (fullest := int(full.argmax())) in self._prices:
                return np.asarray(shares / full[fullest])
            self._prices[fullest] = 1
        return shares

    def _priced(self, room: Floats, most: Floats) -> Floats:
        if not (rows := list(self._prices)):
            return most
        priced = self._uses[rows] * most / (_FILL * room[rows, None])
        start, bounds = list(self._prices.values()), [(0, None)] * len(rows)
        prices = minimize(_dual, start, (priced,), "L-BFGS-B", jac=True, bounds=bounds, tol=1e-10).x
        self._prices = dict(zip(rows, prices.tolist(), strict=True))
        return np.asarray(most / np.maximum(prices @ priced, 1))


def _dual(prices: Floats, priced: Floats) -> tuple[float, Floats]:
    """Lagrange's dual function and its slope, for shares of `most` and rooms of 1."""
    shares = 1 / np.maximum(prices @ priced, 1)
    spare = 1 - priced @ shares
    return float(np.log(shares).sum() + prices @ spare), spare
