"""Pieces of the sentences that ME shows to people."""

import difflib
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import UTC, datetime, tzinfo
from pathlib import Path

_CONTROL_CHARACTERS = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_LINE_MARKS = re.compile("[\n\u2028-\u202e\u2066-\u2069]")
_shown_zone: ContextVar[tzinfo] = ContextVar("zone in which messages show times", default=UTC)


def suggest(name: str, known: Iterable[str], otherwise: str = "") -> str:
    """'Did you mean "633"?', or `otherwise` where nothing is close."""
    spellings = {candidate.lower(): candidate for candidate in known}
    close = difflib.get_close_matches(name.lower()[:100], spellings, n=1)
    return f'Did you mean "{spellings[close[0]]}"?' if close else otherwise


def some(names: Sequence[str], most: int = 5) -> str:
    """'a, b, c and 12 more'."""
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def quote(text: object) -> str:
    """A user's text in quotes, on one line and cut to a readable length."""
    line = str(text).replace("\n", "\\n")
    return f'"{line[:80]}…"' if len(line) > 80 else f'"{line}"'


def printable(text: str) -> str:
    """The text with control characters spelled out, so that it cannot steer a terminal or break XML."""
    return _CONTROL_CHARACTERS.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def one_line(text: str) -> str:
    """As `printable`, and so that it cannot pass for a line of ME's own or turn the direction of writing."""
    return _LINE_MARKS.sub(lambda match: match[0].encode("unicode_escape").decode(), printable(text))


def short_path(path: Path) -> str:
    """The path from the working directory if it lies below it, else in full."""
    full = Path(os.path.normpath(path.absolute()))
    return str(full.relative_to(Path.cwd()) if full.is_relative_to(Path.cwd()) else full)


@contextmanager
def times_shown_in(zone: tzinfo) -> Iterator[None]:
    """Within it, `iso` gives the times of this zone."""
    token = _shown_zone.set(zone)
    try:
        yield
    finally:
        _shown_zone.reset(token)


def iso(time: float, zone: tzinfo | None = None) -> str:
    """Unix seconds as 2019-10-02T18:31:53Z, or as 2019-10-02T11:31:53-07:00."""
    return datetime.fromtimestamp(time, zone or _shown_zone.get()).isoformat().replace("+00:00", "Z")


def iso_beside(time: float, other: float) -> str:
    """As `iso`, with no date if that is the other time's."""
    return iso(time).removeprefix(iso(other)[: len("2019-10-02T")])


def in_seconds(duration_s: float) -> str:
    return f"{number(round(duration_s, 3))} s"


def number(value: float) -> str:
    """A number in full, without a trailing '.0'."""
    return str(int(value)) if float(value).is_integer() else repr(float(value))


def watts(value: float, unit: str = "W") -> str:
    """A power with its prefix: 4.5 kW, 10 MVA."""
    for factor, prefix in ((1e6, "M"), (1e3, "k")):
        if abs(value) >= factor:
            return f"{value / factor:.4g} {prefix}{unit}"
    return f"{round(value, 3) + 0:.4g} {unit}"


def money(value: float) -> str:
    """In the currency of the prices: 1,234.50, or three digits of less than 1."""
    return f"{value:,.2f}" if abs(value) >= 0.995 else f"{round(value, 9) + 0:.3g}"


def power(value: complex) -> str:
    """'3 kW', or '3 kW and 1 kvar'."""
    has_q = abs(value.imag) > 1e-4 * abs(value)
    return watts(value.real) + (f" and {watts(value.imag, 'var')}" if has_q else "")
