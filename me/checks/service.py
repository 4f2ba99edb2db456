"""The group reached the requested change in time, held it through the window, and let go afterwards."""

from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import Field

from me.checks.check import Check, Judgement, Plan
from me.checks.delivery import Delivery
from me.checks.response import NoBaseline, Responses
from me.errors import InputError
from me.files.settings import Duration, Locations
from me.phrases import iso, some, watts
from me.record.run import RunFolder
from me.record.services import Service


class AboutServices(Check):
    uses_baseline: ClassVar[bool] = True

    services: Locations | None = None  # tags or names; left out, all

    def prepare(self, plan: Plan) -> None:
        if plan.locator and not plan.locator.groups:
            raise InputError(f"{plan.place}: a service is for a group, and there is no model.topology. Add one.")

    def chosen(self, run: RunFolder) -> tuple[list[Service], list[Judgement]]:
        """The services to judge, and a failure for those that were named and never posted."""
        if self.services is None:
            return run.services, []
        names = {name.lower() for name in self.services}
        posted = {name.lower() for service in run.services for name in (service.tag, service.name)}
        missing = [Judgement(False, f"{some(sorted(names - posted))} was never posted.", {})] if names - posted else []
        return [service for service in run.services if {service.tag, service.name.lower()} & names], missing


class ServiceCheck(AboutServices):
    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.1  # a share of the request
    response_time: Duration = 30.0
    allowed_outside: Duration = 0.0  # the tolerance, in all
    max_rebound: Annotated[float, Field(ge=0)] | None = None  # a share of the request

    def prepare(self, plan: Plan) -> None:
        if plan.clock and plan.clock.timestep_s > self.response_time > 0:
            plan.findings.warn(
                f"{plan.place}: a step is longer than response_time, so only the first step of a window is on time."
            )
        super().prepare(plan)

    def judge(self, run: RunFolder) -> list[Judgement]:
        services, judgements = self.chosen(run)
        responses, last_time = Responses(run), run.site.clock.last_time
        for service in services:
            # A rule may post and end at any moment. A service of its own that left no time to respond says nothing.
            brief = service.origin == "rule" and service.opens + self.response_time >= (service.ends or last_time)
            judgements += [self._judge(service, responses)] if service.power_w and not brief else []
        cause = "no service asked for a change of power"
        if any(service.power_w for service in services):
            cause = "the rules ended every service within the response time"
        return judgements or [Judgement(False, f"{cause}, so there is nothing to look at.", {})]

    def _judge(self, service: Service, responses: Responses) -> Judgement:
        figures: dict[str, Any] = {"service": service.tag, "group": service.group, "requested_w": service.power_w}
        figures |= {"tolerance": self.tolerance, "response_time_s": self.response_time}
        title = f"{service.group}, {watts(service.power_w or 0)} from {iso(service.begins)}"
        try:
            delivery = Delivery(service, responses, self.tolerance, self.response_time, self.allowed_outside)
        except NoBaseline as cause:
            return Judgement(False, f"{title}: {cause}", figures | {"failed_at": service.begins}, service.tag)
        failure = delivery.failure()
        if failure is None and self.max_rebound is not None:
            rebound, moment = delivery.rebound()
            if np.isnan(rebound):
                failure = "the run ended too soon to show its rebound", responses.run.site.clock.last_time
            elif rebound > self.max_rebound:
                failure = (
                    f"rebounded by {rebound:.0%} of the request; the limit is {self.max_rebound * 100:g}%",
                    moment,
                )
        sentence, failed_at = failure or (delivery.praise(), None)
        baseline = f" ({delivery.response.baseline})" if delivery.response.baseline else ""
        figures |= delivery.figures() | {"baseline": responses.run.summary["baseline"]["kind"], "failed_at": failed_at}
        return Judgement(failure is None, f"{title}: {sentence}{baseline}.", figures, service.tag)
