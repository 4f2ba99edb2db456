"""A posted service as an OpenADR event, in the form that openleadr's templates take."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

from me.derms.views import Record
from me.phrases import printable

_MARKET = "urn:modeling-environment:services"
_MOST_INTERVALS = 60
# The schema wants a frequency and a voltage beside every power. These say nothing of the feeder.
_WATTS = {"name": "powerReal", "description": "RealPower", "unit": "W", "scale": "none"}
_ATTRIBUTES = {"power_attributes": {"hertz": 60, "voltage": 120, "ac": True}}


def text(value: object) -> str:
    """openleadr's templates put text into the XML as it is."""
    return escape(printable(str(value)))


class TimeMap(NamedTuple):
    """From simulated time to that of the events."""

    simulated: float = 0
    shown: float = 0  # the same moment
    pace: float = 1

    def __call__(self, time: float) -> datetime:
        return datetime.fromtimestamp(self.shown + (time - self.simulated) / self.pace, UTC)

    def whole_seconds(self, service: Record) -> int:
        """OpenADR has no fractions in a duration, and takes 0 for no end."""
        return max(round(float(service.ends - service.begins) / self.pace), 1)


@dataclass(frozen=True)
class Event:
    service: Record
    created: float  # this version of it
    modification: int = 0
    cancelled: bool = False

    def status(self, time: float) -> str:
        return "cancelled" if self.cancelled else "active" if time >= self.service.begins else "far"

    def payload(self, time: float, times: TimeMap) -> dict[str, Any]:
        service, status = self.service, self.status(time)
        descriptor = {
            "event_id": text(service.tag),
            "modification_number": self.modification,
            "priority": 0,
            "market_context": _MARKET,
            "created_date_time": times(self.created),
            "event_status": status,
            "vtn_comment": text(f"{service.name} ({service.type})"),
        }
        signals = _Signals(service, times, time - service.begins if status == "active" else None)
        return {
            "event_descriptor": descriptor,
            "active_period": {"dtstart": times(service.begins), "duration": _duration(times.whole_seconds(service))},
            "event_signals": signals.all(),
            "targets": [_target(service)],
            "response_required": "always",
        }


class _Signals:
    def __init__(self, service: Record, times: TimeMap, elapsed_s: float | None) -> None:
        self._service, self._times, self._elapsed_s = service, times, elapsed_s

    def all(self) -> list[dict[str, Any]]:
        service = self._service
        power_w, ramp = service.power_w, service.ramp_w_per_s

        def change_w(elapsed_s: float) -> float:
            return math.copysign(min(abs(power_w), ramp * elapsed_s) if ramp else power_w, power_w) + 0

        if band := service.get("band"):
            signals = [self._bound(band, side) for side in ("min", "max") if band[f"{side}_p_w"] is not None]
        else:
            signals = [self._signal("power", "LOAD_DISPATCH", "delta", change_w, abs(power_w) / ramp if ramp else 0)]
        if service.price:
            per_kwh = service.price / 1000  # OpenADR has no price per MWh
            price = self._signal("price", "ELECTRICITY_PRICE", "price", lambda _: per_kwh, 0)
            signals.append(price | {"measurement": None})
        return signals

    def _bound(self, band: Record, side: str) -> dict[str, Any]:
        """OpenADR has no signal for a bound on a feeder's power, and lets a name of one's own begin with x-."""
        first_w, slope = band[f"{side}_p_w"], band.slope_w_per_s
        name, changing_s = f"x-FEEDER_HEAD_{side.upper()}", math.inf if slope else 0
        return self._signal(side, name, "setpoint", lambda elapsed_s: first_w + slope * elapsed_s, changing_s)

    def _signal(
        self, signal_id: str, name: str, kind: str, value_at: Callable[[float], float], changing_s: float
    ) -> dict[str, Any]:
        """A value that changes is a staircase, each step of which has the value of its start."""
        pace, whole = self._times.pace, self._times.whole_seconds(self._service)
        steady_from = math.ceil(min(changing_s / pace, whole))
        stride = max(math.ceil(steady_from / _MOST_INTERVALS), 1)
        starts = [*range(0, steady_from, stride), *([steady_from] if steady_from < whole else [])]
        intervals = [
            {"duration": _duration(end - start), "signal_payload": float(value_at(start * pace))}
            for start, end in zip(starts, [*starts[1:], whole], strict=True)
        ]
        signal = {"signal_id": signal_id, "signal_name": name, "signal_type": kind, "intervals": intervals}
        current = None
        if self._elapsed_s is not None:
            current = float(value_at(max(start * pace for start in starts if start * pace <= self._elapsed_s)))
        return signal | {"measurement": _WATTS | _ATTRIBUTES, "current_value": current}


def _target(service: Record) -> dict[str, str]:
    if band := service.get("band"):
        return {"resource_id": f"feeder-head.{band.phase}" if band.phase else "feeder-head"}
    return {"group_id": text(service.group)}


def _duration(seconds: int) -> str:
    return f"PT{seconds}S"
