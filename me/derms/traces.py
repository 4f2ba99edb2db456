"""A DERMS's own figures, on their way to the traces table."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

from me.phrases import quote
from me.record.journal import Journal

MAX_TRACES = 200
_LONGEST_NAME = 200


class Traces:
    """The check on what a DERMS logs, and the limit on how much."""

    def __init__(self, journal: Journal) -> None:
        self._journal = journal
        self._known: set[tuple[str, str]] = set()

    def log(self, chart: Any, values: Any) -> None:
        """Raises ValueError, and then keeps none of the values."""
        if not isinstance(values, Mapping):
            raise ValueError(f"{quote(repr(values))} is not a number for each name")
        for name in (chart, *values):
            if not isinstance(name, str) or not 0 < len(name) <= _LONGEST_NAME:
                raise ValueError(f"{quote(repr(name))} is not a name of 1 to {_LONGEST_NAME} characters")
        numbers = {name: _number(value) for name, value in values.items()}
        known = self._known | {(chart, name) for name in values}
        if len(known) > MAX_TRACES:
            raise ValueError(f"a run keeps at most {MAX_TRACES} traces")
        self._known = known
        self._journal.trace(chart, numbers)


def _number(value: Any) -> float:
    if value is not None and not isinstance(value, Real):
        raise ValueError(f"{quote(repr(value))} is not a number")
    return float(value) if value is not None and -1e300 < value < 1e300 else math.nan  # type: ignore[operator]
