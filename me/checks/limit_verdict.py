"""The verdict on an export, import or flow limit: it was kept, with no more curtailment than it needed, and let go."""

from __future__ import annotations

import math
from typing import Any

from me.checks.check import CheckContext
from me.checks.delivery import Failure
from me.checks.limit_totals import totals_of
from me.checks.subjects import SubjectJudge, Terms, first_failure
from me.components.evidence.limits.places import HEAD
from me.components.evidence.limits.terms import LimitTerms
from me.deferred import pd
from me.phrases import count, in_seconds, iso, some, watts
from me.record.run import Run, Verdict
from me.services.service import Service

USUAL_NEEDLESS_CURTAILMENT = 0.6
_NAMED, _LISTED = 3, 10  # customers, in the sentence and in the figures
_MOST_FORMS = 2  # that a title spells out


class LimitJudge(SubjectJudge):
    """The judge of limits on customers' meters and on flows."""

    @property
    def _recorded(self) -> LimitTerms:
        return LimitTerms(self.terms.tolerance, self.terms.response_time_s, self.terms.recovery_time_s)

    def prepare(self, context: CheckContext) -> None:
        context.evidence.follow_limits(self._recorded)
        clock, has_flows = context.clock, any(each.request.about == "flow" for each in context.services)
        if has_flows and clock and clock.measurement_interval_s > max(self.terms.response_time_s, clock.timestep_s):
            context.findings.warn(
                f"{context.place}: a DERMS sees flows only at measurements, and those are further apart than "
                "response_time, so it may be blamed for a flow that it could not see. Shorten measurement_interval."
            )

    def verdict(self, service: Service, run: Run) -> Verdict:
        title = f"{service.subject}, {asked_by(service)} from {iso(service.begins)}"
        figures: dict[str, Any] = {"service": service.tag, "group": service.group, "kind": service.request.kind}
        figures |= self._recorded._asdict()
        if (totals := totals_of(run, service.tag, self._recorded)) is None:
            reason = "it set no limit for any customer at any step, so there is nothing to look at"
            return Verdict(False, f"{title}: {reason}.", figures, service.tag)
        kept = _LimitKept(service, totals, run, self.terms)
        failure, failed_by = first_failure(
            unmeasured=kept.unmeasured,
            outside=kept.broken,
            needless_curtailment=kept.too_curtailed,
            not_let_go=lambda: kept.unreleased() or kept.charging(),
        )
        sentence, failed_at = failure or (kept.praise(), None)
        figures |= kept.figures() | {"failed_at": failed_at} | failed_by
        return Verdict(not failure, f"{title}: {sentence}.{kept.remarks()}", figures, service.tag)


def asked_by(service: Service) -> str:
    """Limits that move may have hundreds of forms."""
    first, *later = service.versions
    if len(later) < _MOST_FORMS:
        return service.describe_forms()
    return f"{first.service.request.describe()}, with {count(len(later), 'change')},"


class _LimitKept:
    """What one service's totals show."""

    def __init__(self, service: Service, totals: pd.DataFrame, run: Run, terms: Terms) -> None:
        self._service, self._totals, self._run, self._terms = service, totals, run, terms
        self._of_customers = service.request.about == "customers"
        self._outside = _worst(totals, "outside_wh")
        self._beyond = _worst(totals[totals.beyond_reach_s > 0], "beyond_reach_wh")
        self._curtailed = _worst(totals[totals.needless_wh > 1e-3 * totals.base_wh], "needless_wh")
        # Batteries and loads that an everyday programme moves cannot be told from those that the limit made it move.
        baseline = run.summary["baseline"]
        self._has_programme = baseline.get("no_services") or baseline.get("programme")
        self._told_apart = totals[totals.side == "export"] if self._has_programme else totals
        given = terms.max_needless_curtailment
        self._most_needless = USUAL_NEEDLESS_CURTAILMENT if given is None else given
        self._judged_needless = _needless_share(self._told_apart if given is None else totals)
        # DERs that are held for as long as ME looks have not been let go, however much is allowed.
        clock = run.site.clock
        watched_steps = max(clock.steps_in(float(terms.response_time_s)), 1)
        self._may_linger_s = min(terms.allowed_outside_s + 1e-6, (watched_steps - 0.5) * clock.timestep_s)

    def unmeasured(self) -> Failure | None:
        """A platform's first measurement comes some steps into the run."""
        backend, unknown = self._run.summary["backend"], _worst(self._totals, "unknown_s")
        waits_s = 2 * self._run.site.clock.measurement_interval_s * (backend != "embedded")
        unknown = unknown[unknown.unknown_s >= unknown.limited_s.clip(upper=waits_s + 1e-6)]
        if unknown.empty:
            return None
        where, longest = some(list(unknown.place.unique()), _NAMED), in_seconds(unknown.unknown_s.max())
        cause = f"the power at {where} was not computed for {longest}"
        if backend != "embedded":
            cause = f"the back end {backend} did not measure the power at {where} for {longest}"
        if not self._of_customers and where != HEAD:
            cause += ", or a tie switch had changed what it feeds"
        return f"{cause}, so the limit cannot be judged", self._service.opens

    def broken(self) -> Failure | None:
        outside, allowed_s = self._outside, self._terms.allowed_outside_s
        if self._longest_s("outside_s") <= allowed_s + 1e-6:
            return self._broken_at_its_end()
        each = [
            f"{row.place} by up to {watts(row.depth_w)} for {in_seconds(row.outside_s)} ({watts(row.outside_wh, 'Wh')})"
            for row in outside.head(_NAMED).itertuples()
        ]
        allowed = f"; {in_seconds(allowed_s)} are allowed" * bool(allowed_s)
        if not self._of_customers:
            sides = {"import": "above max_p_w", "export": "below min_p_w"}
            passed = " and ".join(f"{sides[side]} at {text}" for side, text in zip(outside.side, each, strict=True))
            return f"the flow was {passed}{allowed}", outside.outside_at.min()
        rest = f", and {len(outside) - _NAMED:,} more" * (len(outside) > _NAMED)
        who = f"{len(outside):,} of {count(len(self._totals), 'customer')} {self._totals.side.iloc[0]}ed"
        total = watts(outside.outside_wh.sum(), "Wh")
        return f"{who} {total} too much: {', '.join(each)}{rest}{allowed}", outside.outside_at.min()

    def _broken_at_its_end(self) -> Failure | None:
        """A scheduled window that is over within the response time must be right at its last step."""
        service, over = self._service, _worst(self._totals, "last_over_w")
        planned = service.versions[0].service
        ends = min(planned.ends or self._run.site.clock.end_time, self._run.site.clock.end_time)
        is_short = service.origin != "rule" and round(ends - service.opens, 6) <= self._terms.response_time_s
        others = (
            each for each in self._run.services if each is not service and each.request.kind == service.request.kind
        )
        if over.empty or not is_short or service.ends != planned.ends:
            return None
        if any(each.opens <= ends and (each.ends or ends) >= service.opens for each in others):
            return None  # it is one of a series, through which the response time runs on
        where = f"{some(list(over.place), _NAMED)} was still past it by up to {watts(over.last_over_w.max())}"
        what = "window" if ends == planned.ends else "run"
        return f"the {what} was over within the response time, and at its last step {where}", service.opens

    def too_curtailed(self) -> Failure | None:
        if self._judged_needless <= self._most_needless + 1e-9:
            return None
        return f"held back far more than the limit needed; {self._most_needless:.0%} is allowed", self._service.opens

    def unreleased(self) -> Failure | None:
        held = _worst(self._told_apart[self._told_apart.unreleased_s > self._may_linger_s], "unreleased_w")
        if held.empty:
            return None
        moment, ends = held.unreleased_at.min(), self._service.ends
        after = "the limit ended" if ends and moment >= ends + self._terms.response_time_s else "the limit was raised"
        what = f"up to {watts(held.unreleased_w.max())} was still held back at {some(list(held.place), _NAMED)}"
        return f"did not let go: {in_seconds(self._terms.response_time_s)} after {after}, {what}", moment

    def charging(self) -> Failure | None:
        """Taking up power wastes none, so it is a failure only once the limit is over and nothing else explains it."""
        totals, service = self._totals, self._service
        held = _worst(totals[totals.charging_s > self._may_linger_s], "charging_w")
        if held.empty or self._has_programme or totals[totals.side == "import"].held_wh.any():
            return None
        moment = held.charging_at.min()
        earlier = (each for each in self._run.services if each is not service and each.opens <= moment)
        if any(map(_may_leave_a_recharge, earlier)):
            return None
        what = f"batteries or loads still took up {watts(held.charging_w.max())} at {some(list(held.place), _NAMED)}"
        return f"did not let go: {in_seconds(self._terms.response_time_s)} after the limit ended, {what}", moment

    def praise(self) -> str:
        totals, nothing = self._totals, "so this shows nothing of the DERMS"
        if not totals.bound_s.any():
            return f"the limit never bound, {nothing}"
        if not totals.tested_s.any():
            or_new = " except within the response time" * bool(totals.excused_wh.any())
            if totals.out_of_contact_wh.any():
                return f"the limit bound only while the DERs were out of contact{or_new}, {nothing}"
            if totals.beyond_reach_s.any():
                return f"no DER could have helped to keep the limit{or_new}, {nothing}"
            return f"the limit bound only within the response time, {nothing}"
        kept = "kept the limit" + " as far as the DERs could" * (not self._beyond.empty)
        if not self._outside.empty:
            kept += f", but for {in_seconds(self._longest_s('outside_s'))} that are allowed"
        bound = f"for {in_seconds(self._longest_s('bound_s'))}"
        if self._of_customers:
            bound = f"at {(totals.bound_s > 0).sum():,} of {count(len(totals), 'customer')}, for up to {bound[4:]}"
        return f"{kept}. It bound {bound}"

    def remarks(self) -> str:
        totals, beyond, text = self._totals, self._beyond, ""
        if not beyond.empty:
            energy = watts(totals.beyond_reach_wh.sum(), "Wh")
            text += f" {energy} past the limit was beyond the DERs' reach{self._most_at(beyond)}."
            if lost_wh := totals.out_of_contact_wh.sum():
                text += f" An outage of the commands link accounts for {watts(lost_wh, 'Wh')} of that."
        if self._curtailed.empty:
            return text + " Nothing was held back needlessly."
        needless = f"{watts(totals.needless_wh.sum(), 'Wh')} ({_needless_share(totals):.0%})"
        return text + f" {needless} was held back needlessly{self._most_at(self._curtailed)}."

    def _longest_s(self, column: str) -> float:
        """Of any one place. The two sides of a flow count together."""
        return float(self._totals.groupby("place")[column].sum().max())

    def _most_at(self, rows: pd.DataFrame) -> str:
        return f", {'most ' * (len(rows) > 1)}at {some(list(rows.place), _NAMED)}" * self._of_customers

    def figures(self) -> dict[str, Any]:
        totals, outside = self._totals, self._outside
        figures: dict[str, Any] = {"element": totals.place.iloc[0]}
        if self._of_customers:
            figures = {"customers": len(totals), "customers_bound": int((totals.bound_s > 0).sum())}
            figures["customers_outside"] = len(outside)
            for name, rows in (("worst", outside), ("beyond_reach", self._beyond), ("most_curtailed", self._curtailed)):
                figures[name] = list(rows.place.head(_LISTED))
        figures |= {name: self._longest_s(name) for name in ("bound_s", "tested_s", "outside_s", "beyond_reach_s")}
        for name in ("depth_w", "unreleased_w"):
            figures[name] = float(totals[name].max())
        for name in ("outside_wh", "excused_wh", "beyond_reach_wh", "out_of_contact_wh", "held_wh", "needless_wh"):
            figures[name] = float(totals[name].sum())
        figures["margin_w"] = None if outside.empty else float(outside.margin_w.iloc[outside.depth_w.argmax()])
        return figures | {
            "needless_curtailment": _needless_share(totals),
            "max_needless_curtailment": self._most_needless,
        }


def _may_leave_a_recharge(service: Service) -> bool:
    request = service.request
    if request.is_limit:
        return request.kind == "import_limit" or request.bounds(0)[1] < math.inf
    return request.about != "ders" and request.quantity != "q_var"


def _worst(totals: pd.DataFrame, column: str) -> pd.DataFrame:
    return totals[totals[column] > 0].sort_values(column, ascending=False, kind="stable")


def _needless_share(totals: pd.DataFrame) -> float:
    """Of the side that has the larger."""
    sides = totals.groupby("side")[["needless_wh", "base_wh"]].sum()
    return float(max((sides.needless_wh / sides.base_wh.clip(lower=1e-9)), default=0.0))
