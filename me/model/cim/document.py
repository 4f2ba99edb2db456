"""CIM resources in memory, and in RDF/XML."""

import uuid
from collections import defaultdict
from collections.abc import Iterator
from enum import StrEnum

from lxml import etree
from pyoxigraph import Literal, NamedNode, RdfFormat, parse

CIM = "http://iec.ch/TC57/CIM100#"
RDF = "http://www.w3.org/1999/02/22-rdf-syntax-ns#"
TYPE = RDF + "type"
MRID = CIM + "IdentifiedObject.mRID"
NAME = CIM + "IdentifiedObject.name"
SPARQL_PATH = "/bigdata/namespace/kb/sparql"

_OLD_BASE = f"http://localhost:8889{SPARQL_PATH}"  # the old platform has it in every IRI, wherever it runs
_NAMESPACE = uuid.UUID("0b6f1d0e-5c1a-4f7b-9a55-3e0d7c2b8a41")

Term = NamedNode | Literal
Properties = list[tuple[str, Term]]
Resources = dict[str, Properties]  # by IRI


class Generation(StrEnum):
    """A family of GridAPPS-D releases that share one form of CIM identifiers and links."""

    OLD = "old"  # up to v2023.07
    NEW = "new"  # from v2025.01

    @classmethod
    def of(cls, iri: str) -> "Generation":
        return cls.NEW if iri.startswith("urn:uuid:") else cls.OLD

    def mrid(self, identifier: str) -> str:
        return ("_" if self is Generation.OLD else "") + identifier.lstrip("_")

    def iri(self, identifier: str) -> str:
        return (f"{_OLD_BASE}#" if self is Generation.OLD else "urn:uuid:") + self.mrid(identifier)


def identifier_in(iri: str) -> str:
    return iri.rpartition("#")[2].removeprefix("urn:uuid:").lstrip("_")


def bare(mrid: str) -> str:
    """What two spellings of one mRID have in common."""
    return mrid.strip().lstrip("_").upper()


def stable_id(*names: object) -> str:
    """The same names give the same UUID, on any machine."""
    return str(uuid.uuid5(_NAMESPACE, repr(tuple(map(str, names))))).upper()


def member(name: str) -> NamedNode:
    """A class, or a member of an enumeration such as PhaseCode.A."""
    return NamedNode(CIM + name)


def describe(kind: str, values: dict[str, Term | str | float]) -> Properties:
    """The properties of a resource of the class `kind`. A key that starts with a dot belongs to that class."""
    return [(TYPE, member(kind))] + [
        (CIM + (kind + key if key[0] == "." else key), value if isinstance(value, Term) else Literal(str(value)))
        for key, value in values.items()
    ]


def value_of(properties: Properties, predicate: str) -> str:
    return next((term.value for key, term in properties if key == predicate), "")


def of_class(resources: Resources, kind: str) -> list[str]:
    return [iri for iri, properties in resources.items() if value_of(properties, TYPE) == CIM + kind]


def statements(iri: str, properties: Properties) -> Iterator[str]:
    """In N-Triples, which is also SPARQL. The terms escape themselves, so that a name stays a name."""
    return (f"{NamedNode(iri)} {NamedNode(predicate)} {term} ." for predicate, term in properties)


def parse_cim(xml: bytes) -> Resources:
    """Raises SyntaxError."""
    resources: Resources = defaultdict(list)
    for triple in parse(xml, RdfFormat.RDF_XML, base_iri=_OLD_BASE):
        if not (isinstance(triple.subject, NamedNode) and isinstance(triple.object, Term)):
            raise SyntaxError("a resource has neither rdf:ID nor rdf:about")
        resources[triple.subject.value].append((triple.predicate.value, triple.object))
    return dict(resources)


def cim_xml(resources: Resources) -> bytes:
    root = etree.Element(f"{{{RDF}}}RDF", nsmap={"cim": CIM, "rdf": RDF})
    for iri, properties in resources.items():
        element = etree.SubElement(root, _tag(value_of(properties, TYPE)))
        local = iri.removeprefix(f"{_OLD_BASE}#")
        element.set(f"{{{RDF}}}about" if local == iri else f"{{{RDF}}}ID", local)
        for predicate, term in properties:
            if isinstance(term, Literal):
                etree.SubElement(element, _tag(predicate)).text = term.value
            elif predicate != TYPE:
                etree.SubElement(element, _tag(predicate)).set(f"{{{RDF}}}resource", term.value.removeprefix(_OLD_BASE))
    return bytes(etree.tostring(root, encoding="utf-8", xml_declaration=True, pretty_print=True))


def _tag(iri: str) -> str:
    namespace, _, name = iri.rpartition("#")
    return f"{{{namespace}#}}{name}"
