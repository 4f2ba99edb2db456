"""Batteries. Left to themselves they stand by."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from me.arrays import Complexes, Floats
from me.devices import battery, inverter
from me.inputs.fleets.fleet import NotNegative, Positive, Share
from me.inputs.fleets.priced import PricedFleet
from me.inputs.source import Target


@dataclass(kw_only=True, eq=False)
class Batteries(PricedFleet):
    """A fleet of home batteries, each behind an inverter."""

    kind: ClassVar[str] = "battery"
    default_name: ClassVar[str] = "battery"

    rated_w: Positive = (5000, 5000)
    rated_va: Positive | None = None
    capacity_wh: Positive = (13_500, 13_500)
    soc: Share = (0.5, 0.5)
    reserve: Share = (0.1, 0.1)
    efficiency: Share = (0.95, 0.95)
    ramp_w_per_s: Positive | None = None
    charged_at_per_mwh: NotNegative | None = None  # what was paid for the energy that it starts with

    def _build(self) -> None:
        self._require(self.efficiency[0] > 0, "efficiency must be above 0.")
        self._capacity_wh, self._efficiency, self._reserve = map(self._each, ("capacity_wh", "efficiency", "reserve"))
        self.va = self._each("rated_va" if self.rated_va else "rated_w")
        self._rated_w = np.minimum(self._each("rated_w"), self.va)
        self._stored_wh = self._each("soc") * self._capacity_wh
        self._ramp_w = self._each("ramp_w_per_s") * self._step_s if self.ramp_w_per_s else None
        self._last_p_w = self.zeros
        self._nameplate = {
            "min_p_w": -self._rated_w,
            "max_p_w": self._rated_w,
            "rated_va": self.va,
            "capacity_wh": self._capacity_wh,
            "efficiency": self._efficiency,
            "reserve": self._reserve,
        }
        if self.charged_at_per_mwh:
            self._nameplate["charged_at_per_mwh"] = self._each("charged_at_per_mwh")

    def state(self, time: float, voltage_pu: Floats | None) -> dict[str, Floats]:
        self._range_w = low, high = battery.power_range_w(
            self._stored_wh, self._capacity_wh, self._rated_w, self._efficiency, self._step_s
        )
        return {"min_p_w": low, "max_p_w": high, "own_p_w": self.zeros, "soc": self._stored_wh / self._capacity_wh}

    def respond(self, target: Target) -> Complexes:
        if self._ramp_w is None:
            return self._with_q(target.p_w, target.q_var)
        ramped = np.clip(target.p_w, self._last_p_w - self._ramp_w, self._last_p_w + self._ramp_w)
        return self._with_q(np.clip(ramped, *self._range_w), target.q_var)  # an empty battery stops, whatever its ramp

    def settles_at(self, target: Target) -> Complexes | None:
        return None if self._ramp_w is None else self._with_q(target.p_w, target.q_var)

    def _with_q(self, p_w: Floats, q_var: Floats) -> Complexes:
        if not (np.abs(q_var) > 0).any():
            return p_w.astype(complex)
        room = inverter.remainder(self.va, p_w)
        return np.asarray(p_w + 1j * np.clip(np.nan_to_num(q_var), -room, room))

    def advance(self, p_w: Floats) -> None:
        stored_wh = battery.stored_after_wh(self._stored_wh, p_w, self._efficiency, self._step_s)
        self._stored_wh, self._last_p_w = np.clip(stored_wh, 0, self._capacity_wh), p_w
