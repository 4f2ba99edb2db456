"""The charts of the limits that a `side_effects` check sets on wear, and on commands that were not obeyed."""

from collections.abc import Iterator

from me.checks.running_total import running_total
from me.checks.side_effects.wear import batteries_in, commands_that_were
from me.record.chart import Chart
from me.record.run import Run, Verdict
from me.report.drawing import Plot, bar_chart, evidence, verdicts_of
from me.report.own_charts import plot_of

_LIMITS = ("max_switchings", "max_throughput_wh", "max_opposed_wh", "min_evenness", "max_refused", "max_clipped")
_MOST_DERS = 8
_ENERGIES = {
    "throughput_wh": ("moved_wh", "The energy that commands sent into and out of batteries"),
    "opposed_wh": ("opposed_wh", "The energy that batteries moved against the others of their group"),
}


def wear_charts(run: Run) -> Iterator[Plot]:
    """A verdict that failed by these limits alone links to the first that it broke."""
    for verdict in verdicts_of(run, "side_effects", "switchings"):
        figures = verdict.figures
        is_linked = bool(figures["failed_at"])
        for key in _LIMITS:
            name = key.partition("_")[2]
            if key in figures and (value := figures[name]) is not None:
                is_broken = value > figures[key] if key.startswith("max") else value < figures[key]
                plot = evidence(_chart(run, verdict, name, figures[key]), verdict, linked=is_broken and not is_linked)
                is_linked |= is_broken
                yield plot


def _chart(run: Run, verdict: Verdict, name: str, limit: float) -> Plot:
    value = verdict.figures[name]
    if name == "switchings":
        bars = run.wear.set_index("der").switchings.nlargest(_MOST_DERS).to_dict()
        return bar_chart(name, "The DERs that commands switched most", "switchings", bars, "at most", limit)
    if name == "evenness":
        title = "How evenly the least even fleet was used"
        return bar_chart(name, title, "Jain's index", {"evenness": value}, "at least", limit)
    if name in _ENERGIES:
        column, title = _ENERGIES[name]
        most = batteries_in(run).set_index("der")[column].nlargest(_MOST_DERS) / 1e3
        bars = {"all batteries": value / 1e3} | most[most > 0].to_dict()
        return bar_chart(name, title, "kWh", bars, "at most, of all", limit / 1e3)
    so_far = running_total(run.site.clock, [event["time"] for event in commands_that_were(run, name)])
    return plot_of(Chart(f"Commands that were {name}", "commands so far", {name: so_far, "at most": limit}), run, name)
