"""What a source is whose DERs are behind inverters."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from me.arrays import Complexes, Floats
from me.devices.inverter_control import Function, InverterControl
from me.errors import InputError
from me.inputs.inverters.inverters import Inverters
from me.inputs.inverters.keys import InverterKeys, ResponseTimes, review
from me.inputs.source import ControllableSource, SourceContext, Target

_POWERS = ("min_p_w", "max_p_w", "own_p_w")


@dataclass(kw_only=True, eq=False)
class InverterSource(InverterKeys, ControllableSource):
    """A source whose DERs follow IEEE 1547-2018. It gives `supply` in place of `state`, and its nameplate a rated_va.

    Its own `prepare` and `advance` call these.
    """

    _gives_arrays: ClassVar[bool] = False  # True if `supply` needs no filling in

    def prepare(self, context: SourceContext) -> None:
        self._inverters_context = context
        self.needs_voltage = bool(self.volt_var or self.volt_watt or self.trips)
        review(self, context)
        super().prepare(context)

    def supply(self, time: float) -> Mapping[str, ArrayLike]:
        """The fields of `state` for what is behind the inverters, as if those had no settings."""
        return {}

    def state(self, time: float, voltage_pu: Floats | None) -> dict[str, Any]:
        return self.inverters.begin(self._checked_supply(time), voltage_pu)

    def state_before_start(self, time: float, voltage_pu: Floats) -> dict[str, Any]:
        return self.inverters.begin(self._checked_supply(time), voltage_pu, settling=True)

    def respond(self, target: Target) -> Complexes:
        return self.inverters.respond(target)

    def settles_at(self, target: Target) -> Complexes | None:
        return self.inverters.goal

    def advance(self, p_w: Floats) -> None:
        self.inverters.advance(p_w)

    @cached_property
    def inverters(self) -> Inverters:
        if not hasattr(self, "_inverters_context"):
            raise InputError(f"{type(self).__name__}.prepare() must call super().prepare(context). Add that.")
        context, nameplate, ids = self._inverters_context, self.nameplate(), [str(der.id) for der in self.ders()]
        if "rated_va" not in nameplate:
            raise InputError(f"{context.place}: the nameplate has no rated_va. Give the rating of the inverters.")
        low_w, high_w, va = (np.full(len(ids), nameplate[key], float) for key in ("min_p_w", "max_p_w", "rated_va"))
        if (np.maximum(-low_w, high_w) > va * (1 + 1e-9)).any():
            raise InputError(f"{context.place}: the nameplate's min_p_w or max_p_w is beyond its rated_va. Correct it.")
        self._rated_range_w, times = (low_w, high_w), self.response_times or ResponseTimes()
        rated_w = np.maximum(np.maximum(-low_w, high_w), 1e-9)
        response_s = times.volt_var, times.volt_watt, times.reactive, times.droop
        control = InverterControl(rated_w, va, *self._reactive_limits(), *response_s, self._idle_w())
        return Inverters(self, control, ids, context)

    def _idle_w(self) -> Function | None:
        """That of an InverterControl."""
        return None

    def _reactive_limits(self) -> tuple[tuple[Floats, Floats] | None, Function | None]:
        """The `range_var` and `idle_var` of an InverterControl."""
        return None, None

    def _checked_supply(self, time: float) -> Mapping[str, Any]:
        """With each power as an array of its own, within the nameplate's range."""
        supply = dict(self.supply(time))
        if self._gives_arrays:
            return supply
        low_w, high_w = self._rated_range_w
        given: dict[str, Any] = {name: np.full(len(low_w), supply[name], float) for name in _POWERS if name in supply}
        given = {"min_p_w": low_w, "max_p_w": high_w} | given
        given.setdefault("own_p_w", np.clip(0, given["min_p_w"], given["max_p_w"]))
        return supply | {name: np.clip(values, low_w, high_w) for name, values in given.items()}
