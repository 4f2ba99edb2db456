"""The report's charts of the two areas, and of those who share the AGC's signal."""

from typing import Any

from me.record.run import RunFolder
from me.record.tables import AREAS, RESOURCES
from me.report.drawing import PALETTE, RED, Section, line, series_over, time_chart
from me.report.series import Trace


def frequency_section(run: RunFolder) -> Section:
    if "frequency" not in run.tables:
        return Section("Frequency", [])

    def traces(
        source: RunFolder,
        table: str,
        column: str,
        scale: float,
        names: dict[int, str],
        dash: str = "solid",
        first: int = 0,
    ) -> list[Trace]:
        series = {row: series_over(run) for row in names}
        for times, matrix in source.matrices(table, [column]):
            for row, each in series.items():
                each.add(times, matrix[:, row])
        return [
            each.trace(names[row], scale, **line(PALETTE[first + row], dash))
            for row, each in series.items()
            if each.has_values
        ]

    def limits(key: str, scale: float) -> list[Trace]:
        given: list[Any] = [check["figures"][key] for check in run.summary["checks"] if key in check["figures"]]
        seconds = [0, run.site.clock.end_time - run.site.clock.start_time]
        style = {"name": "limit", "t": seconds, "hoverinfo": "skip"} | line(RED, "dash", 1)
        return [style | {"y": [sign * max(given) * scale] * 2, "showlegend": sign > 0} for sign in (1, -1) if given]

    areas, resources = dict(enumerate(AREAS)), dict(enumerate(RESOURCES))
    frequency = traces(run, "frequency", "peak_deviation_hz", 1e3, {0: "internal, peaks"}, first=2)
    frequency += traces(run, "frequency", "deviation_hz", 1e3, areas) + limits("max_deviation_hz", 1e3)
    tie = traces(run, "frequency", "peak_import_w", 1e-6, {0: "import, peaks"}, first=2)
    tie += traces(run, "frequency", "import_w", 1e-6, {0: "import"}) + limits("max_tie_w", 1e-6)
    tie += traces(run, "frequency", "ace_w", 1e-6, {0: "area control error"}, first=1)
    if run.twin:
        frequency += traces(run.twin, "frequency", "deviation_hz", 1e3, {0: "internal with no DERMS"}, "dot")
        tie += traces(run.twin, "frequency", "import_w", 1e-6, {0: "import with no DERMS"}, "dot")
    shares = traces(run, "regulation", "change_w", 1e-6, resources)
    shares += traces(run, "regulation", "requested_change_w", 1e-6, {3: "fleet, as asked"}, "dash")
    shares += traces(run, "frequency", "net_load_w", 1e-6, {0: "net load"}, "dot", len(RESOURCES))
    charts = [
        ("frequency", "Frequency, from its nominal value", "mHz", frequency),
        ("tie", "Flow over the tie line, from its schedule", "MW", tie),
        ("regulation", "Who takes up the change: more drawn, or less made", "MW", shares),
        (
            "regulation-soc",
            "State of charge, as the AGC knows it",
            "%",
            traces(run, "regulation", "soc", 100, resources),
        ),
    ]
    return Section("Frequency", [time_chart(run, *chart) for chart in charts])
