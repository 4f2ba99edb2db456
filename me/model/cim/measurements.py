"""The measurement points that ME's tables need. The platform publishes only those that its store lists."""

from collections.abc import Iterator

from pyoxigraph import NamedNode

from me.model.cim.document import Generation, Resources, bare, describe, member, stable_id
from me.model.cim.network import INVERTER, SWITCHES, Equipment, Network, Terminal

NeededPoint = tuple[Equipment, Terminal, str, str]  # with the type and the phase

_AT_FIRST_TERMINAL = {
    INVERTER: ("PNV", "VA"),
    "EnergyConsumer": ("PNV", "VA"),
    "LinearShuntCompensator": ("PNV", "VA", "Pos"),
    "ACLineSegment": ("VA",),
    "PowerTransformer": ("VA",),
    **dict.fromkeys(SWITCHES, ("VA", "A", "Pos")),
}
_OLD_SUFFIXES = {"PNV": "_Voltage", "VA": "_Power", "A": "_Current", "Pos": "_State"}


def measurement_resources(network: Network, on_regulators: bool) -> Resources:
    """For each point that the network lacks.

    The old platform has no object from which to read the power into a bank of regulators, hence `on_regulators`.
    """
    generation = network.feeder.generation
    units = {unit.inverter: unit for unit in network.units}
    resources = {}
    for equipment, terminal, kind, phase in _missing(network, on_regulators):
        identifier = stable_id(bare(terminal.mrid), kind, phase).lower()
        # The platform takes the class of the equipment from the name.
        is_tap = kind == "Pos" and equipment.kind == "PowerTransformer"
        name = f"{'RatioTapChanger' if is_tap else equipment.kind}_{equipment.name}"
        if generation is Generation.NEW:
            name += "_SoC" if kind == "SoC" else f"_{kind}_{terminal.number}_{phase}"
        elif unit := units.get(equipment):
            name = f"{INVERTER}_{unit.kind}Unit_{unit.name}"
        elif len(equipment.terminals) > 1 and not is_tap:
            name += _OLD_SUFFIXES[kind]
        resources[generation.iri(identifier)] = describe(
            "Discrete" if kind == "Pos" else "Analog",
            {
                "IdentifiedObject.mRID": generation.mrid(identifier),
                "IdentifiedObject.name": name,
                "Measurement.PowerSystemResource": NamedNode(equipment.iri),
                "Measurement.Terminal": NamedNode(terminal.iri),
                "Measurement.phases": member(f"PhaseCode.{phase}"),
                "Measurement.measurementType": kind,
            },
        )
    return resources


def _missing(network: Network, on_regulators: bool) -> Iterator[NeededPoint]:
    present = {(point.equipment, point.kind, point.phase) for point in network.points}
    nodes = {(point.terminal.bus, point.phase) for point in network.points if point.kind == "PNV"}
    for equipment, terminal, kind, phase in _of_equipment(network, on_regulators):
        if (equipment, kind, phase) not in present:
            present.add((equipment, kind, phase))
            if kind == "PNV":
                nodes.add((terminal.bus, phase))
            yield equipment, terminal, kind, phase
    for equipment in network.equipment:
        for terminal in equipment.terminals if equipment.kind in _AT_FIRST_TERMINAL else ():
            for phase in terminal.phases:
                if (terminal.bus, phase) not in nodes:
                    nodes.add((terminal.bus, phase))
                    yield equipment, terminal, "PNV", phase


def _of_equipment(network: Network, on_regulators: bool) -> Iterator[NeededPoint]:
    banks = set() if on_regulators else {each.transformer for each in network.tap_changers if each.terminal.tank}
    for equipment in network.equipment:
        for terminal in equipment.terminals:
            if terminal.number == 1 and equipment not in banks:
                for kind in _AT_FIRST_TERMINAL.get(equipment.kind, ()):
                    yield from ((equipment, terminal, kind, phase) for phase in terminal.phases)
    for changer in network.tap_changers:
        yield from ((changer.transformer, changer.terminal, "Pos", phase) for phase in changer.terminal.phases)
    for unit in network.units:
        if unit.kind == "Battery":
            yield unit.inverter, unit.inverter.terminals[0], "SoC", "none"
