"""A limit on what each DER feeds in."""

from dataclasses import dataclass
from math import inf
from typing import Any

from me.phrases import number
from me.services.request import Request


@dataclass(frozen=True)
class GenerationLimit(Request):
    """A request that each DER of a group feeds in at most a share of its rating, which is its nameplate's min_p_w."""

    about = "ders"

    share: float

    def __post_init__(self) -> None:
        if not 0 <= self.share <= 1:
            raise ValueError(f"share is {number(self.share)}, and runs from 0 to 1. Write 0.3 for 30% of the rating.")

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        """As shares of each DER's rating."""
        return -self.share, inf

    @property
    def steady_after_s(self) -> float:
        return 0

    def describe(self) -> str:
        return f"at most {self.share * 100:g}% of each DER's rating fed in"
