"""Things that happen to the feeder and its DERs on a schedule."""

import math
from abc import ABC, abstractmethod
from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from me.arrays import Indices
from me.edm.interface import EDM, Operation
from me.errors import InputError
from me.files.parts import Family, Part
from me.files.settings import Locations, Moment, PositiveDuration, Settings
from me.findings import Findings
from me.inputs.identification import DERIdentificationManager
from me.inputs.input_interface import MCInputInterface
from me.model.feeder import find_element
from me.phrases import count, iso, quote, some, suggest
from me.randomness import random_stream
from me.record.journal import Journal
from me.record.site import SiteModel


@dataclass
class Stage:
    """What disturbances act on. Those that overlap are kept apart here, so that each ends by itself."""

    edm: EDM
    inputs: MCInputInterface
    load_factors: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    source_voltages: list[float] = field(default_factory=list)
    outages: list[Indices] = field(default_factory=list)


@dataclass(frozen=True)
class Scene:
    """What a disturbance is checked against."""

    site: SiteModel
    identification: DERIdentificationManager
    seed: int
    place: str


class Disturbance(Settings, ABC):
    operation: ClassVar[str | None] = None  # the kind that the back end must be able to carry out

    time: Moment

    @abstractmethod
    def prepare(self, scene: Scene) -> None: ...

    @abstractmethod
    def begin(self, stage: Stage) -> tuple[str, str]:
        """Act, and return the subject and the message of the event."""


class Passing(Disturbance):
    """One that may end again."""

    duration: PositiveDuration | None = None

    @abstractmethod
    def end(self, stage: Stage) -> tuple[str, str]: ...


class LoadStep(Passing):
    operation = "load"

    scale: Annotated[float, Field(ge=0)]
    at: Locations | None = None
    _buses: list[str]

    def prepare(self, scene: Scene) -> None:
        self._buses = [""]
        if self.at is not None:
            locations = [scene.site.locator.find(text, scene.place) for text in self.at]
            self._buses = list(dict.fromkeys(bus.name for location in locations for bus in location.buses if bus.loads))
            if not self._buses or any(location.phases for location in locations):
                raise InputError(
                    f"{scene.place}: `at` must name whole buses or groups, and the feeder must have a load there."
                )

    def begin(self, stage: Stage) -> tuple[str, str]:
        for bus in self._buses:
            stage.load_factors[bus].append(self.scale)
        return self._apply(stage, f"step to {self.scale:g} times what they were")

    def end(self, stage: Stage) -> tuple[str, str]:
        for bus in self._buses:
            stage.load_factors[bus].remove(self.scale)
        return self._apply(stage, "step back")

    def _apply(self, stage: Stage, change: str) -> tuple[str, str]:
        for bus in self._buses:
            stage.edm.operate(Operation("load", bus, math.prod(stage.load_factors[bus])))
        return "loads", f"The loads {f'at {some(self.at)}' if self.at else 'of the feeder'} {change}."


class SourceVoltage(Passing):
    operation = "source"

    voltage_pu: Annotated[float, Field(ge=0, le=2)]

    def prepare(self, scene: Scene) -> None:
        """Every feeder has a source."""

    def begin(self, stage: Stage) -> tuple[str, str]:
        stage.source_voltages.append(self.voltage_pu)
        stage.edm.operate(Operation("source", "", self.voltage_pu))
        return "source", f"The source goes to {self.voltage_pu:g} pu."

    def end(self, stage: Stage) -> tuple[str, str]:
        stage.source_voltages.remove(self.voltage_pu)
        stage.edm.operate(Operation("source", "", [math.nan, *stage.source_voltages][-1]))
        return "source", f"The source leaves {self.voltage_pu:g} pu."


class _ByHand(Disturbance):
    """It stays at its position, whatever its control wants."""

    element: str
    position: int

    def prepare(self, scene: Scene) -> None:
        controls = {each.element: each for each in scene.site.feeder.controls if each.kind == self.operation}
        self.element = find_element(self.element, controls, scene.place)
        low, high = controls[self.element].positions
        if not low <= self.position <= high:
            raise InputError(
                f"{scene.place}: {self.element} has no position {self.position}. Choose from {low} to {high}."
            )

    def begin(self, stage: Stage) -> tuple[str, str]:
        stage.edm.operate(Operation(str(self.operation), self.element, self.position))
        return self.element, f"The {self.operation} {self.element} is set to {self.position} by hand."


class Tap(_ByHand):
    operation = "tap"


class Capacitor(_ByHand):
    operation = "capacitor"


class Switch(_ByHand):
    operation = "switch"


class Offline(Passing):
    """DERs that draw nothing and follow no command."""

    ders: Locations  # ids, or names of fleets
    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    _positions: Indices

    def prepare(self, scene: Scene) -> None:
        identification = scene.identification
        fleets = {fleet.name.lower(): range(span.start, span.stop) for fleet, span in identification.fleets}
        chosen: set[int] = set()
        for name in self.ders:
            if name.lower() not in fleets and name.lower() not in identification.positions:
                hint = suggest(name, [*fleets, *identification.ids[:1000]], "Name a DER or a fleet.")
                raise InputError(f"{scene.place}: there is no DER or fleet {quote(name)}. {hint}")
            chosen.update(fleets.get(name.lower()) or [identification.positions[name.lower()]])
        rng = random_stream(scene.seed, "offline", str(self.time), *self.ders)
        self._positions = rng.permutation(np.array(sorted(chosen), dtype=np.intp))[
            : math.ceil(self.share * len(chosen) - 1e-9)
        ]

    def begin(self, stage: Stage) -> tuple[str, str]:
        stage.outages.append(self._positions)
        return self._apply(stage, "offline")

    def end(self, stage: Stage) -> tuple[str, str]:
        stage.outages = [outage for outage in stage.outages if outage is not self._positions]
        return self._apply(stage, "back online")

    def _apply(self, stage: Stage, state: str) -> tuple[str, str]:
        online = np.ones_like(stage.inputs.online)
        for outage in stage.outages:
            online[outage] = False
        stage.inputs.online = online
        return some(self.ders), f"{count(len(self._positions), 'DER')} of {some(self.ders)} went {state}."


_TYPES = {
    "capacitor": Capacitor,
    "load": LoadStep,
    "offline": Offline,
    "source": SourceVoltage,
    "switch": Switch,
    "tap": Tap,
}
DISTURBANCES: Family[Disturbance] = Family(
    Disturbance, {name: f"{__name__}:{cls.__name__}" for name, cls in _TYPES.items()}, takes_user_classes=False
)


def check_disturbance(disturbance: Disturbance, scene: Scene, edm: EDM, findings: Findings) -> None:
    with findings.collect():
        disturbance.prepare(scene)
    if disturbance.operation not in (None, *edm.operations):
        findings.error(f"{scene.place}: this back end cannot change the {disturbance.operation}. Use the embedded one.")
    time = edm.clock.moment(disturbance.time)
    if time > edm.clock.last_time:
        findings.warn(f"{scene.place}: its time, {iso(time)}, is after the run's last step, so it never happens.")


class Disturbances:
    """Carries each out at the first step that is not before its time."""

    def __init__(self, parts: Sequence[Part[Disturbance]], stage: Stage, journal: Journal) -> None:
        self._stage, self._journal = stage, journal
        clock = stage.edm.clock
        acts = [(clock.moment(part.instance.time), part.instance.begin) for part in parts]
        for each in (part.instance for part in parts):
            if isinstance(each, Passing) and each.duration:
                acts.append((round(clock.moment(each.time) + each.duration, 6), each.end))
        self._waiting = deque(sorted(acts, key=lambda act: act[0]))

    def step(self, time: float) -> None:
        while self._waiting and self._waiting[0][0] <= time:
            self._journal.event("disturbance", *self._waiting.popleft()[1](self._stage))
