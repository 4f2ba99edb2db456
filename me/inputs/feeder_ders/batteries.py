"""The feeder's own batteries, with the losses of OpenDSS's Storage element."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np
from scipy.interpolate import make_interp_spline

from me.arrays import Floats
from me.inputs.feeder_ders.inverters import OwnInverters
from me.inputs.inverters.keys import InverterKeys
from me.model.opendss.own_ders import OwnDER
from me.model.opendss.own_dispatch import OwnDispatch

_DC_SHARES = np.linspace(-1.5, 1.5, 601)  # of the inverter's kVA, at which its efficiency is tabulated
_ROUNDING_WH = 1e-6


class OwnBatteries(OwnInverters):
    """The feeder's Storage elements. Power passes the inverter, feeds the idling losses, and then the store."""

    kind: ClassVar[str] = "battery"

    def __init__(self, dispatch: OwnDispatch, ders: Sequence[OwnDER], keys: InverterKeys) -> None:
        super().__init__(dispatch, ders, keys)
        self._capacity_wh, self._stored_wh = 1e3 * self._each("kWhRated"), 1e3 * self._each("kWhStored")
        self._stored_wh = np.minimum(self._stored_wh, self._capacity_wh)
        self._reserve = self._each("pctReserve") / 100
        self._reserve_wh = self._reserve * self._capacity_wh
        self._charging, self._discharging = self._each("pctEffCharge") / 100, self._each("pctEffDischarge") / 100
        self._idling_w = 10 * self._each("pctIdlingkW") * self._each("kWRated")
        self._curves = {
            position: _ac_and_dc_w(element.EffCurve, self._rated_va[position])
            for position, element in enumerate(self._elements)
            if element.EffCurve is not None
        }
        self._ends = self._at_ends()

    def nameplate(self) -> dict[str, Any]:
        return {
            "min_p_w": -self._rated_w,
            "max_p_w": self._rated_w,
            "rated_va": self._rated_va,
            "smart_inverter": True,
            "capacity_wh": self._capacity_wh,
            "efficiency": np.sqrt(self._charging * self._discharging),
            "reserve": self._reserve,
        }

    def supply(self, time: float) -> dict[str, Floats]:
        self._own = self._dispatch.powers(self.kind, self._elements, time)
        spare_w = np.maximum(self._stored_wh - self._reserve_wh, 0) * self._discharging / self._step_h
        room_w = (self._capacity_wh - self._stored_wh) / self._charging / self._step_h
        least_w, most_w = (
            np.clip(self._converted(self._idling_w + dc_w, to_dc=False), -self._rated_w, self._rated_w)
            for dc_w in (-spare_w, room_w)
        )
        own_w, soc = np.clip(self._own.real, least_w, most_w), self._stored_wh / self._capacity_wh
        return {"min_p_w": least_w, "max_p_w": most_w, "own_p_w": own_w, "soc": soc}

    def advance(self, p_w: Floats) -> None:
        super().advance(p_w)
        net_w = self._converted(p_w, to_dc=True) - self._idling_w
        stored_wh = (
            self._stored_wh + np.where(net_w > 0, net_w * self._charging, net_w / self._discharging) * self._step_h
        )
        self._stored_wh = np.clip(stored_wh, np.minimum(self._stored_wh, self._reserve_wh), self._capacity_wh)
        # The element's own dispatch asks only whether it is empty or full.
        ends = self._at_ends()
        for position in np.flatnonzero(ends != self._ends).tolist():
            told_wh = {-1: 0, 0: self._stored_wh[position], 1: self._capacity_wh[position] + _ROUNDING_WH}
            self._dispatch.store(self._elements[position], told_wh[ends[position]])
        self._ends = ends

    def _at_ends(self) -> Any:
        """1 for each that is full, −1 for each that is down to its reserve, and else 0."""
        is_full = self._stored_wh >= self._capacity_wh - _ROUNDING_WH
        return is_full.astype(int) - (self._stored_wh <= self._reserve_wh + _ROUNDING_WH)

    def _converted(self, p_w: Floats, to_dc: bool) -> Floats:
        """The power on the other side of each inverter."""
        other_w = p_w.copy()
        for position, (ac_w, dc_w) in self._curves.items():
            other_w[position] = np.interp(p_w[position], *((ac_w, dc_w) if to_dc else (dc_w, ac_w)))
        return other_w


def _ac_and_dc_w(curve: Any, rated_va: float) -> tuple[Floats, Floats]:
    """A table of the power on each side of an inverter. OpenDSS carries a curve on in a line beyond its ends."""
    shares, points = np.unique(curve.XArray, return_index=True)
    efficiency = make_interp_spline(shares, curve.YArray[points], k=min(len(shares) - 1, 1))(np.abs(_DC_SHARES))
    efficiency, dc_w = np.maximum(efficiency, 1e-3), _DC_SHARES * rated_va
    return np.where(dc_w > 0, dc_w / efficiency, dc_w * efficiency), dc_w
