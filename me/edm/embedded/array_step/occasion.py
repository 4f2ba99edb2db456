"""When the nominal powers of a feeder's own elements may have changed."""

import math
from typing import Any

from me.model.opendss.wiring import enabled

_TIE = 1e-6  # of half an interval


class Occasion:
    """What OpenDSS works the nominal powers out from: the load multiplier, and the point that each shape is at."""

    def __init__(self, engine: Any, follows_shapes: bool) -> None:
        self._solution = engine.Solution
        shapes = (*engine.LoadShape, *engine.TShape) if follows_shapes else ()
        self._intervals_h = {shape.Interval for shape in shapes if shape.NPts > 1}
        if any(each.ChargeTrigger or each.DischargeTrigger for each in enabled(engine, "Storage")):
            self._intervals_h.add(0)  # it also starts to charge at a time of day

    def now(self) -> tuple[float, ...]:
        """While it is the same, so are the nominal powers."""
        solution = self._solution
        points = [solution.LoadMult]
        if self._intervals_h:
            hour = solution.Hour  # with its fraction
            # A shape steps at half intervals, or with `interpolation=edge` at whole ones. One with hours of its own
            # has the interval 0, and changes all the time.
            for interval_h in self._intervals_h:
                points += [math.floor(2 * hour / interval_h + tie) for tie in (-_TIE, _TIE)] if interval_h else [hour]
        return tuple(points)
