"""The values that a search may try: round numbers, no further apart than its precision."""

import math
from dataclasses import dataclass


def plain(value: float) -> float:
    """Without the dust of binary arithmetic, and an int if it is whole, as a key that counts things needs."""
    value = float(f"{value:.14g}")
    return int(value) if value.is_integer() and abs(value) < 1e15 else value


def round_down(value: float) -> float:
    """To 1, 2 or 5 times a power of ten."""
    decade = 10.0 ** math.floor(math.log10(value) + 1e-9)
    return plain(max(digit for digit in (1, 2, 5) if digit * decade <= value * (1 + 1e-8)) * decade)


@dataclass(frozen=True)
class Scale:
    """The range and resolution of the values that a limit search may try."""

    low: float
    high: float
    precision: float
    relative: bool = False  # the precision is a share of the value
    log: bool = False  # probes are spread by factors
    unit: float | None = None  # of which the key takes only whole multiples

    def spread(self, count: int) -> list[float]:
        """Both ends, and values evenly between."""
        inner = (self._at(self.low, self.high, index / (count - 1)) for index in range(1, count - 1))
        return sorted({self.low, self.high} | {value for value in inner if self.low < value < self.high})

    def between(self, lower: float, upper: float) -> float | None:
        """The next value of a bisection, or None if the two are close enough."""
        if upper - lower <= self._allowed(lower) * (1 + 1e-9):
            return None
        middles = self._at(lower, upper, 0.5), self._rounded((lower + upper) / 2)
        return next((middle for middle in middles if lower < middle < upper), None)

    def finest(self) -> list[float]:
        """Two values side by side. A key that takes only multiples of something larger refuses one of them."""
        step = self._step(self.low)
        first = math.floor(self.low / step + 1e-9) + 1
        return [value for value in (plain(first * step), plain((first + 1) * step)) if value < self.high]

    def halvings(self, count: int) -> int:
        """About how many follow a spread of `count` values."""
        lower, upper = self.spread(count)[:2]
        return max(math.ceil(math.log2((upper - lower) / self._step(lower))), 0)

    def _at(self, lower: float, upper: float, share: float) -> float:
        return self._rounded(lower * (upper / lower) ** share if self.log else lower + (upper - lower) * share)

    def _rounded(self, value: float) -> float:
        step = self._step(value)
        return plain(round(value / step) * step)

    def _allowed(self, value: float) -> float:
        return self.precision * value if self.relative else self.precision

    def _step(self, value: float) -> float:
        step = round_down(self._allowed(value)) if self.relative else self.precision
        return max(math.floor(step / self.unit + 1e-9), 1) * self.unit if self.unit else step
