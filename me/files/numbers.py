"""Numbers as people and spreadsheets write them. Where the decimal mark is in doubt, nothing is guessed."""

import math
import re
from collections.abc import Iterable
from typing import Literal

DecimalMark = Literal[".", ","]

SET_DECIMAL = 'Set decimal: "." or decimal: ",".'

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none"}
_SPACED_THOUSANDS = re.compile(r"(?<=\d)[ \xa0\u202f\u2009'’](?=\d{3}(?!\d))")
_FORMS: dict[DecimalMark, re.Pattern[str]] = {
    ".": re.compile(r"[+-]?(?=\.?\d)([1-9]\d{0,2}(,\d{3})+|\d*)(\.\d*)?([eE][+-]?\d+)?", re.ASCII),
    ",": re.compile(r"[+-]?(?=,?\d)([1-9]\d{0,2}(\.\d{3})+|\d*)(,\d*)?([eE][+-]?\d+)?", re.ASCII),
}


class InDoubt(ValueError):
    """The error for a text that is one number with a decimal point, and another with a decimal comma."""


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def readings(text: str) -> dict[DecimalMark, float]:
    """The finite value of the text under each decimal mark that gives it one."""
    text = _SPACED_THOUSANDS.sub("", text.strip().removeprefix("'")).replace("−", "-")
    values: dict[DecimalMark, float] = {}
    for mark, form in _FORMS.items():
        if form.fullmatch(text):
            value = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
            if math.isfinite(value):
                values[mark] = value
    return values


def evident_mark(texts: Iterable[str]) -> DecimalMark | None:
    """The decimal mark of the first number that can be read in one way only."""
    for text in texts:
        if ("," in text or "." in text) and len(values := readings(text)) == 1:
            return next(iter(values))
    return None


def parse_number(text: str, mark: DecimalMark | None = None, point_is_decimal: bool = True) -> float:
    """The value of a text. Raises ValueError with a sentence on why it has none.

    Without a `mark`, "1,500" is in doubt, and so is "1.500" unless `point_is_decimal`.
    """
    if text.isascii() and text.isdigit() and len(text) < 20:
        return float(text)
    values = readings(text)
    if not values:
        raise ValueError("is not a number.")
    if mark is not None:
        if mark not in values:
            raise ValueError(f'does not use the decimal mark "{mark}" as the rest of the file does.')
        return values[mark]
    if len(set(values.values())) == 1:
        return next(iter(values.values()))
    if point_is_decimal and "," not in text:
        return values["."]
    low, high = sorted(values.values(), key=abs)
    raise InDoubt(f"could be {low:g} or {high:g}.")
