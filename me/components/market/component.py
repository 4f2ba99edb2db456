"""The scenario's `grid_operator.market`, as a component."""

import math
from collections.abc import Callable

from me.components.component import Component, ComponentContext
from me.components.market.bids import Bids
from me.components.market.prices import MarketSettings, Prices, read_market_forecast
from me.components.market.settlement import Settlement
from me.grid_operator.rules.rule import GridState
from me.record.context import Context


class Market(Component):
    """The market: it posts prices on the grid operator's board, takes the DERMS's bids, and settles each interval."""

    measures = ("feeder_head",)

    def __init__(self, settings: MarketSettings, context: Context, place_of: Callable[..., str]) -> None:
        if context.clock:
            self._forecast = read_market_forecast(settings, context.clock, place_of(), context.findings)

    def prepare(self, context: ComponentContext) -> None:
        self._board, self._prices = context.simulation.sensor.board, Prices(self._forecast, context)
        self._bids, self._settlement = Bids(self._forecast), Settlement(self._prices, context)
        self._board.take_bid = self._bids.make

    def before_step(self, time: float) -> None:
        self._settlement.begin_step()
        self._board.prices = self._prices.at(time)

    def on_measurement(self, grid: GridState) -> None:
        if not math.isnan(head_w := sum(grid.feeder_head.values()).real):
            self._settlement.measure(head_w)

    def after_step(self, time: float) -> None:
        for bid in self._bids.collect():
            self._prices.take(bid)
        self._settlement.end_step()

    def finish(self, time: float) -> None:
        self._settlement.begin_step()
