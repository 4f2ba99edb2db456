"""All the devices, where the run's thread and the server's meet. A device is made and refreshed only when asked."""

import struct
import threading

import numpy as np
from pymodbus.constants import ExcCodes

from me.derms.interface import Answer
from me.derms.views import Observation, Site
from me.phrases import number
from me.protocols.protocol import ProtocolContext
from me.protocols.sunspec.devices.device import Device, Refused
from me.protocols.sunspec.devices.readings import State


class Gateway:
    """The devices behind the Modbus server, by the positions of their DERs."""

    def __init__(self, site: Site, observation: Observation, context: ProtocolContext, units_per_port: int) -> None:
        self._nameplates, self._context, self._units_per_port = list(site.ders.items()), context, units_per_port
        self._now = self._before = observation
        self._lock = threading.Lock()
        self._devices: dict[int, Device] = {}
        self._refreshed: set[int] = set()  # in this step
        self._written: set[int] = set()
        self._reverts_at = np.full(len(self._nameplates), np.inf)
        self._fed_wh, self._drawn_wh = np.zeros((2, len(self._nameplates)))

    def show(self, observation: Observation) -> None:
        with self._lock:
            drawn_wh = observation.arrays.p_w * ((observation.time - self._now.time) / 3600)
            self._fed_wh -= np.minimum(drawn_wh, 0)
            self._drawn_wh += np.maximum(drawn_wh, 0)
            self._before, self._now, self._refreshed = self._now, observation, set()
            for position in np.flatnonzero(self._reverts_at <= observation.time + 1e-6).tolist():
                device = self._devices[position]
                for model, timer in device.revert(observation.time):
                    self._context.event(
                        "reverted", device.der, f"{timer} of model {model} has run out on {device.der}."
                    )
                self._reverts_at[position] = device.next_reversion

    def collect(self) -> Answer:
        """A command for each device that was written to, even with no change: a link may have lost the last."""
        with self._lock:
            written, self._written, commands = sorted(self._written), set(), {}
            for position in written:
                device = self._devices[position]
                commands[device.der], changed = device.take_controls(self._now.time)
                self._reverts_at[position] = device.next_reversion
                if changed:
                    points = ", ".join(f"{model}.{name} = {number(value)}" for (model, name), value in changed.items())
                    self._context.event("written", device.der, f"Over Modbus, {device.der} was given {points}.")
        return commands or None

    def read(self, position: int, address: int, count: int) -> list[int] | ExcCodes:
        """A read that fails leaves no event, since a scan tries addresses until one answers."""
        with self._lock:
            try:
                return list(struct.unpack(f">{count}H", self._device(position).read(address, count)))
            except Refused as refusal:
                return refusal.code

    def write(self, position: int, address: int, values: list[int]) -> ExcCodes | None:
        with self._lock:
            device = self._device(position)
            try:
                device.write(address, struct.pack(f">{len(values)}H", *values))
            except Refused as refusal:
                message = f"A Modbus write to {device.der} is refused with exception {refusal.code.value}: {refusal}."
                self._context.event("refused", device.der, message)
                return refusal.code
            self._written.add(position)
            return None

    def _device(self, position: int) -> Device:
        der, nameplate = self._nameplates[position]
        if position not in self._devices:
            unit = position % self._units_per_port + 1
            self._devices[position] = Device(der, unit, nameplate, self._context.buses[nameplate.bus])
        if position not in self._refreshed:
            now, rows = self._now.arrays, [self._context.node_rows[nameplate.bus, phase] for phase in nameplate.phases]
            p_w, q_var, online, soc = (now[name][position].item() for name in ("p_w", "q_var", "online", "soc"))
            own_p_w = self._before.arrays.own_p_w[position].item()  # of the step in which it drew p_w
            energies_wh = self._fed_wh[position].item(), self._drawn_wh[position].item()
            state = State(p_w, q_var, own_p_w, online, soc, now.voltage_pu[rows].tolist(), *energies_wh)
            self._devices[position].refresh(self._now.time, state)
            self._refreshed.add(position)
        return self._devices[position]
