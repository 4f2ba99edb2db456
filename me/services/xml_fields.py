"""The elements of one service in XML: their values, and the request that they make."""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

from me.errors import InputError
from me.files.numbers import DecimalMark, InDoubt, parse_number, readings
from me.files.table import plain_name
from me.files.times import parse_duration, parse_moment, parse_time
from me.files.xml_file import Element, name_of, place_of, value_of
from me.findings import Findings
from me.phrases import number, quote
from me.services import NAMED_KINDS
from me.services.other import Other, meaning_of_power
from me.services.power_change import PowerChange
from me.services.request import Request
from me.services.xml_strays import field_errors

Parsers = dict[str, Callable[[str], Any]]  # by the name of an element


@dataclass(frozen=True)
class ScheduleFile:
    """A schedule that is being read, and what its numbers and times leave unsaid."""

    path: Path
    mark: DecimalMark | None
    zone: tzinfo
    findings: Findings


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
SECONDS = ("interval_duration", "interval_start", "time", "cancelled")  # the elements that may be a number of seconds
UNIT_NAMES = ("unit", "units", "uom", "multiplier")


def named_kind(element: Element) -> type[Request] | None:
    """The kind that has the element's service_type."""
    types = (value_of(child.text) for child in element if name_of(child).lower() == "service_type")
    name = " ".join(next(types, "").lower().split())
    kinds = (kind for kind in NAMED_KINDS if name == kind.service_type.lower())
    return next((kind for kind in kinds if kind.service_type != kind.kind), None)


@cache
def _keys_of(kind: type[Request]) -> dict[str, str]:
    """By the name of the element."""
    return {kind.xml_names.get(key, key): key for key in get_type_hints(kind.__init__) if key != "return"}


@cache
def fields_of(kind: type[Request] | None) -> Parsers:
    if kind is None:
        return FIELDS
    hints = get_type_hints(kind.__init__)
    is_number = {name: float in (hints[key], *get_args(hints[key])) for name, key in _keys_of(kind).items()}
    return FIELDS | {name: parse_number if holds else str for name, holds in is_number.items()}


def read_values(
    children: Iterable[Element], fields: Parsers, tag: str, file: ScheduleFile
) -> tuple[dict[str, Any], list[str]]:
    """The values of the children that `fields` names, and the errors. An invalid value is None."""
    values: dict[str, Any] = {}
    errors = []
    for child in children:
        name, text, at = name_of(child).lower(), value_of(child.text), place_of(file.path, child)
        if name not in fields:
            continue
        if name in values:
            errors.append(f"{at}: {tag} needs one <{name}> with one value. Remove the other.")
        elif misplaced := field_errors(child, file.path, file.findings):
            values[name] = None
            errors += misplaced
        elif text:
            values[name] = None
            try:
                values[name] = _value(name, fields[name], text, file)
            except ValueError as error:
                hint = " Write a plain number, such as 1500 or 1.5." if fields[name] is parse_number else ""
                hint += ' Or begin the file with <services decimal="."> or decimal=",".' * isinstance(error, InDoubt)
                errors.append(f"{at}, <{name}>: {quote(text)} {error}{hint}")
    return values, errors


def request_of(kind: type[Request] | None, values: dict[str, Any], place: str, findings: Findings) -> Request:
    """With no kind, the words of the service_type decide."""
    filled = {"service_type": "", "power": 0} | values
    return _request(kind, filled, place) if kind else _request_by_words(filled, "power" in values, place, findings)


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


def _value(name: str, parse: Callable[..., Any], text: str, file: ScheduleFile) -> Any:
    if parse is parse_number:
        return parse_number(text, file.mark)
    if name in SECONDS and readings(text) and "e" not in text.lower():  # 1.57E+09 is to be refused as rounded
        text = number(parse_number(text, file.mark))
    return parse(text, file.zone) if parse in (parse_time, parse_moment) else parse(text)
