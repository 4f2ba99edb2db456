"""The modes of a control, as plain values and as the schema has them.

They keep the standard's names and signs, so positive power is fed in. A percent is a share here, and a time seconds.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from py20305.models import csipaus

from me.phrases import watts
from me.protocols.ieee2030_5.messages import Fields, make, scaled, ten_to, unscaled

Modes = dict[str, Any]

# What a percent of power is of: DERUnitRefType.
OF_MAX_W, OF_MAX_VAR, OF_AVAILABLE_VAR, OF_MAX_VA = 1, 2, 3, 8
_HUNDREDTHS = 10_000  # of a percent, in a share


class Curve(NamedTuple):
    """A DERCurve. Both coordinates of its points are shares."""

    points: tuple[tuple[float, float], ...]
    of: int  # what y is a share of


class FixedVar(NamedTuple):
    """A set point for reactive power."""

    share: float
    of: int


class _Mode(NamedTuple):
    field: str  # in the model
    write: Callable[[Any], Any]
    read: Callable[[Any], Any]
    bit: int | None  # in DERControlType


def share_of(power: float, rating: float) -> float:
    """As exactly as a percent in a message can say it."""
    return round(min(max(power / rating, -1), 1), 4) + 0 if rating else 0.0


def _write_share(share: float) -> int:
    return round(share * _HUNDREDTHS)


def _share(hundredths: int, least: float = -1) -> float:
    if not least <= hundredths / _HUNDREDTHS <= 1:
        raise ValueError(f"{hundredths / 100:g}% is out of range")
    return hundredths / _HUNDREDTHS


def _write_factor(factor: float) -> Fields:
    return {"displacement": round(abs(factor) * 1000), "multiplier": -3, "excitation": factor > 0}


def _read_factor(given: Any) -> float:
    """Positive draws var."""
    factor = round(given.displacement * ten_to(given.multiplier), 9)
    if not 0 < factor <= 1 or given.excitation is None:
        raise ValueError(f"{factor:g} is no power factor")
    return float(factor if given.excitation else -factor)


def _limit_w(given: Any) -> float:
    if (limit_w := unscaled(given)) < 0:
        raise ValueError(f"a limit of {limit_w:g} W is below 0")
    return limit_w


_PLAIN = {
    "opModConnect": _Mode("op_mod_connect", bool, bool, 2),
    "opModEnergize": _Mode("op_mod_energize", bool, bool, 3),
    "opModFixedPFAbsorbW": _Mode("op_mod_fixed_pfabsorb_w", _write_factor, _read_factor, 4),
    "opModFixedPFInjectW": _Mode("op_mod_fixed_pfinject_w", _write_factor, _read_factor, 5),
    "opModFixedVar": _Mode(
        "op_mod_fixed_var",
        lambda fixed: {"ref_type": fixed.of, "value": _write_share(fixed.share)},
        lambda given: FixedVar(_share(given.value), given.ref_type),
        6,
    ),
    "opModFixedW": _Mode("op_mod_fixed_w", _write_share, lambda given: _share(given.value), 7),
    "opModMaxLimW": _Mode("op_mod_max_lim_w", _write_share, lambda given: _share(given.value, 0), 20),
    "opModTargetVar": _Mode("op_mod_target_var", scaled, unscaled, 21),
    "opModTargetW": _Mode("op_mod_target_w", scaled, unscaled, 22),
    "rampTms": _Mode("ramp_tms", lambda seconds: round(seconds * 100), lambda given: given / 100, None),
}
# With its field, its DERCurveType and its bit.
CURVES = {
    "opModVoltVar": ("op_mod_volt_var", 11, 23),
    "opModVoltWatt": ("op_mod_volt_watt", 12, 24),
    "opModWattVar": ("op_mod_watt_var", 14, 26),
}
# Those of CSIP-AUS, in the order of its schema.
LIMITS = {
    "opModImpLimW": csipaus.OpModImpLimW,
    "opModExpLimW": csipaus.OpModExpLimW,
    "opModGenLimW": csipaus.OpModGenLimW,
    "opModLoadLimW": csipaus.OpModLoadLimW,
}
BITS = {name: mode.bit for name, mode in _PLAIN.items() if mode.bit} | {name: each[2] for name, each in CURVES.items()}
_KNOWN_FIELDS = {*(mode.field for mode in _PLAIN.values()), *(each[0] for each in CURVES.values())}


def base_of(modes: Modes, href_of: Callable[[str, Curve], str]) -> Fields:
    """A DERControlBase. `href_of` tells where a curve is served."""
    fields = {mode.field: mode.write(modes[name]) for name, mode in _PLAIN.items() if name in modes}
    fields |= {field: href_of(name, modes[name]) for name, (field, _, _) in CURVES.items() if name in modes}
    limits = [make(model, scaled(modes[name])) for name, model in LIMITS.items() if name in modes]
    return fields | {"other_element": limits}


def modes_in(base: Any) -> Modes:
    """Of a DERControlBase. A curve is its href, and a mode that ME does not know is None.

    Raises ValueError or TypeError for a value that is out of range or missing.
    """
    modes = {name: mode.read(given) for name, mode in _PLAIN.items() if (given := _set(base, mode.field)) is not None}
    modes |= {name: str(link.href) for name, (field, _, _) in CURVES.items() if (link := _set(base, field))}
    for field in (each for each in base.model_fields_set - _KNOWN_FIELDS if each.startswith("op_mod")):
        if _set(base, field) is not None:
            modes[type(base).model_fields[field].xsdata_metadata["name"]] = None
    for given in base.other_element:
        name = next((name for name, model in LIMITS.items() if isinstance(given, model)), None)
        modes[name or str(getattr(given, "qname", "")).rpartition("}")[2][:100]] = _limit_w(given) if name else None
    return modes


def described(modes: Modes) -> str:
    """As in "opModFixedW -40% and opModExpLimW 1.5 kW"."""
    return " and ".join(f"{name} {_in_words(name, value)}" for name, value in modes.items()) or "no mode"


def _in_words(name: str, value: Any) -> str:
    if isinstance(value, Curve):
        return f"with {len(value.points)} points"
    if isinstance(value, FixedVar) or name in ("opModFixedW", "opModMaxLimW", "setGradW"):
        return f"{100 * getattr(value, 'share', value):g}%"
    if name in (*LIMITS, "opModTargetW", "opModTargetVar"):
        return watts(value, "var" if name.endswith("Var") else "W")
    return str(value).lower()


def curve_fields(name: str, curve: Curve) -> Fields:
    data = [{"xvalue": _write_share(x), "yvalue": _write_share(y)} for x, y in curve.points]
    scales = {"x_multiplier": -2, "y_multiplier": -2, "y_ref_type": curve.of}
    return {"curve_data": data, "curve_type": CURVES[name][1], **scales}


def curve_in(name: str, given: Any) -> Curve:
    """Of a DERCurve. Raises ValueError or TypeError."""
    if given.curve_type != CURVES[name][1]:
        raise ValueError(f"the curve of {name} has the curveType {given.curve_type}")
    per_x = ten_to(given.x_multiplier) / 100 * (given.v_ref / _HUNDREDTHS if given.v_ref else 1)
    per_y = ten_to(given.y_multiplier) / 100
    points = tuple((round(each.xvalue * per_x, 9), round(each.yvalue * per_y, 9)) for each in given.curve_data)
    return Curve(points, given.y_ref_type)


def _set(base: Any, field: str) -> Any:
    """The edition of 2023 can name a mode in order to switch it off."""
    given = getattr(base, field)
    return None if getattr(given, "disabled", False) else given
