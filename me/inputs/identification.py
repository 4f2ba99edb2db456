"""Which DER drives which DER-EM."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from me.arrays import Flags, Floats
from me.files.parts import Part
from me.inputs.controlled import ControlledFleet
from me.inputs.idle import IdleDERs
from me.inputs.source import DER, DERSource
from me.model.der_ems import DEREM


@dataclass(frozen=True)
class Declared:
    """A source and the DERs that it declared."""

    part: Part[DERSource]
    ders: Sequence[DER]
    fleet: ControlledFleet | None = None  # if it is a controllable source

    @property
    def name(self) -> str:
        return f"{self.part.place}: {type(self.part.instance).__name__}"

    @property
    def must_repeat(self) -> bool:
        """Whether it is a user's class that the baseline run has too, and that may fail to do the same there."""
        return self.part.is_users and not self.part.instance.live and not isinstance(self.part.instance, IdleDERs)


class DERIdentificationManager:
    """The register of DERs. It gives each DER one position, which it has in every array of the run."""

    def __init__(self, sources: Sequence[Declared], der_ems: Sequence[DEREM], customers: Mapping[str, str]) -> None:
        self.customers = customers  # by the id of each DER that is behind a meter
        self.ids = [der.id for source in sources for der in source.ders]
        self.der_ems = list(der_ems)
        self.rated_va = np.array([der_em.rated_va for der_em in der_ems])
        ends = np.cumsum([len(source.ders) for source in sources]).tolist()
        self.spans = [(source, slice(end - len(source.ders), end)) for source, end in zip(sources, ends, strict=True)]
        self.fleets = [(each.fleet, span) for each, span in self.spans if each.fleet]
        self.controllable = np.zeros(len(self.ids), dtype=bool)
        names: Counter[str] = Counter()
        for fleet, span in self.fleets:
            self.controllable[span] = fleet.source.takes_commands
            names[fleet.name] += 1
            fleet.name += f" {names[fleet.name]}" if names[fleet.name] > 1 else ""

    @property
    def parts(self) -> list[Part[DERSource]]:
        """One for each entry of the scenario's `der_sources`, which may stand for several sources."""
        return list({source.part.place: source.part for source, _ in self.spans}.values())

    @cached_property
    def positions(self) -> dict[str, int]:
        """By the id as it was declared, and in lower case."""
        return {spelling: position for position, der in enumerate(self.ids) for spelling in (der, der.lower())}

    @cached_property
    def rated_w(self) -> Floats:
        """The larger end of each DER's rated range; 0 if it takes no commands."""
        rated_w = np.zeros(len(self.ids))
        for fleet, span in self.fleets:
            rated_w[span] = np.fmax(fleet.nameplate["max_p_w"], -fleet.nameplate["min_p_w"])
        return rated_w * self.controllable

    @cached_property
    def set_from_outside(self) -> Flags:
        """The DERs that take no commands, since a program writes their power. A DERMS by files works in that way."""
        flags = np.zeros(len(self.ids), dtype=bool)
        for source, span in self.spans:
            flags[span] = source.part.instance.live and not source.fleet
        return flags

    @cached_property
    def has_customer(self) -> Flags:
        return np.array([der in self.customers for der in self.ids], dtype=bool)

    def flagged(self, name: str) -> Flags:
        """The DERs whose nameplate has this flag set."""
        flags = np.zeros(len(self.ids), dtype=bool)
        for fleet, span in self.fleets:
            flags[span] = fleet.nameplate.get(name, False)
        return flags

    def source_of(self, position: int) -> tuple[DERSource, int]:
        """The source of a DER, and the DER's position in it."""
        source, span = next(pair for pair in self.spans if position < pair[1].stop)
        return source.part.instance, position - span.start
