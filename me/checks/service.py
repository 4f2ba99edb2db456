"""A change of power was reached in time, held and let go; and any other kind of service kept its bounds."""

from collections.abc import Callable
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import Field

from me.checks.bounds import BoundsKept
from me.checks.check import Check, CheckContext
from me.checks.delivery import Delivery, Failure
from me.checks.response import NoBaseline, Responses
from me.errors import InputError
from me.files.settings import Duration, Locations, Settings
from me.phrases import iso, quote, some, watts
from me.record.run import Run, Verdict
from me.services.other import Other
from me.services.power_change import PowerChange
from me.services.service import Service


class _Finding(NamedTuple):
    """What was found of one service."""

    failure: Failure | None
    praise: Callable[[], str]  # the phrase if there is no failure
    baseline: str
    figures: dict[str, Any]


class AboutServices(Settings, Check):
    """A check on some or all of the posted services."""

    uses_baseline: ClassVar[bool] = True

    services: Locations | None = None  # tags or names; left out, all

    def prepare(self, context: CheckContext) -> None:
        if context.locator and not context.locator.groups:
            raise InputError(f"{context.place}: a service is for a group, and there is no model.topology. Add one.")

    def chosen(self, run: Run) -> tuple[list[Service], list[Verdict]]:
        """The services to judge, and a failure for those that were named and never posted."""
        if self.services is None:
            return run.services, []
        names = {name.lower() for name in self.services}
        posted = {name.lower() for service in run.services for name in (service.tag, service.name)}
        missing = [Verdict(False, f"{some(sorted(names - posted))} was never posted.", {})] if names - posted else []
        return [service for service in run.services if {service.tag, service.name.lower()} & names], missing


class ServiceCheck(AboutServices):
    """The check `service`."""

    tolerance: Annotated[float, Field(gt=0, lt=1)] = 0.1  # a share of the request
    response_time: Duration = 30.0
    allowed_outside: Duration = 0.0  # the tolerance, in all
    max_rebound: Annotated[float, Field(ge=0)] | None = None  # a share of the request

    def prepare(self, context: CheckContext) -> None:
        if context.clock and context.clock.timestep_s > self.response_time > 0:
            context.findings.warn(
                f"{context.place}: a step is longer than response_time, so only the first step of a window is on time."
            )
        if not context.services or any(service.request.about == "group" for service in context.services):
            super().prepare(context)
        if any(
            each.request.about == "feeder_head" and each.request.judged_by == "service" for each in context.services
        ):
            context.needs("feeder_head")

    def judge(self, run: Run) -> list[Verdict]:
        services, verdicts = self.chosen(run)
        services = [each for each in services if each.request.judged_by == "service" and not each.asks_nothing]
        responses, last_time = Responses(run), run.site.clock.last_time
        for service in services:
            # A rule may post and end at any moment. A service of its own that left no time to respond says nothing.
            brief = service.origin == "rule" and service.opens + self.response_time >= (service.ends or last_time)
            verdicts += [] if brief else [self._judge(service, responses)]
        cause = "no service asked for a change of power"
        if services:
            cause = "the rules ended every service within the response time"
        return verdicts or [Verdict(False, f"{cause}, so there is nothing to look at.", {})]

    def _judge(self, service: Service, responses: Responses) -> Verdict:
        request, is_power = service.request, isinstance(service.request, PowerChange)
        figures: dict[str, Any] = {"service": service.tag, "group": service.group}
        figures |= {"requested_w": service.power_w} if is_power else {"kind": request.kind}
        if isinstance(request, Other):
            reason = f"its service_type {quote(service.type)} does not ask for a change in W, so ME cannot judge it"
            hint = "Name the services to judge in the check's `services`"
            return Verdict(
                False, f"{service.group}, from {iso(service.begins)}: {reason}. {hint}.", figures, service.tag
            )
        figures |= {"tolerance": self.tolerance, "response_time_s": self.response_time}
        asked = watts(service.power_w) if is_power else request.describe()
        title = f"{service.subject}, {asked} from {iso(service.begins)}"
        try:
            failure, praise, baseline, own = (self._change if is_power else self._bounds)(service, responses)
        except NoBaseline as cause:
            return Verdict(False, f"{title}: {cause}", figures | {"failed_at": service.begins}, service.tag)
        sentence, failed_at = failure or (praise(), None)
        figures |= own | {"baseline": responses.run.summary["baseline"]["kind"], "failed_at": failed_at}
        return Verdict(not failure, f"{title}: {sentence}{f' ({baseline})' if baseline else ''}.", figures, service.tag)

    def _change(self, service: Service, responses: Responses) -> _Finding:
        delivery = Delivery(service, responses, self.tolerance, self.response_time, self.allowed_outside)
        failure = delivery.failure()
        if failure is None and self.max_rebound is not None:
            rebound, moment = delivery.rebound()
            if np.isnan(rebound):
                failure = "the run ended too soon to show its rebound", responses.run.site.clock.last_time
            elif rebound > self.max_rebound:
                failure = f"rebounded by {rebound:.0%} of the request; the limit is {self.max_rebound * 100:g}%", moment
        return _Finding(failure, delivery.praise, delivery.response.baseline, delivery.figures())

    def _bounds(self, service: Service, responses: Responses) -> _Finding:
        measured = responses.measured(service, self.response_time)
        kept = BoundsKept(service, measured, responses.run, self.tolerance, self.response_time)
        return _Finding(kept.failure(self.allowed_outside), kept.praise, measured.baseline, kept.figures())
