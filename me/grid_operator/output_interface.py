"""The grid operator's side of the thesis's file exchange with a DERMS."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from me.files.text import write_atomically
from me.record.folder import POSTED_SERVICES, SERVICES, write_json
from me.services.service import Service
from me.services.service_xml import posted_xml


class GOOutputInterface:
    """The writer of the posted services: OutputtoGSP.xml, also at `shared_path`, and services.json."""

    def __init__(self, shared_path: Path | None) -> None:
        self._shared_path = shared_path
        self.services: Sequence[Service] = []
        self._recorded: list[dict[str, Any]] | None = None

    def open(self, folder: Path) -> None:
        self._folder = folder
        self.paths = [folder / POSTED_SERVICES, *([self._shared_path] if self._shared_path else [])]
        self.paths[-1].parent.mkdir(parents=True, exist_ok=True)
        self.publish([])

    def publish(self, services: Sequence[Service]) -> None:
        self.services, self.xml = services, posted_xml(services)
        for path in self.paths:
            write_atomically(path, self.xml)
        records = [service.to_json() for service in services]
        if records != self._recorded:
            write_json(self._folder / SERVICES, {"services": records}, indent=2)
            self._recorded = records
