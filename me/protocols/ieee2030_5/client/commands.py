"""What a DER makes of the modes that are in force. Here the standard's sign becomes ME's."""

import math
from typing import Any, NamedTuple

from me.derms.views import Nameplate
from me.inputs.control_keys import checked_curve
from me.protocols.ieee2030_5.modes import (
    LIMITS,
    OF_AVAILABLE_VAR,
    OF_MAX_VA,
    OF_MAX_VAR,
    OF_MAX_W,
    Curve,
    FixedVar,
    Modes,
)

Command = dict[str, Any]

_OF_ALL = {"opModConnect", "opModEnergize", "opModFixedW", "opModTargetW", "opModMaxLimW", "rampTms", *LIMITS}
_OF_INVERTERS = {"opModFixedVar", "opModTargetVar"}
_OF_SMART_INVERTERS = {"opModFixedPFInjectW", "opModFixedPFAbsorbW", "opModVoltVar", "opModVoltWatt", "opModWattVar"}
_CURVE_KEYS = {"opModVoltVar": "volt_var", "opModVoltWatt": "volt_watt", "opModWattVar": "watt_var"}
_OF_DISCHARGE_W, _OF_AVAILABLE_W = 6, 7  # DERUnitRefType


class Present(NamedTuple):
    """What a DER and its meter drew in the step before, and what the DER would draw unasked."""

    p_w: float = 0
    own_p_w: float = 0
    meter_w: float = math.nan


class Abilities:
    """What one DER can follow, and how."""

    def __init__(self, nameplate: Nameplate, has_meter: bool) -> None:
        self.out_w, self.in_w, self.va = 0 - nameplate.min_p_w, nameplate.max_p_w, nameplate.get("rated_va") or 0
        self.max_w = self.out_w or self.in_w  # setMaxW
        self.is_smart, self._has_meter = bool(nameplate.get("smart_inverter")), has_meter
        modes = _OF_ALL | (_OF_INVERTERS if self.va else set()) | (_OF_SMART_INVERTERS if self.is_smart else set())
        self.modes = modes if nameplate.controllable else set()

    def can_follow(self, name: str, value: Any) -> bool:
        """ME's inverters have volt-watt only as a percent of their rating."""
        return name in self.modes and not (name == "opModVoltWatt" and value.of == _OF_AVAILABLE_W)

    def command(self, modes: Modes, present: Present) -> Command:
        """Raises ValueError for a curve or a reference that makes no sense."""
        command = self._active(modes) | self._limits(modes)
        p_w = min(max(command.get("p_w", present.own_p_w), command.get("min_p_w", -math.inf)), self.in_w)
        if "opModTargetVar" in modes:
            command["q_var"] = 0 - modes["opModTargetVar"]
        if isinstance(fixed := modes.get("opModFixedVar"), FixedVar):
            command["q_var"] = 0 - fixed.share * self._vars_of(fixed.of, p_w)
        if factor := modes.get("opModFixedPFAbsorbW" if p_w > 0 else "opModFixedPFInjectW"):
            command["power_factor"] = factor
        for name in _CURVE_KEYS.keys() & modes:
            command[_CURVE_KEYS[name]] = checked_curve(_CURVE_KEYS[name], self._points(name, modes[name], p_w))
        if switches := [modes[name] for name in ("opModConnect", "opModEnergize") if name in modes]:
            command["connected"] = all(switches)
        return command

    def distance_w(self, command: Command, present: Present) -> float:
        """How far the DER's power has to move for a command."""
        rest_w = 0 if math.isnan(present.meter_w) else present.meter_w - present.p_w
        low_w = max(command.get("min_p_w", -self.out_w), -command.get("export_limit_w", math.inf) - rest_w)
        high_w = min(command.get("max_p_w", self.in_w), command.get("import_limit_w", math.inf) - rest_w)
        p_w = min(max(min(command.get("p_w", present.own_p_w), high_w), low_w, -self.out_w), self.in_w)
        return float(abs(p_w * command.get("connected", True) - present.p_w))

    def _active(self, modes: Modes) -> Command:
        if (share := modes.get("opModFixedW")) is not None:
            return {"p_w": 0 - share * (self.out_w if share > 0 else self.in_w)}
        return {"p_w": 0 - modes["opModTargetW"]} if "opModTargetW" in modes else {}

    def _limits(self, modes: Modes) -> Command:
        """A DER that is behind no customer's meter is its own connection point."""
        fed, drawn = [modes.get("opModGenLimW")], [modes.get("opModLoadLimW")]
        if "opModMaxLimW" in modes:
            fed.append(modes["opModMaxLimW"] * self.out_w)
        limits = {"export_limit_w": modes.get("opModExpLimW"), "import_limit_w": modes.get("opModImpLimW")}
        if not self._has_meter:
            fed.append(limits.pop("export_limit_w"))
            drawn.append(limits.pop("import_limit_w"))
        limits["min_p_w"] = max((0 - each for each in fed if each is not None), default=None)
        limits["max_p_w"] = min((each for each in drawn if each is not None), default=None)
        return {key: value for key, value in limits.items() if value is not None}

    def _vars_of(self, reference: int, p_w: float) -> float:
        available = math.sqrt(max(self.va**2 - p_w**2, 0))
        bases = {OF_MAX_W: self.max_w, OF_MAX_VAR: self.va, OF_MAX_VA: self.va, OF_AVAILABLE_VAR: available}
        if reference not in bases:
            raise ValueError(f"reactive power cannot be a percent of the reference {reference}")
        return float(bases[reference])

    def _points(self, name: str, curve: Curve, p_w: float) -> list[tuple[float, float]]:
        if name == "opModVoltWatt":
            if curve.of not in (OF_MAX_W, _OF_DISCHARGE_W):
                raise ValueError(f"volt-watt cannot be a percent of the reference {curve.of}")
            return list(curve.points)
        scale, way = self._vars_of(curve.of, p_w) / self.va, -1 if name == "opModWattVar" else 1
        return [(way * x, min(max(0 - y * scale, -1), 1)) for x, y in curve.points]
