"""One connection to a device, through pysunspec2's client. Values are in their units, and in SunSpec's sign."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from sunspec2.modbus.client import SunSpecModbusClientDeviceTCP, SunSpecModbusClientError
from sunspec2.modbus.modbus import ModbusClientException

from me.protocols.sunspec.exchanges import registers, request_line
from me.record.messages import Kind

Log = Callable[..., None]  # `Context.log_exchange`, with the peer given

_MEASURING = (701, 103, 102, 101, 113, 112, 111)
_MOST_MODELS = 200  # a list with no end is given up on
_SCALES = range(-10, 11)


class Unreachable(Exception):
    """The error raised when a device gives no usable answer. Another try may get one."""


class Unsuitable(Exception):
    """The error raised when a device answers, but cannot do what the scenario asks."""


class Rejected(Unreachable):
    """The error raised when a device answers with a Modbus exception."""


class Measured(NamedTuple):
    """A real device's P and Q, positive when fed in, and its state of charge."""

    fed_w: float
    fed_var: float  # NaN if the device has none, as is the next
    soc: float


class _Modbus(SunSpecModbusClientDeviceTCP):  # type: ignore[misc]
    """A Modbus TCP connection that refuses all further requests once an answer has been lost.

    pysunspec2 numbers no request, so after a time-out a late answer would pass for that to the next one.
    """

    lost: str | None = None
    log: Log

    def read(self, *arguments: Any) -> bytes:
        data = self._ask(request_line("read", *arguments[:2]), b"", super().read, *arguments)
        if len(data) != 2 * arguments[1]:
            self.lost = "its answer has the wrong length"
            raise Unreachable(self.lost)
        return data

    def write(self, address: int, data: bytes) -> None:
        self._ask(request_line("write", address, len(data) // 2), data, super().write, address, data)

    def _ask(self, line: str, sent: bytes, call: Any, *arguments: Any) -> bytes:
        def log(answer: str, kind: Kind, got: bytes = b"") -> None:
            bodies = {"request_body": registers(sent), "answer_body": registers(got)}
            self.log(f"{line} unit {self.slave_id}", answer, kind=kind, **bodies)

        if self.lost:
            raise Unreachable(self.lost)
        try:
            got = bytes(call(*arguments) or b"")
        except ModbusClientException as error:
            log(str(error), "refused")
            raise Rejected(f"it answered with {error}") from None
        except Exception as error:
            self.lost = "it did not answer in time" if "timed out" in str(error) else "the connection was lost"
            log(f"none: {self.lost}", "unanswered")
            raise Unreachable(self.lost) from None
        log("ok", "write" if sent else "poll", got)
        return got


class Client:
    """A SunSpec Modbus client of one real device, which reads and writes its points by model and name."""

    def __init__(self, host: str, port: int, unit: int, timeout_s: float, log: Log) -> None:
        self._modbus = _Modbus(unit, host, port, timeout_s)
        self._modbus.log = log

    def open(self) -> None:
        modbus, models = self._modbus, itertools.count()
        try:
            modbus.connect()
        except Exception as error:
            cause = f"it cannot be reached ({str(error).rpartition('] ')[2].rpartition(': ')[2]})"
            modbus.log("connect", f"none: {cause}", kind="unanswered")
            raise Unreachable(cause) from None
        try:
            modbus.scan(progress=lambda _: next(models) < _MOST_MODELS, connect=False, full_model_read=False)
        except SunSpecModbusClientError:
            raise Unreachable(modbus.lost or "it has no SunSpec registers at 40000, 0 or 50000 of that unit") from None
        if modbus.lost:
            raise Unreachable(modbus.lost)
        self.refresh(1, 702, 120, 121)
        self.identity = tuple(getattr(self._point(1, name), "value", None) for name in ("Mn", "Md", "SN"))
        self._measuring = [model for model in _MEASURING if self.has(model)]
        if not self._measuring:
            raise Unsuitable("it has none of the models 701, 101 to 103 and 111 to 113, in which ME reads the power")

    def close(self) -> None:
        self._modbus.close()

    def has(self, model: int) -> bool:
        return model in self._modbus.models

    def refresh(self, *models: int) -> None:
        """Whole, so that each value comes with its scale factor, which older devices keep changing."""
        for model in filter(self.has, models):
            self._modbus.models[model][0].read()

    def measure(self) -> Measured:
        for model in self._measuring:
            self.refresh(model)
            if math.isfinite(fed_w := self.value(model, "W")):
                self.refresh(713, 124)
                fed_var = self.first((model, "Var"), (model, "VAr"))
                return Measured(fed_w, fed_var, self.first((713, "SoC"), (124, "ChaState")) / 100)
        raise Unreachable('its power, or the scale factor of it, reads "not implemented"')

    def raw(self, model: int, name: str) -> float:
        """As last read. NaN for a point that is absent or not implemented."""
        value = getattr(self._point(model, name), "value", None)
        return math.nan if value is None else value

    def step(self, model: int, name: str) -> float:
        """What 1 in the point's register stands for. The library takes a missing scale factor for 1; this does not."""
        scale = getattr(self._point(model, name), "sf", None)
        exponent = self.raw(model, scale) if isinstance(scale, str) else scale or 0
        return 10.0**exponent if exponent in _SCALES else math.nan

    def value(self, model: int, name: str) -> float:
        return round(self.raw(model, name) * self.step(model, name), 10)

    def first(self, *points: tuple[int, str]) -> float:
        """The first of these that is implemented."""
        return next(filter(math.isfinite, itertools.starmap(self.value, points)), math.nan)

    def raw_range(self, model: int, name: str) -> tuple[int, int]:
        """Without the value that says "not implemented"."""
        point = self._point(model, name)
        half = 1 << 16 * point.len - 1
        return (1 - half, half - 1) if point.pdef["type"].startswith("int") else (0, 2 * half - 2)

    def write(self, model: int, name: str, raw: float) -> None:
        point = self._point(model, name)
        point.value = int(raw)
        try:
            point.write()
        except Rejected as error:
            raise Rejected(f"{name} = {int(raw)} was written to model {model}, and {error}") from None

    def _point(self, model: int, name: str) -> Any:
        return self._modbus.models[model][0].points.get(name) if self.has(model) else None
