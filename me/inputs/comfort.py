"""Notes in the events when a DER lets its owner down. What can befall a DER follows from the fields that it has."""

from collections.abc import Callable

import numpy as np

from me.arrays import Flags, Floats
from me.devices.ev_charger import SHORT_ABOVE_WH
from me.inputs.controlled import ControlledFleet
from me.record.journal import Journal

_ROUNDING = 1e-9


class ComfortMonitor:
    """The watch on one fleet's owners: for cold water, a car left short, and a battery under its reserve."""

    def __init__(self, fleet: ControlledFleet, journal: Journal) -> None:
        self._fleet, self._journal = fleet, journal
        self._can_be_in_need = not {"cold_c", "departs"}.isdisjoint(fleet.fields)
        self._under_reserve, self._cold, self._short, self._withheld = np.zeros((4, fleet.count), dtype=bool)

    def after_step(self, began: float, ended: float, before: dict[str, Floats], p_w: Floats) -> None:
        """Once the fleet shows its new state. `before` is its state in the step, in which it drew `p_w`."""
        nameplate, state = self._fleet.nameplate, self._fleet.state
        if "reserve" in nameplate:
            reserve = nameplate["reserve"]
            under = state["soc"] < reserve - _ROUNDING
            if under.any() or self._under_reserve.any():
                under &= (p_w < 0) | self._under_reserve  # one that began under its reserve was not drained
                new, self._under_reserve = under & ~self._under_reserve, under
                self._note("under_reserve", new, began, lambda n: f"went under its reserve of {reserve[n]:.0%}")
        if "cold_c" in nameplate:
            cold = state["temperature_c"] < nameplate["cold_c"]
            new, self._cold = cold & ~self._cold, cold
            self._note("cold_water", new, began, lambda n: f"fell below {nameplate['cold_c'][n]:.3g} °C")
        if "departs" in state:
            needed_wh = before["needed_wh"] - p_w * ((ended - began) / 3600)
            short = needed_wh - nameplate["max_p_w"] * np.maximum(before["departs"] - ended, 0) / 3600 > SHORT_ABOVE_WH
            cause = "and can no longer get it before it leaves"
            self._note(
                "not_charged", short & ~self._short, began, lambda n: f"needs {needed_wh[n] / 1e3:.3g} kWh, {cause}"
            )
            self._short = (self._short | short) & (before["departs"] > ended)  # until that car is gone

    def note_withheld(self, time: float, chosen_w: Floats, on_its_own: Flags) -> None:
        """A DER in need that a command holds below its own control's power, which no baseline run can excuse."""
        if not self._can_be_in_need:
            return
        in_need = self._cold | self._short
        if in_need.any() or self._withheld.any():
            now = in_need & ~on_its_own & (chosen_w < self._fleet.state["own_p_w"] - 1)
            new, self._withheld = now & ~self._withheld, now
            self._note("withheld", new, time, lambda n: f"is held back by a command while {self._need(n)}")

    def _need(self, position: int) -> str:
        return "its water is cold" if self._cold[position] else "its car cannot be charged in time"

    def _note(self, kind: str, which: Flags, time: float, describe: Callable[[int], str]) -> None:
        for position in np.flatnonzero(which).tolist():
            der = self._fleet.ders[position].id
            self._journal.event(kind, der, f"{der} {describe(position)}.", time)
