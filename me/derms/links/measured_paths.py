"""The paths that carry measurements to the DERMS, and so can have noise and bias."""

import math
from collections.abc import Mapping, Sequence
from functools import cache, partial

import numpy as np

from me.arrays import EMPTY, Complexes, Floats
from me.derms.links.link import Link, Receiver, as_read, has_noise, on_all_channels, through
from me.derms.snapshot import CustomerReadings, ElementReadings, Readings, Telemetry

# Beside its power. The rest of a DER's state is flags, times, and the range that it offers and is held to.
_MEASURED_STATE = ("soc", "temperature_c", "available_w", "needed_wh", "fuel_wh")


class MeasurementsPath:
    """The path `measurements`. Its channels are the nodes, and then the phases of the feeder head."""

    def __init__(self, links: Sequence[Link], nodes: int, phases: int) -> None:
        self._links, self._nodes = links, nodes
        self._receiver = Receiver(np.full(nodes + phases, EMPTY))
        self._sent_time = -math.inf

    def carry(self, step: int, latest: Readings | None) -> Readings | None:
        offered = []
        if latest and latest.time > self._sent_time:
            values = np.concatenate([latest.voltage_pu(), latest.feeder_head], dtype=complex)
            if has_noise(self._links):
                are_powers = np.arange(len(values))[:, None] >= self._nodes
                values = _joined(as_read(self._links, _split(values), latest.time, are_powers))
            offered, self._sent_time = [on_all_channels(values, latest.time).only(~np.isnan(values))], latest.time
        self._receiver.take(through(self._links, step, offered))
        values, stamps, nodes = self._receiver.values, self._receiver.stamps, self._nodes
        if np.isnan(stamps).all():
            return None
        return Readings(float(np.nanmax(stamps)), values.real[:nodes].copy, values[nodes:], stamps)


class TelemetryPath:
    """The path `telemetry`. Each DER's state is one message at every step, and is known at the start."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links = links
        self._receiver: Receiver | None = None
        self._read: Floats | None = None

    def carry(self, step: int, time: float, state: Telemetry) -> Telemetry:
        names = dict.fromkeys(name for _, own in state.fields for name in own)
        columns = {name: column for column, name in enumerate(names, 3)}
        rows = np.full((len(state.drawn), 3 + len(names)), np.nan)
        rows[:, 0], rows[:, 1], rows[:, 2] = state.drawn.real, state.drawn.imag, state.online
        for span, own in state.fields:
            for name, values in own.items():
                rows[span, columns[name]] = values
        if has_noise(self._links):
            self._add_noise(rows, columns, time)
        self._receiver = self._receiver or Receiver(rows, time)
        self._receiver.take(through(self._links, step, [on_all_channels(rows, time)]))
        rows = self._receiver.values
        fields = [(span, {name: rows[span, columns[name]] for name in own}) for span, own in state.fields]
        return Telemetry(fields, rows[:, 0] + 1j * rows[:, 1], rows[:, 2] == 1, self._receiver.stamps)

    def _add_noise(self, rows: Floats, columns: Mapping[str, int], time: float) -> None:
        measured = np.array([0, 1, *(columns[name] for name in _MEASURED_STATE if name in columns)])
        read = as_read(self._links, rows[:, measured], time, measured < 2)
        if "stale" in columns and self._read is not None:  # a device that does not answer has no new reading
            read = np.where(rows[:, [columns["stale"]]] == 1, self._read, read)
        rows[:, measured] = self._read = read
        if "soc" in columns:
            rows[:, columns["soc"]] = np.minimum(rows[:, columns["soc"]], 1)


class CustomersPath:
    """The path `customers`. Each meter's reading is one message at every step."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links = links
        self._receiver: Receiver | None = None

    def carry(self, step: int, time: float, meters: CustomerReadings) -> CustomerReadings:
        powers = _powers_as_read(self._links, meters.powers(), time)
        self._receiver = self._receiver or Receiver(np.full(len(powers), EMPTY))
        self._receiver.take(through(self._links, step, [on_all_channels(powers, time).only(~np.isnan(powers))]))
        return CustomerReadings(self._receiver.values.copy, self._receiver.stamps)


class ElementsPath:
    """The path `elements`. A message holds only the way to its flow, which is worked out if the DERMS looks."""

    def __init__(self, links: Sequence[Link], elements: int) -> None:
        self._links, self._receiver = links, Receiver(np.full(elements, None))
        self._sent_time = -math.inf

    def carry(self, step: int, latest: ElementReadings | None) -> ElementReadings:
        offered = []
        if latest and latest.time > self._sent_time:
            flows = cache(lambda: as_read(self._links, latest.flows(), latest.time, [True, True, False]))
            offered, self._sent_time = (
                [on_all_channels(np.full(len(self._receiver.values), flows), latest.time)],
                latest.time,
            )
        self._receiver.take(through(self._links, step, offered))
        values, stamps = self._receiver.values, self._receiver.stamps
        return ElementReadings(self._sent_time, cache(partial(_gathered, values, stamps)), stamps)


def _gathered(flows: np.ndarray, stamps: Floats) -> Floats:
    """Each element's row of the measurement of which it was last heard."""
    rows = np.full((len(stamps), 3), np.nan)
    for stamp in np.unique(stamps[~np.isnan(stamps)]):
        channels = np.flatnonzero(stamps == stamp)
        rows[channels] = flows[channels[0]]()[channels]
    return rows


def _powers_as_read(links: Sequence[Link], powers: Complexes, time: float) -> Complexes:
    return _joined(as_read(links, _split(powers), time, True)) if has_noise(links) else powers


def _split(values: Complexes) -> Floats:
    return np.column_stack([values.real, values.imag])


def _joined(rows: Floats) -> Complexes:
    return rows[:, 0] + 1j * rows[:, 1]
