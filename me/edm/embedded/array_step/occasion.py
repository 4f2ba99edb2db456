"""When the nominal powers of a feeder's own elements may have changed."""

import math
from typing import Any

_TIE = 1e-6  # of a shape's interval


class Occasion:
    """What OpenDSS works the nominal powers out from: the load multiplier, and the point that each shape is at."""

    def __init__(self, engine: Any, follows_shapes: bool) -> None:
        self._solution = engine.Solution
        shapes = (*engine.LoadShape, *engine.TShape) if follows_shapes else ()
        self._intervals_h = {shape.Interval for shape in shapes if shape.NPts > 1}

    def now(self) -> tuple[float, ...]:
        """While it is the same, so are the nominal powers."""
        solution = self._solution
        points = [solution.LoadMult]
        if self._intervals_h:
            hour = solution.Hour  # with its fraction
            for interval_h in self._intervals_h:  # a shape with hours of its own has the interval 0, and no steps
                points += [math.floor(hour / interval_h + 0.5 + tie) for tie in (-_TIE, _TIE)] if interval_h else [hour]
        return tuple(points)
