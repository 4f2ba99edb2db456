"""A user's CIM file. A query passes over a resource that lacks a property, so what the queries need is checked here."""

import itertools
import re
from collections.abc import Iterator
from pathlib import Path

from lxml import etree

from me.errors import InputError
from me.files import xml_file
from me.files.limits import MAX_CIM_BYTES, MAX_ERRORS
from me.files.numbers import readings
from me.findings import Findings
from me.model.cim.document import (
    CIM,
    MRID,
    NAME,
    TYPE,
    Properties,
    Resources,
    bare,
    identifier_in,
    of_class,
    parse_cim,
    value_of,
)
from me.model.cim.network import INVERTER
from me.phrases import count, quote, short_path, some

_IDENTITY = ("IdentifiedObject.mRID", "IdentifiedObject.name")
_OF_INVERTERS = tuple(f"{INVERTER}.{key}" for key in ("ratedS", "ratedU", "p", "q", "maxIFault"))
_STEPS = ("TapChanger.lowStep", "TapChanger.highStep")
_NUMBERS = {*_OF_INVERTERS, *_STEPS, "ACDCTerminal.sequenceNumber", "BatteryUnit.ratedE", "BatteryUnit.storedE"}
_NEEDED = {
    **dict.fromkeys(("Feeder", "BatteryUnit", "PhotovoltaicUnit"), _IDENTITY),
    "ConnectivityNode": ("IdentifiedObject.name", "ConnectivityNode.ConnectivityNodeContainer"),
    "Terminal": (
        "IdentifiedObject.mRID",
        "ACDCTerminal.sequenceNumber",
        "Terminal.ConnectivityNode",
        "Terminal.ConductingEquipment",
    ),
    INVERTER: (*_IDENTITY, *_OF_INVERTERS, "Equipment.EquipmentContainer"),
    f"{INVERTER}Phase": (f"{INVERTER}Phase.phase", f"{INVERTER}Phase.{INVERTER}"),
    "RatioTapChanger": ("IdentifiedObject.mRID", *_STEPS),
}
_LINKS = (
    ".ConnectivityNode",
    ".ConductingEquipment",
    ".Terminal",
    f".{INVERTER}",
    ".PowerElectronicsUnit",
    "Container",
)
_PHASE_KEYS = (".phase", ".phases", ".orderedPhases", ".phaseSide1")
_PHASES = re.compile(rf"{re.escape(CIM)}\w+\.([ABCN]|s12|s1|s2|none)+")


def read_cim(path: Path, findings: Findings) -> Resources:
    """A file with one feeder in it."""
    shown, hint = short_path(path), "Give CIM100 RDF/XML, such as `me model cim` writes."
    try:
        resources = resources_in(xml_file.read_xml(path, findings, MAX_CIM_BYTES))
    except SyntaxError as error:
        raise InputError(f"{shown} is not RDF/XML: {error}. {hint}") from None
    if (feeders := len(of_class(resources, "Feeder"))) != 1:
        raise InputError(f"{shown} describes {feeders} feeders, and must describe one. {hint}")
    if errors := list(itertools.islice(_errors(resources), MAX_ERRORS)):
        raise InputError(*(f"{shown}, {message}" for message in errors))
    links = {term.value for properties in resources.values() for key, term in properties if key.endswith(_LINKS)}
    if lost := sorted(identifier_in(iri) for iri in links if iri not in resources):
        findings.warn(
            f"{shown} refers to {count(len(lost), 'resource')} that it does not have: {some(lost)}. "
            "What hangs on them is left out of the feeder."
        )
    return resources


def resources_in(root: xml_file.Element) -> Resources:
    """With values free of padding and quotes, as in all other XML. Raises SyntaxError."""
    for element in root.iter():
        element.text = xml_file.value_of(element.text) or None
        for key, text in element.items():
            element.set(key, xml_file.value_of(text))
    return parse_cim(etree.tostring(root, encoding="utf-8"))


def _errors(resources: Resources) -> Iterator[str]:
    link = CIM + "Terminal.ConductingEquipment"
    equipment = {value_of(properties, link) for properties in resources.values()}
    identifiers: dict[str, str] = {}
    for iri, properties in resources.items():
        kind, identifier = value_of(properties, TYPE).removeprefix(CIM), identifier_in(iri)
        causes = list(_wrong_values(properties))
        needed = _NEEDED.get(kind, _IDENTITY if iri in equipment else ())
        causes += [f"it has no cim:{key}. Add it." for key in needed if not value_of(properties, CIM + key)]
        if identifiers.setdefault(bare(identifier), iri) != iri:
            causes.append(f"another resource also has the id {quote(identifier)}. Give each its own.")
        if (mrid := value_of(properties, MRID)) and bare(mrid) != bare(identifier):
            causes.append(f"its mRID, {quote(mrid)}, is not its rdf:ID or rdf:about. Make them the same.")
        yield from (f"{kind} {quote(value_of(properties, NAME) or identifier)}: {cause}" for cause in causes)


def _wrong_values(properties: Properties) -> Iterator[str]:
    """Only of what ME reads: OpenDSS itself writes a line's b0ch twice."""
    given: dict[str, str] = {}
    for predicate, term in properties:
        key, text = predicate.removeprefix(CIM), term.value
        if (key in _NUMBERS or key in _IDENTITY) and given.setdefault(key, text) != text:
            yield f"cim:{key} is both {quote(given[key])} and {quote(text)}. Keep one."
        elif key in _NUMBERS and text and not (re.fullmatch(r"[\d.eE+-]+", text) and "." in readings(text)):
            yield f"cim:{key} is {quote(text)}. Write a plain number, such as 1500 or 1.5."
        elif key.endswith(_PHASE_KEYS) and not _PHASES.fullmatch(text):
            yield f"cim:{key} is {quote(text)}. Name a phase as in {CIM}SinglePhaseKind.A."
