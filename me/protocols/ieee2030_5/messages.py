"""Messages as bytes and as py20305's models of the schema. ME writes the edition of 2018, and also reads 2023's.

The schema wraps most values in a type of their own. Here such a value is plain, and a link is written as its href.
"""

import copy
import threading
from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, NamedTuple

from lxml import etree
from py20305.models import csipaus
from pydantic import BaseModel
from xsdata.formats.dataclass.parsers.config import ParserConfig
from xsdata.formats.dataclass.parsers.handlers import LxmlEventHandler
from xsdata.formats.dataclass.serializers import TreeSerializer
from xsdata.formats.dataclass.serializers.config import SerializerConfig
from xsdata_pydantic.bindings import XmlContext, XmlParser

from me.files.xml_file import Element
from me.phrases import one_line

MEDIA_TYPE = "application/sep+xml"
SEP = "urn:ieee:std:2030.5:ns"
CSIP_AUS = "https://csipaus.org/ns"  # of version 1.2. That of a later version begins with it.

Fields = dict[str, Any]  # of a message, by the names that its model gives them

_CONTEXT = XmlContext(models_package="py20305.models")
_WRITING = SerializerConfig(ignore_default_attributes=True)  # which keeps out the attributes of 2023
_VALIDATING = threading.Lock()
_INT16 = 32767


class Unreadable(Exception):
    """A body that is no message of the standard. Its text goes on from "it", as in "is not XML"."""


class Message(NamedTuple):
    """A message that has come in."""

    name: str  # of its root element
    root: Element
    breach: str | None  # how it breaks the schema

    @property
    def csip_aus(self) -> str | None:
        """The namespace of the version of CSIP-AUS that it declares."""
        declared = (uri for element in self.root.iter() for uri in element.nsmap.values())
        return next((uri for uri in declared if uri.startswith(CSIP_AUS)), None)

    def read(self, model: type[BaseModel]) -> Any:
        """With None for what it lacks, even if the schema requires that."""
        if self.name != name_of(model):
            raise Unreadable(f"is a {self.name}, where a {name_of(model)} belongs")
        root = copy.deepcopy(self.root)  # the parser empties what it has read
        _move_csip_aus(root, CSIP_AUS)
        if root.tag != _CONTEXT.build(model).qname:
            raise Unreadable(f"is a {self.name} in the wrong namespace")
        try:
            return XmlParser(config=_READING, context=_CONTEXT, handler=LxmlEventHandler).parse(root, model)
        except (ValueError, TypeError) as error:
            raise Unreadable(f"has a value that cannot be read: {one_line(str(error))[:200]}") from None


def name_of(model: type[BaseModel]) -> str:
    """That of its element."""
    return _CONTEXT.build(model).qname.rpartition("}")[2]


def received(body: bytes) -> Message:
    parser = etree.XMLParser(resolve_entities=False, no_network=True, remove_comments=True, remove_pis=True)
    try:
        root = etree.fromstring(body, parser)
        name = etree.QName(root)
    except (etree.Error, ValueError) as error:
        raise Unreadable(f"is not XML: {one_line(str(error))[:200]}") from None
    if root.getroottree().docinfo.doctype:
        raise Unreadable("has a DOCTYPE")
    if name.namespace != SEP and not (name.namespace or "").startswith(CSIP_AUS):
        raise Unreadable(f"is not in the namespace {SEP}")
    return Message(name.localname[:100], root, _breach(root))


def write(model: type[BaseModel], fields: Fields, csip_aus: str = CSIP_AUS) -> bytes:
    return to_bytes(tree_of(model, fields, csip_aus))


def tree_of(model: type[BaseModel], fields: Fields, csip_aus: str = CSIP_AUS) -> Element:
    root = (
        TreeSerializer(config=_WRITING, context=_CONTEXT)
        .render(make(model, fields), {None: SEP, "csipaus": CSIP_AUS})
        .getroot()
    )
    for added in list(root.iterdescendants(f"{{{CSIP_AUS}}}*")):  # the models put them first, and CSIP-AUS last
        added.getparent().append(added)
    if csip_aus != CSIP_AUS:
        _move_csip_aus(root, csip_aus)
    return root


def to_bytes(root: Element) -> bytes:
    return bytes(etree.tostring(root, encoding="utf-8"))


def make(model: type[BaseModel], fields: Fields) -> Any:
    return model.model_validate(_wrapped(model, fields))


def scaled(value: float, most: int = _INT16) -> Fields:
    """A power, an energy or a voltage, as a whole number and a power of ten."""
    multiplier = next(each for each in range(16) if abs(round(value / 10**each)) <= most)
    return {"multiplier": multiplier, "value": round(value / 10**multiplier)}


def unscaled(quantity: Any) -> float:
    return float(quantity.value * ten_to(quantity.multiplier))


def ten_to(multiplier: int | None) -> float:
    if abs(multiplier or 0) > 9:
        raise ValueError(f"a multiplier is {multiplier}, and runs from -9 to 9")
    return 10.0 ** (multiplier or 0)


def extension(model: type[BaseModel], fields: Fields) -> Fields:
    """An element of CSIP-AUS, as a field of the message that it extends."""
    return {"other_element": [make(model, fields)]}


def _wrapped(model: type[BaseModel], given: Any) -> Any:
    if not isinstance(given, Mapping):
        return {"href" if "href" in model.model_fields else "value": given}
    fields, types = {}, _types_in(model)
    for name, value in given.items():
        if value is not None and (inner := types[name]):
            value = [_wrapped(inner, each) for each in value] if isinstance(value, list) else _wrapped(inner, value)
        if value is not None:
            fields[name] = value
    return fields


@cache
def _types_in(model: type[BaseModel]) -> dict[str, Any]:
    return {each.name: each.clazz for each in _CONTEXT.build(model).get_all_vars()}


@cache
def _lacking(model: Any) -> Fields | None:
    """What stands for each field that a message lacks. None for a type that only wraps a value.

    Messages share these, since they are only read, and pydantic takes longer to make a default than to read a message.
    """
    if model.model_fields.keys() - {"any_attributes"} == {"value"} and not issubclass(model, csipaus.DoecontrolType):
        return None
    fields = model.model_fields.items()
    return {name: None if each.is_required() else each.get_default(call_default_factory=True) for name, each in fields}


def _built(model: Any, fields: dict[str, Any]) -> Any:
    if not issubclass(model, BaseModel):
        return model(**fields)
    if any(type(value) is int and value.bit_length() > 64 for value in fields.values()):
        raise ValueError("a number has more than 64 bits")
    lacking = _lacking(model)
    fields = {name: value for name, value in fields.items() if value != ""}  # what an empty number is read as
    return fields.get("value") if lacking is None else model.model_construct(set(fields), **lacking | fields)


_READING = ParserConfig(class_factory=_built, fail_on_unknown_properties=False, fail_on_converter_warnings=True)


def _move_csip_aus(root: Element, namespace: str) -> None:
    for element in root.iter():
        if element.tag.startswith("{" + CSIP_AUS):
            element.tag = f"{{{namespace}}}{element.tag.partition('}')[2]}"


def _breach(root: Element) -> str | None:
    """Held to the edition that it claims. Extensions other than those of CSIP-AUS 1.2 have no schema here."""
    is_2023, namespace = "schemaVer" in root.attrib, etree.QName(root).namespace
    if namespace not in (SEP, CSIP_AUS):
        _move_csip_aus(root := copy.deepcopy(root), namespace := CSIP_AUS)
    known = ("{" + SEP + "}", *["{" + CSIP_AUS + "}"] * (namespace == CSIP_AUS or not is_2023))
    if others := {each.tag for each in root.iter() if each.tag[0] == "{" and not each.tag.startswith(known)}:
        root = copy.deepcopy(root)
        etree.strip_elements(root, *others, with_tail=False)
    if next(root.iter(f"{{{CSIP_AUS}}}*"), None) is not None:
        name = "csipaus-core"
    else:
        name = "sep2_schema_2023" if is_2023 else "sep2_schema_2018"
    with _VALIDATING:
        if (schema := _schema(name)).validate(root):
            return None
        said = schema.error_log[0].message
    return one_line(said.replace(f"{{{SEP}}}", "").replace(f"{{{CSIP_AUS}}}", "csipaus:"))[:300].rstrip(".")


@cache
def _schema(name: str) -> Any:
    return etree.XMLSchema(etree.parse(str(files("py20305") / "schemas" / f"{name}.xsd")))
