"""Holds each mirrored reading against what its device drew."""

import math
from bisect import bisect_left, bisect_right
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from me.derms.views import Observation, Site
from me.phrases import iso, number, watts
from me.protocols.ieee2030_5.codes import AT_THE_METER, FORWARD, REVERSE, VARS, VOLTS, WATTS
from me.protocols.ieee2030_5.messages import Fields
from me.protocols.ieee2030_5.server.directory import Directory, Mirror
from me.protocols.ieee2030_5.server.members import Members
from me.protocols.protocol import ProtocolContext

_TOLERANCE = 0.02  # of a device's rating, or of the value
_CLOCKS_S = 2  # by which two clocks in whole seconds may differ
_LEAST_KEPT_S = 1000  # a client may average over 15 min, whatever the post rate
_PHASES = {0: None, 224: None, 128: 0, 129: 0, 64: 1, 65: 1, 32: 2, 33: 2}  # PhaseCode; the rest are between two lines
_STATISTICS = (None, 0, 2, 8, 9, 12)  # DataQualifierType: none, average, maximum, minimum and normal
_SUMS = (3, 9)  # AccumulationBehaviourType
# The rows of what is kept.
_DER_P, _DER_Q, _METER_P, _METER_Q, _LOWEST_V, _HIGHEST_V = range(6)


class _Reading(NamedTuple):
    device: int
    at_the_meter: bool
    kind: Fields
    value: float
    step: float  # the least by which it can change
    is_one_way: bool  # whether another reading has the opposite flow
    begins: float
    ends: float
    arrived: float


class Readings:
    """A reading passes if it lies among the values of its period, or of the post period before.

    The caller holds the directory's lock.
    """

    def __init__(
        self,
        members: Members,
        site: Site,
        directory: Directory,
        fed_is_forward: bool,
        context: ProtocolContext,
    ) -> None:
        self._members, self._fed_is_forward, self._witness = members, fed_is_forward, context
        self._post_s, self._places = (
            max(directory.post_s, 10),
            {name: place for place, name in enumerate(members.names)},
        )
        self._opened_at, self._first_second = directory.now(), math.inf
        self._seconds: list[int] = []
        self._lowest: list[NDArray[np.float32]] = []  # for each second, by row and device
        self._highest: list[NDArray[np.float32]] = []
        self._waiting: list[_Reading] = []
        nodes, buses = context.node_rows, context.buses
        firsts = [site.ders[ders[0]] for ders in members.ders.values()]
        self._phases = [
            len({phase for der in ders for phase in site.ders[der].phases}) for ders in members.ders.values()
        ]
        self._meter_phases = [len(site.customers[name].phases) if name else 0 for name in members.customers]
        # Of the whole bus, since a meter may have more phases than its DER.
        thrice = [(each.bus, (site.buses[each.bus] * 3)[:3]) for each in firsts]
        self._nodes = np.array([[nodes[bus, phase] for phase in phases] for bus, phases in thrice])
        self._base_v = np.array([[buses[bus].base_of(phase) for phase in phases] for bus, phases in thrice])
        self._base_v[members.is_group] = np.nan
        self._line_factors = [buses[each.bus].line_v / buses[each.bus].base_v for each in firsts]
        self._ratings = np.max([members.out_w, members.in_w, members.va], axis=0)

    def show(self, observation: Observation, now: float) -> None:
        state, drawn = observation.arrays, self._members.drawn
        volts = state.voltage_pu[self._nodes] * self._base_v
        meters = [np.append(each, np.nan)[self._members.meters] for each in (state.customer_p_w, state.customer_q_var)]
        values = np.array([drawn(state.p_w), drawn(state.q_var), *meters, volts.min(1), volts.max(1)], np.float32)
        if self._seconds and self._seconds[-1] == int(now):
            self._lowest[-1], self._highest[-1] = np.fmin(self._lowest[-1], values), np.fmax(self._highest[-1], values)
        else:
            self._first_second = min(self._first_second, int(now))
            old = max(bisect_left(self._seconds, now - max(_LEAST_KEPT_S, 4 * self._post_s)) - 2, 0)
            del self._seconds[:old], self._lowest[:old], self._highest[:old]
            self._seconds.append(int(now))
            self._lowest.append(values)
            self._highest.append(values)
        waiting, self._waiting = self._waiting, []
        for reading in waiting:
            if now >= min(reading.ends, reading.arrived + 2 * self._post_s) + _CLOCKS_S:
                self._judge(reading)
            else:
                self._waiting.append(reading)

    def add(self, mirror: Mirror, kind: Fields, value: int, period: tuple[int, int] | None, now: float) -> None:
        name, step = mirror.device.premises.name, 10.0 ** (kind["power_of_ten_multiplier"] or 0)
        is_judged = kind["uom"] in (WATTS, VARS, VOLTS) and kind["data_qualifier"] in _STATISTICS
        if name is None or not is_judged or kind["accumulation_behaviour"] in _SUMS:
            return
        opposite = {FORWARD: REVERSE, REVERSE: FORWARD}.get(kind["flow_direction"], -1)
        others = (each["reading_type"] for each in mirror.types.values())
        is_one_way = any((each["uom"], each["flow_direction"]) == (kind["uom"], opposite) for each in others)
        begins, ends = period or (now - (kind["interval_length"] or 0), now)
        at_the_meter = bool(int.from_bytes(mirror.fields["role_flags"] or b"") & AT_THE_METER)
        self._waiting.append(
            _Reading(self._places[name], at_the_meter, kind, value * step, step, is_one_way, begins, ends, now)
        )

    def _judge(self, reading: _Reading) -> None:
        name, uom = self._members.names[reading.device], reading.kind["uom"]
        if reading.begins > reading.arrived + self._post_s or reading.ends < self._opened_at - _LEAST_KEPT_S:
            dated = f"dated {reading.begins:.0f} in Unix seconds, when the server's clock said {reading.arrived:.0f}"
            self._witness.judge("readings", name, f"{name} sent a reading that is {dated}.")
            return
        # A second's values are those of the step before, and hold until the next that is kept.
        first = bisect_right(self._seconds, reading.begins - self._post_s - _CLOCKS_S) - 1
        span = slice(max(first, 0), bisect_right(self._seconds, reading.ends + _CLOCKS_S) + 1)
        if reading.begins < self._seconds[0] and self._seconds[0] > self._first_second:
            self._witness.warn("some readings were not judged, since their periods began too long before they came.")
            return
        lowest = np.fmin.reduce([each[:, reading.device] for each in self._lowest[span]]).tolist()
        highest = np.fmax.reduce([each[:, reading.device] for each in self._highest[span]]).tolist()
        if reading.begins < self._first_second:  # before the run, a client may have read nothing as 0
            lowest, highest = np.minimum(lowest, 0).tolist(), np.maximum(highest, 0).tolist()
        ranges = (self._volts if uom == VOLTS else self._powers)(reading, lowest, highest)
        if not ranges or math.isnan(ranges[0][0]):
            return
        least = reading.step + (0 if uom == VOLTS else _TOLERANCE * self._ratings[reading.device])
        margin = max(least, _TOLERANCE * abs(reading.value) / (2 if uom == VOLTS else 1))
        if any(low - margin <= reading.value <= high + margin for low, high in ranges):
            self._witness.judge("readings", name)
            return
        said = [_in_words(value, uom) for value in (reading.value, *ranges[0])]
        truth = said[1] if said[1] == said[2] else f"{said[1]} to {said[2]}"
        way = "" if uom == VOLTS else " fed in" if self._sign(reading) < 0 else " drawn"
        hint = ""
        if uom != VOLTS and ranges[0][0] - margin <= -reading.value <= ranges[0][1] + margin:
            hint = " Its sign is the wrong way round" + ": see der_forward" * (not reading.at_the_meter) + "."
        where = " at its meter" * reading.at_the_meter
        finding = f"{name} reported {said[0]}{way}{where} for {iso(reading.ends)}, and it was {truth}.{hint}"
        self._witness.judge("readings", name, finding)

    def _sign(self, reading: _Reading) -> int:
        """-1 if it counts what is fed in."""
        is_reverse = reading.kind["flow_direction"] == REVERSE
        return -1 if is_reverse != (self._fed_is_forward and not reading.at_the_meter) else 1

    def _powers(self, reading: _Reading, lowest: list[float], highest: list[float]) -> list[tuple[float, float]]:
        """ME knows only the sum of a meter's phases. A DER's power is spread evenly over its own."""
        code, device = reading.kind["phase"] or 0, reading.device
        phases = (
            1
            if _PHASES.get(code, 0) is None
            else (self._meter_phases if reading.at_the_meter else self._phases)[device]
        )
        if code not in _PHASES or (phases != 1 and (reading.at_the_meter or not self._members.is_one_der[device])):
            return []
        row = (_METER_P if reading.at_the_meter else _DER_P) + (reading.kind["uom"] == VARS)
        low, high = sorted(self._sign(reading) * each[row] / phases for each in (lowest, highest))
        return [(max(low, 0), max(high, 0))] if reading.is_one_way and not math.isnan(low) else [(low, high)]

    def _volts(self, reading: _Reading, lowest: list[float], highest: list[float]) -> list[tuple[float, float]]:
        """A voltage that names no phase may be to neutral or between lines."""
        code, line = reading.kind["phase"] or 0, self._line_factors[reading.device]
        factors = [line] if code not in _PHASES else [1, line] if _PHASES[code] is None else [1]
        return [(factor * lowest[_LOWEST_V], factor * highest[_HIGHEST_V]) for factor in factors]


def _in_words(value: float, uom: int) -> str:
    return f"{number(round(value, 1))} V" if uom == VOLTS else watts(value + 0, "W" if uom == WATTS else "var")
