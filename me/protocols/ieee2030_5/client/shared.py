"""What all clients of a run share."""

from dataclasses import dataclass
from typing import Any

from me.protocols.clock import ProtocolClock
from me.protocols.ieee2030_5.client.telemetry import Telemetry
from me.protocols.protocol import ProtocolContext

_DEFAULT_RATE_S = 900  # the standard's, where a server gives none


@dataclass(frozen=True)
class Shared:
    """The run, and the scenario's keys."""

    context: ProtocolContext
    clock: ProtocolClock
    telemetry: Telemetry
    pen: int
    pin: int | None
    longest_poll_s: float | None
    longest_post_s: float | None
    csip_aus: bool | None  # None is as the server shows
    fed_is_forward: bool
    after_silence_s: float | None
    reservation_window_s: float | None  # None if heaters do not ask

    def poll_s(self, given: Any) -> float:
        return _rate_s(given, self.longest_poll_s)

    def post_s(self, given: Any) -> float:
        return _rate_s(given, self.longest_post_s)


def _rate_s(given: int | None, longest_s: float | None) -> float:
    rate_s = _DEFAULT_RATE_S if given is None else max(given, 1)
    return min(rate_s, longest_s or rate_s)
