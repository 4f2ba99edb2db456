"""An explanation, as sentences and tables of text."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from me.phrases import watts

MOST_ROWS = 20


class Listing(NamedTuple):
    """A table. Unless it is a summary, each row begins with the name of a DER, a customer, a bus or an element."""

    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left_out: int = 0
    is_summary: bool = False


@dataclass
class Explanation:
    """What was so at one moment."""

    time: float
    sentences: list[str] = field(default_factory=list)
    listings: list[Listing] = field(default_factory=list)
    replay: str = ""  # the options of `me replay` that take the DERMS to this moment, if it can be replayed


def shown(value: float, unit: str = "W") -> str:
    return "not known" if value != value else watts(round(float(value), 1) + 0, unit)
