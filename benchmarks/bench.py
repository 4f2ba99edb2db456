"""What a case works with, and the lines of the table that it yields."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.measure import Samples, Spent, in_turns
from benchmarks.studies import replay
from me.arrays import Complexes


class Line(NamedTuple):
    case: str
    me: str
    peer: str = ""
    result: str = ""
    target: str = ""
    met: bool | None = None


@dataclass(frozen=True)
class Bench:
    folder: Path
    tiny: bool

    def size(self, full: int, tiny: int) -> int:
        return tiny if self.tiny else full

    def race(
        self,
        case: str,
        sides: Mapping[str, Callable[[], float | Spent]],
        most: float = 0,
        faster: float = 0,
        turns: int = 3,
    ) -> Line:
        """ME may cost at `most` so many times the peer, or must be so many times `faster`."""
        return self.line(case, *in_turns(sides, self.size(turns, 1)).values(), most=most, faster=faster)

    def line(self, case: str, ours: Samples, theirs: Samples, most: float = 0, faster: float = 0) -> Line:
        """The target is for the ratio of the medians. Beside it stand the least and the most of the turns' own."""
        upper, lower = (ours, theirs) if most else (theirs, ours)
        ratio, of_turns = upper.median / lower.median, np.divide(upper.values, lower.values)
        result = f"{ratio:.2f} ×{'' if most else ' faster'} ({of_turns.min():.2f} to {of_turns.max():.2f})"
        shown = [f"{each.shown()} ms" for each in (ours, theirs)]
        if ours.processor_s and theirs.processor_s:
            result += f"; in processor time {np.median(upper.processor_s) / np.median(lower.processor_s):.2f} ×"
            shown = [f"{each.shown()} ms; processor {Samples(each.processor_s).shown()} ms" for each in (ours, theirs)]
        if most:
            return Line(case, *shown, result, f"at most {most:g} ×", ratio <= most)
        return Line(case, *shown, result, f"at least {faster:g} ×", ratio >= faster)

    def replaying(self, feeder: Path, buses: list[str], powers: Complexes, every_s: int = 1) -> Callable[[int], Path]:
        return lambda steps: replay(self.folder / str(steps), feeder, buses, powers[: steps // every_s], every_s)
