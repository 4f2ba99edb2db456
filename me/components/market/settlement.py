"""Meters each of the market's intervals, step by step, for the market and costs tables."""

import math

from me.components.component import ComponentContext
from me.components.market.account import Account
from me.components.market.prices import Prices
from me.record.tables import TABLES

_RUN_ON = 0.1  # of an interval: a late command or a ramp that ends within it starts no new use


class Settlement:
    """The books of the market: what the feeder bought in each interval, and what each fleet's owners are owed."""

    def __init__(self, prices: Prices, context: ComponentContext) -> None:
        self._prices, self._inputs, self._clock = prices, context.simulation.inputs, context.clock
        site, interval_s = context.simulation.site, prices.forecast.settings.interval
        self._market = context.open(TABLES["market"], [(site.feeder.head_bus,)], interval_s)
        self._costs = context.open(TABLES["costs"], site.labels("fleets"), interval_s) if site.fleets else None
        self._steps_each = self._clock.steps_in(interval_s)
        # At least one step, since a link's delay is a whole number of them, but never the whole interval.
        self._run_on_steps = min(max(math.floor(_RUN_ON * self._steps_each), 1), self._steps_each - 1)
        self._accounts: list[tuple[Account, slice]] = []
        self._steps, self._bought_wh = 0, 0.0
        self._head_w: float | None = None  # measured in this step
        self._rest_w = math.nan  # the feeder's loads and losses

    def measure(self, head_w: float) -> None:
        self._head_w = head_w

    def end_step(self) -> None:
        """Between measurements the DERs are known and the rest holds, so that nothing hides between two."""
        inputs, step_s = self._inputs, self._clock.timestep_s
        p_w = inputs.drawn.real
        if self._head_w is not None:
            self._rest_w, self._head_w = self._head_w - p_w.sum(), None
        self._bought_wh += (self._rest_w + p_w.sum()) * step_s / 3600
        if not self._steps:
            self._accounts = [(Account(fleet, step_s), span) for fleet, span in inputs.dispatch.fleets]
        running_on = self._steps % self._steps_each < self._run_on_steps
        for account, span in self._accounts:
            commanded = inputs.dispatch.set_by_command(span) & inputs.online[span]
            account.step(p_w[span], commanded, running_on)
        self._steps += 1

    def begin_step(self) -> None:
        """Once the fleets show their new state. If an interval has ended, or the run has, it is logged."""
        if not self._steps or (self._steps % self._steps_each and self._steps < self._clock.steps):
            return
        prices, forecast, interval = self._prices, self._prices.forecast, (self._steps - 1) // self._steps_each
        self._market.write(
            forecast.start_of(interval),
            price_per_mwh=forecast.price_per_mwh[interval] + prices.rise_per_mwh[interval],
            rise_per_mwh=prices.rise_per_mwh[interval],
            load_w=math.nan if forecast.load_w is None else forecast.load_w[interval],
            bid_w=prices.bid_w[interval],
            bought_wh=self._bought_wh,
        )
        if self._costs:
            rows = [account.settle() for account, _ in self._accounts]
            self._costs.write(forecast.start_of(interval), **{name: [row[name] for row in rows] for name in rows[0]})
        self._bought_wh = 0.0
