"""What every fleet is."""

from abc import abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from me.arrays import Floats
from me.errors import InputError
from me.files.parts import Key
from me.files.settings import Locations
from me.garbage import collection_paused
from me.inputs.fleets.placement import chosen_customers
from me.inputs.source import DER, ControllableSource, SourceContext
from me.phrases import quote

MAX_COUNT = 1_000_000


def _as_pair(value: Any) -> Any:
    if isinstance(value, list | tuple) and len(value) != 2:
        raise ValueError(f"{quote(value)} is neither one value nor a range. Write a range as [low, high].")
    return value if isinstance(value, list | tuple) else (value, value)


def _rising(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the range runs from {pair[0]:g} down to {pair[1]:g}. Put the low end first.")
    return pair


def _share_of_customers(value: Any) -> float:
    text = str(value).strip()
    with suppress(ValueError):
        if 0 < (share := float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)) <= 1:
            return share
    hint = "Write 0.3 or 30% for three in ten. To choose customers by name, list them in `at`."
    raise ValueError(f"{quote(value)} is not a share above 0 and up to 1. {hint}")


Range = tuple[float, float]
RANGE = BeforeValidator(_as_pair)
_Positive = Annotated[float, Field(gt=0, le=1e12)]
_NotNegative = Annotated[float, Field(ge=0, le=1e12)]
_Share = Annotated[float, Field(ge=0, le=1)]
_Celsius = Annotated[float, Field(ge=-30, le=100)]
# One value, or a range from which each DER draws its own.
Positive = Annotated[tuple[_Positive, _Positive], RANGE, AfterValidator(_rising)]
NotNegative = Annotated[tuple[_NotNegative, _NotNegative], RANGE, AfterValidator(_rising)]
Share = Annotated[tuple[_Share, _Share], RANGE, AfterValidator(_rising)]
Celsius = Annotated[tuple[_Celsius, _Celsius], RANGE, AfterValidator(_rising)]


@dataclass(kw_only=True, eq=False)
class Fleet(ControllableSource):
    """Simulated devices of one kind, as arrays. Each of their values may be drawn from a range."""

    default_name: ClassVar[str]

    name: Annotated[str, Field(min_length=1)] = ""
    count: Annotated[int, Field(ge=1, le=MAX_COUNT)] = 0
    at: Annotated[Locations, Field(min_length=1)] = field(default_factory=list)
    customers: Annotated[float, BeforeValidator(_share_of_customers)] | None = None
    partner: Annotated[str | None, Key("with")] = None

    def __post_init__(self) -> None:
        at_customers = self.customers is not None or self.partner is not None
        if at_customers and self.count:
            raise ValueError("with `customers` or `with`, each chosen customer gets one DER. Remove `count`.")
        if not (at_customers or self.at):
            raise ValueError("a fleet needs a place. Add `at`, with a bus or a group, or `customers`, with a share.")

    def prepare(self, context: SourceContext) -> None:
        self.name = self.name or self.default_name
        self._context, self._step_s = context, context.timestep_s
        self._time = context.start_time
        locations = self._place(context)
        self.count = len(locations) or 1  # with no place, its other keys are still checked
        self.zeros: Floats = np.zeros(self.count)
        self.va: Floats  # the rating of each DER
        self._nameplate: dict[str, Any]
        self._build()
        ratings = self.va.tolist()
        with collection_paused():
            self._ders = [DER(f"{self.name}-{n + 1}", at, rated_va=ratings[n]) for n, at in enumerate(locations)]

    def ders(self) -> list[DER]:
        return list(self._ders)

    def nameplate(self) -> dict[str, Any]:
        return self._nameplate

    @abstractmethod
    def _build(self) -> None:
        """Draw the devices' values, and set `va` and `_nameplate`."""

    @abstractmethod
    def state(self, time: float, voltage_pu: Floats | None) -> dict[str, Floats]:
        """With min_p_w, max_p_w and own_p_w, each as an array that is never changed afterwards."""

    def _place(self, context: SourceContext) -> list[str]:
        """The location of each DER."""
        if self.customers is None and self.partner is None:
            return [self.at[n % len(self.at)] for n in range(self.count or 1)]
        chosen = chosen_customers(self.customers or 1, self.at, self.partner, context) if context.locator else []
        return [customer.location for customer in chosen]

    def _each(self, key: str, bounds: Range | None = None) -> Floats:
        """Each DER's value of a key. Every key has its own random stream."""
        low, high = bounds or getattr(self, key)
        return self._context.random_stream(key).uniform(low, high, self.count)

    def _require(self, holds: bool, what: str) -> None:
        if not holds:
            raise InputError(f"{self._context.place}: {what}")
