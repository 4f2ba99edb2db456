"""The DERMS kept the rules of its field protocols."""

from typing import Annotated, Any

from pydantic import Field

from me.checks.check import Check
from me.checks.running_total import running_total
from me.deferred import pd
from me.files.settings import Settings
from me.phrases import count, suggest
from me.record.chart import Chart
from me.record.run import Run, Verdict


class ProtocolCheck(Settings, Check):
    """The check `protocol`."""

    rules: Annotated[list[str], Field(min_length=1)] | None = None  # left out, all that the run could look at

    def judge(self, run: Run) -> list[Verdict]:
        rows = run.protocol_totals.to_dict("records") if "protocol_totals" in run.tables else []
        seen = list(dict.fromkeys(row["rule"] for row in rows))
        if not (self.rules or seen):
            return [Verdict(False, "the DERMS did nothing that a rule of a protocol is about.", {})]
        return [
            _verdict(rule, [row for row in rows if row["rule"] == rule], seen)
            for rule in dict.fromkeys(self.rules or sorted(seen))
        ]

    def charts(self, run: Run) -> list[Chart]:
        """One for each verdict. An event does not name its rule, so a rule's own findings are known at two moments."""
        clock, verdicts = run.site.clock, [each for each in self.judge(run) if each.name]
        found = running_total(clock, [event["time"] for event in run.events_of("finding")])
        charts = []
        for verdict in verdicts:
            figures, lines = verdict.figures, dict[str, "pd.Series | float"]()
            if figures["broken"]:
                lines["its first finding"] = pd.Series(1, [figures["failed_at"]])
                lines["its findings in all"] = pd.Series(figures["broken"], [clock.end_time])
                lines["the findings of all rules"] = found
            else:
                lines["its findings"] = running_total(clock, [])
            title = f"The rule {verdict.name}, in {count(figures['checked'], 'case')}"
            charts.append(Chart(title, "findings so far", lines | {"allowed": 0}))
        return charts


def _verdict(rule: str, rows: list[dict[str, Any]], seen: list[str]) -> Verdict:
    checked, broken = (int(sum(row[column] for row in rows)) for column in ("checked", "broken"))
    figures: dict[str, Any] = {"checked": checked, "broken": broken}
    if not checked:
        return Verdict(False, f"nothing came that this rule is about. {suggest(rule, seen)}".strip(), figures, rule)
    if not broken:
        return Verdict(True, f"no finding in {count(checked, 'case')}.", figures, rule)
    first = min((row for row in rows if row["broken"]), key=lambda row: row["first_at"])
    reason = f"{count(broken, 'finding')} in {count(checked, 'case')}. The first: {first['first']}"
    return Verdict(False, reason, figures | {"failed_at": float(first["first_at"])}, rule)
