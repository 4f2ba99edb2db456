"""What each key of a command or a default control may hold, and which DERs can follow it."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np

from me.arrays import Flags
from me.devices.curves import Curve, pushes_voltage_away
from me.inputs.controls import INVERTER_MODES, METER_LIMITS
from me.inputs.curve_table import CURVES
from me.inputs.identification import DERIdentificationManager
from me.phrases import quote

MAX_POWER_W = 1e15

Control = dict[str, Any]  # by the names in COLUMNS: a curve for those in CURVES, and else a number

_NEGATIVE_LIMIT = "is below 0. A limit at the meter is a magnitude, whichever way the power flows."
# Each test takes a number or an array, and passes NaN.
OUT_OF_RANGE: dict[str, tuple[Callable[[Any], Any], str]] = {
    "export_limit_w": (lambda limit_w: limit_w < 0, _NEGATIVE_LIMIT),
    "import_limit_w": (lambda limit_w: limit_w < 0, _NEGATIVE_LIMIT),
    "power_factor": (
        lambda factor: (factor == 0) | (abs(factor) > 1),
        "is not above 0 and up to 1 in size. 0.95 draws var, and -0.95 feeds them in.",
    ),
    "ramp_w_per_s": (lambda ramp: ramp <= 0, "is not above 0. Leave it out for the DER's own ramp."),
    "duration_s": (lambda duration_s: duration_s <= 0, "is not above 0."),
}
IEEE_SIGN = (
    "feeds in more var as the voltage rises, which pushes the voltage further away. In ME a positive share is drawn, "
    "which is the opposite of IEEE 1547's sign, so a volt-var curve rises with the voltage."
)


def checked_value(key: str, given: Any) -> float | Curve:
    """Raises ValueError, with a sentence."""
    if key in CURVES:
        return checked_curve(key, given)
    if key == "connected":
        if not isinstance(given, bool | np.bool_):
            raise ValueError(f"its connected, {quote(repr(given))}, is neither true nor false.")
        return float(given)
    value = finite_number(key, given)
    if key in OUT_OF_RANGE and OUT_OF_RANGE[key][0](value):
        raise ValueError(f"its {key} {OUT_OF_RANGE[key][1]}")
    return value


def checked_curve(key: str, given: Any) -> Curve:
    if not isinstance(given, bool | np.bool_):
        try:
            return CURVES[key].curve(given)
        except ValueError as error:
            raise ValueError(f"in its {key}, {error}") from None
    if not given:
        off = "[[0, 1], [2, 1]], which never holds it back" if key == "volt_watt" else "q_var: 0 for no reactive power"
        raise ValueError(f"its {key} is false, which is no curve. Leave the key out, or give {off}.")
    return CURVES[key].default


def finite_number(key: str, value: Any) -> float:
    is_number = type(value) is float or (isinstance(value, Real) and not isinstance(value, bool))
    if not (is_number and -MAX_POWER_W <= value <= MAX_POWER_W):
        raise ValueError(f"its {key}, {quote(repr(value))}, is not a finite number.")
    return float(value)


def has_ieee_sign(control: Control) -> bool:
    return "volt_var" in control and pushes_voltage_away(control["volt_var"])


def unable_ders(ders: DERIdentificationManager) -> Mapping[str, tuple[Flags, str]]:
    """By key, the DERs that cannot follow it, and why."""
    plain = ~ders.flagged("smart_inverter"), "has no smart_inverter"
    unmetered = ~ders.has_customer, "is behind no customer's meter"
    return dict.fromkeys(INVERTER_MODES, plain) | dict.fromkeys(METER_LIMITS, unmetered)
