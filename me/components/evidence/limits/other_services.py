"""What the services that are no limit on a meter or a flow ask of each DER."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.grid_operator.rules.rule import ServiceArea
from me.services.power_change import PowerChange
from me.services.service import Service
from me.services.volt_var import VoltVar


class Claims(NamedTuple):
    """For each DER."""

    least_w: Floats  # that it is allowed to draw
    most_w: Floats
    moved: dict[int, Flags]  # by the sign of the change: whether a service may need it to draw more, or less
    gives_var: Flags


class OtherServices:
    """The claims on the DERs of the services that are in force, or were until less than `lasting_s` ago."""

    def __init__(self, area: ServiceArea, rated_min_w: Floats, lasting_s: float) -> None:
        self._area, self._rated_min_w, self._lasting_s = area, rated_min_w, lasting_s
        self._until: dict[tuple[str, float], tuple[Service, float]] = {}  # by each form's tag and time of posting
        self.claims = self._of([])
        self.freed: Flags | bool = False  # the DERs whose power a service has held until this step
        self._in_force: dict[tuple[str, float], tuple[Service, float]] = {}

    def note(self, in_force: Iterable[Service], time: float) -> None:
        before = self._until
        now = {(each.tag, each.versions[-1].since): (each, time + self._lasting_s) for each in in_force}
        self._until = {form: entry for form, entry in before.items() if entry[1] >= time} | now
        self.freed = False
        if ended := [service for form, (service, _) in self._in_force.items() if form not in now]:
            held = self._of(ended)
            self.freed = np.isfinite(held.least_w) | held.gives_var
        self._in_force = now
        if self._until.keys() != before.keys():
            self.claims = self._of([service for service, _ in self._until.values()])

    def _of(self, services: list[Service]) -> Claims:
        count = len(self._rated_min_w)
        least_w, most_w = np.full(count, -np.inf), np.full(count, np.inf)
        more, less, gives_var = np.zeros((3, count), dtype=bool)
        for service in (each for each in services if not each.asks_nothing):
            request = service.request
            ders = self._area.members.get(service.group, np.full(count, not service.group)) > 0
            if request.quantity == "q_var" or isinstance(request, VoltVar):
                gives_var |= ders
            elif request.about == "ders":  # whose bounds are shares of what each can feed in
                low, high = request.bounds(0)
                least_w[ders] = np.maximum(least_w, -low * self._rated_min_w)[ders]
                most_w[ders] = np.minimum(most_w[ders], high)
            else:
                is_steady = isinstance(request, PowerChange) and not service.is_signal
                more |= ders & (service.power_w > 0 or not is_steady)
                less |= ders & (service.power_w < 0 or not is_steady)
        return Claims(least_w, most_w, {1: more, -1: less}, gives_var)
