"""Long series, thinned so that every extreme stays."""

import html
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from me.arrays import Floats
from me.phrases import printable

Trace = dict[str, Any]

_AROUND = 20  # values that are kept on each side of a moment


class Thinned:
    """A series that keeps, of each stretch of time, the lowest value, the highest and a gap, each at its moment."""

    def __init__(self, start: float, end: float, stretches: int, keep: Sequence[float] = ()) -> None:
        """Around each of the moments `keep`, it keeps every value."""
        self._keep = np.array(keep, dtype=float)
        self._start, self._stretch_s = start, max(end - start, 1e-6) / stretches
        self._times, self._values, self._tags = np.empty(0), np.empty(0), np.empty(0, dtype=int)

    def add(self, times: Floats, values: Floats, tags: Any = 0) -> "Thinned":
        """`tags` says where each value was found, such as its node."""
        tags = np.concatenate([self._tags, np.broadcast_to(tags, times.shape)])
        times, values = np.concatenate([self._times, times]), np.concatenate([self._values, values])
        stretch = ((times - self._start) // self._stretch_s).astype(int)
        firsts = np.flatnonzero(np.diff(stretch, prepend=-np.inf))
        empty = np.isnan(values)
        lowest, highest, gaps = (np.lexsort((key, stretch))[firsts] for key in (values, -values, ~empty))  # NaN is last
        ends = np.arange(len(times))
        near = (ends[max(row - _AROUND, 0) : row + _AROUND] for row in np.searchsorted(times, self._keep).tolist())
        rows = np.unique(np.concatenate([lowest, highest, gaps[empty[gaps]], ends[:1], ends[-1:], *near]))
        self._times, self._values, self._tags = times[rows], values[rows], tags[rows]
        return self

    def trace(self, name: str, scale: float = 1, labels: Any = None, **style: Any) -> Trace:
        values = [None if math.isnan(value) else float(f"{value * scale:.7g}") for value in self._values.tolist()]
        trace = {"name": text(name), "t": np.round(self._times - self._start, 3).tolist(), "y": values}
        if labels:
            trace["text"] = [text(labels[tag]) for tag in self._tags.tolist()]
        return trace | style

    @property
    def points(self) -> tuple[Floats, Floats]:
        return self._times, self._values

    @property
    def has_values(self) -> bool:
        return not np.isnan(self._values).all()


def text(name: str) -> str:
    """Plotly reads markup in names, and templates in hover text."""
    return html.escape(printable(name[:80]), quote=False).replace("%{", "%&#123;")
