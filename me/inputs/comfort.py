"""Notes when a DER lets its owner down, and how far and for how long. What can befall a DER follows from its fields."""

from collections.abc import Callable

import numpy as np

from me.arrays import Flags, Floats
from me.devices.ev_charger import SHORT_ABOVE_WH
from me.inputs.controlled import ControlledFleet
from me.record.journal import Journal

_ROUNDING = 1e-9


class _Spells:
    """The times for which a fleet's DERs have one kind of trouble: an event as each begins, a row as it ends."""

    def __init__(self, kind: str, fleet: ControlledFleet, journal: Journal) -> None:
        self._kind, self._ders, self._journal = kind, fleet.ders, journal
        self.going, self.has_any = np.zeros(fleet.count, dtype=bool), False
        self._since, self._deepest = np.zeros((2, fleet.count))  # they have a meaning only where it is `going`

    def note(self, now: Flags, depths: Floats, time: float, describe: Callable[[int], str]) -> None:
        """`now` marks the DERs that have the trouble in the step at `time`."""
        if (changed := now != self.going).any():
            self._end(changed & self.going, time)
            for position in np.flatnonzero(changed & now).tolist():
                der, self._since[position], self._deepest[position] = self._ders[position].id, time, 0
                self._journal.event(self._kind, der, f"{der} {describe(position)}.", time)
            self.going, self.has_any = now, bool(now.any())
        if self.has_any:
            np.maximum(self._deepest, depths, out=self._deepest)

    def finish(self) -> None:
        self._end(self.going, self._journal.time)

    def _end(self, which: Flags, time: float) -> None:
        for position in np.flatnonzero(which).tolist():
            since, depth = float(self._since[position]), float(self._deepest[position])
            self._journal.discomfort(self._ders[position].id, self._kind, since, round(time - since, 6), depth)


class ComfortMonitor:
    """The watch on one fleet's owners: for cold water, a car left short, and a battery under its reserve."""

    def __init__(self, fleet: ControlledFleet, journal: Journal) -> None:
        self._fleet = fleet
        self._all = [
            _Spells(kind, fleet, journal) for kind in ("under_reserve", "cold_water", "not_charged", "withheld")
        ]
        self._under_reserve, self._cold, self._short, self._withheld = self._all
        self._floor = np.full(fleet.count, np.inf)  # the state of charge from which a battery was last discharged

    def after_step(self, began: float, ended: float, before: dict[str, Floats], p_w: Floats) -> None:
        """Once the fleet shows its new state. `before` is its state in the step, in which it drew `p_w`."""
        nameplate, state = self._fleet.nameplate, self._fleet.state
        if "reserve" in nameplate:
            reserve, going = nameplate["reserve"], self._under_reserve.going
            under = state["soc"] < reserve - _ROUNDING
            if self._under_reserve.has_any or under.any():
                under &= (p_w < 0) | going  # one that began under its reserve was not drained
                self._floor = np.where(going, self._floor, np.minimum(before["soc"], reserve))
                self._under_reserve.note(
                    under, self._floor - state["soc"], began, lambda n: f"went under its reserve of {reserve[n]:.0%}"
                )
        if "cold_c" in nameplate:
            lack_c = nameplate["cold_c"] - state["temperature_c"]
            self._cold.note(lack_c > 0, lack_c, began, lambda n: f"fell below {nameplate['cold_c'][n]:.3g} °C")
        if "departs" in state:
            needed_wh = before["needed_wh"] - p_w * ((ended - began) / 3600)
            lack_wh = needed_wh - nameplate["max_p_w"] * np.maximum(before["departs"] - ended, 0) / 3600
            cause = "and can no longer get it before it leaves"
            self._short.note(
                lack_wh > SHORT_ABOVE_WH, lack_wh, began, lambda n: f"needs {needed_wh[n] / 1e3:.3g} kWh, {cause}"
            )

    def note_withheld(self, time: float, chosen_w: Floats, commanded: Flags) -> None:
        """A DER in need that a command holds below its own control's power, which no baseline run can excuse."""
        if self._cold.has_any or self._short.has_any or self._withheld.has_any:
            in_need = self._cold.going | self._short.going
            lack_w = self._fleet.state["own_p_w"] - chosen_w
            now = in_need & commanded & (lack_w > 1)
            self._withheld.note(now, lack_w, time, lambda n: f"is held back by a command while {self._need(n)}")

    def finish(self) -> None:
        for spells in self._all:
            spells.finish()

    def _need(self, position: int) -> str:
        return "its water is cold" if self._cold.going[position] else "its car cannot be charged in time"
