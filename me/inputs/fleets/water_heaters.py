"""Water heaters, each on its thermostat, with generated draws of hot water."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from me.arrays import Floats
from me.devices import water_heater
from me.devices.water_heater import DRAW_BLOCK_S, WATER_WH_PER_L_K
from me.inputs.fleets.fleet import Celsius, NotNegative, Positive
from me.inputs.fleets.priced import PricedFleet

_CUT_OUT_BAND_C = 2.0  # by which the tank must cool before the high limit lets the element on again


@dataclass(kw_only=True, eq=False)
class WaterHeaters(PricedFleet):
    """A fleet of electric water heaters, each a mixed tank with one element."""

    kind: ClassVar[str] = "water_heater"
    default_name: ClassVar[str] = "heater"

    rated_w: Positive = (4500, 4500)
    tank_l: Positive = (275, 275)
    setpoint_c: Celsius = (52, 52)
    deadband_c: Positive = (6.2, 6.2)
    temperature_c: Celsius | None = None  # at the start; left out, anywhere in the band
    max_c: Celsius = (65, 65)
    cold_c: Celsius = (40, 40)
    room_c: Celsius = (21, 21)
    inlet_c: Celsius = (10, 10)
    loss_time_h: Positive = (150, 150)
    draw_l_per_day: NotNegative = (200, 200)

    def _build(self) -> None:
        top_c = self.setpoint_c[1] + self.deadband_c[1] / 2
        self._require(top_c <= self.max_c[0], f"the thermostat's band reaches {top_c:g} °C, above max_c. Raise max_c.")
        self._require(self.loss_time_h[0] * 3600 >= self._step_s, "loss_time_h is shorter than a step. Lengthen it.")
        self._require(self.draw_l_per_day[1] <= 10_000, "draw_l_per_day is more than a tap can give. Lower it.")
        self.va, self._tank_l, self._max_c, self._cold_c = map(self._each, ("rated_w", "tank_l", "max_c", "cold_c"))
        self._room_c, self._inlet_c, self._litres_per_day = map(self._each, ("room_c", "inlet_c", "draw_l_per_day"))
        self._loss_time_s = self._each("loss_time_h") * 3600
        setpoint_c, band_c = self._each("setpoint_c"), self._each("deadband_c")
        self._low_c, self._high_c = setpoint_c - band_c / 2, setpoint_c + band_c / 2
        self._wh_per_k = self._tank_l * WATER_WH_PER_L_K
        if self.draw_l_per_day[1]:
            self._context.findings.by_time_of_day.append("the use of hot water")

        if self.temperature_c:
            self._temperature_c = self._each("temperature_c")
            self._calling = np.zeros(self.count, dtype=bool)
        else:  # as many are heating as this hour's use needs, so that the fleet does not start with a surge or a lull
            self._temperature_c = self._low_c + band_c * self._each("place in band", (0, 1))
            use_l_per_h = self._litres_per_day / 24 * water_heater.use_at(self._time, self._context.zone)
            needed_w = use_l_per_h * WATER_WH_PER_L_K * (setpoint_c - self._inlet_c)
            needed_w += self._wh_per_k * (setpoint_c - self._room_c) * 3600 / self._loss_time_s
            self._calling = self._each("heating", (0, 1)) < needed_w / self.va
        self.heating_at_start = self._calling
        self._cut_out = np.zeros(self.count, dtype=bool)
        self._draws: tuple[Any, ...] = np.empty(0, dtype=np.intp), np.empty(0), np.empty(0)
        self._next_block = int(self._time // DRAW_BLOCK_S) - 1
        self._nameplate = {
            "min_p_w": self.zeros,
            "max_p_w": self.va,
            "cold_c": self._cold_c,
            "deadband_wh": band_c * self._wh_per_k,
            "on_off": True,
        }

    def state(self, time: float, voltage_pu: Floats | None) -> dict[str, Floats]:
        self._time, temperature_c = time, self._temperature_c
        self._calling = water_heater.thermostat(self._calling, temperature_c, self._low_c, self._high_c)
        to_limit_c = self._max_c - temperature_c
        most_w = np.minimum(np.maximum(to_limit_c * self._wh_per_k * (3600 / self._step_s), self.zeros), self.va)
        self._cut_out &= to_limit_c < _CUT_OUT_BAND_C
        most_w[self._cut_out] = 0
        self._most_w = most_w
        return {
            "min_p_w": self.zeros,
            "max_p_w": most_w,
            "own_p_w": most_w * self._calling,
            "temperature_c": temperature_c,
            "needed_wh": (self._high_c - temperature_c) * self._wh_per_k,
        }

    def advance(self, p_w: Floats) -> None:
        self._cut_out |= (p_w > 0) & (self._most_w < self.va)
        self._temperature_c = water_heater.temperature_after_c(
            self._temperature_c,
            p_w,
            self._drawn_l(),
            self._tank_l,
            self._room_c,
            self._inlet_c,
            self._loss_time_s,
            self._step_s,
        )

    def _drawn_l(self) -> Floats:
        """Draws lie in continuous time, so they are the same whatever the step."""
        start, end = self._time, self._time + self._step_s
        while self._next_block * DRAW_BLOCK_S < end:
            rng = self._context.random_stream(f"draws {self._next_block}")
            new = water_heater.draws_in_block(
                rng, self._next_block * DRAW_BLOCK_S, self._litres_per_day, self._context.zone
            )
            going_on = self._draws[2] > start
            heaters, begins, ends = (
                np.concatenate([old[going_on], added]) for old, added in zip(self._draws, new, strict=True)
            )
            self._draws = heaters, begins, ends
            self._next_block += 1
        heaters, begins, ends = self._draws
        seconds = np.maximum(np.minimum(ends, end) - np.maximum(begins, start), 0)
        return np.asarray(np.bincount(heaters, seconds * water_heater.FLOW_L_PER_S, self.count), dtype=float)
