"""The keys of `side_effects`, and its verdict."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field, PrivateAttr

from me.arrays import Floats
from me.checks.check import Check, CheckContext
from me.checks.side_effects.changes import zone_changes
from me.checks.side_effects.unasked import Allowances, Unasked
from me.checks.side_effects.wear import wear_figures
from me.components.evidence.called_for import Margins
from me.deferred import pd
from me.errors import InputError
from me.files.settings import Duration, Locations, Settings
from me.model.locations import group_name, require_group
from me.phrases import number, watts
from me.record.chart import Chart
from me.record.run import Run, Verdict
from me.services.service import LEAD_S

_MOST_ZONES = 4  # in a chart
_Limit = Annotated[float, Field(ge=0)]


class SideEffects(Settings, Check):
    """The check `side_effects`."""

    uses_baseline: ClassVar[bool] = True

    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.02  # of the largest request, or else of the DERs' rating
    max_change_w: _Limit | None = None  # in place of that
    max_change_var: _Limit | None = None
    groups: Annotated[Locations, Field(min_length=1)] | None = None  # left out, all DERs
    response_time: Duration = 30.0
    lead_time: Duration = LEAD_S
    max_rebound: _Limit = 0.5  # a share of the request

    max_switchings: _Limit | None = None
    max_throughput_wh: _Limit | None = None
    max_opposed_wh: _Limit | None = None
    max_refused: _Limit | None = None
    max_clipped: _Limit | None = None
    min_evenness: Annotated[float, Field(ge=0, le=1)] | None = None

    _charts: list[Chart] = PrivateAttr(default_factory=list)

    @property
    def _margins(self) -> Margins:
        return Margins(self.lead_time, self.response_time)

    def prepare(self, context: CheckContext) -> None:
        if context.locator:
            for group in self.groups or ():
                require_group(group, context.locator.groups, context.place)
        if context.locator and context.lacks("zones"):
            hint = "Add a fleet to der_sources, or remove the check."
            raise InputError(f"{context.place}: there is no DER that a DERMS could move. {hint}")
        context.evidence.wear = True
        context.evidence.margins[self._margins] = None

    def judge(self, run: Run) -> list[Verdict]:
        changes, rated_w = zone_changes(run, self._margins), float(run.wear.rated_w.sum())
        groups = [group_name(group) for group in self.groups or ()]
        buses = {bus for group in groups for bus in run.site.groups[group]}
        looked_at = np.array([not groups or der_em.bus in buses for der_em in run.site.ders.values()])
        if not (run.wear.rated_w[looked_at].any() or changes.counts_live):
            return [Verdict(False, "there is no DER that a DERMS could move, so there is nothing to look at.", {})]
        unasked = Unasked(run, changes, Allowances(self.response_time, self.lead_time, self.max_rebound))
        if groups:
            unasked.keep_to(groups)
        usual = self.tolerance * (unasked.largest_request_w or rated_w)
        limit_w = usual if self.max_change_w is None else self.max_change_w
        limit_var = self.tolerance * unasked.largest_request_var or usual
        limit_var = limit_var if self.max_change_var is None else self.max_change_var
        sizes_w, sizes_var = unasked.sizes(unasked.p_w), unasked.sizes(unasked.q_var)
        figures: dict[str, Any] = {"unasked_w": float(sizes_w.max()), "limit_w": limit_w}
        figures |= {"unasked_var": float(sizes_var.max()), "limit_var": limit_var, "recharge_w": unasked.recharge_w}
        figures["unasked_wh"] = float(np.abs(unasked.p_w).sum(axis=1) @ changes.spans_s) / 3600

        active, reactive = unasked.active_failure(limit_w), unasked.reactive_failure(limit_var)
        failures = [each for each in (active, reactive) if each]
        figures["failed_at"] = min((moment for _, moment in failures), default=None)
        phrases = [phrase for phrase, _ in failures] + self._beyond_limits(run, figures)
        if cancelled := [
            each.tag
            for each in run.services
            if each.withdrawn and each.group in ([*groups, ""] if groups else [each.group])
        ]:
            figures["services"] = cancelled
        self._charts = [self._chart(run, changes.times, unasked.p_w, sizes_w, limit_w, "kW")]
        if sizes_var.any():
            is_first = reactive is not None and (active is None or reactive[1] < active[1])  # the verdict links to that
            chart = self._chart(run, changes.times, unasked.q_var, sizes_var, limit_var, "kvar")
            self._charts.insert(not is_first, chart)
        if phrases:
            return [Verdict(False, ". It also ".join(phrases) + "." + changes.note, figures)]
        most = f"{watts(sizes_w.max())} and {watts(sizes_var.max(), 'var')}"
        limits = f"{watts(limit_w)} and {watts(limit_var, 'var')}"
        recharge = f", beside a gentle recharge of up to {watts(unasked.recharge_w)}" if unasked.recharge_w else ""
        reason = f"what nobody asked for was at most {most}{recharge}; the limits are {limits}."
        return [Verdict(True, reason + changes.note, figures)]

    def charts(self, run: Run) -> list[Chart]:
        return self._charts

    def _beyond_limits(self, run: Run, figures: dict[str, Any]) -> list[str]:
        phrases = []
        for name, (value, fault, phrase) in wear_figures(run).items():
            figures[name] = value
            least, most = getattr(self, f"min_{name}", None), getattr(self, f"max_{name}", None)
            limits = {f"min_{name}": least, f"max_{name}": most}
            figures |= {key: limit for key, limit in limits.items() if limit is not None}
            if value is not None and ((least is not None and value < least) or (most is not None and value > most)):
                limit = most or least or 0
                shown = watts(limit, "Wh") if name.endswith("_wh") else number(limit)
                phrases.append(f"{fault}: {phrase}; the limit is {shown}")
        return phrases

    def _chart(self, run: Run, times: Floats, values: Floats, sizes: Floats, limit: float, unit: str) -> Chart:
        totals, zones = np.abs(values).sum(axis=0), list(run.site.zones)
        judged = f"all zones, mean size over {number(self.response_time)} s"
        lines: dict[str, pd.Series | float] = {judged: pd.Series(sizes / 1e3, times)}
        for zone in (zone for zone in np.argsort(-totals, kind="stable")[:_MOST_ZONES] if totals[zone]):
            lines[zones[zone]] = pd.Series(values[:, zone] / 1e3, times)
        title = "Active power that nobody asked for, beyond a gentle recharge"
        title = title if unit == "kW" else "Reactive power that nobody asked for"
        return Chart(title, unit, lines | {"limit of the mean": limit / 1e3})
