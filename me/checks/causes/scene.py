"""What the explanations of one run share."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from me.arrays import Flags
from me.checks.causes.ders import DERsAt
from me.checks.response import Responses
from me.derms.recording.reader import NeverAsked, NotRecorded, Recording
from me.record.run import Run, Verdict
from me.services.flow_limit import FlowLimit
from me.services.service import Service


class Scene:
    """A run, with its record. Using the record raises an InputError if the run has none."""

    def __init__(self, run: Run) -> None:
        self.run = run

    @cached_property
    def responses(self) -> Responses:
        return Responses(self.run)

    @cached_property
    def recording(self) -> Recording:
        return Recording(self.run)

    def service(self, verdict: Verdict) -> Service | None:
        return next((each for each in self.run.services if each.tag == verdict.figures.get("service")), None)

    def ders(self, time: float, quantity: str = "p_w") -> DERsAt:
        return DERsAt(self.recording, time, quantity)

    def at_buses(self, buses: Collection[str]) -> Flags:
        chosen = set(buses)
        return np.array([der_em.bus in chosen for der_em in self.run.site.ders.values()], dtype=bool)

    def in_group(self, group: str) -> Flags:
        """With no group, all DERs."""
        site = self.run.site
        return self.at_buses(site.groups.get(group, ()) if group else site.feeder.buses)

    def serving(self, service: Service) -> Flags:
        """The DERs that a service is for."""
        members = self.in_group(service.group)
        if isinstance(service.request, FlowLimit) and (element := service.request.element):
            try:
                members &= self.at_buses(self.recording.lookups.below(element))
            except NeverAsked:
                raise NotRecorded(f"The DERs below {element} are known only once the run has ended.") from None
        return members

    def named(self, ders: Collection[str]) -> Flags:
        chosen = set(ders)
        return np.array([der in chosen for der in self.run.site.ders], dtype=bool)
