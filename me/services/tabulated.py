"""A user's kind of service, with its bounds worked out before the run.

So a run folder is judged and drawn without the user's code, and no server's thread ever calls that code.
"""

import math
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Literal

import numpy as np
from pydantic_core import to_jsonable_python

from me.arrays import Floats
from me.errors import InputError
from me.phrases import number, quote
from me.services.request import LARGEST, UNITS, Request, Subject

_ROUNDING = 1e-13  # of the largest bound: a smaller bend is no corner


@dataclass(frozen=True)
class Tabulated(Request):
    """A request as a table of its bounds, which move evenly from each corner to the next."""

    kind: str = field()
    about: Subject = field()
    quantity: Literal["p_w", "q_var"] = field()
    is_change: bool = field()
    given: dict[str, Any]  # its keys
    elapsed_s: list[float]
    low: list[float | None]  # None is no bound
    high: list[float | None]

    @classmethod
    def of(cls, request: Request, elapsed_s: Floats, who: str) -> "Tabulated":
        """From the bounds at each step of its window. `who` begins the message of an InputError."""
        for name, allowed in (("about", ("group", "feeder_head")), ("quantity", UNITS), ("is_change", (True, False))):
            if getattr(request, name) not in allowed:
                hint = f"Write {' or '.join(map(repr, allowed))}."
                raise InputError(f"{who}.{name} is {quote(getattr(request, name))}. {hint}")
        sides = np.array([_checked_bounds(request, each, who) for each in elapsed_s.tolist()]).T
        if np.isnan(sides).all():
            raise InputError(f"{who}.bounds() gives no bound at any step of the window. Give a low or a high one.")
        unbounded, corners = np.isnan(sides), np.ones(len(elapsed_s), dtype=bool)
        straight = np.abs(np.diff(sides, 2)) <= _ROUNDING * np.nanmax(np.abs(sides))
        corners[1:-1] = ~(straight | (unbounded[:, :-2] & unbounded[:, 1:-1] & unbounded[:, 2:])).all(axis=0)
        low, high = ([None if math.isnan(bound) else bound for bound in side] for side in sides[:, corners].tolist())
        keys = to_jsonable_python(request.keys(), fallback=repr, inf_nan_mode="null")
        subject = request.about, request.quantity, bool(request.is_change)
        return cls(str(request.kind), *subject, keys, elapsed_s[corners].tolist(), low, high)

    def bounds(self, elapsed_s: Any) -> tuple[Any, Any]:
        at = np.round(elapsed_s, 6)
        low, high = (np.interp(at, self.elapsed_s, np.array(side, dtype=float)) for side in (self.low, self.high))
        return np.nan_to_num(low, nan=-np.inf), np.nan_to_num(high, nan=np.inf)

    @property
    def steady_after_s(self) -> float:
        rows = list(zip(self.low, self.high, strict=True))
        return max((self.elapsed_s[row] for row in range(1, len(rows)) if rows[row] != rows[row - 1]), default=0)

    def keys(self) -> dict[str, Any]:
        return dict(self.given)


def _checked_bounds(request: Request, elapsed_s: float, who: str) -> tuple[float, float]:
    """NaN is no bound."""
    given, call = request.bounds(elapsed_s), f"{who}.bounds({number(elapsed_s)})"
    if isinstance(given, tuple | list) and len(given) == 2:
        low, high = (none if bound is None else bound for bound, none in zip(given, (-math.inf, math.inf), strict=True))
        if _is_bound(low, -math.inf) and _is_bound(high, math.inf):
            if low > high:
                raise InputError(f"{call} gave a low bound, {low:g}, above the high one, {high:g}. Swap them.")
            return (float(low) if low > -math.inf else math.nan), (float(high) if high < math.inf else math.nan)
    raise InputError(f"{call} gave {quote(repr(given))}. Return (low, high), each a number or None.")


def _is_bound(value: Any, none: float) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool) and (value == none or abs(float(value)) <= LARGEST)
