"""Standby generators. Left to themselves they are off."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from me.arrays import Floats
from me.inputs.fleets.fleet import NotNegative, Positive
from me.inputs.fleets.priced import PricedFleet


@dataclass(kw_only=True, eq=False)
class Generators(PricedFleet):
    """A fleet of standby generators, which may have a limit of fuel."""

    kind: ClassVar[str] = "generator"
    default_name: ClassVar[str] = "generator"

    rated_w: Positive = (100_000, 100_000)
    fuel_wh: NotNegative | None = None  # as the electricity that it makes

    def _build(self) -> None:
        self.va = self._each("rated_w")
        self._fuel_wh = self._each("fuel_wh") if self.fuel_wh else np.full(self.count, np.inf)
        self._nameplate = {"min_p_w": -self.va, "max_p_w": self.zeros}

    def state(self, time: float, voltage_pu: Floats | None) -> dict[str, Floats]:
        most_w = np.minimum(self.va, self._fuel_wh * (3600 / self._step_s))
        state = {"min_p_w": 0 - most_w, "max_p_w": self.zeros, "own_p_w": self.zeros}
        return state | ({"fuel_wh": self._fuel_wh} if self.fuel_wh else {})

    def advance(self, p_w: Floats) -> None:
        self._fuel_wh = np.maximum(self._fuel_wh + p_w * (self._step_s / 3600), 0)
