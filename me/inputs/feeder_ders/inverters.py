"""What the feeder's own PV systems and batteries share, and the PV systems themselves."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any, ClassVar

import numpy as np

from me.arrays import Complexes, Floats
from me.devices.inverter_control import Function
from me.inputs.inverters.keys import InverterKeys
from me.inputs.inverters.source import InverterSource
from me.inputs.source import FeederDER, SourceContext
from me.model.opendss.own_ders import OwnDER, element_of
from me.model.opendss.own_dispatch import OwnDispatch, stated, sunshine_w

_FULL = 1 - 1e-6  # of a rating


class OwnInverters(InverterSource):
    """Elements of one kind. A command replaces the power that OpenDSS gives them, within their ratings."""

    _gives_arrays: ClassVar[bool] = True

    def __init__(self, dispatch: OwnDispatch, ders: Sequence[OwnDER], keys: InverterKeys) -> None:
        super().__init__(**{key.name: getattr(keys, key.name) for key in fields(InverterKeys)})
        self.name, self._dispatch, self._ders = f"feeder_{self.kind}", dispatch, ders
        self._elements = [element_of(dispatch.circuit.engine, der.element) for der in ders]
        self._rated_w, self._rated_va = np.array([(der.rated_w, der.rated_va) for der in ders]).T
        self._vars_per_w = dispatch.vars_per_w(self._elements)
        self._own_range_var = -1e3 * self._each("kvarMax"), 1e3 * self._each("kvarMaxAbs")
        # OpenDSS holds a battery whose file gives only kWRated to 25 kvar, whatever its size. Commands are spared that.
        is_limited = np.array([not stated(each).isdisjoint(("kvarMax", "kvarMaxAbs")) for each in self._elements])
        self._least_var, self._most_var = (
            np.where(is_limited, end, np.copysign(np.inf, end)) for end in self._own_range_var
        )
        self._is_limited = bool(is_limited.any())
        self._own: Complexes

    def prepare(self, context: SourceContext) -> None:
        super().prepare(context)
        self._place, self._step_h = context.place, context.timestep_s / 3600

    def ders(self) -> list[FeederDER]:
        return [
            FeederDER(
                der.name,
                f"{der.bus}.{''.join(der.phases)}",
                rated_va=der.rated_va,
                origin=f"{self._place}, {der.element}",
                element=der.element,
            )
            for der in self._ders
        ]

    def _reactive_limits(self) -> tuple[tuple[Floats, Floats] | None, Function | None]:
        return (self._least_var, self._most_var) if self._is_limited else None, self._own_var

    def _own_var(self, p_w: Floats) -> Floats:
        """With a power factor, Q follows a P that is not the element's own."""
        keeps_q = np.isnan(self._vars_per_w) | (p_w == self._own.real)
        return np.where(keeps_q, self._own.imag, np.clip(p_w * self._vars_per_w, *self._own_range_var))

    def _each(self, name: str) -> Floats:
        return np.array([getattr(element, name) for element in self._elements], dtype=float)


class OwnPV(OwnInverters):
    """The feeder's PVSystem elements."""

    kind: ClassVar[str] = "pv"

    def nameplate(self) -> dict[str, Any]:
        ratings = {"min_p_w": -self._rated_w, "max_p_w": 0, "rated_va": self._rated_va}
        return ratings | {"curtailable": True, "smart_inverter": True}

    def supply(self, time: float) -> dict[str, Floats]:
        self._own = self._dispatch.powers(self.kind, self._elements, time)
        least_w = np.clip(self._own.real - self._given_up_w(), -self._rated_w, 0)
        return {"min_p_w": least_w, "max_p_w": np.zeros_like(least_w), "own_p_w": least_w, "available_w": 0 - least_w}

    def _given_up_w(self) -> Floats:
        """What each element leaves unused for its own Q, and has back under another mode for Q."""
        own, (least_var, most_var), given_up_w = self._own, self._own_range_var, np.zeros(len(self._own))
        is_full = (np.abs(own) >= _FULL * self._rated_va) | (own.imag <= _FULL * least_var)
        is_full |= own.imag >= _FULL * most_var
        for row in np.flatnonzero(is_full & (own.imag != 0) & (own.real < 0)).tolist():
            given_up_w[row] = max(sunshine_w(self._elements[row]) + own.real[row], 0)
        return given_up_w

    def _idle_w(self) -> Function:
        return lambda p_w: np.maximum(p_w, np.minimum(self._own.real, 0))
