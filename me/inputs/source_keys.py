"""The keys that every controllable source takes in a scenario, and that ME acts on."""

from typing import Any

from pydantic import ValidationInfo, field_validator, model_validator

from me.devices.curves import Curve
from me.files.settings import Duration, PositiveDuration, Settings
from me.inputs.control_keys import Control, checked_value
from me.inputs.controls import SETTINGS
from me.inputs.curve_table import CURVES


class DefaultControl(Settings):
    """What a source's DERs follow where no command says otherwise."""

    p_w: float | None = None
    q_var: float | None = None
    min_p_w: float | None = None
    max_p_w: float | None = None
    export_limit_w: float | None = None
    import_limit_w: float | None = None
    power_factor: float | None = None
    volt_var: Curve | None = None
    watt_var: Curve | None = None
    volt_watt: Curve | None = None
    ramp_w_per_s: float | None = None
    connected: bool | None = None
    after_silence: PositiveDuration | None = None

    @field_validator(*CURVES, mode="before")
    @classmethod
    def _curve(cls, given: Any, info: ValidationInfo) -> Any:
        return None if given is None else checked_value(str(info.field_name), given)

    @field_validator(*(name for name in SETTINGS if name not in (*CURVES, "connected")), mode="wrap")
    @classmethod
    def _number(cls, given: Any, read: Any, info: ValidationInfo) -> Any:
        return None if given is None else checked_value(str(info.field_name), given if given is True else read(given))

    @model_validator(mode="after")
    def _limits_in_order(self) -> "DefaultControl":
        if self.min_p_w is not None and self.max_p_w is not None and self.min_p_w > self.max_p_w:
            raise ValueError("its min_p_w is above its max_p_w.")
        return self

    @property
    def control(self) -> Control:
        return {name: value for name in SETTINGS if (value := getattr(self, name)) is not None}


class SourceKeys(Settings):
    """Beside a source's own keys."""

    default_control: DefaultControl | None = None
    limit_response_time: Duration = 10.0  # in which a DER crosses its whole range to keep a limit at its meter
