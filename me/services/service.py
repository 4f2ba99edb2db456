"""A service, from its posting to its record in the run folder."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import groupby
from math import inf
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Floats
from me.clock import UNIX_TIME_ABOVE
from me.model.locations import group_name
from me.phrases import watts
from me.services import KINDS
from me.services.band import Band
from me.services.flow_limit import FlowLimit
from me.services.other import Other
from me.services.power_change import PowerChange, Signal
from me.services.request import Request
from me.services.tabulated import Tabulated

LEAD_S = 10.0  # by which a DERMS may begin before a window
ANOTHER_SERVICE = "Cancel the service, and add another."  # the hint for what no change can do


class Amendment(NamedTuple):
    """A change or a cancellation that a schedule holds for a service."""

    time: float
    form: "GOPostedService | None"  # the whole service from then on; None cancels it
    place: str  # where the input has it


class Version(NamedTuple):
    """One form of a service, and the steps between which it was the posted one."""

    service: "GOPostedService"  # as it was posted then, so its `posted_at` is `since`
    since: float
    until: float


@dataclass(frozen=True)
class GOPostedService:
    """A request of the grid operator, with its window. The fields are named as in the XML, less its `service_`."""

    tag: str  # service1: unlike the name, no two services share it
    name: str
    type: str
    group_id: str
    request: Request
    start_time: float  # when it is to be posted
    interval_start: float = 0
    interval_duration: float = 0
    price: float = 0
    extras: tuple[bytes, ...] = ()  # other elements, such as CurveData, as XML
    origin: str = "schedule"  # or rule, or signal
    posted_at: float = 0  # the step at which it was first posted
    amendments: tuple[Amendment, ...] = ()  # in order. Only a schedule has them, since a DERMS must not know them yet.
    history: tuple["GOPostedService", ...] = ()  # each posted form, once it has been changed or cancelled
    cancelled_at: float | None = None  # the step
    not_before: float = 0  # no earlier step was in the window of any form
    place: str = field(default="", compare=False)  # where the input has it

    @cached_property
    def group(self) -> str:
        """The group's name in the topology."""
        return group_name(self.group_id)

    @cached_property
    def begins(self) -> float:
        return self.moment(self.interval_start)

    def moment(self, time_or_offset: float) -> float:
        """A time, or seconds after `start_time`. Rounded as the clock's times are, so that it can fall on a step."""
        return round(time_or_offset + self.start_time * (time_or_offset <= UNIX_TIME_ABOVE), 6)

    @cached_property
    def ends(self) -> float | None:
        """When it really ends, which a cancellation brings forward. None is the end of the run."""
        if not self.history:
            return round(self.begins + self.interval_duration, 6) if self.interval_duration else None
        if not self.windows:
            return self.history[-1].ends if self.cancelled_at is None else self.cancelled_at
        return None if (ends := self.windows[-1].until) == inf else ends

    @property
    def opens(self) -> float:
        """The first moment at which a DERMS could both know of it and be due. With none, `ends` or later."""
        if not self.history:
            return max(self.begins, self.posted_at)
        return self.windows[0].since if self.windows else max(self.history[-1].opens, self.not_before)

    @property
    def withdrawn(self) -> bool:
        """Whether it was cancelled before it ever opened."""
        return self.cancelled_at is not None and not self.windows

    @property
    def versions(self) -> list[Version]:
        """Each form that was posted. No later change or cancellation cuts a form's own window."""
        forms = self.history or (self,)
        untils = [*(form.posted_at for form in forms[1:]), inf if self.cancelled_at is None else self.cancelled_at]
        return [Version(form, form.posted_at, until) for form, until in zip(forms, untils, strict=True)]

    @cached_property
    def windows(self) -> list[Version]:
        """The versions that were ever in force, each with the times between which it was both posted and due."""
        cut = (
            Version(form, max(form.opens, self.not_before), min(form.ends or inf, until))
            for form, _, until in self.versions
        )
        return [window for window in cut if window.since < window.until]

    def amended(self, form: "GOPostedService | None", time: float, step_before: float) -> "GOPostedService":
        """The service once the step at `time` has changed it to `form`, or with None has cancelled it."""
        history = self.history or (self,)
        # A window that opened since the step before has not asked anything of a step yet.
        not_before = time if step_before < self.opens else self.not_before
        if form is None:
            return replace(self, history=history, cancelled_at=time, not_before=not_before)
        history = (*(each for each in history if each.posted_at < time), replace(form, posted_at=time))
        return replace(form, posted_at=self.posted_at, history=history, not_before=not_before)

    @property
    def subject(self) -> str:
        if isinstance(self.request, FlowLimit):
            return self.request.element or "the feeder head"
        return "the feeder head" if self.request.about == "feeder_head" else self.group or "the whole feeder"

    @property
    def is_signal(self) -> bool:
        return isinstance(self.request, Signal)

    @cached_property
    def power_w(self) -> float:
        """The change of power that it asks for in the end; 0 for a kind that asks for none."""
        return self.request.power_w if isinstance(self.request, PowerChange) else 0

    @property
    def ramp_w_per_s(self) -> float:
        return abs(self.request.ramp_w_per_s) if isinstance(self.request, PowerChange | Other) else 0

    @property
    def asks_nothing(self) -> bool:
        """Whether it only passes on its other fields, as most of the original's services do."""
        if self.history:
            return all(form.asks_nothing for form in self.history)
        if isinstance(self.request, Other):
            return self.request.power is None
        return isinstance(self.request, PowerChange) and not (self.is_signal or self.power_w)

    def describe_forms(self) -> str:
        """What it asked for, in turn: "-20 kW and then -30 kW"."""
        forms = (form for form, _, _ in self.versions)
        asked = (watts(f.power_w) if isinstance(f.request, PowerChange) else f.request.describe() for f in forms)
        return " and then ".join(phrase for phrase, _ in groupby(asked))

    def requested_w(self, time: float) -> float:
        """The change of power that is asked for at a time, ramp included."""
        if self.history:
            for form, since, until in reversed(self.windows):
                if time >= since:
                    return form.requested_w(time) if time < until else 0.0
            return 0.0
        if not self.power_w or time < self.begins or time >= (self.ends or np.inf):
            return 0.0
        return float(self.request.bounds(time - self.begins)[0])

    def bounds_at(self, times: Floats) -> Floats:
        """A row of low bounds and a row of high ones. They are infinite outside its `windows`."""
        bounds = np.full((2, len(times)), [[-np.inf], [np.inf]])
        for form, since, until in self.windows:
            window = slice(*np.searchsorted(times, [since, until]))
            bounds[0, window], bounds[1, window] = form.request.bounds(times[window] - form.begins)
        return bounds

    def to_json(self) -> dict[str, Any]:
        """Its entry in services.json, which does not change with a signal's value."""
        request = self.request
        data = {name: getattr(self, name) for name in ("tag", "name", "group", "posted_at", "begins", "ends")}
        data |= {"power_w": None if self.is_signal else self.power_w, "ramp_w_per_s": self.ramp_w_per_s}
        data |= {"origin": self.origin, "band": request.keys() if isinstance(request, Band) else None}
        data |= {"type": self.type, "price": self.price, "kind": request.kind}
        data["request"] = {} if self.is_signal else request.keys()
        if isinstance(request, Tabulated):
            data["bounds"] = {name: value for name, value in vars(request).items() if name not in ("kind", "given")}
        if self.history:
            data |= {"opens": self.opens, "cancelled_at": self.cancelled_at}
            data["versions"] = [form.to_json() for form in self.history]
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> "GOPostedService":
        if "versions" in data:
            history = tuple(map(cls.from_json, data["versions"]))
            times = {"posted_at": data["posted_at"], "cancelled_at": data["cancelled_at"], "not_before": data["opens"]}
            return replace(history[-1], history=history, **times)
        if "bounds" in data:
            request: Request = Tabulated(kind=data["kind"], given=data["request"], **data["bounds"])
        else:
            request = KINDS[data["kind"]](**data["request"])
        duration_s = 0 if data["ends"] is None else round(data["ends"] - data["begins"], 6)
        window = {"start_time": data["begins"], "interval_duration": duration_s}
        same = {key: data[key] for key in ("tag", "name", "type", "price", "origin", "posted_at")}
        return cls(group_id=data["group"], request=request, **window, **same)


Service = GOPostedService  # Keene (2022) has the long name


def group_id(group: str) -> str:
    """1 for group-1, as in the original's files, and any other name as it is."""
    number = group.removeprefix("group-")
    return number if number.isascii() and number.isdigit() and not number.startswith("0") else group
