"""A posted service as an OpenADR event, in the form that openleadr's templates take."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any
from xml.sax.saxutils import escape

from me.derms.views import ServiceView
from me.model.customers import PREFIX
from me.phrases import printable
from me.protocols.clock import TimeMap
from me.services.band import Band
from me.services.flow_limit import FlowLimit
from me.services.generation_limit import GenerationLimit
from me.services.meter_limit import MeterLimit
from me.services.other import Other
from me.services.power_change import PowerChange
from me.services.volt_var import VoltVar

_MARKET = "urn:modeling-environment:services"
_MOST_INTERVALS = 60
_NO_BOUND = 1e18  # in an interval in which a bound is lifted
# The schema wants a frequency and a voltage beside every power. These say nothing of the feeder.
_UNITS = {
    "p_w": {"name": "powerReal", "description": "RealPower", "unit": "W", "scale": "none"},
    "q_var": {"name": "powerReactive", "description": "ReactivePower", "unit": "VAR", "scale": "none"},
}
_ATTRIBUTES = {"power_attributes": {"hertz": 60, "voltage": 120, "ac": True}}


def text(value: object) -> str:
    """openleadr's templates put text into the XML as it is."""
    return escape(printable(str(value)))


def whole_seconds(service: ServiceView, times: TimeMap) -> int:
    """OpenADR has no fractions in a duration, and takes 0 for no end."""
    return max(round(float(service.ends - service.begins) / times.pace), 1)


@dataclass(frozen=True)
class Event:
    """One version of a service's event."""

    service: ServiceView
    created: float  # this version of it
    modification: int = 0
    cancelled: bool = False

    def shows(self, service: ServiceView) -> bool:
        """The requests are compared too, since a user's kind can change its bounds and keep its keys."""
        return not self.cancelled and self.service == service and self.service.request == service.request

    def status(self, time: float) -> str:
        return "cancelled" if self.cancelled else "active" if time >= self.service.begins else "far"

    def payload(self, time: float, times: TimeMap) -> dict[str, Any]:
        service, status = self.service, self.status(time)
        descriptor = {
            "event_id": text(service.tag),
            "modification_number": self.modification,
            "priority": 0,
            "market_context": _MARKET,
            "created_date_time": datetime.fromtimestamp(times(self.created), UTC),
            "event_status": status,
            "vtn_comment": text(f"{service.name} ({service.type})"),
        }
        begins = datetime.fromtimestamp(times(service.begins), UTC)
        signals = _Signals(service, times, time - service.begins if status == "active" else None)
        return {
            "event_descriptor": descriptor,
            "active_period": {"dtstart": begins, "duration": _duration(whole_seconds(service, times))},
            "event_signals": signals.all(),
            "targets": [_target(service)],
            "response_required": "always",
        }


class _Signals:
    """The signals of an event, which come from the bounds of its request."""

    def __init__(self, service: ServiceView, times: TimeMap, elapsed_s: float | None) -> None:
        self._service, self._times, self._elapsed_s = service, times, elapsed_s

    def all(self) -> list[dict[str, Any]]:
        service, request = self._service, self._service.request
        if isinstance(request, Other) and (value := request.power) is not None:
            signals = [self._level("other", "x-OTHER", value)]
        elif isinstance(request, PowerChange | Other):
            signals = [self._signal("power", "LOAD_DISPATCH", "delta", self._change_w)]
        elif isinstance(request, GenerationLimit):
            signals = [self._level("share", "x-GENERATION_LIMIT", request.share)]
        elif isinstance(request, VoltVar):
            signals = [
                self._level(f"{name}{n}", f"x-VOLT_VAR_{name.upper()}", value)
                for n, point in enumerate(request.curve, 1)
                for name, value in zip("vq", point, strict=True)
            ]
        elif isinstance(request, MeterLimit):
            rest = {"limit": _NO_BOUND if request.limit_w is None else request.limit_w}
            limits_w = rest | {text(PREFIX + name): limit_w for name, limit_w in (request.limits_w or {}).items()}
            signals = [self._level(name, f"x-{request.kind.upper()}", w, True) for name, w in limits_w.items()]
        else:
            signals = [signal for side in range(2) for signal in self._bound(side)]
        if service.price:
            per_kwh = service.price / 1000  # OpenADR has no price per MWh
            price = self._signal("price", "ELECTRICITY_PRICE", "price", lambda _: per_kwh, moves=False)
            signals.append(price | {"measurement": None})
        return signals

    def _level(self, signal_id: str, name: str, value: float, has_unit: bool = False) -> dict[str, Any]:
        signal = self._signal(signal_id, name, "level", lambda _: value)
        return signal if has_unit else signal | {"measurement": None}

    def _change_w(self, elapsed_s: float) -> float:
        return float(self._service.request.bounds(elapsed_s)[0]) if self._service.power_w else 0

    def _bound(self, side: int) -> list[dict[str, Any]]:
        """OpenADR has no signal for a bound, and lets a name of one's own begin with x-."""
        request, word = self._service.request, ("min", "max")[side]
        subject = (
            "FEEDER_HEAD" if isinstance(request, Band) else re.sub(r"\W", "_", request.kind.upper(), flags=re.ASCII)
        )
        kind = "delta" if request.is_change else "setpoint"
        signal = self._signal(
            word, f"x-{subject}_{word.upper()}", kind, lambda elapsed_s: request.bounds(elapsed_s)[side]
        )
        return [signal] if any(abs(each["signal_payload"]) < _NO_BOUND for each in signal["intervals"]) else []

    def _signal(
        self, signal_id: str, name: str, kind: str, value_at: Callable[[float], float], moves: bool = True
    ) -> dict[str, Any]:
        """A value that changes is a staircase, each step of which has the value of its start."""
        request = self._service.request
        changing_s = request.steady_after_s if moves else 0

        def payload(start: int) -> float:
            return float(min(max(value_at(start * pace), -_NO_BOUND), _NO_BOUND)) + 0

        pace, whole = self._times.pace, whole_seconds(self._service, self._times)
        steady_from = math.ceil(min(changing_s / pace, whole))
        stride = max(math.ceil(steady_from / _MOST_INTERVALS), 1)
        starts = [*range(0, steady_from, stride), *([steady_from] if steady_from < whole else [])]
        intervals = [
            {"duration": _duration(end - start), "signal_payload": payload(start)}
            for start, end in zip(starts, [*starts[1:], whole], strict=True)
        ]
        signal = {"signal_id": signal_id, "signal_name": name, "signal_type": kind, "intervals": intervals}
        current = None
        if self._elapsed_s is not None:
            current = payload(max(start for start in starts if start * pace <= self._elapsed_s))
        return signal | {"measurement": _UNITS[request.quantity] | _ATTRIBUTES, "current_value": current}


def _target(service: ServiceView) -> dict[str, str]:
    if (request := service.request).about == "feeder_head":
        phase = request.phase if isinstance(request, Band) else None
        return {"resource_id": f"feeder-head.{phase}" if phase else "feeder-head"}
    if isinstance(request, FlowLimit):
        return {"resource_id": text(request.element or "feeder-head")}
    return {"group_id": text(service.group)} if service.group else {"resource_id": "feeder"}


def _duration(seconds: int) -> str:
    return f"PT{seconds}S"
