"""Adds resources to a store, and notes there which they are, so that they can be replaced or taken out again."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from urllib.parse import quote

from pyoxigraph import Literal, NamedNode

from me.model.cim.document import Resources, bare, statements
from me.model.cim.store import Store, listed

_ADDED = "urn:modeling-environment:added"
_BATCH = 200  # resources a request: a web server limits the size of a form


class AddedResources:
    """The CIM resources that ME has added to a store for one part of a feeder, such as its DER-EMs.

    The list is kept in the store itself, with the IRIs as text, so that no query of the CIM comes upon them.
    """

    def __init__(self, store: Store, feeder_id: str, part: str) -> None:
        self._store = store
        self._iri = f"urn:modeling-environment:{quote(bare(feeder_id))}:{part}"
        self._entry = f"{NamedNode(self._iri)} {NamedNode(_ADDED)}"

    def iris(self) -> set[str]:
        return {row["iri"] for row in self._store.select(f"SELECT ?iri WHERE {{ {self._entry} ?iri }}")}

    def replace_with(self, resources: Resources) -> bool:
        """Store these in place of those added before, except any that came from elsewhere. True if anything changed."""
        own = self.iris()
        stored: dict[str, set[tuple[str, str]]] = defaultdict(set)
        for batch in _batches(list(resources)):
            for row in self._store.select(f"SELECT ?s ?p ?o WHERE {{ VALUES ?s {{ {listed(batch)} }} ?s ?p ?o }}"):
                stored[row["s"]].add((row["p"], row["o"]))
        stale = {
            iri
            for iri in own
            if iri not in resources or stored[iri] != {(predicate, term.value) for predicate, term in resources[iri]}
        }
        fresh = [iri for iri in resources if iri in stale or not stored[iri]]
        for batch in _batches(sorted(stale)):
            entries = " ".join(f"{self._entry} {Literal(iri)} ." for iri in batch)
            self._store.update(
                f"DELETE {{ ?s ?p ?o }} WHERE {{ VALUES ?s {{ {listed(batch)} }} ?s ?p ?o }};\n"
                f"DELETE DATA {{ {entries} }}"
            )
        for batch in _batches(fresh):
            lines = [line for iri in batch for line in statements(iri, resources[iri])]
            lines += statements(self._iri, [(_ADDED, Literal(iri)) for iri in batch])
            self._store.update("INSERT DATA {\n" + "\n".join(lines) + "\n}")
        return bool(stale or fresh)


def _batches(iris: Sequence[str]) -> Iterator[Sequence[str]]:
    return (iris[start : start + _BATCH] for start in range(0, len(iris), _BATCH))
