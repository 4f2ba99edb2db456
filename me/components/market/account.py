"""What a fleet's owners are owed, from the power that the grid model drew and the scenario's terms."""

import numpy as np

from me.arrays import Flags, Floats
from me.inputs.controlled import ControlledFleet

_WH_PER_MWH = 1e6
_ROUNDING_W = 1e-6


class Account:
    """One fleet's account. A use is an interval in which a DER supplies, or is held below what it would draw."""

    def __init__(self, fleet: ControlledFleet, step_s: float) -> None:
        self.fleet, self._step_h = fleet, step_s / 3600
        self._supplied_wh, self._put_off_wh, self._uses = np.zeros((3, fleet.count))
        self._using, self._was_active, self._active = np.zeros((3, fleet.count), dtype=bool)
        self._first_soc = fleet.state.get("soc", np.zeros(fleet.count))
        self._charge_paid = 0.0

    def step(self, p_w: Floats, commanded: Flags, running_on: bool) -> None:
        """With `running_on`, the interval has only just begun, and the use of the one before may still be ending."""
        state = self.fleet.state
        own_w = np.where(commanded, state["own_p_w"], np.minimum(state["own_p_w"], 0))
        active = own_w - p_w > _ROUNDING_W
        supplied_wh = (own_w - p_w) * active * self._step_h
        if "needed_wh" in state:  # a heater that is held off keeps calling, but it would not have run for ever
            needed_wh = np.maximum(state["needed_wh"], 0)
            supplied_wh = np.minimum(supplied_wh, np.maximum(needed_wh - self._put_off_wh, 0))
            self._put_off_wh = np.minimum(self._put_off_wh + supplied_wh, needed_wh)
        self._supplied_wh += supplied_wh
        self._using |= active & ~(self._was_active & running_on)
        self._active = active

    def settle(self) -> dict[str, float]:
        """End an interval, once the fleet has begun the next step, and give its columns of the costs table."""
        terms, state = self.fleet.nameplate, self.fleet.state
        self._uses += self._using
        price = terms.get("price_per_mwh", np.nan) + terms.get("rise_per_mwh", 0) * np.maximum(self._uses - 1, 0)
        cost = np.where(self._supplied_wh > 0, self._supplied_wh * price, 0).sum() / _WH_PER_MWH
        gained_wh = np.zeros(self.fleet.count)
        if "soc" in state:
            gained_wh = np.nan_to_num((state["soc"] - self._first_soc) * terms["capacity_wh"] / terms["efficiency"])
        if "charged_at_per_mwh" in terms:  # eq. 8. What it takes in during the run is bought at the feeder head.
            spent_wh, gained_wh = np.maximum(-gained_wh, 0), np.maximum(gained_wh, 0)
            paid, self._charge_paid = self._charge_paid, float(spent_wh @ terms["charged_at_per_mwh"]) / _WH_PER_MWH
            cost += self._charge_paid - paid
        excess = self._using & (self._uses > terms.get("max_uses", np.inf))
        needed_wh = np.maximum(state["needed_wh"], 0).sum() if "needed_wh" in state else np.nan
        row = {"supplied_wh": self._supplied_wh.sum(), "cost": cost, "uses": self._using.sum()}
        row |= {"excess_uses": excess.sum(), "needed_wh": needed_wh, "forgone_wh": self.fleet.source.forgone_wh}
        row["gained_wh"] = gained_wh.sum()
        self._supplied_wh, self._was_active = np.zeros(len(excess)), self._active & self._using
        self._using = np.zeros(len(excess), dtype=bool)
        return {name: float(value) for name, value in row.items()}
