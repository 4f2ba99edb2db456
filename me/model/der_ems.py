"""DER-EMs: the DERs' places in the grid model."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field

from me.errors import InputError
from me.model.feeder import Bus, Phases


@dataclass(frozen=True, slots=True)
class DEREM:
    """A DER in the electrical model (DER-EM): a generic inverter that draws what it is told, within its rating."""

    name: str
    bus: str
    phases: Phases
    rated_va: float = math.inf
    unit_type: str = "Battery"
    element: str = ""  # the feeder's own PVSystem or Storage, if it takes the place of one


@dataclass(frozen=True)
class DERFile:
    """The content of a CIMHub DER file: the DER-EMs, their batteries' energy, and the feeder that they are for."""

    der_ems: list[DEREM]
    feeder_id: str | None = None
    energies_wh: dict[str, tuple[float, float]] = field(default_factory=dict)  # rated and stored, by name


def buses_of(der_ems: Iterable[DEREM]) -> list[str]:
    return list(dict.fromkeys(der_em.bus for der_em in der_ems))


def check_connection(bus: Bus, phases: Phases, place: str) -> None:
    if not bus.energized:
        raise InputError(
            f"{place}: bus {bus.name} has no voltage in the model. Close the switch to it, or move the DER."
        )
    if dead := [phase for phase in phases if phase in bus.floating]:
        hint = f"Put the DER on {bus.name}.{''.join(bus.live_phases)}."
        raise InputError(f"{place}: nothing in the model feeds phase {' or '.join(dead)} of bus {bus.name}. {hint}")
    if len(phases) == 1 and not bus.grounded:
        hint = "Connect the DER to two or three phases."
        raise InputError(f"{place}: bus {bus.name} has no neutral, so one phase alone carries no power. {hint}")
