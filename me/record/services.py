"""`services.json`: what was posted, for checks and the report."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from me.record.folder import SERVICES, write_json


@dataclass(frozen=True)
class Band:
    """Bounds on the power that the feeder head draws, as they are when the window opens. None is no bound."""

    phase: str | None  # None is each phase
    min_p_w: float | None
    max_p_w: float | None
    slope_w_per_s: float = 0  # at which both move


@dataclass(frozen=True)
class Service:
    tag: str
    name: str
    group: str
    posted_at: float
    begins: float
    ends: float | None  # None is the end of the run
    power_w: float | None  # None for a signal, whose values are in the groups table
    ramp_w_per_s: float
    origin: str  # schedule, signal or rule
    band: Band | None = None

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "Service":
        fields: dict[str, Any] = data | {"band": Band(**data["band"]) if data.get("band") else None}
        return cls(**fields)

    @property
    def opens(self) -> float:
        """The first moment at which a DERMS could both know of it and be due."""
        return max(self.begins, self.posted_at)


def write_services(folder: Path, services: Sequence[Service]) -> None:
    write_json(folder / SERVICES, {"services": [asdict(service) for service in services]}, indent=2)
