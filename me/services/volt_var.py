"""A curve for a group's inverters to follow."""

from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import BeforeValidator

from me.devices.curves import VOLT_VAR, Curve
from me.phrases import number
from me.services.request import Request


@dataclass(frozen=True)
class VoltVar(Request):
    """A request that each inverter of a group draws the reactive power that a curve gives for its own voltage."""

    service_type = "voltvar"
    about = "ders"
    quantity = "q_var"

    curve: Annotated[Curve, BeforeValidator(VOLT_VAR.curve)] = VOLT_VAR.default

    def __post_init__(self) -> None:
        object.__setattr__(self, "curve", VOLT_VAR.curve(self.curve))

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        """At any voltage, as shares of each inverter's rated VA."""
        return min(share for _, share in self.curve), max(share for _, share in self.curve)

    @property
    def steady_after_s(self) -> float:
        return 0

    def keys(self) -> dict[str, Any]:
        return {"curve": [list(point) for point in self.curve]}

    def describe(self) -> str:
        points = ", ".join(f"{share * 100:g}% at {number(voltage_pu)} pu" for voltage_pu, share in self.curve)
        return f"volt-var ({points})"
