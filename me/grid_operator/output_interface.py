"""The grid operator's side of the thesis's file exchange with a DERMS."""

import json
import math
import textwrap
import threading
import time
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from me.files.text import write_atomically
from me.record.folder import POSTED_SERVICES, SERVICES
from me.services.service import Service
from me.services.service_xml import xml_entry, xml_list

# How long a file may lag, in wall time: if only ME can read it, and for each so many bytes that it has.
_UNREAD_LAG_S = 0.5
_LONG_LAG_S, _LONG_BYTES = 0.05, 100_000


class GOOutputInterface:
    """The writer of the posted services: OutputtoGSP.xml, also at `shared_path`, and services.json."""

    def __init__(self, shared_path: Path | None) -> None:
        self._shared_path = shared_path
        self.services: list[Service] = []  # in the order of posting, each in its latest form
        self.positions: dict[str, int] = {}  # in that list, by tag
        self._xml, self._json = _Document(xml_entry, xml_list), _Document(_json_entry, _json_list)
        self._files: list[_File] = []
        self._lock = threading.Lock()  # a server asks for the XML on a thread of its own

    def open(self, folder: Path, is_read: bool) -> None:
        """`is_read` says whether anything but ME may read the run folder's XML during the run."""
        self.paths = [folder / POSTED_SERVICES, *([self._shared_path] if self._shared_path else [])]
        self.paths[-1].parent.mkdir(parents=True, exist_ok=True)
        self._files = [
            _File(self.paths[0], self._xml, None if is_read else _UNREAD_LAG_S),
            *(_File(path, self._xml, None) for path in self.paths[1:]),
            _File(folder / SERVICES, self._json, 0 if is_read else _UNREAD_LAG_S),
        ]
        self.record()

    @property
    def xml(self) -> bytes:
        with self._lock:
            return self._xml.content()

    def xml_of(self, services: Iterable[Service]) -> bytes:
        """For a DERMS that knows only some of the services, or earlier forms of them."""
        with self._lock:
            entries, places = self._xml.entries(), self.positions
            return xml_list([entries[s.tag] if s is self.services[places[s.tag]] else xml_entry(s) for s in services])

    def publish(self, changed: Sequence[Service]) -> None:
        """Add the services that are new, and replace the others. Called at each step, so that files catch up."""
        with self._lock:
            for service in changed:
                position = self.positions.setdefault(service.tag, len(self.services))
                self.services[position : position + 1] = [service]
                self._xml.put(service)
                self._json.put(service)
            for file in self._files:
                file.follow()

    def record(self) -> None:
        """Bring every file up to date."""
        with self._lock:
            for file in self._files:
                file.write()


class _Document:
    """The posted services in one format. A service is put into it once, and only when the content is asked for."""

    def __init__(self, entry: Callable[[Service], bytes], whole: Callable[[Collection[bytes]], bytes]) -> None:
        self._entry, self._whole = entry, whole
        self._entries: dict[str, bytes] = {}
        self._waiting: dict[str, Service] = {}
        self._content: bytes | None = None

    def put(self, service: Service) -> None:
        self._waiting[service.tag] = service

    def entries(self) -> dict[str, bytes]:
        for tag, service in self._waiting.items():
            if (entry := self._entry(service)) != self._entries.get(tag):
                self._entries[tag], self._content = entry, None
        self._waiting = {}
        return self._entries

    def content(self) -> bytes:
        entries = self.entries()
        self._content = self._content or self._whole(entries.values())
        return self._content


class _File:
    """A document on disk. To write it at each posting can cost more than the run, so it may have a `least_lag_s`."""

    def __init__(self, path: Path, document: _Document, least_lag_s: float | None) -> None:
        self._path, self._document, self._least_lag_s = path, document, least_lag_s
        self._written, self._due_at = b"", -math.inf

    def follow(self) -> None:
        if time.monotonic() >= self._due_at:
            self.write()

    def write(self) -> None:
        if (content := self._document.content()) is not self._written:
            write_atomically(self._path, content)
            self._written = content
            if self._least_lag_s is not None:
                self._due_at = time.monotonic() + max(self._least_lag_s, len(content) // _LONG_BYTES * _LONG_LAG_S)


def _json_entry(service: Service) -> bytes:
    return textwrap.indent(json.dumps(service.to_json(), indent=2, allow_nan=False), "    ").encode()


def _json_list(entries: Collection[bytes]) -> bytes:
    return b'{\n  "services": [%b]\n}\n' % (b"\n%b\n  " % b",\n".join(entries) if entries else b"")
