"""What is to be scheduled, and what a schedule costs. A matrix has a row for each resource."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from me.arrays import Flags, Floats

KINDS = ("generator", "demand_response", "battery")
WH_PER_MWH = 1e6
LEAST_W = 1e-3  # less is rounding, and spends no use
LEAST_MARGIN = 1e-9  # per MWh; so that 0.1 + 0.7 is not taken to be cheaper than 0.8


@dataclass(frozen=True)
class Resources:
    """The generators, demand response and batteries to be scheduled, with their sizes, prices and limits.

    Each field is an array with a value for each resource. `of` fills in the fields that are left out.
    """

    kind: NDArray[np.str_]
    size_w: Floats
    price_per_mwh: Floats
    rise_per_mwh: Floats
    max_uses: Floats
    uses_spent: Floats
    scarcity_per_mwh: Floats
    time_value_per_mwh: Floats
    energy_wh: Floats

    @classmethod
    def of(cls, kind: Any, **given: Any) -> "Resources":
        """What is left out or NaN is no limit, or no price."""
        kinds = np.asarray(kind, dtype=str)
        columns = {name: np.inf if name in ("max_uses", "energy_wh") else 0.0 for name in cls.__annotations__}
        del columns["kind"]
        for name, values in (columns | given).items():
            given[name] = np.where(np.isnan(values), np.full(len(kinds), columns[name]), values)
        return cls(kinds, **given)

    def price_after(self, uses: int | Floats) -> Floats:
        """Per MWh, of the use that follows `uses` more (eqs. 5 and 6). Infinite if none is left (eq. 4)."""
        spent = self.uses_spent + uses
        left = self.max_uses - spent
        price = self.price_per_mwh + self.rise_per_mwh * spent + self.scarcity_per_mwh / np.maximum(left, 1)
        return np.where(left >= 1, price, np.inf)


def charged_price(owner: Any, energy_wh: Floats, price_per_mwh: Floats, count: int) -> Floats:
    """Each battery's mean price of its charges, weighted by their energy (eq. 8). 0 for one that has none."""
    paid, stored_wh = (np.bincount(owner, weights, count) for weights in (energy_wh * price_per_mwh, energy_wh))
    return np.asarray(np.divide(paid, stored_wh, out=np.zeros(count), where=stored_wh > 0), dtype=float)


@dataclass(frozen=True)
class Problem:
    """A scheduling problem: the resources, and the forecast of price and load for each interval."""

    resources: Resources
    price_per_mwh: Floats  # the incentive signal (TIS)
    load_w: Floats
    interval_s: float
    available: Flags | bool = True
    export: bool = False

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.resources.kind), len(self.price_per_mwh)

    @property
    def hours(self) -> float:
        return self.interval_s / 3600

    @cached_property
    def held_to_load(self) -> Flags:
        """Demand response sheds load, so it has nothing to export."""
        return np.asarray((self.resources.kind == "demand_response") | (not self.export))

    @cached_property
    def hours_left(self) -> Floats:
        """After each interval. A resource's time value is for each of them (the last term of eq. 5)."""
        return np.arange(self.shape[1], dtype=float)[::-1] * self.hours

    def margins(self, uses: int = 0) -> Floats:
        """The price less each resource's own after `uses` more (figure 3.4), and -inf where it cannot be used."""
        own = self.resources.price_after(uses)[:, None] + np.outer(self.resources.time_value_per_mwh, self.hours_left)
        return np.where(self.available, self.price_per_mwh - own, -np.inf)


@dataclass(frozen=True)
class Schedule:
    """The power of each resource in each interval of a problem, and the costs that follow from it."""

    problem: Problem
    p_w: Floats  # negative, since it is fed in or no longer drawn

    def _prices(self) -> Iterator[Floats]:
        """For each interval. Uses are counted in order of time, whichever method chose them."""
        resources, uses = self.problem.resources, np.zeros(len(self.p_w))
        for p_w, hours_left in zip(self.p_w.T, self.problem.hours_left, strict=True):
            yield np.where(p_w < 0, resources.price_after(uses) + resources.time_value_per_mwh * hours_left, 0)
            uses += p_w < 0

    @cached_property
    def price_per_mwh(self) -> Floats:
        """Of each use, and 0 between them."""
        return np.array(list(self._prices())).T

    @cached_property
    def resource_costs(self) -> Floats:
        return self.p_w * self.price_per_mwh * (-self.problem.hours / WH_PER_MWH)

    def by_kind(self) -> dict[str, Floats]:
        return {kind: self.p_w[self.problem.resources.kind == kind].sum(axis=0) for kind in KINDS}

    @cached_property
    def demand_w(self) -> Floats:
        """What is left for the grid to supply: the feedback signal (TFS)."""
        return np.asarray(self.problem.load_w + self.p_w.sum(axis=0))

    @cached_property
    def costs(self) -> Floats:
        """Of each interval. An export earns the interval's price."""
        paid = [-(p_w * prices).sum() for p_w, prices in zip(self.p_w.T, self._prices(), strict=True)]
        return np.asarray((self.demand_w * self.problem.price_per_mwh + paid) * (self.problem.hours / WH_PER_MWH))

    @property
    def cost(self) -> float:
        return float(self.costs.sum())

    @property
    def grid_only_cost(self) -> float:
        return float(self.problem.load_w @ self.problem.price_per_mwh) * self.problem.hours / WH_PER_MWH
