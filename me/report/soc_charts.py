"""The chart of how full each group's batteries are."""

from collections.abc import Iterator

from me.phrases import count
from me.record.run import Run
from me.report.drawing import PALETTE, Plot, series_over, time_chart
from me.report.series import text

_STRETCHES = 150  # a state of charge moves slowly
_LINES = {"soc": ("", "solid", 2), "min_soc": (", emptiest", "dot", 1), "max_soc": (", fullest", "dot", 1)}


def soc_charts(run: Run) -> Iterator[Plot]:
    """Of many groups it draws those whose services failed, and then those that were asked for something."""
    if "group_soc" not in run.tables:
        return
    groups = [group for (group,) in run.site.labels("group_soc")]
    failed = [each.figures.get("service") for each in run.checks if not each.passed]
    first, asked = ({each.group for each in run.services if not only or each.tag in failed} for only in (True, False))
    rows = sorted(range(len(groups)), key=lambda row: (groups[row] not in first, groups[row] not in asked))
    series = {row: [series_over(run, _STRETCHES) for _ in _LINES] for row in rows[: len(PALETTE)]}
    for times, *matrices in run.matrices("group_soc", list(_LINES)):
        for row, own in series.items():
            for each, matrix in zip(own, matrices, strict=True):
                each.add(times, matrix[:, row])
    traces = []
    for (row, own), colour in zip(series.items(), PALETTE, strict=False):
        for each, (label, dash, width) in zip(own, _LINES.values(), strict=True):
            style = {"line": {"color": colour, "dash": dash, "width": width}, "showlegend": not label}
            traces.append(each.trace(groups[row] + label, 100, legendgroup=text(groups[row]), **style))
    note = "A solid line is the energy in the group's batteries over their capacity. Dotted lines are its emptiest"
    note += " and its fullest battery."
    note += f" Not drawn: {count(len(groups) - len(series), 'more group')}." * (len(groups) > len(series))
    yield time_chart(run, "group-soc", "Batteries' state of charge, by group", "%", traces)._replace(note=note)
