"""A change of power was reached in time, held and let go; and any other kind of service kept its bounds."""

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from me.checks.about_services import AboutServices, Finding
from me.checks.baselines import NoBaseline
from me.checks.bounds import BoundsKept
from me.checks.check import CheckContext
from me.checks.delivery import Delivery
from me.checks.each_der import DERJudge
from me.checks.lag import is_a_change, size_of
from me.checks.limit_verdict import LimitJudge
from me.checks.response import Responses
from me.checks.subjects import SubjectJudge, Terms
from me.checks.withdrawal import withdrawal
from me.files.settings import Duration
from me.phrases import iso, quote, some
from me.record.run import Run, Verdict
from me.services.other import Other
from me.services.power_change import PowerChange
from me.services.reactive_change import ReactiveChange
from me.services.request import Subject
from me.services.service import Service

# By `request.about`. A service about a group's sum or the feeder head is judged here.
_JUDGES: Mapping[Subject, type[SubjectJudge]] = {"customers": LimitJudge, "flow": LimitJudge, "ders": DERJudge}


class ServiceCheck(AboutServices):
    """The check `service`."""

    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.1  # a share of the request
    allowed_outside: Duration = 0.0  # the tolerance, in all
    max_rebound: Annotated[float, Field(ge=0)] | None = None  # a share of the request
    max_needless_curtailment: Annotated[float, Field(ge=0, le=1)] | None = None  # of what could have been spared

    @model_serializer(mode="wrap")
    def _without_usual_tolerance(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Left out, each kind of service has its own, so the resolved scenario must leave it out too."""
        return {key: value for key, value in dump(self).items() if key != "tolerance" or key in self.model_fields_set}

    @cached_property
    def _judges(self) -> dict[Subject, SubjectJudge]:
        tolerance = self.tolerance if "tolerance" in self.model_fields_set else None
        terms = Terms(
            tolerance, self.response_time, self.recovery_s, self.allowed_outside, self.max_needless_curtailment
        )
        return {about: judge(terms) for about, judge in _JUDGES.items()}

    def prepare(self, context: CheckContext) -> None:
        for judge in self._judges.values():
            judge.prepare(context)
        context.evidence.room = True  # also for the changes that rules may ask for
        if context.clock and context.clock.timestep_s > self.response_time > 0:
            context.findings.warn(
                f"{context.place}: a step is longer than response_time, so only the first step of a window is on time."
            )
        nothing_planned = not (context.services or context.evidence.may_have_limits)
        if nothing_planned or any(service.request.about == "group" for service in context.services):
            super().prepare(context)
        if any(
            each.request.about == "feeder_head" and each.request.judged_by == "service" for each in context.services
        ):
            context.needs("feeder_head")

    def judge(self, run: Run) -> list[Verdict]:
        chosen, verdicts = self.chosen(run)
        services = [each for each in chosen if each.request.judged_by == "service" and not each.asks_nothing]
        responses, last_time = Responses(run), run.site.clock.last_time
        verdicts += (each for service in services for each in withdrawal(service, responses, self.response_time))
        for service in (each for each in services if not each.withdrawn):
            # One that is ended without notice, before there was time to respond, says nothing of the DERMS.
            ends, first = service.ends or last_time, service.versions[0].service
            unforeseen = service.origin == "rule" or (service.ends or math.inf) < (first.ends or math.inf)
            brief = unforeseen and service.opens + self.response_time >= ends
            brief &= not service.request.is_limit  # whose response time runs on from the limits before it
            verdicts += [] if brief else [self._judge(service, responses)]
        cause = "no service asked for a change of power during the run"
        if empty := [each.tag for each in chosen if each.asks_nothing]:
            cause += f", and there is no power, limit or curve in {some(empty)}"
        if services:
            cause = "every service was ended or cancelled too soon to be judged"
        return verdicts or [Verdict(False, f"{cause}, so there is nothing to look at.", {})]

    def _judge(self, service: Service, responses: Responses) -> Verdict:
        if judge := self._judges.get(service.request.about):
            return judge.verdict(service, responses.run)
        request = service.request
        figures: dict[str, Any] = {"service": service.tag, "group": service.group}
        figures |= {"requested_w": service.power_w} if isinstance(request, PowerChange) else {"kind": request.kind}
        figures |= {"requested_var": size_of(service)} if isinstance(request, ReactiveChange) else {}
        if isinstance(request, Other):
            reason = f"its service_type {quote(service.type)} does not ask for a change in W, so ME cannot judge it"
            hint = "Name the services to judge in the check's `services`"
            return Verdict(
                False, f"{service.group}, from {iso(service.begins)}: {reason}. {hint}.", figures, service.tag
            )
        figures |= {"tolerance": self.tolerance, "response_time_s": self.response_time}
        figures |= {"recovery_time_s": self.recovery_s}
        figures |= {} if self.max_rebound is None else {"max_rebound": self.max_rebound}
        title = f"{service.subject}, {service.describe_forms()} from {iso(service.begins)}"
        find = self._change if is_a_change(service) else self._bounds
        try:
            finding, remark = self.by_either_baseline(service, responses, find)
        except NoBaseline as cause:
            return Verdict(False, f"{title}: {cause}", figures | {"failed_at": service.begins}, service.tag)
        sentence, failed_at = finding.failure or (finding.praise(), None)
        kind = finding.baseline.kind or responses.run.summary["baseline"]["kind"]
        figures |= finding.figures | {"baseline": kind, "failed_at": failed_at}
        return Verdict(not finding.failure, f"{title}: {sentence}{remark}", figures, service.tag)

    def _change(self, service: Service, responses: Responses) -> Finding:
        delivery = Delivery(service, responses, self.tolerance, self.response_time, self.recovery_s)
        failure = delivery.failure(self.allowed_outside)
        if failure is None and self.max_rebound is not None:
            rebound, moment = delivery.rebound()
            if np.isnan(rebound):
                failure = "the run ended too soon to show its rebound", responses.run.site.clock.last_time
            elif rebound > self.max_rebound:
                failure = f"rebounded by {rebound:.0%} of the request; the limit is {self.max_rebound * 100:g}%", moment
        return Finding(failure, delivery.praise, delivery.response.baseline, delivery.figures())

    def _bounds(self, service: Service, responses: Responses) -> Finding:
        measured = responses.measured(service, self.response_time)
        excused = responses.excused_w(service, measured.times, self.recovery_s)
        kept = BoundsKept(service, measured, responses.run, self.tolerance, self.response_time, excused)
        return Finding(kept.failure(self.allowed_outside), kept.praise, measured.baseline, kept.figures())
