"""The elements of one service in XML: their values, and the request that they make."""

import inspect
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import tzinfo
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_type_hints

from pydantic import TypeAdapter, ValidationError

from me.errors import InputError
from me.files.dialect import ColumnDialect
from me.files.numbers import DecimalMark, InDoubt, parse_number, readings
from me.files.publishers import squashed
from me.files.settings import SETTINGS_CONFIG
from me.files.table import plain_name
from me.files.times import parse_duration, parse_moment, parse_time
from me.files.xml_file import Element, name_of, place_of, value_of
from me.findings import Findings
from me.phrases import number, quote
from me.services import NAMED_KINDS
from me.services.other import Other, meaning_of_power
from me.services.power_change import PowerChange
from me.services.request import Request
from me.services.volt_var import VoltVar
from me.services.xml_lists import LISTS, XMLList
from me.services.xml_strays import field_errors

Parsers = dict[str, Callable[[str], Any] | XMLList]  # by the name of an element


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


def typed_kind(service_type: str) -> type[Request] | None:
    """The kind that a service_type names. The name of a kind may be spelled as in "Export Limit" or "Volt-VAr"."""
    for kind in NAMED_KINDS:
        if squashed(kind.service_type) == squashed(kind.kind):
            if squashed(service_type) == squashed(kind.kind):
                return kind
        elif service_type.lower().split() == kind.service_type.lower().split():
            return kind
    return None


def named_kind(element: Element) -> type[Request] | None:
    """The kind of a service's element. A service_type is free text, so a kind's name counts only with its elements."""
    children = [(name_of(child).lower(), child) for child in reversed(element)]
    texts = {name: value_of(child.text) for name, child in children}
    kind = typed_kind(texts.get("service_type", ""))
    if kind is None or squashed(kind.service_type) != squashed(kind.kind):
        return kind
    if not (own := elements_of(kind)):
        return None if re.search("[1-9]", texts.get("power", "")) else kind
    parts = {name: LISTS[key].parts for name, key in own.items() if key in LISTS}
    given = (
        any(name_of(inner).lower() in parts[name] for inner in child) if name in parts else name in own
        for name, child in children
    )
    return kind if any(given) else None


@cache
def elements_of(kind: type[Request]) -> dict[str, str]:
    """Its keys, by the name of their element."""
    keys = (key for key in get_type_hints(kind.__init__) if key != "return")
    return {LISTS[key].element.lower() if key in LISTS else kind.xml_names.get(key, key): key for key in keys}


@cache
def fields_of(kind: type[Request] | None) -> Parsers:
    if kind is None:
        return FIELDS
    hints = get_type_hints(kind.__init__)

    def parser(key: str) -> Callable[[str], Any] | XMLList:
        if key in LISTS:
            return LISTS[key]
        return parse_number if float in (hints[key], *get_args(hints[key])) else Path if key == "path" else str

    return FIELDS | {name: parser(key) for name, key in elements_of(kind).items()}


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
        if isinstance(parse := fields[name], XMLList):
            errors += _add_entry(values.setdefault(name, {}), child, parse, file)
        elif name in values:
            errors.append(f"{at}: {tag} needs one <{name}> with one value. Remove the other.")
        elif misplaced := field_errors(child, file.path, file.findings):
            values[name] = None
            errors += misplaced
        elif text:
            values[name] = None
            try:
                values[name] = _value(name, parse, text, file)
            except ValueError as error:
                hint = " Write a plain number, such as 1500 or 1.5." if parse is parse_number else ""
                hint += ' Or begin the file with <services decimal="."> or decimal=",".' * isinstance(error, InDoubt)
                errors.append(f"{at}, <{name}>: {quote(text)} {error}{hint}")
    return values, errors


def _add_entry(entries: dict[Any, float], element: Element, form: XMLList, file: ScheduleFile) -> list[str]:
    """Returns its errors."""
    (first, second), at = form.parts, f"{place_of(file.path, element)}: this <{form.element}>"
    parsers: Parsers = {first: plain_name if form.is_named else parse_number, second: parse_number}
    values, errors = read_values(element, parsers, f"a <{form.element}>", file)
    errors += [f"{at} has no <{name}>. Add it." for name in parsers if name not in values]
    if not errors and entries.setdefault(values[first], values[second]) != values[second]:
        cause = "" if form.is_named else ", so the curve is not a function"
        errors.append(f"{at} has the <{first}> of an earlier one, and another <{second}>{cause}. Keep one of the two.")
    return errors


def request_of(kind: type[Request] | None, values: dict[str, Any], place: str, findings: Findings) -> Request:
    """With no kind, the words of the service_type decide."""
    filled = {"service_type": "", "power": 0} | values
    return (
        _request(kind, filled, place, findings)
        if kind
        else _request_by_words(filled, "power" in values, place, findings)
    )


def _request_by_words(values: dict[str, Any], has_power: bool, place: str, findings: Findings) -> Request:
    """The original's files give any service a `power`, which is a change in W, or 0 if the service has none."""
    service_type, power, ramp = values["service_type"], values["power"], values.get("ramp", 0)
    meaning, said = meaning_of_power(service_type), f"{place} has the service_type {quote(service_type)}"
    hint = f"If it is a change of active power, write the service_type {PowerChange.service_type}."
    if kind := typed_kind(service_type):
        hint = f"For the kind {kind.kind}, {f'write {own}' if (own := _listed(kind)) else 'remove it'}."
    if not (power or (has_power and meaning == "a level")):
        if kind and kind is not VoltVar:  # the original posts a voltvar with no curve too
            findings.warn(f"{said} and none of its elements, so it asks for nothing that ME can judge. {hint}")
        return Other(None, ramp) if service_type else PowerChange(0, ramp)
    if meaning in ("a level", "another quantity"):
        findings.warn(f"{said}, so its <power> is not read as a change in W, and cannot be judged. {hint}")
        return Other(power, ramp)
    if meaning == "unclear":
        findings.warn(f"{said}, which ME does not know. Its <power> is read as a change in W. {hint}")
    return PowerChange(power, ramp)


def _listed(kind: type[Request]) -> str:
    """Its elements, but for those that only say how a table is written."""
    keys = {name: key for name, key in elements_of(kind).items() if key not in get_type_hints(ColumnDialect)}
    return ", ".join(f"<{LISTS[key].element if key in LISTS else name}>" for name, key in keys.items())


def _request(kind: type[Request], values: dict[str, Any], place: str, findings: Findings) -> Request:
    keys = elements_of(kind)
    if stray := [f"<{name}>" for name in ("power", "ramp") if values.get(name) and name not in keys]:
        cause = f"{place} is a {kind.kind}, which has no {' or '.join(stray)}"
        if kind.about == "feeder_head":
            raise InputError(f"{cause}. Remove it, and use {_listed(kind)}.")
        findings.warn(f"{cause}, so ME posts 0 there.")
    required = [key for key, each in inspect.signature(kind).parameters.items() if each.default is each.empty]
    if lacking := [name for name, key in keys.items() if key in required and name not in values]:
        raise InputError(f"{place} has no <{lacking[0]}>. Add it.")
    try:
        return kind(**{key: _argument(kind, key, values[name]) for name, key in keys.items() if name in values})
    except ValueError as error:
        in_xml = re.sub(r"\w+", lambda word: f"<{n}>" if (n := kind.xml_names.get(word[0])) else word[0], str(error))
        raise InputError(f"{place}: {in_xml}") from None


def _argument(kind: type[Request], key: str, value: Any) -> Any:
    """Checked as the same key of a scenario is. Raises ValueError."""
    if key in LISTS:
        return LISTS[key].read(value)
    if key in kind.xml_names:  # in the original's form, in which a ramp may have a sign
        return value
    try:
        return _adapter(kind, key).validate_python(value)
    except ValidationError as error:
        details = error.errors()[0]
        cause = details.get("ctx", {}).get("error") or f"{quote(value)} is not allowed. {details['msg']}."
        raise ValueError(f"<{key}>: {cause}") from None


@cache
def _adapter(kind: type[Request], key: str) -> TypeAdapter[Any]:
    return TypeAdapter(get_type_hints(kind.__init__, include_extras=True)[key], config=SETTINGS_CONFIG)


def _value(name: str, parse: Callable[..., Any], text: str, file: ScheduleFile) -> Any:
    if parse is parse_number:
        return parse_number(text, file.mark)
    if parse is Path:
        return file.path.parent / text
    if name in SECONDS and readings(text) and "e" not in text.lower():  # 1.57E+09 is to be refused as rounded
        text = number(parse_number(text, file.mark))
    return parse(text, file.zone) if parse in (parse_time, parse_moment) else parse(text)
