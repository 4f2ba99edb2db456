"""What the checks on services have in common: which services they judge, and against which baseline."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from me.checks.baselines import PROGRAMME_HINT, Change
from me.checks.check import Check, CheckContext
from me.checks.delivery import Failure
from me.checks.response import Responses
from me.errors import InputError
from me.files.settings import Duration, Locations, Settings
from me.phrases import some, watts
from me.record.run import Run, Verdict
from me.services.request import UNITS
from me.services.service import Service


class Finding(NamedTuple):
    """What was found of one service."""

    failure: Failure | None
    praise: Callable[[], str]  # the phrase if there is no failure
    baseline: Change
    figures: dict[str, Any]


class AboutServices(Settings, Check):
    """A check on some or all of the posted services."""

    uses_baseline: ClassVar[bool] = True

    services: Locations | None = None  # tags or names; left out, all
    response_time: Duration = 30.0
    recovery_time: Duration | None = None  # after a disturbance; left out, the response time

    @property
    def recovery_s(self) -> float:
        return self.response_time if self.recovery_time is None else self.recovery_time

    def prepare(self, context: CheckContext) -> None:
        if context.locator and not context.locator.groups:
            raise InputError(f"{context.place}: a service is for a group, and the scenario has none. Add model.groups.")
        context.evidence.room = True

    def chosen(self, run: Run) -> tuple[list[Service], list[Verdict]]:
        """The services to judge, and a failure for those that were named and never posted."""
        due = [each for each in run.services if each.opens <= run.site.clock.last_time]
        if self.services is None:
            return due, []
        names = {name.lower() for name in self.services}
        posted = {name.lower() for service in run.services for name in (service.tag, service.name)}
        missing = [Verdict(False, f"{some(sorted(names - posted))} was never posted.", {})] if names - posted else []
        return [service for service in due if {service.tag, service.name.lower()} & names], missing

    def by_either_baseline(
        self, service: Service, responses: Responses, find: Callable[[Service, Responses], Finding]
    ) -> tuple[Finding, str]:
        """A DERMS cannot see the baseline run, so it may also count from its DERs' `own_p_w`.

        Where it fails by both, the one that it kept to for longer is shown. The text ends the verdict's sentence.
        """
        finding, settling_s = find(service, responses), self.response_time
        note, hint, quantity = finding.baseline.phrase, "", service.request.quantity
        if finding.failure and responses.may_count_from_own_control(service, settling_s):
            own = find(service, responses.from_own_control())
            if not own.failure or own.failure[1] > finding.failure[1]:
                finding, note = own, responses.beside_the_baseline(service, settling_s)
        if finding.failure and finding.baseline.is_exact:
            if gain_w := responses.baselines.gain_by_moving_early(service, settling_s):
                moved = f"moved the sum of own_{quantity} by {watts(gain_w, UNITS[quantity])}"
                hint = f" Its commands before the window {moved}, so that sum is no baseline."
            elif service.group and responses.baselines.has_programme(service.group, quantity):
                hint = f" {PROGRAMME_HINT}"
        return finding, (f" ({note})." if note else ".") + hint
