"""Meters each of the market's intervals, step by step, for the market and costs tables."""

import math

import numpy as np

from me.components.market.account import Account
from me.components.market.prices import Market
from me.edm.interface import Measurement
from me.inputs.input_interface import MCInputInterface
from me.record.output_log import MCOutputLog

_RUN_ON = 0.1  # of an interval: a late command or a ramp that ends within it starts no new use


class Settlement:
    def __init__(self, market: Market, inputs: MCInputInterface, log: MCOutputLog) -> None:
        self._market, self._inputs, self._log = market, inputs, log
        self._clock = market.outlook.clock
        self._steps_each = round(market.outlook.settings.interval / self._clock.timestep_s)
        # At least one step, since a link's delay is a whole number of them, but never the whole interval.
        self._run_on_steps = min(max(math.floor(_RUN_ON * self._steps_each), 1), self._steps_each - 1)
        self._accounts: list[tuple[Account, slice]] = []
        self._steps, self._bought_wh = 0, 0.0
        self._measured: Measurement | None = None
        self._rest_w = math.nan  # the feeder's loads and losses

    def end_step(self, measured: Measurement | None) -> None:
        """Between measurements the DERs are known and the rest holds, so that nothing hides between two."""
        inputs, step_s = self._inputs, self._clock.timestep_s
        p_w = inputs.drawn.real
        if measured and measured is not self._measured:
            self._measured, self._rest_w = measured, measured.feeder_head.real.sum() - p_w.sum()
        self._bought_wh += (self._rest_w + p_w.sum()) * step_s / 3600
        if not self._steps:
            self._accounts = [(Account(fleet, step_s), span) for fleet, span in inputs.dispatch.fleets]
        running_on = self._steps % self._steps_each < self._run_on_steps
        commanded = ~np.isnan(inputs.dispatch.p_w) & inputs.online
        for account, span in self._accounts:
            account.step(p_w[span], commanded[span], running_on)
        self._steps += 1

    def begin_step(self) -> None:
        """Once the fleets show their new state. If an interval has ended, or the run has, it is logged."""
        if not self._steps or (self._steps % self._steps_each and self._steps < self._clock.steps):
            return
        market, outlook, interval = self._market, self._market.outlook, (self._steps - 1) // self._steps_each
        rise, load_w = market.rise_per_mwh[interval], math.nan if outlook.load_w is None else outlook.load_w[interval]
        row = [outlook.price_per_mwh[interval] + rise, rise, load_w, market.bid_w[interval], self._bought_wh]
        tables = {"market": tuple(np.array([row]).T)}
        if self._accounts:
            tables["costs"] = tuple(np.array([account.settle() for account, _ in self._accounts]).T)
        self._log.append(outlook.start_of(interval), tables)
        self._bought_wh = 0.0
