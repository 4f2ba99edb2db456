"""The grid operator's side of the thesis's file exchange with a DERMS."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from me.files.text import write_atomically
from me.record.folder import POSTED_SERVICES, SERVICES, json_bytes
from me.services.service import Service
from me.services.service_xml import posted_xml

_BYTES_A_POSTING = 100_000  # of services.json that are written for each posting, on average


class GOOutputInterface:
    """The writer of the posted services: OutputtoGSP.xml, also at `shared_path`, and services.json."""

    def __init__(self, shared_path: Path | None) -> None:
        self._shared_path = shared_path
        self.services: Sequence[Service] = []
        self._recorded: list[dict[str, Any]] | None = None
        self._to_skip, self._is_behind = 0, False

    def open(self, folder: Path) -> None:
        self._folder = folder
        self.paths = [folder / POSTED_SERVICES, *([self._shared_path] if self._shared_path else [])]
        self.paths[-1].parent.mkdir(parents=True, exist_ok=True)
        self.publish([])

    def publish(self, services: Sequence[Service]) -> None:
        self.services, self.xml = services, posted_xml(services)
        for path in self.paths:
            write_atomically(path, self.xml)
        # The record keeps every form of a service. Rewriting a long one at each posting would cost more than the run.
        self._to_skip, self._is_behind = self._to_skip - 1, True
        if self._to_skip < 0:
            self.record()

    def record(self) -> None:
        """Bring services.json up to date."""
        if self._is_behind and (records := [service.to_json() for service in self.services]) != self._recorded:
            write_atomically(self._folder / SERVICES, content := json_bytes({"services": records}, indent=2))
            self._recorded, self._to_skip = records, len(content) // _BYTES_A_POSTING
        self._is_behind = False
