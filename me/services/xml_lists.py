"""The keys of a service that the XML gives as repeated elements: the points of a curve, and limits by customer."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from me.devices.curves import VOLT_VAR
from me.phrases import number


class XMLList(NamedTuple):
    """A key whose entries are each an element with two values within it."""

    element: str
    parts: tuple[str, str]
    is_named: bool  # whether the first value is a name, and not a number
    read: Callable[[dict[Any, float]], Any]  # the key's value, from the entries. Raises ValueError.
    entries: Callable[[Any], Iterable[tuple[Any, float]]]


def _other_sign(points: Iterable[Sequence[float]]) -> list[tuple[float, float]]:
    """The original's curves have the sign of IEEE 1547, in which var that is fed in is positive."""
    return [(voltage_pu, 0 - share) for voltage_pu, share in points]


def _curve(points: dict[float, float]) -> list[tuple[float, float]]:
    for point in points.items():
        if not all(axis.low <= value <= axis.high for axis, value in zip((VOLT_VAR.x, VOLT_VAR.y), point, strict=True)):
            raise ValueError(
                f"a <CurveData> has {number(point[0])} and {number(point[1])}. Write <xvalue> as a voltage in pu, and "
                "<yvalue> as the share of the rated VA that is fed in, from -1 to 1."
            )
    return _other_sign(points.items())


LISTS = {  # by key
    "curve": XMLList("CurveData", ("xvalue", "yvalue"), False, _curve, _other_sign),
    "limits_w": XMLList("CustomerLimit", ("customer", "limit_w"), True, dict, dict.items),
}
