"""The NumPy array types in signatures, and choices and sums over them."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]  # W + j·var, volts or amperes
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]

EMPTY = complex(np.nan, np.nan)  # a phasor or power that was not computed


def either(flags: Flags, if_set: Floats, if_not: Floats) -> Floats:
    """As `np.where`, which is slow. Where the flags are all alike, as a fleet's often are, it is no copy."""
    if not (count := np.count_nonzero(flags)):
        return if_not
    return if_set if count == flags.size else np.where(flags, if_set, if_not)


class Summer:
    """Adds up powers by bin, such as those of DERs by bus."""

    def __init__(self, bins: Indices, count: int) -> None:
        # P and Q lie side by side in memory, so one pass over them as real numbers sums both.
        self._bins, self._count = (2 * bins[:, None] + [0, 1]).ravel(), 2 * count

    def __call__(self, powers: Complexes) -> Complexes:
        parts = np.ascontiguousarray(powers, dtype=complex).view(float)
        return np.bincount(self._bins, parts, self._count).astype(float, copy=False).view(complex)
