"""What a DER source (the thesis's DER-S) is."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import NDArray

from me.clock import Clock
from me.randomness import random_stream
from me.record.journal import Journal

Positive = Literal["load", "generation"]  # what a positive power means in a file

SIGNS: dict[Positive, int] = {"load": 1, "generation": -1}


@dataclass(frozen=True)
class DER:
    """One DER. `location` is a bus, a bus and phase such as `675.A`, or a group."""

    id: str
    location: str
    _: KW_ONLY
    rated_va: float | None = None  # of the DER-EM that is made for it; one from a DER file has its own
    origin: str = field(default="", compare=False, repr=False)  # where it was read, for error messages


class SourceContext:
    """What a source may know of the run, and its way to the record."""

    def __init__(self, clock: Clock | None, journal: Journal, seed: int, stream: str, place: str = "") -> None:
        self._clock = clock  # None if the scenario's clock has errors, and the source is only being checked
        self._journal, self._place = journal, place
        self._seed, self._name = seed, stream
        self.start_time: float = clock.start_time if clock else 0.0
        self.end_time: float = clock.end_time if clock else 1.0
        self.timestep_s: float = clock.timestep_s if clock else 1.0
        self.rng: np.random.Generator = self._stream("")

    def _stream(self, purpose: str) -> np.random.Generator:
        return random_stream(self._seed, self._name, purpose)

    def event(self, kind: str, subject: str, message: str) -> None:
        """Add a row to the events table, at the present simulated time."""
        self._journal.event(str(kind), str(subject), str(message))

    def warn(self, message: str) -> None:
        self._journal.warn(str(message))


class DERSource(ABC):
    """A source of DER behaviour. The scenario's keys are its arguments, checked against their annotations."""

    kind: ClassVar[str] = "other"  # what a DERMS is told that its DERs are
    live: ClassVar[bool] = False  # True if it reads the world outside, so that the run cannot be repeated as a twin

    def prepare(self, context: SourceContext) -> None:  # noqa: B027 - optional
        """Called once, before `ders()`. `me validate` calls it too."""

    @abstractmethod
    def ders(self) -> Sequence[DER]:
        """Called once, before the first step."""

    @abstractmethod
    def power(self, time: float) -> Sequence[complex] | NDArray[Any]:
        """W, or W + j·var, for each DER in the order of `ders()`. Positive is drawn from the grid."""

    def close(self) -> None:  # noqa: B027 - optional
        """Called once at the end, however the run ended."""


class ReportingSource(DERSource):
    """A source whose DERs can also report their power over HTTP."""

    live: ClassVar[bool] = True

    @abstractmethod
    def report(self, position: int, power: complex) -> None:
        """Called between steps, on the run's thread."""
