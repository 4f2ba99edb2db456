"""The bill is lower than with no DERMS, with what the resources cost counted in."""

import math
from typing import ClassVar, NamedTuple

import numpy as np
from pydantic import PrivateAttr

from me.arrays import Floats
from me.checks.check import Check, CheckContext
from me.checks.running_total import running_total
from me.deferred import pd
from me.errors import InputError
from me.files.settings import Settings
from me.phrases import count, iso, money, watts
from me.record.chart import Chart
from me.record.run import Run, Verdict

_WH_PER_MWH = 1e6
_ROUNDING = 1e-6  # of the bill: what the power flow's tolerance could save


class _Books(NamedTuple):
    """A run's books, with a row for each interval. Those from `supplied_wh` on have a column for each fleet."""

    times: Floats
    price_per_mwh: Floats
    bought_wh: Floats
    supplied_wh: Floats
    costs: Floats
    excess_uses: Floats
    needed_wh: Floats
    forgone_wh: Floats
    gained_wh: Floats

    @classmethod
    def of(cls, run: Run) -> "_Books":
        def whole(table: str, *columns: str) -> list[Floats]:
            return list(map(np.concatenate, zip(*run.matrices(table, columns), strict=True)))

        times, prices, bought_wh = whole("market", "price_per_mwh", "bought_wh")
        by_fleet = [np.empty((len(times), 0))] * 6
        if "costs" in run.tables:
            by_fleet = whole("costs", "supplied_wh", "cost", "excess_uses", "needed_wh", "forgone_wh", "gained_wh")[1:]
        return cls(times, prices[:, 0], bought_wh[:, 0], *by_fleet)


class Cost(Settings, Check):
    """The check `cost`."""

    uses_baseline: ClassVar[bool] = True

    min_saving: float = 0.0

    _charts: list[Chart] = PrivateAttr(default_factory=list)

    def prepare(self, context: CheckContext) -> None:
        if context.lacks("market"):
            raise InputError(f"{context.place}: a bill needs prices. Add grid_operator.market.")

    def judge(self, run: Run) -> list[Verdict]:
        baseline = run.summary["baseline"]
        if baseline["kind"] == "before":
            return [Verdict(False, f"there is no baseline run to hold the bill against: {baseline['why']}.", {})]
        own, twin, fleets = _Books.of(run), _Books.of(run.without_derms or run), list(run.site.fleets)
        for fleet in np.flatnonzero(np.isnan(own.costs).any(axis=0)).tolist():
            supplied = watts(own.supplied_wh[:, fleet].sum(), "Wh")
            hint = "Give the fleet a price_per_mwh, which may be 0."
            return [Verdict(False, f"{fleets[fleet]} supplied {supplied} at a price that is not known. {hint}", {})]
        prices = twin.price_per_mwh / _WH_PER_MWH  # the run's own follow its bids, which are only the DERMS's word
        bought, unasked = float(own.bought_wh @ prices), float(twin.bought_wh @ prices)
        if math.isnan(bought + unasked):
            return [Verdict(False, "the feeder head was not measured in every interval.", {})]
        put_off_wh = float(np.nansum(own.needed_wh[-1] - twin.needed_wh[-1]))
        resources, put_off = float(own.costs.sum()), put_off_wh * float(np.median(prices))
        stored = float(twin.gained_wh[-1].sum() - own.gained_wh[-1].sum()) * float(np.median(prices))
        bill = bought + resources + put_off + stored
        saving, excess = unasked - bill, int(own.excess_uses.sum())
        net_rise = max(float(own.bought_wh @ (own.price_per_mwh / _WH_PER_MWH - prices)), 0)
        enough = saving - net_rise > self.min_saving + _ROUNDING * abs(unasked)
        figures = {"bill": bill, "bill_with_no_derms": unasked, "saving": saving, "energy_cost": bought}
        figures |= {
            "resource_cost": resources,
            "put_off_cost": put_off,
            "stored_energy_cost": stored,
            "net_rise_cost": net_rise,
            "excess_uses": excess,
        }

        parts = f"{money(bought)} at the feeder head, {money(resources)} for resources"
        parts += f", {money(put_off)} for energy put off" if put_off else ""
        if stored:
            parts += f", {money(stored)} for the energy that batteries {'lost' if stored > 0 else 'gained'}"
        reason = f"the bill is {money(bill)} ({parts}), against {money(unasked)} with no DERMS at the same prices: "
        reason += f"{money(abs(saving))} {'less' if saving >= 0 else 'more'}"
        if run.twin is None:
            reason = f"there is no DERMS, so the bill of {money(bill)} is no lower"
        if net_rise:
            reason += f"; its bids raised the price, which cost {money(net_rise)} more"
        reason += "" if enough else f"; it must save more than {money(self.min_saving)}"
        if excess:
            interval, fleet = np.argwhere(own.excess_uses)[0]
            figures["failed_at"] = float(own.times[interval])
            first = f"the first by {fleets[fleet]} at {iso(own.times[interval])}"
            reason += f"; {count(excess, 'use')} went beyond max_uses, {first}"
        figures["forgone_wh"] = forgone_wh = max(float(own.forgone_wh[-1].sum() - twin.forgone_wh[-1].sum()), 0)
        if left_short := forgone_wh >= 1:
            reason += f"; cars left without {watts(forgone_wh, 'Wh')} that they would have had, which is no saving"

        clock = run.site.clock
        ends = np.append(own.times[1:], clock.end_time)
        lines: dict[str, pd.Series | float] = {
            "on energy and resources so far": running_total(
                clock, ends, (twin.bought_wh - own.bought_wh) * prices - own.costs.sum(axis=1)
            ),
            "in all, as judged": pd.Series(saving - net_rise, [clock.end_time]),
            "it must be above": self.min_saving,
        }
        self._charts = [Chart("The saving against the run with no DERMS", "money", lines)]
        if left_short:
            lacked_wh = own.forgone_wh.sum(axis=1) - twin.forgone_wh.sum(axis=1)
            lines = {"beyond that with no DERMS": pd.Series(lacked_wh / 1e3, ends), "allowed": 0}
            self._charts.insert(not enough, Chart("The energy that cars have left without", "kWh so far", lines))
        if excess:
            lines = {"uses": running_total(clock, own.times, own.excess_uses.sum(axis=1)), "allowed": 0}
            self._charts.insert(0, Chart("Uses beyond max_uses", "uses so far", lines))
        return [Verdict(enough and not excess and not left_short, reason + ".", figures)]

    def charts(self, run: Run) -> list[Chart]:
        return self._charts
