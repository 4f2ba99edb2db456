"""The report's charts of the market."""

import numpy as np

from me.arrays import Floats
from me.record.run import RunFolder
from me.report.drawing import BLUE, GREY, ORANGE, RED, Section, line, series_over, time_chart
from me.report.series import Trace


def market_section(run: RunFolder) -> Section:
    if "market" not in run.tables or not len(own := run.frame("market")):
        return Section("Market", [])
    starts = own["time"].to_numpy(float)
    edges = np.append(starts, min(starts[-1] + run.site.interval_s("market"), run.site.clock.end_time))
    hours = np.diff(edges) / 3600

    def steps(name: str, values: Floats, scale: float, colour: str, dash: str = "solid") -> list[Trace]:
        series = series_over(run).add(edges, np.append(values, np.asarray(values)[-1]))
        return [series.trace(name, scale, **line(colour, dash))] if series.has_values else []

    prices = steps("published (TIS)", own["price_per_mwh"], 1, RED)
    if own["rise_per_mwh"].any():
        prices += steps("before any rise", own["price_per_mwh"] - own["rise_per_mwh"], 1, GREY, "dash")
    demand = steps("drawn", own["bought_wh"] / hours, 1e-3, BLUE)
    if run.twin:
        demand += steps("drawn with no DERMS", run.twin.frame("market")["bought_wh"] / hours, 1e-3, GREY, "dot")
    demand += steps("bid (TFS)", own["bid_w"], 1e-3, ORANGE, "dash")
    demand += steps("forecast of load", own["load_w"], 1e-3, "#222", "dash")
    charts = [
        time_chart(run, "cost", "Price", "per MWh", prices),
        time_chart(run, "demand", "The feeder's demand in each interval", "kW", demand),
    ]
    return Section("Market", charts)
