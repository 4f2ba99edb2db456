"""Limits on what each customer exports or imports at its meter."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from math import inf
from typing import Any, ClassVar

import numpy as np

from me.arrays import Floats
from me.files.dialect import ColumnDialect
from me.files.settings import InputPath
from me.phrases import count, number, quote, watts
from me.services.request import LARGEST, Request


@dataclass
class MeterLimit(Request, ColumnDialect):
    """A limit at each customer's meter. Where several services limit a customer, the lowest holds.

    Limits that move are posted anew, as a change of the service.
    """

    about = "customers"
    group_is: ClassVar = "optional"
    direction: ClassVar[str]
    sign: ClassVar[int]  # of the power that it limits

    limit_w: float | None = None  # of each customer that `limits_w` does not name; None is no limit
    limits_w: dict[str, float] | None = None  # by customer
    path: InputPath | None = None  # a table, which the grid operator posts as `limits_w`

    def __post_init__(self) -> None:
        if not self.path and (idle := [each.name for each in fields(ColumnDialect) if getattr(self, each.name)]):
            raise ValueError(f"{idle[0]} says how a table is written, and this has no path. Remove it: limit_w is W.")
        if self.limit_w is None and self.limits_w is None and not self.path:
            raise ValueError("this has no limit. Add limit_w, or a path to a table of limits by customer and time.")
        of_customers = self.limits_w or {}
        values = np.array([self.limit_w or 0, *of_customers.values()], dtype=float)
        if (wrong := ~((values >= 0) & (values <= LARGEST))).any():
            who = ["limit_w", *(f"the limit of {quote(name)}" for name in of_customers)][wrong.argmax()]
            hint = f"Write the most that may be {self.direction}ed, as 0 W or more."
            raise ValueError(f"{who} is {number(values[wrong][0])}. {hint}")

    def limits_of(self, customers: Sequence[str]) -> Floats:
        """For customers of its group. Infinite for one that has no limit."""
        rest, named = inf if self.limit_w is None else self.limit_w, self.limits_w
        if not named:
            return np.full(len(customers), float(rest))
        return np.array([named.get(name, rest) for name in customers], dtype=float)

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        """Of a customer that `limits_w` does not name."""
        limit_w = inf if self.limit_w is None else self.limit_w
        return (-limit_w, inf) if self.sign < 0 else (-inf, limit_w)

    @property
    def steady_after_s(self) -> float:
        return 0

    def keys(self) -> dict[str, Any]:
        return {"limit_w": self.limit_w, "limits_w": None if self.limits_w is None else self.limits_w.copy()}

    def describe(self) -> str:
        if not self.limits_w:
            limit = "no limit" if self.limit_w is None else f"at most {watts(self.limit_w)}"
            return f"{limit} of {self.direction} at each meter"
        low, high = (watts(extreme(self.limits_w.values())) for extreme in (min, max))
        span = low if low == high else f"{low} to {high}"
        rest = "" if self.limit_w is None else f", and {watts(self.limit_w)} at the others"
        return f"at most {span} of {self.direction} at {count(len(self.limits_w), 'meter')}{rest}"


class ExportLimit(MeterLimit):
    """The most that each customer may feed into the grid."""

    direction: ClassVar = "export"
    sign: ClassVar = -1


class ImportLimit(MeterLimit):
    """The most that each customer may draw from the grid."""

    direction: ClassVar = "import"
    sign: ClassVar = 1
