"""The states of the macromodel for one kind of device, and the chances of going from each to each in a tick."""

import numpy as np
from scipy.sparse import csr_array

from me.arrays import Floats, Indices
from me.clock import DAY_S
from me.controllers.pem.terms import Batteries, Heaters, Terms
from me.devices import battery, water_heater
from me.devices.packets import REJOIN, charge_rate, discharge_rate, request_probability
from me.devices.water_heater import FLOW_L_PER_S, MEAN_DRAW_L

TICKS = 10  # in a packet
BINS = 20  # in the band

_BINS_OUTSIDE = 36  # on each side that a device can leave it by; they widen with the distance
_POINTS_IN_BIN = 50  # over which the rate of requests is averaged, since it has no bound at the band's edge
# A mode is idle, opted out, or the ticks of its packet that a device has had: positive to charge, negative to feed in.
_IDLE, _OUT = 0, TICKS + 1


class Chain:
    """The Markov chain of one kind of packetized device, water heater or battery.

    A state is a mode, a bin of the level, and for a heater whether hot water is being drawn.
    """

    def __init__(self, device: Heaters | Batteries, terms: Terms) -> None:
        self._device, self._tick_s = device, terms.packet_s / TICKS
        self.count, self.is_heater = device.count, isinstance(device, Heaters)
        if isinstance(device, Heaters):
            self._low, self._span = device.setpoint_c - device.deadband_c / 2, device.deadband_c
            self.set_level, floor, above = 0.5, min(device.inlet_c, device.room_c), 1 + _outside(0)[:1]
        else:
            self._low, self._span = device.band[0], device.band[2] - device.band[0]
            self.set_level, floor = (device.band[1] - self._low) / self._span, 0.0
            above = 1 + _outside((1 - device.band[2]) / self._span)
        self._bins = np.concatenate(
            [-_outside((self._low - floor) / self._span)[::-1], (np.arange(BINS) + 0.5) / BINS, above]
        )

        modes = np.arange(0 if self.is_heater else -_OUT, _OUT + 1)
        grids = np.meshgrid(modes, np.arange(len(self._bins)), np.arange(1 + self.is_heater), indexing="ij")
        mode, level = grids[0], self._bins[grids[1]]
        in_band = (level > 0) & (level < 1)
        exists = np.select([mode == _OUT, mode == -_OUT], [level < REJOIN, level > 1 - REJOIN], in_band)
        exists |= self.is_heater & (mode == _IDLE) & (level > 1)  # a heater stops at the top, and does not opt out
        self._mode, self._bin, self.drawing = (grid[exists] for grid in grids)
        self._states = np.full(mode.shape, -1)
        self._states[exists] = np.arange(exists.sum())
        self._first_mode = modes[0]

        self.level: Floats = self._bins[self._bin]
        self.value: Floats = self._low + self._span * self.level  # °C, or a battery's state of charge
        self.p_w: Floats = np.sign(self._mode) * device.rated_w
        self.opted_out: Floats = (np.abs(self._mode) == _OUT).astype(float)
        self._free = np.isin(np.abs(self._mode), (_IDLE, TICKS))
        points = self.level[:, None] + ((np.arange(_POINTS_IN_BIN) + 0.5) / _POINTS_IN_BIN - 0.5) / BINS
        chances = [
            request_probability(rate(points, self.set_level, terms.mean_time_to_request_s), terms.timestep_s)
            for rate in (charge_rate, discharge_rate)
        ]
        # To charge and to discharge, in a tick, if every one is denied.
        self.requests: Floats = np.mean(chances, axis=2) * self._free * (self._tick_s / terms.timestep_s)
        self.requests[1] *= not self.is_heater

    def moves(self, use: float) -> tuple[csr_array, csr_array, csr_array]:
        """With no new packet, with one to charge, and with one to discharge. Each column sums to 1."""
        going_on = np.where(self._free, _IDLE, np.clip(self._mode + np.sign(self._mode), -_OUT, _OUT))
        to_charge = np.where(self._free, 1, going_on)
        to_discharge = going_on if self.is_heater else np.where(self._free, -1, going_on)
        return self._move(going_on, use), self._move(to_charge, use), self._move(to_discharge, use)

    def _move(self, mode: Indices, use: float) -> csr_array:
        """A level that falls between two bins is shared between them, which keeps the energy."""
        value, drawing_next = self._physics(np.sign(mode) * self._device.rated_w, use)
        place = np.interp((value - self._low) / self._span, self._bins, np.arange(len(self._bins)))
        lower = np.minimum(place.astype(np.intp), len(self._bins) - 2)
        rows, chances = [], []
        for bins, share in ((lower, 1 - (place - lower)), (lower + 1, place - lower)):
            level = self._bins[bins]
            rejoins = ((mode == _OUT) & (level > REJOIN)) | ((mode == -_OUT) & (level < 1 - REJOIN))
            then = np.select([level < 0, level > 1, rejoins], [_OUT, _IDLE if self.is_heater else -_OUT, _IDLE], mode)
            rows += [self._states[then - self._first_mode, bins, drawing] for drawing in range(len(drawing_next))]
            chances += [share * chance for chance in drawing_next]
        size = len(mode)
        places = np.concatenate(rows), np.tile(np.arange(size), len(rows))
        matrix = csr_array((np.concatenate(chances), places), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix

    def _physics(self, p_w: Floats, use: float) -> tuple[Floats, list[Floats]]:
        """Each state's value after a tick (eq. 3), and its chances of having no draw and a draw in the next."""
        device, tick_s, each = self._device, self._tick_s, np.ones(len(p_w))
        if isinstance(device, Batteries):
            stored_wh = battery.stored_after_wh(self.value * device.capacity_wh, p_w, device.efficiency * each, tick_s)
            return stored_wh / device.capacity_wh, [each]
        ends = min(FLOW_L_PER_S * tick_s / MEAN_DRAW_L, 1)
        mean_l = device.draw_l_per_day * use * tick_s / DAY_S
        drawn_l = max(MEAN_DRAW_L * ends, 2 * mean_l)
        begins = ends * mean_l / (drawn_l - mean_l)  # so that the mean flow is the hour's
        tank = (device.tank_l, device.room_c, device.inlet_c, device.loss_time_h * 3600)
        tank_l, room_c, inlet_c, loss_time_s = (value * each for value in tank)
        temperature_c = water_heater.temperature_after_c(
            self.value, p_w, self.drawing * drawn_l, tank_l, room_c, inlet_c, loss_time_s, tick_s
        )
        drawing = np.where(self.drawing, 1 - ends, begins)
        return temperature_c, [1 - drawing, drawing]


def _outside(reach: float) -> Floats:
    """The distances of bins from the band's edge."""
    return np.geomspace(0.5, 0.5 + max(reach, 0.1), _BINS_OUTSIDE) - 0.5 + 0.5 / BINS
