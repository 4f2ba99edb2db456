"""The groups of buses that the grid operator and the DERMS share."""

from pathlib import Path

from me.errors import InputError
from me.files.limits import MAX_ERRORS
from me.files.table import plain_name
from me.files.xml_file import Element, attribute, name_of, place_of, read_xml, value_of
from me.findings import Findings
from me.model.feeder import Feeder
from me.phrases import quote, short_path

_BUS_TAGS = ("bus", "servicepoint")
_LEVEL_TAGS = ("feeder", "segment", "transformer", "buses")


class GOTopologyProcessor:
    """The reader of the groups.

    Reads a bus as `<bus name="632"/>`, as `<bus>632</bus>`, or as a `ServicePoint` at any depth below its group.
    """

    def __init__(self, path: Path, feeder: Feeder | None, findings: Findings) -> None:
        self._path, self._feeder, self._findings = path, feeder, findings
        self._members: dict[str, dict[str, None]] = {}
        self._most_errors = len(findings.errors) + MAX_ERRORS
        self._ignored: set[str] = set()
        self._read(read_xml(path, findings), [])
        if not self._members:
            raise InputError(f'{short_path(path)} has no group. Write <group name="group-1"><bus name="632"/></group>.')
        self.groups = {group: list(buses) for group, buses in self._members.items()}

    def _read(self, element: Element, within: list[str]) -> None:
        tag, place = name_of(element).lower(), place_of(self._path, element)
        name = attribute(element, "name")
        if tag in _BUS_TAGS:
            self._add_bus(name or value_of(element.text) or value_of("".join(element.itertext())), within, place)
            for inner in element.iterdescendants():  # a bus may hold others, as in a tree of the feeder
                if name_of(inner).lower() in _BUS_TAGS:
                    name = attribute(inner, "name") or value_of(inner.text)
                    self._add_bus(name, within, place_of(self._path, inner))
            return
        if tag == "group":
            if not name:
                self._findings.error(f'{place}: the group has no name. Add name="…".')
                return
            within = [*within, name.lower()]
            self._members.setdefault(name.lower(), {})
        if tag in ("group", "buses"):
            for text in (element.text, *(child.tail for child in element)):
                for bus in value_of(text).replace(",", " ").split():
                    self._add_bus(value_of(bus), within, place)
        elif within and tag not in _LEVEL_TAGS and not len(element) and tag not in self._ignored:
            self._ignored.add(tag)
            self._findings.warn(
                f"{place}: {quote(name_of(element))} is neither a bus nor a ServicePoint. It is ignored."
            )
        for child in element:
            self._read(child, within)

    def _add_bus(self, name: str, within: list[str], place: str) -> None:
        if len(self._findings.errors) >= self._most_errors:
            return
        with self._findings.collect():
            if not within:
                raise InputError(f"{place}: bus {quote(name)} is in no group. Move it into one.")
            bus = self._feeder.bus(plain_name(name), place).name if self._feeder else plain_name(name).lower()
            for group in within:
                self._members[group][bus] = None
