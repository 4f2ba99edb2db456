"""After the last step: the verdicts, and the charts of the user's own checks and components."""

from pathlib import Path

from me.checks.verdicts import Judge, power_flow
from me.core.setup import Setup
from me.files.parts import blame_all
from me.record.folder import CHARTS, write_json
from me.record.run import Run, Verdict
from me.report.own_charts import charts_of_tables, to_store


def judge(setup: Setup, folder: Path) -> list[Verdict]:
    """A user's class gets a `Run` of its own, so that what it does to a table changes no other's verdict."""
    verdicts, sections, shared, judging = [], [], Run(folder), Judge()
    for component, tables in setup.components.opened:
        if component.is_users:
            with blame_all(who := component.call("charts")):
                charts = component.instance.charts(Run(folder))
                charts = list(charts_of_tables(shared, tables)) if charts is None else charts
                sections.append(to_store(charts, component.name, [], shared, who))
    for check in setup.checks:
        run = Run(folder) if check.is_users else shared
        verdicts += (own := judging.verdicts(check, run))
        with blame_all(who := check.call("charts")):
            title, names = check.shared.name or check.name, [verdict.name for verdict in own]
            sections.append(to_store(check.instance.charts(run), title, names, shared, who))
    if sections := [section for section in sections if section["charts"]]:
        write_json(folder / CHARTS, {"sections": sections})
    return verdicts + power_flow(shared)
