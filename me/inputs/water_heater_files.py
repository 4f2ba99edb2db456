"""Water heaters that another program emulates, each writing its power to a file (Keene 2022, 4.1.2.2)."""

import csv
import math
import re
from dataclasses import dataclass
from typing import ClassVar

from me.arrays import Complexes
from me.files.numbers import SET_DECIMAL, DecimalMark, InDoubt, evident_mark, parse_number
from me.files.settings import Duration, InputPath
from me.files.units import unit_of
from me.inputs.live_folder import LiveFolder, Reading, Unfinished
from me.inputs.source import DER, SIGNS, Positive, ReportingSource, SourceContext
from me.phrases import quote

_HINT = "Write P,<watts> and, on another line, Q,<vars> if there are any."
_NAME = r"([pq])(?:[ _]?[(\[]?[km]?(?:w|watts|vars?)[)\]]?)?"
_LABEL = re.compile(rf'(?:^|[,;\t])\s*"?{_NAME}"?\s*(?:(?P<separator>[,;\t])|$)', re.IGNORECASE)
_LONGEST_LINE = 1000


@dataclass
class RWHDERS(ReportingSource):
    """The source `rwh`: resistive water heaters, each with a live file of its power."""

    kind: ClassVar[str] = "rwh"

    path: InputPath
    positive: Positive = "load"
    stale_after: Duration = 3
    decimal: DecimalMark | None = None

    def prepare(self, context: SourceContext) -> None:
        self._folder = LiveFolder(self.path, lambda text: parse_power(text, self.decimal), self.stale_after, context)

    def ders(self) -> list[DER]:
        return self._folder.ders

    def report(self, position: int, power: complex) -> None:
        self._folder.set(position, power)

    def power(self, time: float) -> Complexes:
        return SIGNS[self.positive] * self._folder.values(time) + 0  # the 0 turns -0.0 into 0.0


def parse_power(text: str, mark: DecimalMark | None = None) -> Reading:
    """`P,4500` or `P (kW),4.5`, and perhaps `Q,100`. Lines with neither label, such as a title, are passed over."""
    cells: dict[str, str] = {}
    factors: dict[str, float] = {}
    separator, header_factor = ",", 1.0
    lines = text.replace("\x00", "").rstrip().split("\n")
    for position, line in enumerate(lines, 1):
        if len(line) > _LONGEST_LINE:
            raise ValueError(f"has a line of more than {_LONGEST_LINE:,} characters. {_HINT}")
        if label := _LABEL.search(line):
            separator = label["separator"] or ","
            row = next(csv.reader([line[label.start() :]], delimiter=separator, skipinitialspace=True))
            row = [cell.strip() for cell in row if cell.strip()]
            if len(row) == 1 or row[-1] in ("-", "+", "Q", "q"):
                last = position == len(lines)
                raise Unfinished("is half written.") if last else ValueError(f"lacks a value in {quote(line)}. {_HINT}")
            for name, value in zip(row[::2], [*row[1::2], ""], strict=False):
                key = name[0].upper()
                if not re.fullmatch(_NAME, name, re.IGNORECASE) or cells.setdefault(key, value) != value:
                    raise ValueError(f"has more than one value in {quote(line)}. {_HINT}")
                factors |= {key: unit_of(name[1:]).factor} if name[1:] else {}
        elif not re.search(r"\d", line):
            header_factor = _factor_in(line) or header_factor
    if not text.strip("\x00 \n"):
        raise Unfinished("is empty.")
    if "P" not in cells:
        raise (Unfinished("is half written.") if cells else ValueError(f"has no line with P. {_HINT}"))
    values = {"Q": 0.0}
    for name, cell in cells.items():
        try:
            values[name] = parse_number(cell, mark or evident_mark(cells.values()), separator == ",")
            values[name] *= factors.get(name, header_factor)
            if math.isinf(values[name]):
                raise ValueError("is too large.")
        except ValueError as error:
            hint = SET_DECIMAL if isinstance(error, InDoubt) else _HINT
            raise ValueError(f"has a {name} that cannot be read: {quote(cell)} {error} {hint}") from None
    marks = {"the line ending": text.endswith("\n"), "the Q": "Q" in cells, "the unit": header_factor != 1}
    return Reading(complex(values["P"], values["Q"]), frozenset(name for name, has in marks.items() if has))


def _factor_in(line: str) -> float | None:
    """Of a line such as `quantity,kW`, `unit,kW/kvar` or `Power in kW`."""
    try:
        units = {unit for word in re.split(r"[\s,;/]", line) if (unit := unit_of(word)).base}
    except ValueError as error:
        raise ValueError(f"has a line, {quote(line)}, that {error}") from None
    factors = {unit.factor for unit in units}
    if len(factors) > 1 or any(unit.base not in ("W", "var") for unit in units):
        raise ValueError(f"names no one unit of power in {quote(line)}. {_HINT}")
    return factors.pop() if factors else None
