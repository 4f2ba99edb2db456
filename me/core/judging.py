"""After the last step: the verdicts, and the charts of the user's own checks and components."""

from pathlib import Path

from me.checks.verdicts import Judge, power_flow
from me.clock import Clock
from me.core.setup import Setup
from me.files.parts import blame_all
from me.phrases import iso, some
from me.record.folder import CHARTS, write_json
from me.record.run import Run, Verdict
from me.report.own_charts import charts_of_tables, to_store
from me.services.service import Service


def judge(setup: Setup, folder: Path) -> list[Verdict]:
    """A user's class gets a `Run` of its own, so that what it does to a table changes no other's verdict."""
    verdicts, sections, shared, judging = [], [], Run(folder), Judge(check.shared.name for check in setup.checks)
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
            sections.append(to_store(check.instance.charts(run), check.shared.name or check.name, own, shared, who))
    if sections := [section for section in sections if section["charts"]]:
        write_json(folder / CHARTS, {"sections": sections})
    return verdicts + power_flow(shared)


def note_unjudged(setup: Setup, run: Run, verdicts: list[Verdict]) -> list[str]:
    """Warn of what no check looked at. It returns the tags of the posted services that no verdict's figures name."""
    journal = setup.journal
    if setup.derms and not setup.checks:
        journal.unjudged.append("No check judges the DERMS, since the scenario has none. Add `checks`.")
    judged: set[str] = set()
    for named in (verdict.figures.get(key) for verdict in verdicts for key in ("service", "services")):
        judged.update(map(str, named) if isinstance(named, list) else [str(named)])
    by_hint: dict[str, list[Service]] = {}
    for service in (each for each in run.services if each.tag not in judged):
        by_hint.setdefault(_why_unjudged(service, setup.site.clock, verdicts), []).append(service)
    for hint, services in by_hint.items():
        names = some([f"{each.tag} ({each.type or each.request.kind})" for each in services])
        journal.unjudged.append(f"No check judged {names}, which the grid operator posted. {hint}")
    if untested := [each.name for each in verdicts if each.passed and each.figures.get("tested_s") == 0]:
        journal.unjudged.append(
            f"{some(untested)} passed, but so would a DERMS that does nothing. The verdict says why."
        )
    return [service.tag for service in run.services if service.tag not in judged]


def _why_unjudged(service: Service, clock: Clock, verdicts: list[Verdict]) -> str:
    check = service.request.judged_by
    if service.withdrawn:
        return "It was cancelled before its window. A check of the type side_effects sees whether the DERMS still acts."
    if service.opens > clock.last_time:
        return f"The window opens after the run's last step, {iso(clock.last_time)}."
    if service.asks_nothing:
        return "It asks for nothing that ME can judge."
    if any(verdict.figures.get("type") == check for verdict in verdicts):
        return f"The keys of the {check} check leave it out, or it left no time to respond."
    return f"A check of the type {check}{' with posted: true' * (check == 'feeder_head')} judges such a service."
