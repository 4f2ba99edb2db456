"""The report's charts of the market."""

from __future__ import annotations

import numpy as np

from me.deferred import pd
from me.record.chart import NO_DERMS, Chart
from me.record.run import Run


def market_charts(run: Run) -> list[Chart]:
    if "market" not in run.tables or (own := run.market).empty:
        return []
    starts = own.time.to_numpy(float)
    edges = np.append(starts, min(starts[-1] + run.site.interval_s("market"), run.site.clock.end_time))
    to_kw = 3.6 / np.diff(edges)  # from Wh

    def held(values: pd.Series) -> pd.Series:
        return pd.Series([*values, values.iloc[-1]], edges)

    prices = {"published (TIS)": held(own.price_per_mwh)}
    if own.rise_per_mwh.any():
        prices["before any rise"] = held(own.price_per_mwh - own.rise_per_mwh)
    demand = {"drawn": held(own.bought_wh * to_kw)}
    if run.without_derms:
        demand[f"drawn{NO_DERMS}"] = held(run.without_derms.market.bought_wh * to_kw)
    demand |= {"bid (TFS)": held(own.bid_w / 1e3), "forecast of load": held(own.load_w / 1e3)}
    title = "The feeder's demand in each interval"
    return [
        Chart("Price", "per MWh", prices, dashed=("before any rise",), id="cost"),
        Chart(title, "kW", demand, dashed=("bid (TFS)", "forecast of load"), id="demand"),
    ]
