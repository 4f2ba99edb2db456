"""The time that a protocol's messages carry: that of the wall clock, or the simulated one."""

import time
from typing import Literal, NamedTuple

from me.errors import InputError
from me.phrases import iso, number
from me.protocols.protocol import ProtocolContext

Times = Literal["wall", "simulated"]


class TimeMap(NamedTuple):
    """The map from simulated time to that of the messages."""

    simulated: float = 0
    shown: float = 0  # the same moment
    pace: float = 1

    def __call__(self, time: float) -> float:
        return self.shown + (time - self.simulated) / self.pace

    def back(self, shown: float) -> float:
        return self.simulated + (shown - self.shown) * self.pace


class ProtocolClock:
    """Left out, `times` is wall in a paced run. The first step fixes the map, since a run may wait long for it."""

    def __init__(self, context: ProtocolContext, times: Times | None, protocol: str, title: str) -> None:
        if times == "wall" and not context.pace:
            hint = "Set simulation.pace, or times: simulated."
            raise InputError(f"{context.place}: a fast run's events have no place on the wall clock. {hint}")
        self._context, self._protocol, self._title = context, protocol, title
        self.times: Times = times or ("wall" if context.pace else "simulated")
        self.pace = context.pace if context.pace and self.times == "wall" else 1.0
        self.map: TimeMap | None = None
        self._time = context.start_time

    def step(self, simulated: float) -> TimeMap:
        self._time = simulated
        if self.map is None and self.times == "wall":
            self.map = TimeMap(simulated, time.time(), self.pace)
            shown = f"show this moment as {iso(self.map.shown)}, and count a simulated {number(self.pace)} s as 1 s"
            self._context.event("clock", self._protocol, f"{self._title}'s messages {shown}.")
        self.map = self.map or TimeMap()
        return self.map

    def now(self) -> float:
        """On any thread."""
        return time.time() if self.times == "wall" else self._time
