"""Services in XML: the schedule that is read, and the list that is posted."""

import copy
import json
import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from datetime import UTC, tzinfo
from pathlib import Path
from typing import Any

from lxml import etree

from me.errors import InputError
from me.files.limits import MAX_ERRORS
from me.files.numbers import DecimalMark, evident_mark, parse_number
from me.files.times import parse_moment
from me.files.xml_file import Element, attribute, attributes_of, name_of, place_of, read_xml, value_of
from me.findings import Findings
from me.phrases import number, printable, suggest
from me.services.band import Band
from me.services.other import Other
from me.services.power_change import PowerChange
from me.services.service import ANOTHER_SERVICE, Amendment, Service
from me.services.tabulated import Tabulated
from me.services.xml_fields import (
    FIELDS,
    SECONDS,
    UNIT_NAMES,
    Parsers,
    ScheduleFile,
    fields_of,
    named_kind,
    read_values,
    request_of,
)
from me.services.xml_lists import LISTS, XMLList
from me.services.xml_strays import holder_errors, wrapper_errors

_OPENING, _CLOSING = b"<services>\n", b"</services>\n"
_WINDOW = ("interval_start", "interval_duration")
_POINTS = LISTS["curve"].element.lower()  # these are posted as they were written
_AMENDING = ("change", "cancelled")  # these are never posted
_CANCELLED: Parsers = {"cancelled": parse_moment}
# The elements that no change can have, each with its hint.
_FIXED = dict.fromkeys(("group_id", "service_name", "service_type"), ANOTHER_SERVICE)
_FIXED["start_time"] = "Give the change's own time as <time>, and move the window by <interval_start>."
_LIKE_AN_END = re.compile(r"(interval_?)?(ends?|stop|until|length)(_?time)?")
_LIKE_A_POWER = re.compile(r"(p_?)?[km]?w(atts?)?|p|value|set_?point|amount|(active|real)_?power|power_?[km]?w")
_IF_EMPTY = {
    "interval_start": "the window opens as the service is posted",
    "interval_duration": "the window is open until the run ends",
    "power": "no power is asked for",
    "ramp": "the change is a step",
    "min_power": "the band has no lower bound",
    "max_power": "the band has no upper bound",
    "slope": "the band does not move",
    "element": "the limit is for the feeder head",
    "min_p_w": "the flow has no lower bound",
    "max_p_w": "the flow has no upper bound",
}


def read_schedule(path: Path, findings: Findings, zone: tzinfo = UTC) -> list[Service]:
    """Errors go to `findings`, and the services that have none are returned. `zone` is of times with no offset."""
    root = read_xml(path, findings)
    if name_of(root).lower() != "services":
        raise InputError(f"{place_of(path, root)}: the root is <{name_of(root)}>. A schedule is <services><service1>….")
    tags = [name_of(element).lower() for element in root]
    if len(set(tags)) < len(tags) or "service" in tags:
        tags = [f"service{position + 1}" for position in range(len(tags))]
    file, most_errors = ScheduleFile(path, _decimal_mark(root, path), zone, findings), len(findings.errors) + MAX_ERRORS
    findings.errors += holder_errors(root, FIELDS, path, findings)[:MAX_ERRORS]
    services = []
    hinted: set[str] = set()
    for tag, element in zip(tags, root, strict=True):
        if len(findings.errors) < most_errors:
            with findings.collect():
                _warn_of_misspellings(element, hinted, path, findings)
                services.append(_service(tag, element, file))
    return services


def _decimal_mark(root: Element, path: Path) -> DecimalMark | None:
    match attribute(root, "decimal"):
        case ".":
            return "."
        case ",":
            return ","
        case "":
            numbers = (
                child
                for each, fields in ((each, fields_of(named_kind(each))) for each in root)
                for holder in (each, *_changes_in(each))
                for child in _numbers_in(holder, fields)
            )
            return evident_mark(value_of(child.text) for child in numbers)
    raise InputError(f'{place_of(path, root)}: decimal is neither "." nor ",". Write one of them.')


def _numbers_in(holder: Element, fields: Parsers) -> Iterator[Element]:
    for child in holder:
        parse = fields.get(name := name_of(child).lower())
        if isinstance(parse, XMLList):
            yield from (inner for inner in child if name_of(inner).lower() in parse.parts[parse.is_named :])
        elif name in SECONDS or parse is parse_number:
            yield child


def _hint(name: str, lacking: set[str]) -> str:
    if name.lower().endswith(UNIT_NAMES):
        return "Power is read as W."
    if name.lower() in ("min_power", "max_power"):
        return f"A band needs the service_type {Band.service_type}. A flow_limit has <min_p_w> and <max_p_w>."
    if name.lower() == "changes":
        return "Put each <change> directly in the service."
    if name.lower().startswith("cancel"):
        return 'Did you mean "cancelled"?'
    if "interval_duration" in lacking and _LIKE_AN_END.fullmatch(name.lower()):
        return "The window is open until the run ends. Give its length as <interval_duration>."
    if "power" in lacking and _LIKE_A_POWER.fullmatch(name.lower()):
        return "The service has no <power>, which is in W."
    return suggest(name, lacking)


def _warn_of_misspellings(element: Element, hinted: set[str], path: Path, findings: Findings) -> None:
    fields = fields_of(named_kind(element))
    lacking = set(fields) - {name_of(child).lower() for child in element}
    for child in element:
        name = name_of(child)
        if name in hinted or name.lower() in _AMENDING:
            continue
        if name.lower() in fields:
            if name.lower() in _IF_EMPTY and not (len(child) or value_of(child.text) or attributes_of(child)):
                hinted.add(name)
                findings.warn(f"{place_of(path, child)}: <{name}> is empty, so {_IF_EMPTY[name.lower()]}.")
        elif hint := _hint(name, lacking):
            hinted.add(name)
            findings.warn(f"{place_of(path, child)}: <{name}> means nothing to ME, and is posted as it is. {hint}")


def _service(tag: str, element: Element, file: ScheduleFile) -> Service:
    path, findings = file.path, file.findings
    kind, place = named_kind(element), f"{place_of(path, element)}: {tag}"
    fields = fields_of(kind)
    values, errors = read_values(element, fields | _CANCELLED, tag, file)
    others = [child for child in element if name_of(child).lower() not in (*fields, *_AMENDING)]
    errors += holder_errors(element, [*fields, *_AMENDING], path, findings)
    errors += wrapper_errors(others, {*fields, *_AMENDING} - values.keys(), path)
    required = (
        ["start_time"]
        if kind and (kind.about == "feeder_head" or kind.group_is == "optional")
        else ["group_id", "start_time"]
    )
    errors += [f"{place} has no <{name}>. Add it." for name in required if name not in values]
    changes = []
    errors += _review_amending(element, path, findings)
    for child in _changes_in(element):
        changed, invalid = _change(child, fields, tag, file)
        changes.append((changed, place_of(path, child)))
        errors += invalid
    if errors:
        raise InputError(*errors[:MAX_ERRORS])
    extras = tuple(map(_carried, others))
    points = tuple(_carried(child) for child in element if fields.get(name_of(child).lower()) is LISTS["curve"])
    first_points = values.get(_POINTS)

    def form(values: dict[str, Any], findings: Findings, place: str) -> Service:
        request = request_of(kind, values, place, findings)
        service_type = request.service_type if isinstance(request, Band) else values.get("service_type", "")
        names = values.get("service_name", tag), service_type, values.get("group_id", "")
        rest = {name: values[name] for name in ("start_time", *_WINDOW, "price") if name in values}
        return Service(
            tag, *names, request, **rest, extras=extras + points * (values.get(_POINTS) is first_points), place=place
        )

    forms = [form(values, findings, place)]
    for changed, at in changes:
        warned = findings if forms[-1].asks_nothing else Findings()  # a service_type in doubt is worth one warning
        forms.append(form(values := values | changed, warned, f"{at}: {tag}"))
    service, *later = _of_one_kind(forms)
    amendments = [
        Amendment(service.moment(changed["time"]), each, at) for (changed, at), each in zip(changes, later, strict=True)
    ]
    if "cancelled" in values:
        at = next(place_of(path, child) for child in element if name_of(child).lower() == "cancelled")
        amendments.append(Amendment(service.moment(values["cancelled"]), None, at))
    return replace(service, amendments=tuple(amendments))


def _review_amending(element: Element, path: Path, findings: Findings) -> list[str]:
    """The errors of a change or a cancellation that is written in a way that would have no effect."""
    errors = []
    for child in (child for child in element if name_of(child).lower() in _AMENDING):
        name, place = name_of(child).lower(), place_of(path, child)
        form = (
            "<change><time>60</time><power>-3000</power></change>" if name == "change" else "<cancelled>60</cancelled>"
        )
        if child.attrib:
            errors.append(f"{place}: ME reads no attributes of <{name}>. Write {form}.")
        elif name == "cancelled" and not (len(child) or value_of(child.text)):
            findings.warn(f"{place}: <cancelled> has no time, so the service is not cancelled. Write {form}.")
    return errors


def _changes_in(element: Element) -> list[Element]:
    """An empty element is one that is left out, as everywhere in a service."""
    return [child for child in element if name_of(child).lower() == "change" and (len(child) or value_of(child.text))]


def _change(element: Element, of_service: Parsers, tag: str, file: ScheduleFile) -> tuple[dict[str, Any], list[str]]:
    """Its values, and its errors."""
    path = file.path
    fields = {"time": parse_moment} | {name: parse for name, parse in of_service.items() if name not in _FIXED}
    values, errors = read_values(element, fields, f"a change of {tag}", file)
    if len(element) and not element.attrib:
        errors += holder_errors(element, fields, path, file.findings)
    for child in (child for child in element if name_of(child).lower() not in fields):
        name, choices = name_of(child), ", ".join(f"<{name}>" for name in fields)
        hint = _FIXED.get(name.lower()) or suggest(name, fields, f"It takes {choices}.")
        errors.append(f"{place_of(path, child)}: a change of {tag} cannot have <{name}>. {hint}")
    place = f"{place_of(path, element)}: this change of {tag}"
    if "time" not in values:
        errors.append(f"{place} has no <time>. Add it.")
    elif len(values) == 1 and not errors:
        errors.append(f"{place} changes nothing. Add the elements that take a new value.")
    return values, errors


def _of_one_kind(forms: list[Service]) -> list[Service]:
    """A <power> of 0 says that a service has none, unless a change shows it to be a change of power by 0 W."""
    if not any(isinstance(form.request, PowerChange) for form in forms):
        return forms
    return [
        replace(form, request=PowerChange(0, form.request.ramp_w_per_s)) if isinstance(form.request, Other) else form
        for form in forms
    ]


def _carried(element: Element) -> bytes:
    """The element without the schedule's own namespace and indentation."""
    default_namespace = element.getroottree().getroot().tag.rpartition("}")[0]
    element = copy.deepcopy(element)
    element.tail = None
    for inner in element.iter():
        if inner.tag.rpartition("}")[0] == default_namespace:
            inner.tag = name_of(inner)
        inner.tail = inner.tail if inner.tail and inner.tail.strip() else None
        if len(inner) and not (inner.text or "").strip():
            inner.text = None
    etree.cleanup_namespaces(element)
    return bytes(etree.tostring(element))


def posted_xml(services: Sequence[Service]) -> bytes:
    """The 2024 form of OutputtoGSP.xml: each service's fields in the order of their ASCII codes."""
    return xml_list([xml_entry(service) for service in services])


def xml_list(entries: Collection[bytes]) -> bytes:
    return b"".join([b"<?xml version='1.0' encoding='UTF-8'?>\n", _OPENING, *entries, _CLOSING])


def xml_entry(service: Service) -> bytes:
    """Its lines in OutputtoGSP.xml."""
    if service.withdrawn:  # a duration of 0 would mean for ever
        return b""
    children = [etree.fromstring(extra) for extra in service.extras]
    values = {"service_name": service.name, "service_type": service.type, "power": 0, "ramp": 0}
    values |= {name: getattr(service, name) for name in FIELDS if name not in values}
    if service.cancelled_at is not None and service.ends is not None:
        values["interval_duration"] = round(service.ends - service.begins, 6)
    names, carried = service.request.xml_names, {name_of(child).lower() for child in children}
    for key, value in service.request.keys().items():
        if key not in LISTS or isinstance(service.request, Tabulated):
            values |= {} if value is None else {names.get(key, key): value}
        elif value and LISTS[key].element.lower() not in carried:
            children += _entries(LISTS[key], value)
    for name, value in values.items():
        children.append(etree.Element(name))
        children[-1].text = _text(value)
    root = etree.Element("services")  # for the indentation
    etree.SubElement(root, service.tag).extend(sorted(children, key=name_of))
    whole = bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=False, pretty_print=True))
    return whole.removeprefix(_OPENING).removesuffix(_CLOSING)


def _entries(form: XMLList, value: Any) -> Iterator[Element]:
    for entry in form.entries(value):
        element = etree.Element(form.element)
        for name, part in zip(form.parts, entry, strict=True):
            etree.SubElement(element, name).text = _text(part)
        yield element


def _text(value: Any) -> str:
    if type(value) is bool or isinstance(value, list | dict):
        return json.dumps(value)
    return printable(value) if isinstance(value, str) else number(value)
