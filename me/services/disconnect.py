"""A stop of a group's DERs."""

from dataclasses import dataclass
from typing import Any

from me.services.request import Request


@dataclass(frozen=True)
class Disconnect(Request):
    """A request that each DER of a group neither draws nor feeds in any power, active or reactive."""

    about = "ders"

    def bounds(self, elapsed_s: Any) -> tuple[float, float]:
        return 0, 0

    @property
    def steady_after_s(self) -> float:
        return 0

    def describe(self) -> str:
        return "a stop of each DER"
