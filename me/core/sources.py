"""Makes a scenario's DER sources, and has each declare its DERs."""

from collections import Counter
from contextlib import ExitStack, suppress

from me.core.configuration import Scenario
from me.errors import InputError
from me.files.parts import Family, Part, close_part
from me.inputs import SOURCES
from me.inputs.assignment import refuse_shared_ids
from me.inputs.fleets.fleet import Fleet
from me.inputs.identification import Declared
from me.inputs.input_interface import declare
from me.inputs.source import DERSource, SourceContext
from me.inputs.source_keys import SourceKeys
from me.model.locations import Locator
from me.protocols import DEVICE_SOURCES, EXTRAS
from me.record.journal import Journal

SOURCE_TYPES: Family[DERSource] = Family(
    DERSource, dict(sorted((SOURCES | DEVICE_SOURCES).items())), extras=EXTRAS, shared=SourceKeys
)


def declare_sources(
    scenario: Scenario, locator: Locator | None, journal: Journal, cleanup: ExitStack
) -> list[Declared]:
    """In the scenario's order. A fleet that goes `with` another is prepared after it, wherever it is listed."""
    findings, simulation, entries = journal.findings, scenario.config.simulation, scenario.config.der_sources
    parts = SOURCE_TYPES.build_all(entries, scenario.document, ("der_sources",), findings)
    owners: dict[str, set[str]] = {}
    contexts = []
    alike: Counter[str] = Counter()
    for part in parts:
        # A stream goes by name, not by position, so that adding a source leaves the others' draws alone.
        name = f"{type(part.instance).__name__} {part.settings.get('name', '')}"
        alike[name] += 1
        context = SourceContext(scenario.clock, journal, simulation.seed, f"{name} {alike[name]}", part.place)
        context.locator, context.owners = locator, owners
        context.latitude_deg, context.longitude_deg = simulation.latitude_deg, simulation.longitude_deg
        context.load_shapes = scenario.config.model.loads.shapes
        contexts.append(context)
        cleanup.callback(close_part, part, journal.warn)

    declared: dict[int, list[Declared]] = {}
    partners = set(map(_partner, parts))
    for turn, position in enumerate(_partners_first(parts)):
        part, context = parts[position], contexts[position]
        if _partner(part) not in (None, *owners) and (len(declared) < turn or len(parts) < len(entries)):
            context.locator = None  # its partner may be the one that has errors
        with findings.collect():
            declared[position] = members = declare(part, context)
            if context.locator:
                its_owners = owners.setdefault(_name(part), set())
                if _name(part) in partners:
                    its_owners.update(*(_owners(each, context.locator) for each in members))
    sources = [source for position in sorted(declared) for source in declared[position]]
    refuse_shared_ids(sources, findings)
    return sources


def _name(part: Part[DERSource]) -> str:
    """By which `with` knows it."""
    source = part.instance
    return str(part.settings.get("name") or (source.default_name if isinstance(source, Fleet) else part.name)).lower()


def _partner(part: Part[DERSource]) -> str | None:
    partner = part.instance.partner if isinstance(part.instance, Fleet) else None
    return partner and partner.strip().lower()


def _partners_first(parts: list[Part[DERSource]]) -> list[int]:
    waiting, order = list(range(len(parts))), []
    while waiting:
        names = Counter(_name(parts[position]) for position in waiting)
        ready = [at for at in waiting if names[_partner(parts[at]) or ""] <= (_partner(parts[at]) == _name(parts[at]))]
        if not ready:
            raise InputError(f"{parts[waiting[0]].place}: fleets go `with` one another in a circle. Remove one `with`.")
        order += ready
        waiting = [position for position in waiting if position not in ready]
    return order


def _owners(source: Declared, locator: Locator) -> set[str]:
    """The customers of those of its DERs whose bus is known before they get their DER-EMs."""
    owners = set()
    for text in {der.location for der in source.ders}:
        with suppress(InputError):  # which the assignment reports
            buses, phases, customer = locator.find(text, "")
            if len(buses) == 1:
                customer = customer or locator.feeder.customers.only_one_at(buses[0].name, phases or buses[0].phases)
            owners |= {customer.name} if customer else set()
    return owners
