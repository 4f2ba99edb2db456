"""A check with a chart."""

from dataclasses import dataclass

import me


@dataclass
class TotalImport(me.Check):
    max_w: float

    def judge(self, run: me.Run) -> me.Verdict:
        total_w = run.feeder_head.groupby("time").p_w.sum()
        figures = {"peak_w": total_w.max(), "failed_at": total_w.idxmax()}
        return me.Verdict(
            passed=total_w.max() <= self.max_w, reason=f"it peaked at {total_w.max():.0f} W", figures=figures
        )

    def charts(self, run):
        total_kw = run.feeder_head.groupby("time").p_w.sum() / 1e3
        return [me.Chart("Total import", "kW", {"all phases": total_kw, "limit": self.max_w / 1e3})]
