"""The DERs, customers and buses of a run by name, and what each is joined to."""

from collections import defaultdict
from functools import cached_property
from typing import Literal, NamedTuple

from me.errors import InputError
from me.phrases import quote
from me.record.site import SiteModel

Kind = Literal["der", "customer", "bus"]

NOUNS: dict[Kind, str] = {"der": "DER", "customer": "customer", "bus": "bus"}


class Named(NamedTuple):
    """A DER, a customer or a bus."""

    kind: Kind
    name: str
    bus: str
    row: int  # its place among those of its kind


class Names:
    """The index that the search goes by."""

    def __init__(self, site: SiteModel) -> None:
        self._site = site
        self.all = [Named("der", der, em.bus, row) for row, (der, em) in enumerate(site.ders.items())]
        self.all += [Named("customer", each.name, each.bus, row) for row, each in enumerate(site.feeder.customers)]
        self.all += [Named("bus", bus, bus, row) for row, bus in enumerate(site.feeder.buses)]
        self._lower = [each.name.lower() for each in self.all]

    @cached_property
    def groups_at(self) -> dict[str, list[str]]:
        groups: defaultdict[str, list[str]] = defaultdict(list)
        for group, buses in self._site.groups.items():
            for bus in buses:
                groups[bus].append(group)
        return dict(groups)

    def search(self, text: str, kind: Kind | None = None) -> tuple[list[int], Named | None]:
        """The positions of those that hold the text, after any that are just so named; and the first of these.

        A node such as 675.B finds its bus, and a group its members. Among equal names, the `kind` comes first.
        """
        text = text.strip().lower()
        exact = [at for at, name in enumerate(self._lower) if name == text]
        bus = text.rpartition(".")[0]
        exact = exact or [at for at, name in enumerate(self._lower) if name == bus and self.all[at].kind == "bus"]
        exact.sort(key=lambda at: self.all[at].kind != kind)
        members = {bus for group, buses in self._site.groups.items() if group.lower() == text for bus in buses}
        others = (at for at, name in enumerate(self._lower) if text in name or self.all[at].bus in members)
        return list(dict.fromkeys([*exact, *others])), self.all[exact[0]] if exact else None

    def get(self, kind: Kind, name: str) -> Named:
        for each in self.all:
            if each.name == name and each.kind == kind:
                return each
        raise InputError(f"This run has no {NOUNS[kind]} {quote(name)}.")

    def joined_to(self, named: Named) -> list[Named]:
        """A DER's customer and bus, a customer's DERs and bus, and all that is on a bus."""
        customers, near = self._site.der_customers, [each for each in self.all if each.bus == named.bus]

        def is_joined(other: Named) -> bool:
            pair = {each.kind: each.name for each in (named, other)}
            return len(pair) == 2 and ("bus" in pair or customers.get(pair["der"]) == pair["customer"])

        return sorted(filter(is_joined, near), key=lambda each: each.kind)
