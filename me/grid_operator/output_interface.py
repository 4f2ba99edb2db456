"""The grid operator's side of the thesis's file exchange with a DERMS."""

from collections.abc import Sequence
from pathlib import Path

from me.files.text import write_atomically
from me.record.folder import POSTED_SERVICES
from me.record.services import Service, write_services
from me.services.service import GOPostedService
from me.services.service_xml import posted_xml


class GOOutputInterface:
    """Keeps OutputtoGSP.xml, in the run folder and at `shared_path`, equal to the services posted so far."""

    def __init__(self, folder: Path, shared_path: Path | None) -> None:
        self._folder = folder
        self.paths = [folder / POSTED_SERVICES, *([shared_path] if shared_path else [])]
        self.paths[-1].parent.mkdir(parents=True, exist_ok=True)
        self._recorded: list[Service] | None = None
        self.publish([])

    def publish(self, services: Sequence[GOPostedService]) -> None:
        self.services, self.xml = services, posted_xml(services)
        for path in self.paths:
            write_atomically(path, self.xml)
        records = [_record(service) for service in services]
        if records != self._recorded:
            write_services(self._folder, records)
            self._recorded = records


def _record(service: GOPostedService) -> Service:
    power_w = None if service.origin == "signal" else service.power
    return Service(
        service.tag,
        service.service_name,
        service.group,
        service.posted_at,
        service.begins,
        service.ends,
        power_w,
        abs(service.ramp),
        service.origin,
        service.band,
    )
