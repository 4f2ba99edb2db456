"""The grid operator's side of the thesis's file exchange with a DERMS."""

import json
import textwrap
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path

from me.files.text import write_atomically
from me.record.folder import POSTED_SERVICES, SERVICES
from me.services.service import Service
from me.services.service_xml import xml_entry, xml_list

_BYTES_A_POSTING = 100_000  # of a file that may lag, which are written for each posting, on average


class GOOutputInterface:
    """The writer of the posted services: OutputtoGSP.xml, also at `shared_path`, and services.json."""

    def __init__(self, shared_path: Path | None) -> None:
        self._shared_path = shared_path
        self.services: list[Service] = []  # in the order of posting, each in its latest form
        self.positions: dict[str, int] = {}  # in that list, by tag
        self._xml, self._json = _Document(xml_entry, xml_list), _Document(_json_entry, _json_list)
        self._files: list[_File] = []

    def open(self, folder: Path, is_read: bool) -> None:
        """`is_read` says whether anything but ME may read the run folder's XML during the run."""
        self.paths = [folder / POSTED_SERVICES, *([self._shared_path] if self._shared_path else [])]
        self.paths[-1].parent.mkdir(parents=True, exist_ok=True)
        self._files = [_File(path, self._xml, may_lag=not is_read and path != self._shared_path) for path in self.paths]
        self._files.append(_File(folder / SERVICES, self._json, may_lag=True))
        self.record()

    @property
    def xml(self) -> bytes:
        return self._xml.content()

    def xml_of(self, services: Iterable[Service]) -> bytes:
        """For a DERMS that knows only some of the services, or earlier forms of them."""
        entries, places = self._xml.entries(), self.positions
        return xml_list([entries[s.tag] if s is self.services[places[s.tag]] else xml_entry(s) for s in services])

    def publish(self, changed: Sequence[Service]) -> None:
        """Add the services that are new, and replace the others."""
        for service in changed:
            position = self.positions.setdefault(service.tag, len(self.services))
            self.services[position : position + 1] = [service]
            self._xml.put(service)
            self._json.put(service)
        for file in self._files:
            file.follow()

    def record(self) -> None:
        """Bring every file up to date."""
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
    """A document on disk. To write a long one at each posting would cost more than the run, so it `may_lag`."""

    def __init__(self, path: Path, document: _Document, may_lag: bool) -> None:
        self._path, self._document, self._may_lag = path, document, may_lag
        self._written, self._to_skip = b"", 0

    def follow(self) -> None:
        self._to_skip -= 1
        if self._to_skip < 0:
            self.write()

    def write(self) -> None:
        if (content := self._document.content()) is not self._written:
            write_atomically(self._path, content)
            self._written, self._to_skip = content, len(content) // _BYTES_A_POSTING * self._may_lag


def _json_entry(service: Service) -> bytes:
    return textwrap.indent(json.dumps(service.to_json(), indent=2, allow_nan=False), "    ").encode()


def _json_list(entries: Collection[bytes]) -> bytes:
    return b'{\n  "services": [%b]\n}\n' % (b"\n%b\n  " % b",\n".join(entries) if entries else b"")
