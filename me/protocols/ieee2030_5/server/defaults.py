"""The DERs' default controls, as the server shows them."""

from collections.abc import Mapping, Sequence
from typing import Any

from me.derms.views import Nameplate
from me.protocols.ieee2030_5.modes import LIMITS, OF_MAX_VAR, OF_MAX_W, Curve, FixedVar, Modes, share_of

_STEEPEST = 6.5535  # setGradW, in ratings each second


def volt_var_curve(points: Sequence[Sequence[float]]) -> Curve:
    return Curve(tuple((voltage_pu, 0 - drawn) for voltage_pu, drawn in points), OF_MAX_VAR)


def default_of(ders: Sequence[tuple[Nameplate, Mapping[str, Any]]], pace: float, csip_aus: bool) -> Modes:
    """From the nameplate and the default control of each DER of a device: the modes that all of them have alike."""
    each = [_modes(nameplate, control, pace) for nameplate, control in ders if nameplate.controllable] or [{}]
    alike = {name: value for name, value in each[0].items() if all(other.get(name) == value for other in each)}
    if len(each) > 1:
        alike.pop("opModLoadLimW", None)  # in watts, which would be those of all together
    return {name: value for name, value in alike.items() if csip_aus or name not in LIMITS}


def _modes(nameplate: Nameplate, control: Mapping[str, Any], pace: float) -> Modes:
    out_w, in_w, va = 0 - nameplate.min_p_w, nameplate.max_p_w, nameplate.get("rated_va")
    modes: Modes = {}
    for key, value in control.items():
        match key:
            case "export_limit_w" | "import_limit_w":
                modes["opModExpLimW" if key == "export_limit_w" else "opModImpLimW"] = value
            case "min_p_w" if out_w and value <= 0:
                modes["opModMaxLimW"] = share_of(-value, out_w)
            case "max_p_w" if in_w and value >= 0:
                modes["opModLoadLimW"] = value
            case "p_w":
                modes["opModFixedW"] = share_of(-value, out_w if value < 0 else in_w)
            case "q_var" if va:
                modes["opModFixedVar"] = FixedVar(share_of(-value, va), OF_MAX_VAR)
            case "power_factor":
                modes |= {"opModFixedPFInjectW": value} | ({"opModFixedPFAbsorbW": value} if in_w else {})
            case "volt_var":
                modes["opModVoltVar"] = volt_var_curve(value)
            case "volt_watt":
                modes["opModVoltWatt"] = Curve(tuple(value), OF_MAX_W)
            case "watt_var":
                modes["opModWattVar"] = Curve(tuple(sorted((0 - x, 0 - y) for x, y in value)), OF_MAX_VAR)
            case "connected":
                modes["opModConnect"] = bool(value)
            case "ramp_w_per_s":
                modes["setGradW"] = min(max(value * pace / (out_w or in_w), 1e-4), _STEEPEST)
    return modes
