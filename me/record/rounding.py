"""The precision to which the large tables keep their numbers."""

from dataclasses import dataclass

import numpy as np

from me.arrays import Floats
from me.fields import Column

_RESAVED = 0.1  # of a step: how far a value may have moved when a file was saved again with fewer digits
_NO_COINCIDENCE = 10  # so many values do not all lie that near a step by chance


@dataclass(frozen=True, kw_only=True)
class RoundedColumn(Column):
    """A column that is kept as multiples of a power of two. Their last bytes are zero, so they pack well.

    With `decimals`, a value keeps its side of every number but 0 that has so many, and stays if it is such a number.
    So rounding never decides whether it is within a limit. That may move it by a whole step, and else by half of one.
    """

    bits: int  # after the binary point
    decimals: int | None = None

    @property
    def step(self) -> float:
        return 2.0**-self.bits

    @property
    def most_apart(self) -> float:
        """How much further apart rounding can take two values."""
        return self.step * (1 if self.decimals is None else 2)

    def rounded(self, values: Floats) -> Floats:
        shift = 1.5 * 2.0**52 * self.step  # the last bit of a sum with it is one step
        rounded = values + shift
        rounded -= shift
        if self.decimals is not None:
            self._keep_sides(values, rounded, 10.0**self.decimals)
        return rounded

    def has_rounded(self, values: Floats) -> bool:
        """Whether they come from such a column. Numbers that someone typed, as 1500, do not use its last bit."""
        values = np.unique(values[np.isfinite(values)])
        rounded = self.rounded(values)
        slack = _RESAVED * self.step if len(values) >= _NO_COINCIDENCE else 0
        return bool((np.abs(rounded) / self.step % 2 == 1).any() and (np.abs(rounded - values) <= slack).all())

    def keeps_side_of(self, limit: float) -> bool:
        return self.decimals is not None and round(limit, self.decimals) == limit

    def _keep_sides(self, values: Floats, rounded: Floats, scale: float) -> None:
        marks = values * scale
        np.rint(marks, out=marks)
        marks /= scale
        near = np.flatnonzero(((marks <= values) & (marks >= rounded)) | ((marks >= values) & (marks <= rounded)))
        values, marks = values[near], marks[near]
        moved = rounded[near] + np.where(values > marks, self.step, -self.step) * (marks != 0)
        rounded[near] = np.where(values == marks, marks + 0, moved)
