"""The verdict on a generation limit, a volt-var curve or a disconnect: each DER kept to it, and was let go."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from me.checks.check import CheckContext
from me.checks.delivery import Failure
from me.checks.limit_totals import rows_of
from me.checks.limit_verdict import asked_by
from me.checks.subjects import SubjectJudge, Terms, first_failure
from me.components.evidence.each_der.duties import DUTIES
from me.components.evidence.limits.terms import LimitTerms
from me.deferred import pd
from me.devices.curves import value_at
from me.phrases import count, in_seconds, iso, power, some, watts
from me.record.run import Run, Verdict
from me.services.service import Service
from me.services.volt_var import VoltVar

_NEEDLESS_CURTAILMENT = 0.25  # unless the check gives one. It is less than for a meter, where the load is unknown.
_NEAR_NIL = 0.05  # of the rated VA
_NAMED, _LISTED = 3, 10  # DERs, in the sentence and in the figures
_EXCUSES = {
    "out_of_service_s": "offline or tripped",
    "out_of_contact_s": "cut off by an outage of the commands link",
    "overruled_s": "under a disconnect or another curve",
    "on_its_way_s": "told rightly, and held up by a ramp, a lag or a rating",
}


class _Words(NamedTuple):
    """For one kind of service."""

    judged: str  # the DERs that it is about
    left_out: str
    wrong: str
    right: str


_WORDS = {
    "generation_limit": _Words(
        "DER that takes commands and can feed in", " or unable to feed in", "fed in {} too much", "kept the limit"
    ),
    "volt_var": _Words(
        "inverter that takes commands", " or without an inverter", "missed the curve by {}", "followed the curve"
    ),
    "disconnect": _Words("DER that takes commands", "", "went on with {}", "stopped"),
}


class DERJudge(SubjectJudge):
    """The judge of the services that ask something of each DER by itself."""

    @property
    def _recorded(self) -> LimitTerms:
        return LimitTerms(self.terms.tolerance, self.terms.response_time_s, self.terms.recovery_time_s)

    def prepare(self, context: CheckContext) -> None:
        context.evidence.follow_each_der(self._recorded)

    def verdict(self, service: Service, run: Run) -> Verdict:
        kind, title = service.request.kind, f"{service.subject}, {asked_by(service)} from {iso(service.begins)}"
        figures: dict[str, Any] = {"service": service.tag, "group": service.group, "kind": kind}
        figures |= self._recorded._asdict()
        if service.group not in run.site.groups:
            reason = f"the scenario has no group {service.group}, so there is nothing to look at."
            return Verdict(False, f"{title}: {reason}", figures, service.tag)
        blocks = list(rows_of(run, "der_totals", service.tag, self._recorded))
        if not blocks:
            reason = f"the group has no {_WORDS[kind].judged}, so there is nothing to look at."
            return Verdict(False, f"{title}: {reason}", figures, service.tag)
        conduct = _Conduct(service, pd.concat(blocks), run, self.terms)
        failure, failed_by = first_failure(
            outside=conduct.broken, needless_curtailment=conduct.too_curtailed, not_let_go=conduct.unreleased
        )
        sentence, failed_at = failure or (conduct.praise(), None)
        figures |= conduct.figures() | {"failed_at": failed_at} | failed_by
        return Verdict(not failure, " ".join([f"{title}: {sentence}.", *conduct.remarks()]), figures, service.tag)


class _Conduct:
    """What one service's totals show."""

    def __init__(self, service: Service, totals: pd.DataFrame, run: Run, terms: Terms) -> None:
        self._service, self._totals, self._run, self._terms = service, totals, run, terms
        self._kind, self._unit = service.request.kind, DUTIES[service.request.kind].unit
        self._outside, self._curtailed = self._worst("beyond_h"), self._worst("needless_wh")
        self._needless = float(totals.needless_wh.sum() / max(totals.allowed_wh.sum(), 1e-9))
        given = terms.max_needless_curtailment
        self._most_needless = _NEEDLESS_CURTAILMENT if given is None else given
        self._of_all = count(len(totals), "inverter" if self._kind == "volt_var" else "DER")

    def broken(self) -> Failure | None:
        outside, allowed_s = self._outside, self._terms.allowed_outside_s
        if not ((outside.outside_s > allowed_s + 1e-6) | (outside.outside_s >= outside.judged_s)).any():
            return None
        did = _WORDS[self._kind].wrong.format(watts(outside.beyond_h.sum(), f"{self._unit}h"))
        each = "; ".join(map(self._at_its_worst, outside.head(_NAMED).itertuples()))
        rest = f"; and {len(outside) - _NAMED:,} more" * (len(outside) > _NAMED)
        allowed = f". {in_seconds(allowed_s)} are allowed" * bool(allowed_s)
        return f"{len(outside):,} of {self._of_all} {did}: {each}{rest}{allowed}", float(outside.outside_at.min())

    def _at_its_worst(self, row: Any) -> str:
        size = f"for {in_seconds(row.outside_s)} ({watts(row.beyond_h, f'{self._unit}h')})"
        if self._kind == "disconnect":
            return f"{row.der} {size}, drawing {power(complex(row.worst_p_w, row.worst_q_var))} at its worst"
        asked = watts(row.worst_asked * row.rating, self._unit)
        if self._kind == "volt_var":
            drew = watts(round(row.worst_q_var, 1) + 0, "var")
            return f"{row.der} {size}, drawing {drew} at {row.worst_pu:.3f} pu where the curve gives {asked}"
        return f"{row.der} by up to {watts(row.depth * row.rating)} over its {asked} {size}"

    def too_curtailed(self) -> Failure | None:
        if self._needless <= self._most_needless + 1e-9:
            return None
        return f"held back far more than the limit needed; {self._most_needless:.0%} is allowed", self._service.opens

    def unreleased(self) -> Failure | None:
        held = self._totals.dropna(subset="held_at").sort_values("held", ascending=False, kind="stable")
        if held.empty:
            return None
        moment, most = float(held.held_at.min()), (held.held * held.rating).max()
        end = "the window" if self._service.cancelled_at is None else "it was cancelled"
        what = f"were still held by up to {watts(most, self._unit)}" if most >= 1 else "still had its setting"
        who = f"{len(held):,} of {self._of_all} {what}: {some(list(held.der), _NAMED)}"
        return f"did not let go: {in_seconds(moment - (self._service.ends or moment))} after {end}, {who}", moment

    def _untested(self) -> str:
        """Why a DERMS that did nothing would have done as well."""
        totals = self._totals
        if not totals.judged_s.any():
            cause = "no DER could be judged at any step of the window"
        elif isinstance(request := self._service.request, VoltVar):
            ends_pu = np.array([totals.lowest_pu.min(), totals.highest_pu.max()])
            cause = (
                "the curve never asked, for longer than the response time, for other than what the inverters do unasked"
            )
            if np.abs(value_at(request.curve, ends_pu)).max() < _NEAR_NIL:
                span = f"{ends_pu[0]:.3f} to {ends_pu[1]:.3f} pu"
                cause = f"the voltages stayed from {span}, where the curve is in or near its dead band"
        else:
            would = "drawn or fed in anything" if self._kind == "disconnect" else "fed in more than the limit"
            cause = f"no DER would have {would} by itself"
        return f"{cause}, so this shows nothing of the DERMS"

    def praise(self) -> str:
        totals, kept = self._totals, f"{self._of_all} {_WORDS[self._kind].right}"
        if not totals.binding_s.any():
            return self._untested()
        if not self._outside.empty:
            kept += f", but for {in_seconds(self._outside.outside_s.max())} that are allowed"
        kept += f". It bound {(totals.binding_s > 0).sum():,} of them, for up to {in_seconds(totals.binding_s.max())}"
        if totals.released_s.any():
            return f"{kept}. They were let go"
        is_over = (self._service.ends or float("inf")) + self._terms.response_time_s <= self._run.site.clock.last_time
        cause = "Other services, an outage or a programme left no time" if is_over else "The run ended too soon"
        return f"{kept}. {cause} to show that they were let go"

    def remarks(self) -> Iterator[str]:
        for column, cause in _EXCUSES.items():
            if not (ders := self._worst(column)).empty:
                longest, names = in_seconds(ders[column].max()), some(list(ders.der), _NAMED)
                yield f"Not counted, for up to {longest}: {count(len(ders), 'DER')} {cause} ({names})."
        if self._needless > 1e-3:
            needless = f"{watts(self._totals.needless_wh.sum(), 'Wh')} ({self._needless:.0%})"
            yield f"{needless} was held back needlessly, most at {some(list(self._curtailed.der), _NAMED)}."
        site, judged = self._run.site, set(self._totals.der)
        buses = set(site.groups[self._service.group])
        if others := [der for der, der_em in site.ders.items() if der_em.bus in buses and der not in judged]:
            why = f"taking no commands{_WORDS[self._kind].left_out}"
            yield f"Not judged: {count(len(others), 'DER')} of the group, {why} ({some(others, _NAMED)})."

    def figures(self) -> dict[str, Any]:
        totals, outside, unit = self._totals, self._outside, self._unit.lower()
        figures: dict[str, Any] = {"ders": len(totals)}
        figures |= {"ders_bound": int((totals.binding_s > 0).sum()), "ders_outside": len(outside)}
        figures |= {"worst": list(outside.der.head(_LISTED)), "tested_s": float(totals.binding_s.max())}
        figures |= {f"depth_{unit}": float((totals.depth * totals.rating).max())}
        figures |= {"outside_s": float(totals.outside_s.max()), f"outside_{unit}h": float(totals.beyond_h.sum())}
        figures["excused_s"] = float(totals[list(_EXCUSES)].sum(axis=1).max())
        if self._kind == "volt_var":
            figures |= {"lowest_pu": _known(totals.lowest_pu.min()), "highest_pu": _known(totals.highest_pu.max())}
        if self._kind == "generation_limit":
            figures |= {"needless_wh": float(totals.needless_wh.sum()), "needless_curtailment": self._needless}
            figures["max_needless_curtailment"] = self._most_needless
        return figures

    def _worst(self, column: str) -> pd.DataFrame:
        return self._totals[self._totals[column] > 0].sort_values(column, ascending=False, kind="stable")


def _known(value: float) -> float | None:
    return None if pd.isna(value) else float(value)
