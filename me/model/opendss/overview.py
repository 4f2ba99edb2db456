"""A summary of a feeder for a person to read."""

import math
from collections import Counter
from typing import Any

import numpy as np

from me.model.feeder import SPLIT_PHASES, Bus, Node
from me.model.opendss.circuit import Circuit
from me.model.opendss.survey import NODE_NUMBERS
from me.model.opendss.wiring import enabled, node_order
from me.phrases import count, power, watts

_OWN_DERS = {"PVSystem": "PV system", "Storage": "storage unit", "Generator": "generator"}


def node_voltages_pu(circuit: Circuit) -> dict[Node, float]:
    """As the voltage check judges them."""
    engine, feeder = circuit.engine, circuit.feeder
    volts = dict(zip(node_order(engine), engine.YNodeVarray().tolist(), strict=True))
    phasors_v = np.array([volts[bus, NODE_NUMBERS[phase]] for bus, phase in feeder.nodes])
    return dict(zip(feeder.nodes, feeder.service_pu(phasors_v / feeder.base_v).tolist(), strict=True))


def losses_w(engine: Any) -> float:
    """The engine's own `Losses` leaves out shunt reactors and capacitors, and that of a batch can crash it."""
    total = 1e3 * engine.PDElement.Powers().sum() if len(engine.PDElement) else 0j
    # The powers of an AutoTrans's terminals do not add up to its losses.
    return float((total + sum(each.Losses() - 1e3 * each.Powers().sum() for each in enabled(engine, "AutoTrans"))).real)


def overview(circuit: Circuit) -> dict[str, str]:
    """The feeder's totals, by what they are of."""
    engine, feeder, pu = circuit.engine, circuit.feeder, node_voltages_pu(circuit)
    live = [node for node, is_live in zip(feeder.nodes, feeder.live, strict=True) if is_live]
    ends = [
        f"{pu[node]:.4f} pu at {node.bus}.{node.phase}"
        for node in (min(live, key=pu.__getitem__), max(live, key=pu.__getitem__))
    ]

    loads = [load for load in engine.Load if load.Enabled]
    rated = sum(complex(load.kW, load.kvar) * 1e3 for load in loads)
    head = -1e3 * sum(source.Powers().sum() for source in engine.Vsource if source.Enabled)  # with no Isource
    levels = Counter(level_of(bus) for bus in sorted(feeder.buses.values(), key=lambda bus: -bus.base_v))
    controls = Counter(control.kind for control in feeder.controls)
    own = [count(len(getattr(engine, kind)), noun) for kind, noun in _OWN_DERS.items() if len(getattr(engine, kind))]
    return {
        "circuit": feeder.name,
        "buses": f"{len(feeder.buses):,}, with {count(len(feeder.nodes), 'node')}",
        "voltage levels": ", ".join(f"{level} ({number:,})" for level, number in levels.items()),
        "loads": f"{len(loads):,}, rated {power(rated)}",
        "customers": f"{len(feeder.customers):,}",
        "own DERs": ", ".join(own) or "none",
        "controls": f"{count(controls['tap'], 'regulator')}, {count(controls['capacitor'], 'capacitor')}, "
        f"{count(controls['switch'], 'switch', 'switches')}; automatic control is "
        + ("off" if int(engine.Solution.ControlMode) < 0 else "on"),
        "draws": f"{power(head)} at {feeder.head_bus}, with losses of {watts(losses_w(engine))}",
        "voltages": " to ".join(ends),
    }


def level_of(bus: Bus) -> str:
    if bus.phases[0] in SPLIT_PHASES or bus.high_leg:
        return f"{bus.base_v:.0f}/{2 * bus.base_v:.0f} V"
    return f"{bus.base_v * math.sqrt(3) / 1e3:.4g} kV" + ("" if bus.grounded or not bus.energized else " three-wire")
