"""The feeder as a drawing: by its own coordinates, or as a tree where it has none."""

import math
from collections import defaultdict
from typing import Any

import numpy as np

from me.arrays import Floats
from me.model.feeder import Feeder
from me.report.series import text

Place = tuple[float, float]

_MOST_BUSES = 15_000  # beyond that, those nearest to a limit or past it


def feeder_map(feeder: Feeder, lowest_pu: Floats, highest_pu: Floats, limits: tuple[float, float]) -> dict[str, Any]:
    """Each bus has the voltage that is furthest past a limit, or nearest to one. A node with NaN is not looked at."""
    parents = _tree(feeder)
    places = _by_coordinates(feeder, parents) or _as_tree(parents)
    under, over = limits[0] - lowest_pu, highest_pu - limits[1]
    depths, values = np.fmax(under, over), np.where((under > over) | np.isnan(over), lowest_pu, highest_pu)
    worst: dict[str, int] = {}  # the row of each bus's worst node
    for row in np.argsort(-depths, kind="stable")[: np.count_nonzero(~np.isnan(depths))].tolist():
        if feeder.nodes[row].bus in places:
            worst.setdefault(feeder.nodes[row].bus, row)
    buses = list(worst)[:_MOST_BUSES][::-1]  # the worst are drawn last, on top
    others = [bus for bus in places if bus not in worst][: _MOST_BUSES - len(buses)]
    drawn = {bus: places[bus] for bus in parents if bus in places}
    wires = [
        point
        for bus, parent in list(parents.items())[:_MOST_BUSES]
        if parent
        for point in (drawn[parent], drawn[bus], (None, None))
    ]
    return {
        "wires": {"x": [x for x, _ in wires], "y": [y for _, y in wires]},
        "buses": {
            "x": [places[bus][0] for bus in buses],
            "y": [places[bus][1] for bus in buses],
            "pu": [round(float(values[worst[bus]]), 6) for bus in buses],
            "text": [text(bus) for bus in buses],
            "phase": [feeder.nodes[worst[bus]].phase for bus in buses],
        },
        "others": {
            "x": [places[bus][0] for bus in others],
            "y": [places[bus][1] for bus in others],
            "text": [text(bus) for bus in others],
        },
        "head": places[feeder.head_bus],
        "limits": limits,
        "to_scale": any(bus.xy for bus in feeder.buses.values()),
    }


def _tree(feeder: Feeder) -> dict[str, str | None]:
    """The bus through which each is fed, in order from the head. A part that is not joined to it has its own root."""
    joined = defaultdict(list)
    for bus in feeder.buses.values():
        for other in bus.neighbours:
            joined[bus.name].append(other)
            joined[other].append(bus.name)
    parents: dict[str, str | None] = {}
    for root in (bus for bus in (feeder.head_bus, *feeder.buses) if bus not in parents):
        parents[root], reached = None, [root]
        for name in reached:
            for other in joined[name]:
                if other not in parents:
                    parents[other] = name
                    reached.append(other)
    return parents


def _by_coordinates(feeder: Feeder, parents: dict[str, str | None]) -> dict[str, Place] | None:
    """A bus with no coordinates of its own is put near the one that feeds it."""
    known = {name: xy for name in parents if name in feeder.buses and (xy := feeder.buses[name].xy)}
    if len(known) < 2:
        return None
    points = np.array(list(known.values()))
    origin, size = points.min(axis=0), float(np.ptp(points, axis=0).max()) or 1.0
    scaled = {name: (1000 * (x - origin[0]) / size, 1000 * (y - origin[1]) / size) for name, (x, y) in known.items()}
    places: dict[str, Place] = {}
    for turn, (name, parent) in enumerate(parents.items()):
        x, y = scaled.get(name) or (places[parent] if parent else next(iter(scaled.values())))
        nudge = 0 if name in scaled else 6
        places[name] = (
            round(float(x) + nudge * math.cos(2.4 * turn), 1),
            round(float(y) + nudge * math.sin(2.4 * turn), 1),
        )
    return places


def _as_tree(parents: dict[str, str | None]) -> dict[str, Place]:
    """Each bus is one further to the right than its parent, and has a share of the height by the ends below it."""
    ends = dict.fromkeys(parents, 0)
    for name, parent in reversed(parents.items()):
        ends[name] = ends[name] or 1
        if parent:
            ends[parent] += ends[name]
    places: dict[str, Place] = {}
    free: dict[str | None, float] = {None: 0}
    for name, parent in parents.items():
        free[name] = free[parent]
        free[parent] += ends[name]
        places[name] = places[parent][0] + 1 if parent else 0, free[name] + ends[name] / 2
    return places
