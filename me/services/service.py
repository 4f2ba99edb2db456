"""A request for a grid service."""

import math
from dataclasses import dataclass

from me.clock import UNIX_TIME_ABOVE
from me.model.locations import group_name
from me.record.services import Band

BAND_TYPE = "Feeder Head Band"


@dataclass(frozen=True)
class GOPostedService:
    """The fields have the names that they have in the XML."""

    tag: str  # service1: unlike the name, no two services share it
    service_name: str
    service_type: str
    group_id: str
    start_time: float  # when it is posted
    interval_start: float = 0
    interval_duration: float = 0
    power: float = 0  # W, the change asked of the group
    ramp: float = 0  # W/s
    price: float = 0
    extras: tuple[bytes, ...] = ()  # other elements, such as CurveData, as XML
    origin: str = "schedule"  # or rule, or signal: the power of a signal's service keeps changing
    posted_at: float = 0  # the step at which it was
    band: Band | None = None  # of a service of BAND_TYPE, which is for no group and asks for no change

    @property
    def group(self) -> str:
        """The group's name in the topology."""
        return group_name(self.group_id)

    @property
    def begins(self) -> float:
        return self.interval_start if self.interval_start > UNIX_TIME_ABOVE else self.start_time + self.interval_start

    @property
    def ends(self) -> float | None:
        """None is the end of the run."""
        return self.begins + self.interval_duration if self.interval_duration else None

    def requested_w(self, time: float) -> float:
        """The change that is asked for at a time, ramp included."""
        if time < self.begins or (self.ends is not None and time >= self.ends):
            return 0.0
        reached_w = abs(self.ramp) * (time - self.begins) if self.ramp else math.inf
        return math.copysign(min(abs(self.power), reached_w), self.power)
