"""What the subject of a service did, and its change from the baseline."""

import copy
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from me.arrays import Floats
from me.checks.baselines import Baselines, Change, NoBaseline
from me.checks.lag import added_up, is_a_change, scheduled_w
from me.checks.recovery import summed_over, within
from me.phrases import watts
from me.record.run import Run
from me.services.request import UNITS
from me.services.service import Service

T = TypeVar("T")

_MOST_SHARED_ROWS = 2_000_000  # steps × things that are kept, each of which is a few arrays over the run


@dataclass(frozen=True)
class Measured:
    """The quantity that a service is about, over the run."""

    table: str
    times: Floats
    spans_s: Floats  # that each value stands for
    values: Floats  # as a change from the baseline, if the service asks for one
    baseline: Change


@dataclass(frozen=True)
class Response:
    """A group's change of power, beside all the changes that it was asked for. Reactive ones are in var."""

    times: Floats
    spans_s: Floats
    requested_w: Floats  # by all of the group's services together
    delivered_w: Floats
    baseline: Change


class Responses:
    """What groups and the feeder head did about services.

    In its methods, `settling_s` after an earlier service is no part of a baseline from before the window.
    """

    def __init__(self, run: Run, baseline_w: float | None = None) -> None:
        """`baseline_w` is a power that the group has declared, which then stands in place of the run's baseline."""
        self.run, self.baselines, self._baseline_w = run, Baselines(run), baseline_w
        self._from_own_control = False
        self._shared: dict[Hashable, Any] = {}

    def shared(self, service: Service, name: Hashable, make: Callable[[], T]) -> T:
        """Something that is alike for all services with this one's group and quantity, and so is made only once."""
        if (key := (service.group, service.request.quantity, name)) not in self._shared:
            made = make()
            while len(self._shared) > max(_MOST_SHARED_ROWS // self.run.site.clock.steps, 2):
                del self._shared[next(iter(self._shared))]
            self._shared[key] = made
        kept: T = self._shared[key]
        return kept

    def from_own_control(self) -> Self:
        """The same, with changes counted from the sum of the DERs' `own_p_w` where that is known."""
        other = copy.copy(self)
        vars(other)["_from_own_control"] = True
        return other

    def may_count_from_own_control(self, service: Service, settling_s: float) -> bool:
        """Whether that would tell anything new, and the DERMS has not gained by moving the group early."""
        if self._baseline_w is not None or not service.request.is_change or service.request.about != "group":
            return False
        known = self.baselines.commanded(service.group, service, settling_s) is not None
        return known and not self.baselines.gain_by_moving_early(service, settling_s)

    def measured(self, service: Service, settling_s: float) -> Measured:
        run, request = self.run, service.request
        group = service.group if request.about == "group" else None
        if group is not None and group not in run.site.groups:
            raise NoBaseline(f"the scenario has no group {group}, so there is nothing to look at.")
        table, (times, values) = self.baselines.table(group), self.baselines.columns.of(group, request.quantity)
        if not len(times):
            raise NoBaseline("nothing was measured.")
        change = self.change(group, service, settling_s) if request.is_change else Change(values, "")
        spans_s = np.diff(times, append=min(times[-1] + run.site.interval_s(table), run.site.clock.end_time))
        return Measured(table, times, spans_s, change.values, change)

    def of(self, service: Service, settling_s: float) -> Response:
        """For a change of active or reactive power."""
        own = self.measured(service, settling_s)
        if service.request.quantity == "p_w":  # the table has the signals too
            requested_w = self.baselines.columns.of(service.group, "requested_change_w")[1]
        else:
            requested_w = self.shared(service, "requested", lambda: scheduled_w(added_up(self.run, service), own.times))
        return Response(own.times, own.spans_s, requested_w, own.values, own.baseline)

    def change(self, group: str | None, service: Service, settling_s: float) -> Change:
        """Of the service's quantity, in a group or with None at the feeder head."""
        if self._baseline_w is not None:
            values = self.baselines.columns.of(group, service.request.quantity)[1] - self._baseline_w
            return Change(values, "declared", f"from a declared baseline of {watts(self._baseline_w)}")
        own = self.baselines.commanded(group, service, settling_s) if self._from_own_control else None
        return own or self.baselines.change(group, service, settling_s)

    def excused_w(self, service: Service, times: Floats, recovery_s: float) -> Floats:
        """The further error that is allowed: the rating of the group's DERs that have just gone offline or come back.

        At the feeder head, any error is allowed just after a disturbance.
        """
        if service.request.about == "group":
            return summed_over(times, self.baselines.columns.of_zones(service.group, "upset_w"), recovery_s)
        moments = np.array([event["time"] for event in self.run.events_of("disturbance")])
        return np.where(within(times, moments, recovery_s), np.inf, 0)

    def beside_the_baseline(self, service: Service, settling_s: float) -> str:
        """For a verdict that counts from `own_p_w`: a phrase on what the group gave by the run's own baseline."""
        measured = self.baselines.change(service.group, service, settling_s)
        times = self.baselines.columns.of(service.group, "p_w")[0]
        window = (times >= service.opens) & (times < (service.ends or np.inf))
        name = "the baseline run" if measured.kind == "twin" else "the time before the window"
        if service.is_signal or not is_a_change(service):
            return f"counted from the DERs' own control, which differs from {name}"
        quantity = service.request.quantity
        mean = watts(round(float(measured.values[window].mean()), 1) + 0, UNITS[quantity])
        return f"counted from the sum of own_{quantity}; against {name}, the change was {mean} on average"
