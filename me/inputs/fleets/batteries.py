"""Batteries. Left to themselves they stand by."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from me.arrays import Floats
from me.devices import battery
from me.inputs.fleets.fleet import NotNegative, Positive, Share
from me.inputs.fleets.priced import PricedFleet
from me.inputs.inverters.source import InverterSource


@dataclass(kw_only=True, eq=False)
class Batteries(InverterSource, PricedFleet):
    """A fleet of home batteries, each behind an inverter."""

    kind: ClassVar[str] = "battery"
    default_name: ClassVar[str] = "battery"
    _gives_arrays: ClassVar[bool] = True

    rated_w: Positive = (5000, 5000)
    rated_va: Positive | None = None
    capacity_wh: Positive = (13_500, 13_500)
    soc: Share = (0.5, 0.5)
    reserve: Share = (0.1, 0.1)
    efficiency: Share = (0.95, 0.95)
    charged_at_per_mwh: NotNegative | None = None  # what was paid for the energy that it starts with

    def _build(self) -> None:
        self._require(self.efficiency[0] > 0, "efficiency must be above 0.")
        self._capacity_wh, self._efficiency, self._reserve = map(self._each, ("capacity_wh", "efficiency", "reserve"))
        self.va = self._each("rated_va" if self.rated_va else "rated_w")
        self._rated_w = np.minimum(self._each("rated_w"), self.va)
        self._stored_wh = self._each("soc") * self._capacity_wh
        self._nameplate = {
            "min_p_w": -self._rated_w,
            "max_p_w": self._rated_w,
            "rated_va": self.va,
            "smart_inverter": True,
            "capacity_wh": self._capacity_wh,
            "efficiency": self._efficiency,
            "reserve": self._reserve,
        }
        if self.charged_at_per_mwh:
            self._nameplate["charged_at_per_mwh"] = self._each("charged_at_per_mwh")

    def supply(self, time: float) -> dict[str, Floats]:
        low, high = battery.power_range_w(
            self._stored_wh, self._capacity_wh, self._rated_w, self._efficiency, self._step_s
        )
        return {"min_p_w": low, "max_p_w": high, "own_p_w": self.zeros, "soc": self._stored_wh / self._capacity_wh}

    def advance(self, p_w: Floats) -> None:
        super().advance(p_w)
        stored_wh = battery.stored_after_wh(self._stored_wh, p_w, self._efficiency, self._step_s)
        self._stored_wh = np.minimum(np.maximum(stored_wh, self.zeros), self._capacity_wh)
