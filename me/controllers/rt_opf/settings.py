"""The keys of `derms: {type: rt_opf}`. Step sizes, weights and leaks go with DERs in kW and the feeder head in MW."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from me.controllers.rt_opf.tuning import LEAST_STEP, MOST_STEP, Tuner
from me.files.settings import Settings

Step = Annotated[float, Field(ge=LEAST_STEP, le=MOST_STEP)]
Decrease = Annotated[float, Field(gt=0, le=1)]
Leak = Annotated[float, Field(gt=0, le=1)]
Similarity = Annotated[float, Field(ge=-1, le=1)]
Weight = Annotated[float, Field(gt=0, le=1e6)]


class StepSizes(Settings):
    """RT-OPF's step sizes at the start: of the voltage duals, the band's duals and the local controllers."""

    voltage: Step = 5000
    band: Step = 10
    local: Step = 10
    spread: Annotated[float, Field(ge=1, le=1e6)] = 1  # each is drawn from within this factor of its value
    seed: Annotated[int, Field(ge=0)] = 0


class Leaks(Settings):
    """The regularisation of RT-OPF's dual variables, ε of eqs. 1 and 2.

    A bound that binds is passed by ε × its dual, and a step size is stable only below 2 / ε. The voltages of neighbours
    are so alike that their duals drift one way for long, and tuning raises the step size all the while. With a tenth of
    this leak it gets so large that a step of load sets the test bed swinging.
    """

    voltage: Leak = 1e-4
    band: Leak = 1e-5


class Decreases(Settings):
    """The factors by which tuning lowers each of RT-OPF's step sizes when its updates oscillate."""

    voltage: Decrease = 0.995
    band: Decrease = 0.5
    local: Decrease = 0.95


class Tuning(Settings):
    """The settings of RT-OPF's automatic tuning of step sizes (eq. 8)."""

    enabled: bool = True
    increase: Annotated[float, Field(ge=1, le=10)] = 1.005
    decrease: Decreases = Field(default_factory=Decreases)
    low: Similarity = 0
    high: Similarity = 0.9

    @model_validator(mode="after")
    def _thresholds_rise(self) -> Self:
        if self.low > self.high:
            raise ValueError(f"low, {self.low:g}, is above high, {self.high:g}. Swap them.")
        return self

    def tuner(self, of: str) -> Tuner | None:
        return Tuner(self.increase, getattr(self.decrease, of), self.low, self.high) if self.enabled else None


class Costs(Settings):
    """The weights of the cost that each DER's local controller minimises in RT-OPF.

    A DER's cost is (its kind's weight × (P − the P that it prefers)² + `reactive` × Q²) / its rating.
    """

    pv: Weight = 0.2
    battery: Weight = 0.02
    ev_charger: Weight = 0.1
    reactive: Weight = 0.02
    target_soc: Annotated[float, Field(ge=0, le=1)] = 0.5
    regularization: Annotated[float, Field(ge=0, le=1)] = 1e-4  # nu of eq. 5
