"""One page of a long list."""

from collections.abc import Sequence
from typing import NamedTuple

ROWS = 25


class Page(NamedTuple):
    """The positions on it, its number from 0, and how many there are on all pages."""

    positions: list[int]
    number: int
    total: int

    @property
    def first(self) -> int:
        return self.number * ROWS

    @property
    def is_last(self) -> bool:
        return self.first + ROWS >= self.total


def page_of(positions: Sequence[int], number: int) -> Page:
    """A number past the end gives the last page."""
    number = min(number, max(len(positions) - 1, 0) // ROWS)
    return Page(list(positions[number * ROWS : (number + 1) * ROWS]), number, len(positions))
