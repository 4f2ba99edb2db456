"""Loads whose power ME sets itself: those that stand for DER-EMs, and those that follow meter data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from dss import SetterFlags

from me.arrays import Complexes

_NO_GROWTH = "me_no_growth"


def unscaled(engine: Any) -> str:
    """The properties that keep scaling from a Load. `status=fixed` stops LoadMult and shapes, but not growth."""
    if _NO_GROWTH not in engine.GrowthShape.Name:
        engine.Command(f"new growthshape.{_NO_GROWTH} npts=1 year=[0] mult=[1]")
    return f"status=fixed growth={_NO_GROWTH}"


class DrivenLoads:
    """Some Loads and their powers. OpenDSS is told only when it needs them, since that costs as much as a solve."""

    def __init__(self, engine: Any, rows: Sequence[int]) -> None:
        """`rows` are places among the engine's Loads."""
        self.rows = np.array(rows, dtype=np.intp)
        self.batch = engine.Load.batch(idx=list(rows))
        self.powers: Complexes = np.zeros(len(rows), dtype=complex)  # replace the array, and never change it
        self._handed_over = self.powers

    def hand_over(self) -> None:
        """Without rebuilding the Y matrix."""
        if self.powers is not self._handed_over:
            # Always both, and kW first: setting kW rescales kvar, and from 0 kW it makes it NaN.
            self.batch._set_kW(self.powers.real / 1e3, SetterFlags.AvoidFullRecalc)  # noqa: SLF001 - for the flags
            self.batch._set_kvar(self.powers.imag / 1e3, SetterFlags.AvoidFullRecalc)  # noqa: SLF001 - for the flags
            self._handed_over = self.powers
