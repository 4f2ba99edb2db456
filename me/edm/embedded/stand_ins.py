"""How the Load that stands for DER-EMs is connected, and at which voltages it holds its power."""

import itertools
import math
from typing import Any, NamedTuple

from me.model.feeder import Bus, Phases
from me.model.opendss.own_ders import is_wye_on_three_wires
from me.model.opendss.survey import NODE_NUMBERS
from me.model.opendss.syntax import quoted

# Outside this band a Load turns into an impedance. OpenDSS's own band is 0.95 to 1.05.
_LOW_PU, _HIGH_PU = 0.5, 2.0
_CONSTANT_IMPEDANCE = 2


class StandIn(NamedTuple):
    """A Load's connection. A leg is a pair of nodes with a share of the Load between them, and node 0 is ground."""

    properties: str
    legs: list[tuple[int, int]]
    leg_v: float
    band_pu: tuple[float, float]
    band: str  # the same, for a message


def at_bus(bus: Bus, phases: Phases) -> StandIn:
    """A Load's kV is between phases, unless it has one phase and that goes to neutral. A wrong kV raises nothing."""
    numbers = [NODE_NUMBERS[phase] for phase in phases]
    if bus.is_between(phases):
        wiring, legs = f"phases={3 if len(phases) == 3 else 1} conn=delta", list(itertools.combinations(numbers, 2))
        leg_v = bus.line_v
    else:
        wiring, legs = f"phases={len(phases)} conn=wye", [(number, bus.neutral) for number in numbers]
        leg_v, numbers = bus.base_of(phases[0]), [*numbers, bus.neutral]
    nodes = quoted(".".join(map(str, [bus.name, *numbers])))
    band = f"vminpu={_LOW_PU} vlowpu={_LOW_PU - 0.1} vmaxpu={_HIGH_PU}"
    properties = f"bus1={nodes} {wiring} kv={bus.rated_v(phases) / 1e3} model=1 {band}"
    return StandIn(properties, legs, leg_v, (_LOW_PU, _HIGH_PU), f"{_LOW_PU:g} to {_HIGH_PU:g} pu")


def in_place_of(element: Any, bus: Bus) -> StandIn:
    """For a PVSystem or Storage: on its nodes, and an impedance wherever the element would be one."""
    numbers, phases, is_delta = element.NodeOrder().tolist(), element.Phases, element.Conn_str == "delta"
    if is_wye_on_three_wires(element, bus):  # nothing would hold its star point, so the power flow would diverge
        numbers, is_delta = numbers[:phases], True
    elif not is_delta and phases > 1:  # an idle Load alone on a node that the bus lacks would make the matrix singular
        present = {NODE_NUMBERS[phase] for phase in bus.phases}
        numbers = [number if number in present else numbers[-1] for number in numbers]
    nodes = quoted(".".join(map(str, [bus.name, *numbers])))
    ends = [*numbers[1:], numbers[0]] if is_delta else [numbers[-1]] * phases
    leg_v = element.kV * 1e3 / (1 if is_delta or phases == 1 else math.sqrt(3))
    low, high = (1, 1) if int(element.Model) == _CONSTANT_IMPEDANCE else (element.VMinpu, element.VMaxpu)
    properties = (
        f"phases={phases} conn={'delta' if is_delta else 'wye'} bus1={nodes} kv={element.kV} "
        f"model=1 vminpu={low} vlowpu=0 vmaxpu={high}"
    )
    band = f"{low:g} to {high:g} of its kV={element.kV:g}, so the feeder's file makes it an impedance"
    return StandIn(properties, list(zip(numbers[:phases], ends, strict=False)), leg_v, (low, high), band)
