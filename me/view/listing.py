"""A long list of things with their figures, which the page filters, sorts and shows a page at a time."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Floats
from me.clock import UNIX_TIME_ABOVE
from me.phrases import iso
from me.view.paging import Page, page_of

_DECIMALS = {"_w": 0, "_var": 0, "_wh": 0, "_va": 0, "_pu": 4, "_c": 1, "soc": 3, "loading": 3}
_TIMES = ("departs", "begins", "ends", "last heard")


class Shown(NamedTuple):
    """One page of a listing, as text."""

    page: Page
    numbers: list[str]  # the columns that it can be sorted by
    texts: list[str]
    rows: list[dict[str, Any]]


@dataclass
class Listing:
    """`texts` gives further columns for the rows at some positions, so that only one page of them is worked out."""

    title: str  # of the first column
    names: Sequence[str]
    numbers: Mapping[str, Floats] = field(default_factory=dict)
    texts: Callable[[list[int]], Mapping[str, Sequence[Any]]] = lambda _: {}
    words: Sequence[str] | None = None  # for each row, what the filter looks at beside its name
    finds: str = ""  # the kind of thing that a click on a name looks up
    note: str = ""

    def show(self, wanted: str, sort: str, number: int) -> Shown:
        """`sort` is a column, with a minus before it for the largest first. Empty values are last."""
        positions: Any = range(len(self.names))
        if words := wanted.lower().split():
            lines = map(" ".join, zip(self.names, self.words, strict=True)) if self.words else self.names
            positions = [at for at, line in enumerate(map(str.lower, lines)) if all(word in line for word in words)]
        if (key := self.numbers.get(sort.removeprefix("-"))) is not None:
            positions = np.array(positions, dtype=int)
            positions = positions[np.argsort(key[positions] * (-1 if sort[0] == "-" else 1), kind="stable")].tolist()
        page = page_of(positions, number)
        numbers = {name: each for name, each in self.numbers.items() if not np.isnan(each[page.positions]).all()}
        texts = {name: each for name, each in self.texts(page.positions).items() if any(each)}
        rows = [
            {"name": self.names[at], "texts": [each[row] for each in texts.values()]}
            | {"numbers": [figure(name, each[at]) for name, each in numbers.items()]}
            for row, at in enumerate(page.positions)
        ]
        return Shown(page, list(numbers), list(texts), rows)


def figure(name: str, value: Any) -> str:
    """A field's value, with as many decimals as its unit deserves."""
    if isinstance(value, bool | np.bool_):
        return str(bool(value)).lower()
    if isinstance(value, list | tuple):
        return f"[{', '.join(figure('', each) for each in value)}]"
    if isinstance(value, dict):
        return f"({', '.join(f'{key} {figure(name, each)}' for key, each in value.items())})"
    if not isinstance(value, int | float | np.number):
        return "null" if value is None else str(value)
    if math.isnan(value := float(value)):
        return ""
    if name in _TIMES and UNIX_TIME_ABOVE < value < 100 * UNIX_TIME_ABOVE:
        return iso(value)
    decimals = next((decimals for end, decimals in _DECIMALS.items() if name.endswith(end)), None)
    return f"{value:,.7g}" if decimals is None else f"{round(value, decimals) + 0:,.{decimals}f}"
