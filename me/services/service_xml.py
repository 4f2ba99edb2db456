"""Services in XML: the schedule that is read, and the list that is posted."""

import copy
import inspect
import json
import re
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

from lxml import etree

from me.errors import InputError
from me.files.limits import MAX_ERRORS
from me.files.numbers import DecimalMark, InDoubt, evident_mark, parse_number, readings
from me.files.table import plain_name
from me.files.times import parse_duration, parse_moment, parse_time
from me.files.xml_file import Element, attribute, name_of, place_of, read_xml, value_of
from me.findings import Findings
from me.phrases import number, printable, quote, suggest
from me.services import NAMED_KINDS
from me.services.band import Band
from me.services.other import Other, meaning_of_power
from me.services.power_change import PowerChange
from me.services.request import Request
from me.services.service import Service

Parsers = dict[str, Callable[[str], Any]]  # by the name of an element


def _seconds(text: str) -> float:
    seconds = parse_duration(text)
    if not 0 <= seconds < 1e10:
        raise ValueError("is not a number of seconds from 0 up.")
    return seconds


FIELDS: Parsers = {  # those that every service has
    "group_id": plain_name,
    "interval_duration": _seconds,
    "interval_start": parse_moment,
    "power": parse_number,
    "price": parse_number,
    "ramp": parse_number,
    "service_name": str,
    "service_type": str,
    "start_time": parse_time,
}
_SECONDS = ("interval_duration", "interval_start")
_UNIT_NAMES = ("unit", "units", "uom", "multiplier")
_OWN_UNITS = ("", "w", "watt", "watts", "w/s", "s", "sec", "seconds", "none")


def read_schedule(path: Path, findings: Findings) -> list[Service]:
    """Errors go to `findings`, and the services that have none are returned."""
    root = read_xml(path, findings)
    if name_of(root).lower() != "services":
        raise InputError(f"{place_of(path, root)}: the root is <{name_of(root)}>. A schedule is <services><service1>….")
    tags = [name_of(element).lower() for element in root]
    if len(set(tags)) < len(tags) or "service" in tags:
        tags = [f"service{position + 1}" for position in range(len(tags))]
    mark, most_errors = _decimal_mark(root, path), len(findings.errors) + MAX_ERRORS
    services = []
    hinted: set[str] = set()
    for tag, element in zip(tags, root, strict=True):
        if len(findings.errors) < most_errors:
            with findings.collect():
                _warn_of_misspellings(element, hinted, path, findings)
                services.append(_service(tag, element, mark, path, findings))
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
                for each, fields in ((each, _fields_of(_named_kind(each))) for each in root)
                for child in each
                if (name := name_of(child).lower()) in _SECONDS or fields.get(name) is parse_number
            )
            return evident_mark(value_of(child.text) for child in numbers)
    raise InputError(f'{place_of(path, root)}: decimal is neither "." nor ",". Write one of them.')


def _named_kind(element: Element) -> type[Request] | None:
    """The kind that has the element's service_type."""
    types = (value_of(child.text) for child in element if name_of(child).lower() == "service_type")
    name = " ".join(next(types, "").lower().split())
    return next((kind for kind in NAMED_KINDS if name == kind.service_type.lower()), None)


@cache
def _keys_of(kind: type[Request]) -> dict[str, str]:
    """By the name of the element."""
    return {kind.xml_names.get(key, key): key for key in get_type_hints(kind.__init__) if key != "return"}


@cache
def _fields_of(kind: type[Request] | None) -> Parsers:
    if kind is None:
        return FIELDS
    hints = get_type_hints(kind.__init__)
    is_number = {name: float in (hints[key], *get_args(hints[key])) for name, key in _keys_of(kind).items()}
    return FIELDS | {name: parse_number if holds else str for name, holds in is_number.items()}


def _hint(name: str, lacking: set[str]) -> str:
    if name.lower().endswith(_UNIT_NAMES):
        return "Power is read as W."
    if name.lower() in ("min_power", "max_power"):
        return f"A band needs the service_type {Band.service_type}."
    return suggest(name, lacking)


def _warn_of_misspellings(element: Element, hinted: set[str], path: Path, findings: Findings) -> None:
    fields = _fields_of(_named_kind(element))
    lacking = set(fields) - {name_of(child).lower() for child in element}
    for child in element:
        name = name_of(child)
        if name.lower() in fields or name in hinted:
            continue
        if hint := _hint(name, lacking):
            hinted.add(name)
            findings.warn(f"{place_of(path, child)}: <{name}> means nothing to ME, and is posted as it is. {hint}")


def _service(tag: str, element: Element, mark: DecimalMark | None, path: Path, findings: Findings) -> Service:
    kind, place = _named_kind(element), f"{place_of(path, element)}: {tag}"
    values: dict[str, Any] = {"service_name": tag, "service_type": "", "group_id": "", "power": 0}
    extras, errors, given, fields = [], [], set(), _fields_of(kind)
    for child in element:
        name, text, at = name_of(child).lower(), value_of(child.text), place_of(path, child)
        if name not in fields:
            extras.append(_carried(child))
        elif name in given or len(child):
            errors.append(f"{at}: {tag} needs one <{name}> with one value. Remove the other.")
        elif name != "price" and (unit := _other_unit(child)):
            errors.append(f"{at}, <{name}>: ME reads W and seconds, not {quote(unit)}. Convert it, and remove that.")
        elif text:
            given.add(name)
            try:
                values[name] = _value(name, fields, text, mark)
            except ValueError as error:
                hint = " Write a plain number, such as 1500 or 1.5." if fields[name] is parse_number else ""
                hint += ' Or begin the file with <services decimal="."> or decimal=",".' * isinstance(error, InDoubt)
                errors.append(f"{at}, <{name}>: {quote(text)} {error}{hint}")
    required = ["start_time"] if kind and kind.about != "group" else ["group_id", "start_time"]
    errors += [f"{place} has no <{name}>. Add it." for name in required if name not in given]
    if errors:
        raise InputError(*errors[:MAX_ERRORS])
    request = _request(kind, values, place) if kind else _request_by_words(values, "power" in given, place, findings)
    service_type = request.service_type if isinstance(request, Band) else values["service_type"]
    rest = {name: values[name] for name in ("start_time", *_SECONDS, "price") if name in values}
    return Service(tag, values["service_name"], service_type, values["group_id"], request, **rest, extras=tuple(extras))


def _request_by_words(values: dict[str, Any], has_power: bool, place: str, findings: Findings) -> Request:
    """The original's files give any service a `power`, which is a change in W, or 0 if the service has none."""
    service_type, power, ramp = values["service_type"], values["power"], values.get("ramp", 0)
    meaning, said = meaning_of_power(service_type), f"{place} has the service_type {quote(service_type)}"
    if not (power or (has_power and meaning == "a level")):
        return Other(None, ramp) if service_type else PowerChange(0, ramp)
    hint = f"If it is a change of active power, write the service_type {PowerChange.service_type}."
    if meaning in ("a level", "another quantity"):
        findings.warn(f"{said}, so its <power> is not read as a change in W, and cannot be judged. {hint}")
        return Other(power, ramp)
    if meaning == "unclear":
        findings.warn(f"{said}, which ME does not know. Its <power> is read as a change in W. {hint}")
    return PowerChange(power, ramp)


def _request(kind: type[Request], values: dict[str, Any], place: str) -> Request:
    keys = _keys_of(kind)
    if stray := [f"<{name}>" for name in ("power", "ramp") if values.get(name) and name not in keys]:
        own = ", ".join(f"<{name}>" for name in keys)
        raise InputError(f"{place} is a {kind.kind}, which has no {' or '.join(stray)}. Remove it, and use {own}.")
    required = [key for key, each in inspect.signature(kind).parameters.items() if each.default is each.empty]
    if lacking := [name for name, key in keys.items() if key in required and name not in values]:
        raise InputError(f"{place} has no <{lacking[0]}>. Add it.")
    try:
        return kind(**{key: values[name] for name, key in keys.items() if name in values})
    except ValueError as error:
        in_xml = re.sub(r"\w+", lambda word: f"<{n}>" if (n := kind.xml_names.get(word[0])) else word[0], str(error))
        raise InputError(f"{place}: {in_xml}") from None


def _other_unit(element: Element) -> str:
    return next((unit for key in _UNIT_NAMES if (unit := attribute(element, key)).lower() not in _OWN_UNITS), "")


def _value(name: str, fields: Parsers, text: str, mark: DecimalMark | None) -> Any:
    if fields[name] is parse_number:
        return parse_number(text, mark)
    if name in _SECONDS and readings(text) and "e" not in text.lower():  # 1.57E+09 is to be refused as rounded
        text = number(parse_number(text, mark))
    return fields[name](text)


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
    root = etree.Element("services")
    services = [service for service in services if not service.withdrawn]  # a duration of 0 would mean for ever
    for service in services:
        children = [etree.fromstring(extra) for extra in service.extras]
        values = {"service_name": service.name, "service_type": service.type, "power": 0, "ramp": 0}
        values |= {name: getattr(service, name) for name in FIELDS if name not in values}
        if service.cancelled_at is not None and service.ends is not None:
            values["interval_duration"] = round(service.ends - service.begins, 6)
        names = service.request.xml_names
        values |= {names.get(key, key): value for key, value in service.request.keys().items() if value is not None}
        for name, value in values.items():
            children.append(etree.Element(name))
            children[-1].text = _text(value)
        etree.SubElement(root, service.tag).extend(sorted(children, key=name_of))
    if not services:
        root.text = "\n"
    return bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))


def _text(value: Any) -> str:
    if type(value) is bool or isinstance(value, list | dict):
        return json.dumps(value)
    return printable(value) if isinstance(value, str) else number(value)
