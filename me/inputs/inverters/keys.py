"""The settings of inverters, as keys of a scenario."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from me.devices.curves import VOLT_VAR, VOLT_WATT, WATT_VAR, Curve, CurveKind, pushes_voltage_away
from me.devices.protection import OVER_VOLTAGE, UNDER_VOLTAGE, TripLimits
from me.errors import InputError
from me.files.settings import Duration, Settings
from me.inputs.fleets.fleet import Positive
from me.record.context import Context

REACTIVE_MODES = ("q_var", "power_factor", "volt_var", "watt_var")

_FLAG = TypeAdapter(bool)
_Pu = Annotated[float, Field(gt=0, le=2)]


class ResponseTimes(Settings):
    """In how long each function makes 90% of a change."""

    volt_var: Duration = 5.0
    volt_watt: Duration = 10.0
    droop: Duration = 5.0
    reactive: Duration = 0.0  # of q_var, power_factor and watt_var


class Droop(Settings):
    """The settings of frequency droop."""

    deadband_hz: Annotated[float, Field(ge=0, le=10)] = 0.036
    slope: Annotated[float, Field(ge=0.001, le=1)] = 0.05  # the share of the frequency that moves the whole rated W


class Trips(Settings):
    """When an inverter trips, and how it returns to service."""

    category: Literal["I", "II", "III"] = "III"
    over_voltage: list[tuple[_Pu, Duration]] | None = None
    under_voltage: list[tuple[_Pu, Duration]] | None = None
    return_pu: tuple[_Pu, _Pu] = (0.917, 1.05)
    return_delay: Duration = 300.0
    return_ramp: Duration = 300.0

    @property
    def limits(self) -> TripLimits:
        over = OVER_VOLTAGE[self.category] if self.over_voltage is None else self.over_voltage
        under = UNDER_VOLTAGE[self.category] if self.under_voltage is None else self.under_voltage
        return TripLimits(over, under, self.return_pu, self.return_delay, self.return_ramp)

    @model_validator(mode="after")
    def _returns_where_it_does_not_trip(self) -> Self:
        over, under, (low, high), *_ = self.limits
        if low >= high:
            raise ValueError(f"return_pu runs from {low:g} to {high:g}. Put the low end first.")
        inside = [("over_voltage", pu) for pu, _ in over if pu < high]
        for key, pu in inside + [("under_voltage", pu) for pu, _ in under if pu > low]:
            raise ValueError(
                f"{key} has a limit of {pu:g} pu, so a DER would trip at voltages at which it returns to service, "
                f"{low:g} to {high:g} pu. Change the limit, or return_pu."
            )
        return self


def _switch(on: Any, form: Any, read: Callable[[Any], Any] = lambda given: given) -> BeforeValidator:
    """For a key that is true, which stands for `on`, or false, or else its settings."""

    def validate(given: Any) -> Any:
        try:
            return on if _FLAG.validate_python(given) else None
        except ValidationError:
            return None if given is None else read(given)

    return BeforeValidator(validate, json_schema_input_type=bool | form | None)


def _curve(kind: CurveKind) -> BeforeValidator:
    return _switch(kind.default, Curve, kind.curve)


def _not_zero(power_factor: float) -> float:
    if abs(power_factor) < 1e-6:
        raise ValueError("a power factor cannot be 0. Write 0.95 to draw var, or -0.95 to feed them in.")
    return power_factor


@dataclass(kw_only=True, eq=False)
class InverterKeys:
    """What inverters do by themselves. A command takes the place of a setting while it holds."""

    q_var: Annotated[float, Field(ge=-1e12, le=1e12)] | None = None
    power_factor: Annotated[float, Field(ge=-1, le=1), AfterValidator(_not_zero)] | None = None
    volt_var: Annotated[Curve | None, _curve(VOLT_VAR)] = None
    watt_var: Annotated[Curve | None, _curve(WATT_VAR)] = None
    volt_watt: Annotated[Curve | None, _curve(VOLT_WATT)] = None
    priority: Literal["reactive", "active"] | None = None
    ramp_w_per_s: Positive | None = None
    response_times: ResponseTimes | None = None
    trips: Annotated[Trips | None, _switch({}, Trips)] = None
    droop: Annotated[Droop | None, _switch({}, Droop)] = None


def review(keys: InverterKeys, context: Context) -> None:
    """Raise InputError for settings that cannot hold together, and warn of those that are likely a slip."""
    modes = [key for key in REACTIVE_MODES if getattr(keys, key) is not None]
    if len(modes) > 1:
        raise InputError(f"{context.place}: {' and '.join(modes)} each set the reactive power. Keep one of them.")
    if isinstance(keys.volt_var, tuple) and pushes_voltage_away(keys.volt_var):
        context.warn(
            f"{context.place}: volt_var feeds in more var as the voltage rises, which drives the voltage further "
            "away. In ME a positive share is drawn, so a curve from IEEE 1547 needs its signs turned."
        )
