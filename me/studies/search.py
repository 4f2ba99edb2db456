"""The search for the value at which the checks begin to fail."""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from me.phrases import count, some
from me.studies.scale import Scale

Passes = bool | None  # None: errors leave it open


@dataclass(frozen=True)
class SearchResult:
    """The result of a limit search: the values between which the checks begin to fail, or why there are none."""

    outcome: Literal["found", "all_pass", "all_fail", "not_monotonic", "error"]
    reason: str
    limit: float | None = None  # the last value that passes
    fails_at: float | None = None  # the first that fails


def search(scale: Scale, probes: int, judge: Callable[[Sequence[float]], Sequence[Passes]]) -> SearchResult:
    """Probe the whole range first, since a bisection alone finds some edge of any pattern and never sees a second.

    The values depend on the verdicts alone, so that a search is the same on any number of workers.
    """
    known: dict[float, Passes] = {}
    values = scale.spread(probes)
    while values:
        known |= zip(values, judge(values), strict=True)
        edges = _edges(known)
        middle = scale.between(*edges[0]) if len(edges) == 1 and None not in known.values() else None
        values = [] if middle is None else [middle]
    return _result(dict(sorted(known.items())))


def _edges(known: Mapping[float, Passes]) -> list[tuple[float, float]]:
    return [(lower, upper) for lower, upper in itertools.pairwise(sorted(known)) if known[lower] != known[upper]]


def _result(known: Mapping[float, Passes]) -> SearchResult:
    low, high, edges = min(known), max(known), _edges(known)
    if open_ := [str(value) for value, passes in known.items() if passes is None]:
        return SearchResult("error", f"No limit is claimed: runs at {some(open_)} ended in errors.")
    both = f"both ends {'pass' if known[low] else 'fail'}"
    if not edges:
        between = f", as {'does' if len(known) == 3 else 'do'} {count(len(known) - 2, 'value')} between them"
        reason = f"No limit from {low} to {high}: {both}{between if len(known) > 2 else ''}."
        return SearchResult("all_pass" if known[low] else "all_fail", reason)
    if len(edges) > 1:
        stretches = [(passes, list(values)) for passes, values in itertools.groupby(known, known.__getitem__)]
        told = ", ".join(
            f"{'passes' if passes else 'fails'} at {values[0]}" + (f" to {values[-1]}" if values[1:] else "")
            for passes, values in stretches
        )
        though = f", though {both}" if known[low] == known[high] else ""
        return SearchResult("not_monotonic", f"No limit is claimed: passing is not monotonic{though}. It {told}.")
    limit, fails_at = edges[0] if known[low] else edges[0][::-1]
    way = "up" if known[low] else "down"
    return SearchResult("found", f"The checks pass {way} to {limit}, and fail at {fails_at}.", limit, fails_at)
