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
from me.components.component import Component, ComponentContext
from me.edm.interface import EDM, Operation
from me.errors import InputError
from me.files.parts import Family, Part
from me.files.settings import Locations, Moment, PositiveDuration, Settings
from me.inputs.input_interface import MCInputInterface
from me.model.feeder import find_element
from me.phrases import count, iso, quote, some, suggest
from me.randomness import random_stream


@dataclass
class GridChanges:
    """What disturbances act on, and the changes in force. Those that overlap are kept apart, to end by themselves."""

    edm: EDM
    inputs: MCInputInterface
    load_factors: dict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    source_voltages: list[float] = field(default_factory=list)
    outages: list[Indices] = field(default_factory=list)


class Disturbance(Settings, ABC):
    """An entry of `disturbances`."""

    operation: ClassVar[str | None] = None  # the kind that the back end must be able to carry out

    time: Moment

    @abstractmethod
    def prepare(self, context: ComponentContext, place: str) -> None: ...

    @abstractmethod
    def begin(self, grid: GridChanges) -> tuple[str, str]:
        """Act, and return the subject and the message of the event."""


class Passing(Disturbance):
    """A disturbance that may end again."""

    duration: PositiveDuration | None = None

    @abstractmethod
    def end(self, grid: GridChanges) -> tuple[str, str]: ...


class LoadStep(Passing):
    """A step in the feeder's loads."""

    operation = "load"

    scale: Annotated[float, Field(ge=0)]
    at: Locations | None = None
    _buses: list[str]

    def prepare(self, context: ComponentContext, place: str) -> None:
        self._buses = [""]
        if self.at is not None:
            locations = [context.simulation.site.locator.find(text, place) for text in self.at]
            self._buses = list(dict.fromkeys(bus.name for location in locations for bus in location.buses if bus.loads))
            if not self._buses or any(location.phases for location in locations):
                raise InputError(
                    f"{place}: `at` must name whole buses or groups, and the feeder must have a load there."
                )

    def begin(self, grid: GridChanges) -> tuple[str, str]:
        for bus in self._buses:
            grid.load_factors[bus].append(self.scale)
        return self._apply(grid, f"step to {self.scale:g} times what they were")

    def end(self, grid: GridChanges) -> tuple[str, str]:
        for bus in self._buses:
            grid.load_factors[bus].remove(self.scale)
        return self._apply(grid, "step back")

    def _apply(self, grid: GridChanges, change: str) -> tuple[str, str]:
        for bus in self._buses:
            grid.edm.operate(Operation("load", bus, math.prod(grid.load_factors[bus])))
        return "loads", f"The loads {f'at {some(self.at)}' if self.at else 'of the feeder'} {change}."


class SourceVoltage(Passing):
    """A step in the source's voltage."""

    operation = "source"

    voltage_pu: Annotated[float, Field(ge=0, le=2)]

    def prepare(self, context: ComponentContext, place: str) -> None:
        """Every feeder has a source."""

    def begin(self, grid: GridChanges) -> tuple[str, str]:
        grid.source_voltages.append(self.voltage_pu)
        grid.edm.operate(Operation("source", "", self.voltage_pu))
        return "source", f"The source goes to {self.voltage_pu:g} pu."

    def end(self, grid: GridChanges) -> tuple[str, str]:
        grid.source_voltages.remove(self.voltage_pu)
        grid.edm.operate(Operation("source", "", [math.nan, *grid.source_voltages][-1]))
        return "source", f"The source leaves {self.voltage_pu:g} pu."


class _ByHand(Disturbance):
    """An element that is set by hand. It stays at its position, whatever its control wants."""

    element: str
    position: int

    def prepare(self, context: ComponentContext, place: str) -> None:
        controls = {
            each.element: each for each in context.simulation.site.feeder.controls if each.kind == self.operation
        }
        self.element = find_element(self.element, controls, place)
        low, high = controls[self.element].positions
        if not low <= self.position <= high:
            raise InputError(f"{place}: {self.element} has no position {self.position}. Choose from {low} to {high}.")

    def begin(self, grid: GridChanges) -> tuple[str, str]:
        grid.edm.operate(Operation(str(self.operation), self.element, self.position))
        return self.element, f"The {self.operation} {self.element} is set to {self.position} by hand."


class Tap(_ByHand):
    """A tap changer that is set by hand."""

    operation = "tap"


class Capacitor(_ByHand):
    """A capacitor that is switched by hand."""

    operation = "capacitor"


class Switch(_ByHand):
    """A switch that is opened or closed by hand."""

    operation = "switch"


class Offline(Passing):
    """DERs that draw nothing and follow no command."""

    ders: Locations  # ids, or names of fleets
    share: Annotated[float, Field(gt=0, le=1)] = 1.0
    _positions: Indices

    def prepare(self, context: ComponentContext, place: str) -> None:
        identification = context.simulation.inputs.identification
        fleets = {fleet.name.lower(): range(span.start, span.stop) for fleet, span in identification.fleets}
        chosen: set[int] = set()
        for name in self.ders:
            if name.lower() not in fleets and name.lower() not in identification.positions:
                hint = suggest(name, [*fleets, *identification.ids[:1000]], "Name a DER or a fleet.")
                raise InputError(f"{place}: there is no DER or fleet {quote(name)}. {hint}")
            chosen.update(fleets.get(name.lower()) or [identification.positions[name.lower()]])
        rng = random_stream(context.seed, "offline", str(self.time), *self.ders)
        self._positions = rng.permutation(np.array(sorted(chosen), dtype=np.intp))[
            : math.ceil(self.share * len(chosen) - 1e-9)
        ]

    def begin(self, grid: GridChanges) -> tuple[str, str]:
        grid.outages.append(self._positions)
        return self._apply(grid, "offline")

    def end(self, grid: GridChanges) -> tuple[str, str]:
        grid.outages = [outage for outage in grid.outages if outage is not self._positions]
        return self._apply(grid, "back online")

    def _apply(self, grid: GridChanges, state: str) -> tuple[str, str]:
        online = np.ones_like(grid.inputs.online)
        for outage in grid.outages:
            online[outage] = False
        grid.inputs.online = online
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


class Disturbances(Component):
    """The scenario's `disturbances`. Each happens at the first step that is not before its time."""

    measures = ()

    def __init__(self, parts: Sequence[Part[Disturbance]], *_: object) -> None:
        self._parts = parts
        self.operations = {part.instance.operation for part in parts if part.instance.operation}

    def prepare(self, context: ComponentContext) -> None:
        self._context, clock, edm = context, context.clock, context.simulation.edm
        self._grid = GridChanges(edm, context.simulation.inputs)
        for each, place in ((part.instance, part.place) for part in self._parts):
            with context.findings.collect():
                each.prepare(context, place)
            if each.operation not in (None, *edm.operations):
                context.findings.error(
                    f"{place}: this back end cannot change the {each.operation}. Use the embedded one."
                )
            if (time := clock.moment(each.time)) > clock.last_time:
                context.warn(f"{place}: its time, {iso(time)}, is after the run's last step, so it never happens.")
        acts = [(clock.moment(part.instance.time), part.instance.begin) for part in self._parts]
        for each in (part.instance for part in self._parts):
            if isinstance(each, Passing) and each.duration:
                acts.append((round(clock.moment(each.time) + each.duration, 6), each.end))
        self._waiting = deque(sorted(acts, key=lambda act: act[0]))

    def before_step(self, time: float) -> None:
        while self._waiting and self._waiting[0][0] <= time:
            self._context.event("disturbance", *self._waiting.popleft()[1](self._grid))
