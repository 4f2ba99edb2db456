"""Chandler's (2015) scheduler in the loop. It sees only what any DERMS sees."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from me import DERMS, DERMSContext, InputError, Observation, Setpoints, Site
from me.arrays import Floats
from me.controllers.abilities import must_run, stores
from me.controllers.scheduling.methods import solve
from me.controllers.scheduling.problem import Problem, Resources

_ABOVE_RESERVE = 0.002  # of a battery's capacity, for a command that takes a few seconds to end
_HOLDING_W = 1.0  # offered by a load that has put off all that it needs, so that it stays off while the price is high


@dataclass(eq=False)
class Transactive(DERMS):
    """A DERMS that plans over the whole forecast as each interval begins, carries out the first, and bids the rest."""

    method: Literal["margin", "chronological"] = "margin"
    export: bool = False

    def review_scenario(self, context: DERMSContext) -> None:
        if not context.has_prices:
            raise InputError(f"{context.place}: this DERMS plans against prices. Add grid_operator.market.")

    def start(self, site: Site) -> None:
        self._site, nameplate = site, site.arrays
        self._priced = ~np.isnan(nameplate.price_per_mwh)
        self._is_load = nameplate.min_p_w >= 0
        self._kinds = np.where(self._is_load, "demand_response", np.where(stores(nameplate), "battery", "generator"))
        self._uses, self._put_off_wh, self._planned_w = np.zeros((3, len(self._priced)))
        self._using = np.zeros(len(self._priced), dtype=bool)
        self._planned_for: tuple[float, int] | None = None  # the forecast's beginning, and an interval of it
        self._ends = -math.inf  # of the interval that `_using` is for

    def step(self, observation: Observation) -> Setpoints | None:
        prices, now = observation.prices, observation.arrays
        if prices is None:
            return None
        skipped = math.floor(round((observation.time - prices.begins) / prices.interval_s, 6))
        if observation.time >= self._ends:
            self._uses, self._using = self._uses + self._using, np.zeros_like(self._using)
            self._planned_w = np.zeros_like(self._planned_w)
            self._ends = round(prices.begins + (skipped + 1) * prices.interval_s, 6)
        if self._planned_for != (prices.begins, skipped) and skipped < len(prices.price_per_mwh):
            self._plan(observation, prices, skipped)

        # A load that must run is let go for the rest of the interval, or it would switch at every step.
        self._planned_w[must_run(self._site, observation)] = 0
        p_w = np.where(
            self._is_load, 0, np.fmax(self._planned_w, self._left_wh(observation) * (-3600 / self._site.timestep_s))
        )
        commanded = self._planned_w < 0
        self._using |= commanded
        held_wh = self._put_off_wh + commanded * now.own_p_w * (self._site.timestep_s / 3600)
        self._put_off_wh = np.minimum(held_wh, np.fmax(now.needed_wh, 0))
        return Setpoints(p_w, where=commanded)

    def _plan(self, observation: Observation, prices: Any, skipped: int) -> None:
        """`skipped` intervals of the forecast are over, if no newer one has arrived."""
        price_per_mwh = np.array(prices.price_per_mwh[skipped:])
        resources = self._resources(observation, prices.interval_s, float(np.median(price_per_mwh)))
        if prices.load_w is not None:
            load_w = np.array(prices.load_w[skipped:])
        elif observation.feeder_head:
            load_w = np.full(len(price_per_mwh), self._unasked_head_w(observation, resources))
        else:
            return
        # No one knows when a thermostat will call, so a load is on offer only for the interval at hand.
        available = ~self._is_load[:, None] | (np.arange(len(load_w)) == 0)
        problem = Problem(resources, price_per_mwh, load_w, prices.interval_s, available, self.export)
        schedule = solve(problem, self.method)
        self._planned_w, self._planned_for = schedule.p_w[:, 0].copy(), (prices.begins, skipped)
        self._site.bid(prices.begins + skipped * prices.interval_s, schedule.demand_w + self._rebound_w(problem))

    def _rebound_w(self, problem: Problem) -> Floats:
        """What has been put off so far is made up at full power, once a load no longer gains by waiting."""
        rows = np.flatnonzero(self._put_off_wh)
        waiting = problem.price_per_mwh > problem.resources.price_after(0)[rows, None]
        waiting[:, 0] = self._planned_w[rows] < 0
        running = np.cumsum(~np.logical_and.accumulate(waiting, axis=1), axis=1)
        made_up_wh = np.minimum(
            running * self._site.arrays.max_p_w[rows, None] * problem.hours, self._put_off_wh[rows, None]
        )
        return np.asarray(np.diff(made_up_wh.sum(axis=0), prepend=0) / problem.hours)

    def _resources(self, observation: Observation, interval_s: float, usual_price: float) -> Resources:
        """Energy that a load puts off is bought later, so it costs the usual price as well as the load's own."""
        now, nameplate = observation.arrays, self._site.arrays
        sheddable_w = (now.needed_wh - self._put_off_wh) * 3600 / interval_s
        sheddable_w = np.minimum(now.own_p_w, np.fmax(sheddable_w, _HOLDING_W)) * ~must_run(self._site, observation)
        stored_price = np.nan_to_num(
            nameplate.charged_at_per_mwh / nameplate.efficiency**2
        )  # of a MWh that comes out again
        return Resources.of(
            self._kinds,
            size_w=np.where(self._is_load, sheddable_w, -nameplate.min_p_w) * (self._priced & now.online),
            price_per_mwh=nameplate.price_per_mwh + np.where(self._is_load, usual_price, stored_price),
            rise_per_mwh=nameplate.rise_per_mwh,
            max_uses=nameplate.max_uses,
            uses_spent=self._uses,
            energy_wh=self._left_wh(observation),
        )

    def _left_wh(self, observation: Observation) -> Floats:
        """What a battery can give above its reserve, and a generator from its fuel. NaN is no limit."""
        now, nameplate = observation.arrays, self._site.arrays
        stored_wh = (
            np.maximum(now.soc - nameplate.reserve - _ABOVE_RESERVE, 0) * nameplate.capacity_wh * nameplate.efficiency
        )
        return np.asarray(np.fmin(stored_wh, now.fuel_wh))

    def _unasked_head_w(self, observation: Observation, resources: Resources) -> float:
        """With no forecast of load, the feeder is taken to go on as it is, but for what is supplied or held off."""
        unasked_w = np.where(self._is_load, resources.size_w, 0)
        supplied_w = np.maximum(unasked_w - observation.arrays.p_w, 0)[self._priced].sum()
        return float(sum(phase.p_w for phase in observation.feeder_head.values()) + supplied_w)
