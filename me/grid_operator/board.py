"""The services that have been posted."""

import dataclasses
import itertools
from collections.abc import Iterable

from me.phrases import iso, watts
from me.record.journal import Journal
from me.record.services import Band
from me.services.service import GOPostedService


class Board:
    def __init__(self, reserved_tags: Iterable[str], journal: Journal) -> None:
        reserved = set(reserved_tags)
        self._free_tags = (tag for number in itertools.count(1) if (tag := f"service{number}") not in reserved)
        self._journal = journal
        self.posted: dict[str, GOPostedService] = {}
        self.current: dict[str, GOPostedService] = {}  # of those, the ones that have not ended
        self.changed = False  # since the posted services were last published

    def new_tag(self) -> str:
        return next(self._free_tags)

    def post(self, service: GOPostedService, cause: str = "") -> None:
        self._put(dataclasses.replace(service, posted_at=self._journal.time))
        until = f"to {iso(service.ends)}" if service.ends else "until it is ended" if cause else "until the run ends"
        change = (
            "the change that its signal gives" if service.origin == "signal" else f"a change of {watts(service.power)}"
        )
        asked = f"the feeder head for {_described(service.band)}" if service.band else f"{service.group} for {change}"
        self._journal.event(
            "service_posted",
            service.tag,
            f"{service.service_name} ({service.service_type}) asks {asked} "
            f"from {iso(service.begins)} {until}{f': {cause}' if cause else ''}.",
        )

    def request(self, name: str, group: str, power_w: float, time: float, cause: str) -> str:
        """Post a service of a rule's, from now until it is ended, and return its tag."""
        tag = self.new_tag()
        self.post(
            GOPostedService(tag, name, "Energy Schedule", group_id(group), time, power=power_w, origin="rule"),
            cause or name,
        )
        return tag

    def end(self, tag: str, time: float, cause: str) -> None:
        service = self.posted[tag]
        self._put(dataclasses.replace(service, interval_duration=round(time - service.begins, 6)))
        self._journal.event("service_ended", tag, f"{service.service_name} is ended: {cause}.")

    def set_power(self, tag: str, power_w: float) -> None:
        if self.posted[tag].power != power_w:
            self._put(dataclasses.replace(self.posted[tag], power=power_w))

    def expire(self, time: float) -> None:
        for tag in [tag for tag, service in self.current.items() if service.ends is not None and service.ends <= time]:
            del self.current[tag]

    def _put(self, service: GOPostedService) -> None:
        self.posted[service.tag] = self.current[service.tag] = service
        self.changed = True


def _described(band: Band) -> str:
    sides = (("at least", band.min_p_w), ("at most", band.max_p_w))
    bounds = " and ".join(f"{side} {watts(bound)}" for side, bound in sides if bound is not None)
    moving = f", moving by {watts(band.slope_w_per_s)} a second," if band.slope_w_per_s else ""
    return f"{bounds} on {f'phase {band.phase}' if band.phase else 'each phase'}{moving}"


def group_id(group: str) -> str:
    """1 for group-1, as in the original's files, and any other name as it is."""
    number = group.removeprefix("group-")
    return number if number.isascii() and number.isdigit() and not number.startswith("0") else group
