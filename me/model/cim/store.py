"""A store of CIM triples: one in memory, or a platform's behind its SPARQL endpoint."""

import json
import re
from abc import ABC, abstractmethod
from collections.abc import Iterable
from http.client import HTTPException
from typing import Any
from urllib.error import HTTPError

import pyoxigraph

from me.errors import MEError
from me.model.cim.document import CIM, RDF, Resources, statements
from me.model.cim.network import Row
from me.phrases import quote

_PREFIXES = {"r": RDF, "rdf": RDF, "c": CIM, "cim": CIM, "xsd": "http://www.w3.org/2001/XMLSchema#"}
_CONCATENATED = re.compile(r"group_concat\s*\(.*?\)\s*as\s+\?(\w+)", re.IGNORECASE | re.DOTALL)
_NOT_SYNTAX = re.compile(
    r'''"""(?:\\.|[^\\])*?"""|\'\'\'(?:\\.|[^\\])*?\'\'\'|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|<[^<>"\s]*>|#[^\r\n]*'''
    r"|[?$]\w+|:(?:[\w-]|\\.)*",
    re.DOTALL,
)
_TIMEOUT_S = 300


def rows_of(results: Any) -> list[Row]:
    """From SPARQL's JSON."""
    return [{name: term["value"] for name, term in row.items()} for row in results["results"]["bindings"]]


class Store(ABC):
    """A database of CIM models that is read and changed with SPARQL."""

    @abstractmethod
    def query(self, text: str) -> Any:
        """The results in SPARQL's JSON."""

    @abstractmethod
    def update(self, text: str) -> None: ...

    def select(self, text: str) -> list[Row]:
        return rows_of(self.query(text))


class MemoryStore(Store):
    """A CIM database in this process's memory.

    It raises SyntaxError for a request that it cannot carry out.
    """

    def __init__(self) -> None:
        self._store = pyoxigraph.Store()

    def add(self, resources: Resources) -> None:
        lines = (line for iri, properties in resources.items() for line in statements(iri, properties))
        self._store.load("\n".join(lines), pyoxigraph.RdfFormat.N_TRIPLES)

    def query(self, text: str) -> Any:
        _refuse_other_hosts(text)
        found = self._store.query(text, prefixes=_PREFIXES)
        if isinstance(found, pyoxigraph.QueryTriples):
            raise SyntaxError("only SELECT and ASK are served")
        results = json.loads(found.serialize(format=pyoxigraph.QueryResultsFormat.JSON) or "")
        # Blazegraph makes an empty text of a concatenation of nothing, where Oxigraph leaves it unbound.
        for name in set(_CONCATENATED.findall(text)).intersection(results["head"].get("vars", ())):
            for row in results["results"]["bindings"]:
                row.setdefault(name, {"type": "literal", "value": ""})
        return results

    def update(self, text: str) -> None:
        _refuse_other_hosts(text)
        self._store.update(text, prefixes=_PREFIXES)


def _refuse_other_hosts(text: str) -> None:
    if word := re.search("SERVICE|LOAD", _NOT_SYNTAX.sub(" ", text), re.IGNORECASE):
        raise SyntaxError(f"{word[0].upper()} is not served, since the store does not reach other hosts")


class RemoteStore(Store):
    """A platform's CIM database, reached over HTTP at its SPARQL endpoint."""

    def __init__(self, url: str) -> None:
        self.url = url

    def query(self, text: str) -> Any:
        try:
            return json.loads(self._post(text))
        except ValueError:
            raise MEError(f"{self.url} does not answer as a SPARQL endpoint does. Check the address.") from None

    def update(self, text: str) -> None:
        self._post(text)

    def _post(self, text: str) -> bytes:
        from SPARQLWrapper import JSON, POST, SPARQLWrapper
        from SPARQLWrapper.SPARQLExceptions import SPARQLWrapperException

        endpoint = SPARQLWrapper(self.url, returnFormat=JSON)
        endpoint.setMethod(POST)
        endpoint.setTimeout(_TIMEOUT_S)
        endpoint.setQuery(text)
        try:
            with endpoint.query().response as response:
                return bytes(response.read())
        except (SPARQLWrapperException, HTTPError) as error:
            raise MEError(f"The SPARQL endpoint {self.url} refused a request: {quote(error)}.") from error
        except (OSError, HTTPException) as error:
            cause = getattr(error, "reason", error)
            raise MEError(
                f"The SPARQL endpoint {self.url} does not answer: {cause}. Start the platform, or give --sparql."
            ) from error


def listed(iris: Iterable[str]) -> str:
    """For a VALUES clause."""
    return " ".join(str(pyoxigraph.NamedNode(iri)) for iri in iris)
