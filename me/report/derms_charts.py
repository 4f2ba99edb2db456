"""The report's charts of the links, and of the figures that the DERMS logged itself."""

from collections import defaultdict

import numpy as np

from me.phrases import count
from me.record.run import Run
from me.report.drawing import BLUE, GREY, ORANGE, PALETTE, PINK, RED, Section, line, series_over, time_chart
from me.report.series import Thinned

_FATES = {"sent": GREY, "delivered": BLUE, "late": ORANGE, "overtaken": PINK, "lost": RED}
_MOST_LINKS = 12
_DASHES = ("solid", "dot", "dash")
_STRETCHES = 300


def links_section(run: Run) -> Section:
    paths = run.site.links[:_MOST_LINKS] if "links" in run.tables else []
    series = [{fate: series_over(run, _STRETCHES) for fate in _FATES} for _ in paths]
    totals = {name: np.zeros(len(run.site.links)) for name in (*_FATES, "delay_s")}
    for times, *matrices in run.matrices("links", list(totals)) if paths else ():
        block = dict(zip(totals, matrices, strict=True))
        block["delay_s"] = np.nan_to_num(block["delay_s"]) * block["delivered"]
        running = {name: totals[name] + np.cumsum(counts, axis=0) for name, counts in block.items()}
        totals = {name: so_far[-1] for name, so_far in running.items()}
        for position, own in enumerate(series):
            for fate, each in own.items():
                each.add(times, running[fate][:, position])
    charts = []
    for position, (path, own) in enumerate(zip(paths, series, strict=True)):
        total = {name: each[position] for name, each in totals.items()}
        title = f"links.{position}, {path}: " + ", ".join(f"{total[fate]:,.0f} {fate}" for fate in _FATES)
        title += f"; a mean delay of {total['delay_s'] / total['delivered']:.3g} s" if total["late"] else ""
        traces = [
            each.trace(fate, **line(_FATES[fate], "dot" if fate == "late" else "solid", 3 if fate == "sent" else 1.5))
            for fate, each in own.items()
        ]
        charts.append(time_chart(run, f"link-{position}", title, "messages so far", traces))
    note = "A late message came in a later step than it was sent in, and an overtaken one after a newer one."
    left_out = len(run.site.links) - _MOST_LINKS
    return Section("Links", charts, note + (f" Not drawn: {count(left_out, 'more link')}." if left_out > 0 else ""))


def traces_section(run: Run) -> Section:
    series: dict[str, dict[str, Thinned]] = defaultdict(dict)
    for block in run.blocks("traces") if "traces" in run.tables else ():
        for (chart, name), rows in block.to_pandas().groupby(["chart", "name"], sort=False) if len(block) else ():
            trace = series[chart].setdefault(name, series_over(run, _STRETCHES))
            trace.add(rows["time"].to_numpy(float), rows["value"].to_numpy(float))
    charts = []
    for position, (title, own) in enumerate(series.items()):
        traces = [
            each.trace(name, **line(PALETTE[turn % len(PALETTE)], _DASHES[turn // len(PALETTE) % len(_DASHES)]))
            for turn, (name, each) in enumerate(own.items())
        ]
        charts.append(time_chart(run, f"trace-{position}", title, "", traces))
    return Section("The DERMS's own figures", charts, "As the DERMS logged them. Only the estimate check reads them.")
