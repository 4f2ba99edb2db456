"""A scenario's `links`."""

import math
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Discriminator, Field, Tag, model_validator

from me.arrays import Floats
from me.files.settings import Duration, Locations, Moment, PositiveDuration, Settings

PATHS = ("services", "measurements", "telemetry", "commands", "prices", "customers", "elements")
MEASURED_PATHS = ("measurements", "telemetry", "customers", "elements")

Share = Annotated[float, Field(ge=0, le=1)]


class Distribution(Settings):
    """A delay that is drawn for each message."""

    distribution: Literal["exponential", "normal", "lognormal"]
    mean: PositiveDuration
    sd: Duration | None = None

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.sd is None) != (self.distribution == "exponential"):
            raise ValueError("a normal or lognormal delay needs `mean` and `sd`, and an exponential one only `mean`.")
        return self

    def draw(self, rng: np.random.Generator, size: int) -> Floats:
        if self.sd is None:
            return rng.exponential(self.mean, size)
        if self.distribution == "normal":
            return np.maximum(rng.normal(self.mean, self.sd, size), 0)
        variance = math.log1p((self.sd / self.mean) ** 2)  # of the logarithm
        return rng.lognormal(math.log(self.mean) - variance / 2, math.sqrt(variance), size)


def _pair(value: Any, example: str = "[2s, 8s]") -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError(f"write its two ends, as in {example}.")
    return value


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError("the range runs backward. Put the smaller end first.")
    return pair


def _form_of_delay(value: Any) -> str:
    return "range" if isinstance(value, list | tuple) else "drawn" if isinstance(value, dict | Settings) else "fixed"


Delay = Annotated[
    Annotated[Duration, Tag("fixed")]
    | Annotated[tuple[Duration, Duration], BeforeValidator(_pair), AfterValidator(_rising), Tag("range")]
    | Annotated[Distribution, Tag("drawn")],
    Discriminator(_form_of_delay),
]


def _pair_of_shares(value: Any) -> Any:
    return _pair(value, "[-0.01, 0.01]")


_SignedShare = Annotated[float, Field(gt=-1, lt=1)]
Bias = Annotated[
    Annotated[_SignedShare, Tag("fixed")]
    | Annotated[
        tuple[_SignedShare, _SignedShare], BeforeValidator(_pair_of_shares), AfterValidator(_rising), Tag("range")
    ],
    Discriminator(lambda value: "range" if isinstance(value, list | tuple) else "fixed"),
]


class Outage(Settings):
    """When a link's channels are down."""

    probability: Share | None = None  # that a channel fails, after each message that it carries
    duration: Duration | None = None
    windows: list[Annotated[tuple[Moment, Moment], BeforeValidator(_pair)]] = Field(default_factory=list)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if (self.probability is None) != (self.duration is None) or (self.duration is None and not self.windows):
            raise ValueError("an outage needs `probability` and `duration`, or `windows`, as in [[2min, 3min]].")
        return self


class LinkSettings(Settings):
    """An entry of `links`."""

    path: Annotated[str, AfterValidator(lambda path: path.strip().lower())]
    interval: Duration = 0.0
    delay: Delay = 0.0
    drop: Share = 0.0
    outage: Outage | None = None
    overtaken: Literal["discard", "accept"] = "discard"
    noise: Annotated[float, Field(ge=0, lt=1)] = 0.0  # a standard deviation, as a share of the reading
    noise_w: Annotated[float, Field(ge=0, le=1e9)] = 0.0  # and one in W and var, which a power of 0 has too
    bias: Bias = 0.0  # a share of the reading; from a range, each channel draws its own

    table: Literal["voltages", "feeder_head"] | None = None
    group: Locations | None = None
    phase: Locations | None = None
    share: Share = 1.0

    @property
    def noise_keys(self) -> list[str]:
        """Those that change what is measured."""
        return [key for key in ("noise", "noise_w", "bias") if np.any(getattr(self, key))]
