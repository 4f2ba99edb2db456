"""The causes of a failed limit on meters or on a flow, and of a service that asks something of each DER."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from me.checks.causes.explanation import MOST_ROWS, Explanation, Listing, shown
from me.checks.causes.knowledge import about_the_derms
from me.checks.causes.scene import Scene
from me.checks.limit_totals import rows_of, totals_of
from me.components.evidence.limits.terms import LimitTerms
from me.deferred import pd
from me.phrases import count, in_seconds, iso
from me.record.run import Verdict
from me.services.meter_limit import MeterLimit
from me.services.service import Service


def _terms(verdict: Verdict) -> LimitTerms:
    return LimitTerms(*(verdict.figures[key] for key in LimitTerms._fields))


def _listing(title: str, header: list[str], rows: pd.DataFrame, line: Callable[[Any], Iterable[str]]) -> Listing:
    lines = [list(line(row)) for row in rows.head(MOST_ROWS).itertuples()]
    return Listing(title, header, lines, len(rows) - len(lines))


class _Limit:
    """One limit's evidence at the moment of its failure."""

    def __init__(self, scene: Scene, verdict: Verdict, explanation: Explanation, service: Service) -> None:
        totals = totals_of(scene.run, service.tag, _terms(verdict))
        assert totals is not None  # since the verdict has its figures
        self.totals: pd.DataFrame = totals
        steps = pd.concat(rows_of(scene.run, "limit_steps", service.tag, _terms(verdict)))
        self.is_broken = verdict.figures["failed_by"] == "outside"
        self.is_held = (totals.unreleased_at == explanation.time) | (totals.charging_at == explanation.time)
        self.is_wasteful = verdict.figures["failed_by"] == "needless_curtailment" and steps.needless_w.max() > 0
        if self.is_wasteful:  # its verdict is on the whole window
            explanation.time = float(steps.time.iloc[steps.needless_w.argmax()])
        elif self.is_broken and not (totals.outside_at == explanation.time).any():  # a short window, at its end
            explanation.time = float(steps.time[steps.time < (service.ends or np.inf)].max())
        now = steps[steps.time == steps.time[steps.time <= explanation.time].max()]
        self.now = now.iloc[(now.flow_w - now.limit_w).fillna(-np.inf).argmax()] if len(now) else None
        self.sign = 0.0
        if self.is_broken and self.now is not None:
            self.sign = 1.0 if self.now.side == "export" else -1.0
            explanation.sentences += self._reach(self.now)
        elif self.is_wasteful and self.now is not None:
            held, needless = shown(now.held_w.sum()), shown(now.needless_w.sum())
            explanation.sentences.append(f"Commands held back {held}, of which no limit needed {needless}.")

    @staticmethod
    def _reach(now: Any) -> list[str]:
        said = [f"The {now.side} at {now.place} was {shown(now.flow_w)}, and its limit {shown(now.limit_w)}."]
        within_w = now.outside_w + now.excused_w
        if now.beyond_reach_w > 0:
            beyond = f"{shown(now.beyond_reach_w)} past the limits was beyond the DERs' reach"
            return [*said, f"{beyond}, but they could have prevented the other {shown(within_w)}."]
        return [*said, "The DERs could have kept the limit."] if within_w > 0 else said


def _limit_of(service: Service, customer: str, time: float) -> str:
    requests = [form.request for form, since, until in service.windows if since <= time < until]
    limits_w = [each.limits_of([customer])[0] for each in requests if isinstance(each, MeterLimit)]
    return shown(limits_w[0]) if limits_w and np.isfinite(limits_w[0]) else "none"


def of_meters(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    if (service := scene.service(verdict)) is None or verdict.figures.get("failed_by") in (None, "unmeasured"):
        return
    limit = _Limit(scene, verdict, explanation, service)
    totals = limit.totals
    if limit.is_broken:
        rows = totals[(totals.outside_s > 0) | (totals.last_over_w > 0)]
        rows = rows.sort_values(["outside_at", "outside_wh"], ascending=[True, False], kind="stable")
        header = ["customer", "its limit then", "past it from", "for", "by up to", "in all"]
        listing = _listing(
            "The customers that were past their limit at any time",
            header,
            rows,
            lambda row: [
                row.place,
                _limit_of(service, row.place, explanation.time),
                iso(row.outside_at) if row.outside_s else "–",
                in_seconds(row.outside_s),
                shown(max(row.depth_w, row.last_over_w)),
                shown(row.outside_wh, "Wh"),
            ],
        )
        rows = rows[~(rows.outside_at > explanation.time)]
    elif limit.is_wasteful:
        rows = totals[totals.needless_wh > 0].sort_values("needless_wh", ascending=False, kind="stable")
        title, header = "The customers that were held back needlessly", ["customer", "held back", "needlessly"]
        listing = _listing(title, header, rows, lambda r: [r.place, shown(r.held_wh, "Wh"), shown(r.needless_wh, "Wh")])
    else:
        rows = totals[limit.is_held]
        title, header = "The customers that were not let go", ["customer", "by up to"]
        listing = _listing(title, header, rows, lambda row: [row.place, shown(max(row.unreleased_w, row.charging_w))])
    explanation.listings += [listing] * bool(listing.rows)
    customers = set(rows.place)
    behind = scene.named([der for der, customer in scene.run.site.der_customers.items() if customer in customers])
    explanation.sentences += about_the_derms(scene, service, explanation.time, behind)
    explanation.listings += scene.ders(explanation.time).listings(behind, limit.sign, by_customer=True)


def of_flow(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    if (service := scene.service(verdict)) is None or verdict.figures.get("failed_by") in (None, "unmeasured"):
        return
    limit, members = _Limit(scene, verdict, explanation, service), scene.serving(service)
    explanation.sentences += about_the_derms(scene, service, explanation.time, members)
    ders = scene.ders(explanation.time)
    explanation.listings += ders.listings(members if limit.sign else members & (ders.moved != 0), limit.sign)


def of_each_der(scene: Scene, verdict: Verdict, explanation: Explanation) -> None:
    service = scene.service(verdict)
    if service is None or not (blocks := list(rows_of(scene.run, "der_totals", service.tag, _terms(verdict)))):
        return
    totals = pd.concat(blocks)
    if verdict.figures["failed_by"] == "not_let_go":
        rows = totals.dropna(subset="held_at")
    elif verdict.figures["failed_by"] == "needless_curtailment":
        rows, steps = (
            totals[totals.needless_wh > 0],
            pd.concat(rows_of(scene.run, "der_steps", service.tag, _terms(verdict))),
        )
        steps = steps[(steps.time >= service.opens) & (steps.time < (service.ends or np.inf))]
        explanation.time = float(steps.time.iloc[(np.fmin(steps.own, steps.asked) - steps["mean"]).argmax()])
    else:
        rows = totals[totals.outside_s > 0].sort_values(["outside_at", "depth"], ascending=[True, False], kind="stable")
        title, header = "The DERs that were outside the tolerance at any time", ["DER", "from", "for", "by up to"]
        explanation.listings.append(
            _listing(
                title,
                header,
                rows,
                lambda r: [r.der, iso(r.outside_at), in_seconds(r.outside_s), f"{r.depth:.1%} of its rating"],
            )
        )
        rows = rows[rows.outside_at <= explanation.time]
        explanation.sentences.append(
            f"{count(len(rows), 'DER')} could have kept to it then, and did not. "
            "One that was offline, out of contact or still ramping is not counted."
        )
    chosen = scene.named(list(rows.der))
    explanation.sentences += about_the_derms(scene, service, explanation.time, chosen)
    explanation.listings += scene.ders(explanation.time, service.request.quantity).listings(chosen)
