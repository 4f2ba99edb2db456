"""What the grid operator has posted."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from me.arrays import Floats
from me.phrases import iso, number
from me.record.journal import Journal
from me.services.power_change import PowerChange, Signal
from me.services.service import Service, group_id


class PriceForecast(NamedTuple):
    """Prices, and perhaps a load, for each interval from `begins`."""

    begins: float
    interval_s: float
    price_per_mwh: Floats
    load_w: Floats | None


def free_tags(taken_tags: Iterable[str]) -> Iterator[str]:
    """service1, service2 and so on, without those that are taken."""
    taken = set(taken_tags)
    return (tag for n in itertools.count(1) if (tag := f"service{n}") not in taken)


class Board:
    """The grid operator's notice board: the services and the prices that a DERMS may see."""

    def __init__(self, reserved_tags: Iterable[str], journal: Journal) -> None:
        self._free_tags = free_tags(reserved_tags)
        self._journal = journal
        self.posted: dict[str, Service] = {}
        self.current: dict[str, Service] = {}  # of those, the ones that have not ended
        self._changed: dict[str, Service] = {}
        self.prices: PriceForecast | None = None
        # Set by whoever posts prices. It takes a start and a demand for each interval, or raises ValueError.
        self.take_bid: Callable[[Any, Any], None] | None = None

    def new_tag(self) -> str:
        return next(self._free_tags)

    def post(self, service: Service, cause: str = "") -> None:
        self._put(dataclasses.replace(service, posted_at=self._journal.time, amendments=()))
        asks = f"{_asks(service, 'it is ended')}: {cause}" if cause else _asks(service)
        self._journal.event("service_posted", service.tag, f"{service.name} ({service.type}) {asks}.")

    def amend(self, tag: str, form: Service | None, step_before: float) -> None:
        """Replace a posted service by `form`, or with None cancel it."""
        before = self.posted[tag]
        self._put(service := before.amended(form, self._journal.time, step_before))
        if form:
            price = f", at a price of {number(form.price)}" if form.price != before.price else ""
            self._journal.event("service_changed", tag, f"{form.name} now {_asks(form)}{price}.")
        else:
            when = " before its window opens" if service.withdrawn else ""
            self._journal.event("service_cancelled", tag, f"{service.name} is cancelled{when}.")

    def request(self, name: str, group: str, power_w: float, time: float, cause: str) -> str:
        """Post a service of a rule's, from now until it is ended, and return its tag."""
        tag = self.new_tag()
        request = PowerChange(power_w)
        self.post(
            Service(tag, name, request.service_type, group_id(group), request, time, origin="rule"), cause or name
        )
        return tag

    def end(self, tag: str, time: float, cause: str) -> None:
        service = self.posted[tag]
        self._put(dataclasses.replace(service, interval_duration=round(time - service.begins, 6)))
        self._journal.event("service_ended", tag, f"{service.name} is ended: {cause}.")

    def set_signal(self, tag: str, power_w: float) -> None:
        if self.posted[tag].power_w != power_w:
            self._put(dataclasses.replace(self.posted[tag], request=Signal(power_w)))

    def expire(self, time: float) -> None:
        for tag in [tag for tag, service in self.current.items() if service.ends is not None and service.ends <= time]:
            del self.current[tag]

    def take_changed(self) -> list[Service]:
        """The services that were posted or changed since the last call."""
        changed, self._changed = self._changed, {}
        return list(changed.values())

    def _put(self, service: Service) -> None:
        self.posted[service.tag] = self.current[service.tag] = self._changed[service.tag] = service


def _asks(service: Service, open_end: str = "the run ends") -> str:
    until = f"to {iso(service.ends)}" if service.ends else f"until {open_end}"
    return f"asks {service.subject} for {service.request.describe()} from {iso(service.begins)} {until}"
