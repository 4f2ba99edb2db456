"""Services in XML: the schedule that is read, and the list that is posted."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

from lxml import etree

from me.errors import InputError
from me.files.limits import MAX_ERRORS
from me.files.numbers import DecimalMark, InDoubt, evident_mark, parse_number, readings
from me.files.table import plain_name
from me.files.times import parse_duration, parse_moment, parse_time
from me.files.xml_file import Element, attribute, name_of, place_of, read_xml, value_of
from me.findings import Findings
from me.model.feeder import PRIMARY_PHASES, SPLIT_PHASES
from me.phrases import number, printable, quote, suggest
from me.record.services import Band
from me.services.service import BAND_TYPE, GOPostedService


def _seconds(text: str) -> float:
    seconds = parse_duration(text)
    if not 0 <= seconds < 1e10:
        raise ValueError("is not a number of seconds from 0 up.")
    return seconds


def _phase(text: str) -> str:
    phases = {phase.lower(): phase for phase in (*PRIMARY_PHASES, *SPLIT_PHASES)}
    if text.lower() not in phases:
        raise ValueError("is not a phase. Write A, B or C, or leave it out for each phase.")
    return phases[text.lower()]


_FIELDS: dict[str, Callable[[str], Any]] = {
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
# In the order of Band's own fields.
_OF_A_BAND: dict[str, Callable[[str], Any]] = {
    "phase": _phase,
    "min_power": parse_number,
    "max_power": parse_number,
    "slope": parse_number,
}
_NUMBERS = [name for name, parse in (_FIELDS | _OF_A_BAND).items() if parse is parse_number]


def read_schedule(path: Path, findings: Findings) -> list[GOPostedService]:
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
                services.append(_service(tag, element, mark, path))
    return services


def _decimal_mark(root: Element, path: Path) -> DecimalMark | None:
    match attribute(root, "decimal"):
        case ".":
            return "."
        case ",":
            return ","
        case "":
            fields = (child for each in root for child in each if name_of(child).lower() in _fields_of(each))
            names = (*_NUMBERS, *_SECONDS)
            return evident_mark(value_of(child.text) for child in fields if name_of(child).lower() in names)
    raise InputError(f'{place_of(path, root)}: decimal is neither "." nor ",". Write one of them.')


def _is_band(element: Element) -> bool:
    types = (value_of(child.text) for child in element if name_of(child).lower() == "service_type")
    return " ".join(next(types, "").lower().split()) == BAND_TYPE.lower()


def _fields_of(element: Element) -> dict[str, Callable[[str], Any]]:
    return _FIELDS | _OF_A_BAND if _is_band(element) else _FIELDS


def _hint(name: str, lacking: set[str]) -> str:
    if name.lower().endswith(_UNIT_NAMES):
        return "Power is read as W."
    if name.lower() in ("min_power", "max_power"):
        return f"A band needs the service_type {BAND_TYPE}."
    return suggest(name, lacking)


def _warn_of_misspellings(element: Element, hinted: set[str], path: Path, findings: Findings) -> None:
    fields = _fields_of(element)
    lacking = set(fields) - {name_of(child).lower() for child in element}
    for child in element:
        name = name_of(child)
        if name.lower() in fields or name in hinted:
            continue
        if hint := _hint(name, lacking):
            hinted.add(name)
            findings.warn(f"{place_of(path, child)}: <{name}> means nothing to ME, and is posted as it is. {hint}")


def _service(tag: str, element: Element, mark: DecimalMark | None, path: Path) -> GOPostedService:
    values: dict[str, Any] = {"service_name": tag, "service_type": ""}
    extras, errors, given = [], [], set()
    fields, is_band = _fields_of(element), _is_band(element)
    for child in element:
        name, text, place = name_of(child).lower(), value_of(child.text), place_of(path, child)
        if name not in fields:
            extras.append(_carried(child))
        elif name in given or len(child):
            errors.append(f"{place}: {tag} needs one <{name}> with one value. Remove the other.")
        elif name != "price" and (unit := _other_unit(child)):
            errors.append(f"{place}, <{name}>: ME reads W and seconds, not {quote(unit)}. Convert it, and remove that.")
        elif text:
            given.add(name)
            try:
                values[name] = _value(name, text, mark)
            except ValueError as error:
                hint = " Write a plain number, such as 1500 or 1.5." if name in _NUMBERS else ""
                hint += ' Or begin the file with <services decimal="."> or decimal=",".' * isinstance(error, InDoubt)
                errors.append(f"{place}, <{name}>: {quote(text)} {error}{hint}")
    place, required = f"{place_of(path, element)}: {tag}", ["start_time"] if is_band else ["group_id", "start_time"]
    errors += [f"{place} has no <{name}>. Add it." for name in required if name not in given]
    if errors:
        raise InputError(*errors[:MAX_ERRORS])
    if is_band:
        values |= {"band": _band(values, place), "service_type": BAND_TYPE, "group_id": values.get("group_id", "")}
    return GOPostedService(tag, **{k: v for k, v in values.items() if k not in _OF_A_BAND}, extras=tuple(extras))


def _band(values: dict[str, Any], place: str) -> Band:
    low, high = values.get("min_power"), values.get("max_power")
    if low is None and high is None:
        raise InputError(f"{place} is a band with no bound. Add <min_power> or <max_power>.")
    if low is not None and high is not None and low >= high:
        raise InputError(f"{place}: <min_power> is not below <max_power>. Swap them.")
    if values.get("power") or values.get("ramp"):
        raise InputError(f"{place} is a band, which has no <power> or <ramp>. Remove it; <slope> moves a band.")
    return Band(values.get("phase"), low, high, values.get("slope", 0))


def _other_unit(element: Element) -> str:
    return next((unit for key in _UNIT_NAMES if (unit := attribute(element, key)).lower() not in _OWN_UNITS), "")


def _value(name: str, text: str, mark: DecimalMark | None) -> Any:
    if name in _NUMBERS:
        return parse_number(text, mark)
    if name in _SECONDS and readings(text) and "e" not in text.lower():  # 1.57E+09 is to be refused as rounded
        text = number(parse_number(text, mark))
    return (_FIELDS | _OF_A_BAND)[name](text)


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


def posted_xml(services: Sequence[GOPostedService]) -> bytes:
    """The 2024 form of OutputtoGSP.xml: each service's fields in the order of their ASCII codes."""
    root = etree.Element("services")
    for service in services:
        children = [etree.fromstring(extra) for extra in service.extras]
        values = {name: getattr(service, name) for name in _FIELDS}
        if service.band:
            values |= {k: v for k, v in zip(_OF_A_BAND, astuple(service.band), strict=True) if v is not None}
        for name, value in values.items():
            children.append(etree.Element(name))
            children[-1].text = printable(value) if isinstance(value, str) else number(value)
        etree.SubElement(root, service.tag).extend(sorted(children, key=name_of))
    if not services:
        root.text = "\n"
    return bytes(etree.tostring(root, encoding="UTF-8", xml_declaration=True, pretty_print=True))
