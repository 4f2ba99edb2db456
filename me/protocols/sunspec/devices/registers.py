"""A device's holding registers, laid out by the SunSpec Alliance's model definitions."""

import math
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any, NamedTuple

from sunspec2.device import get_model_def
from sunspec2.mb import unimpl_value

BASE = 40_000

Key = tuple[int, str]  # a model, and the name of one of its points

_MARKER, _END = b"SunS", b"\xff\xff\x00\x00"
_PAD = 0x8000


class Point(NamedTuple):
    """A SunSpec point: one named value of a model, with its registers, type and scale factor."""

    key: Key
    offset: int  # in registers, from BASE
    size: int
    type: str
    scale: Key | None
    symbols: Mapping[str, int]

    @property
    def signed(self) -> bool:
        return self.type.startswith("int") or self.type == "sunssf"

    @property
    def span(self) -> slice:
        return slice(2 * self.offset, 2 * (self.offset + self.size))

    @property
    def largest(self) -> int:
        """The one above it, or below its negative, says "not implemented"."""
        return (1 << 16 * self.size - self.signed) - (1 if self.signed else 2)

    @property
    def not_implemented(self) -> bytes:
        value = {"string": 0, "pad": _PAD}.get(self.type, unimpl_value[self.type])
        return int(value).to_bytes(2 * self.size, signed=self.signed)


class Layout(NamedTuple):
    """The register map of a device that has a given list of SunSpec models."""

    points: Mapping[Key, Point]
    at: Mapping[int, Point]  # by the offset of each of its registers
    blank: bytes  # with the models' ids and lengths, and nothing implemented


@cache
def layout(models: tuple[int, ...]) -> Layout:
    points, blank = {}, bytearray(_MARKER)
    for model in models:
        begins = len(blank)
        for name, spec in _flattened(get_model_def(model)["group"]):
            scale = (model, spec["sf"]) if "sf" in spec else None
            symbols = {symbol["name"]: symbol["value"] for symbol in spec.get("symbols", ())}
            point = Point((model, name), len(blank) // 2, spec["size"], spec["type"], scale, symbols)
            points[point.key] = point
            blank += point.not_implemented
        blank[begins : begins + 4] = model.to_bytes(2) + ((len(blank) - begins) // 2 - 2).to_bytes(2)
    at = {point.offset + each: point for point in points.values() for each in range(point.size)}
    return Layout(points, at, bytes(blank + _END))


def _flattened(group: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Mapping[str, Any]]]:
    for spec in group["points"]:
        yield prefix + spec["name"], spec
    for inner in group.get("groups", ()):
        yield from _flattened(inner, f"{prefix}{inner['name']}.")


class Registers:
    """The Modbus holding registers of one simulated device, read and written by SunSpec point.

    Values are in their units here: scale factors are applied on the way in and out.
    """

    def __init__(self, layout: Layout, image: bytes | bytearray | None = None) -> None:
        self.layout, self.image = layout, bytearray(image or layout.blank)

    def copy(self) -> "Registers":
        return Registers(self.layout, self.image)

    def __getitem__(self, key: Key) -> float:
        """NaN for a point that is not implemented, or of a model that the device lacks."""
        point = self.layout.points.get(key)
        if point is None or (data := self.image[point.span]) == point.not_implemented:
            return math.nan
        raw = int.from_bytes(data, signed=point.signed)
        exponent = self[point.scale] if point.scale else 0
        return float(raw * 10**exponent if exponent >= 0 else raw / 10**-exponent)

    def __setitem__(self, key: Key, value: float | str) -> None:
        """A text is a symbol, or the content of a string. A number that does not fit reads as not implemented."""
        point = self.layout.points[key]
        if point.type == "string":
            text = str(value).encode()[: 2 * point.size].decode(errors="ignore")
            self.image[point.span] = text.encode().ljust(2 * point.size, b"\0")
            return
        raw = (
            point.symbols[value] if isinstance(value, str) else value / 10 ** (self[point.scale] if point.scale else 0)
        )
        if point.type.startswith("acc"):
            raw %= point.largest + 1
        fits = -point.largest * point.signed <= raw <= point.largest
        self.image[point.span] = (
            round(raw).to_bytes(2 * point.size, signed=point.signed) if fits else point.not_implemented
        )

    def put(self, model: int, **values: float | str) -> None:
        """Nothing happens if the device lacks the model."""
        if (model, "ID") in self.layout.points:
            for name, value in values.items():
                self[model, name] = value

    def make_room(self, model: int, scale: str, most: float, finest: int) -> None:
        """Choose the finest scale factor with which `most` fits in 15 bits. Once chosen, it only ever grows."""
        needed = math.ceil(math.log10(most / 32_767)) if most > 0 else finest
        if not self[model, scale] >= max(needed, finest):
            self.put(model, **{scale: max(needed, finest)})

    def symbol(self, key: Key) -> str | None:
        point, value = self.layout.points.get(key), self[key]
        return next((name for name, number in point.symbols.items() if number == value), None) if point else None
