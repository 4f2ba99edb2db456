"""The scenario's `grid_operator.services`: a schedule with no XML."""

import re
from collections.abc import Callable
from typing import Annotated

import numpy as np
from pydantic import Field

from me.clock import Clock
from me.errors import InputError
from me.files.parts import Family, Part, blame
from me.files.settings import Duration, Moment, PositiveDuration, Settings
from me.model.locations import Groups, require_group
from me.phrases import quote
from me.services import KINDS, NAMED_KINDS
from me.services.request import Request
from me.services.service import Service, group_id
from me.services.service_xml import FIELDS
from me.services.tabulated import Tabulated

# The names under which the XML and an observation give every service, and which so cannot be keys of one kind.
_TAKEN = {*FIELDS, "tag", "kind", "ends", "power_w", "ramp_w_per_s", "band", "request"}


class ServiceKeys(Settings):
    """The keys of a listed service that do not depend on its kind."""

    name: Annotated[str, Field(min_length=1)] | None = None
    group: str | None = None
    begins: Moment = 0.0
    duration: PositiveDuration | None = None  # left out, until the run ends
    notice: Duration = 0.0  # by which it is posted before it begins
    price: float = 0.0


REQUESTS: Family[Request] = Family(
    Request, {cls.kind: f"{cls.__module__}:{cls.__name__}" for cls in NAMED_KINDS}, shared=ServiceKeys
)


def listed_service(part: Part[Request], new_tag: Callable[[], str], clock: Clock, groups: Groups | None) -> Service:
    keys: ServiceKeys = part.shared
    request, begins = part.instance, clock.moment(keys.begins)
    ends = min(clock.end_time, begins + (keys.duration or np.inf))
    elapsed_s = _steps_between(clock, begins, ends) - begins
    if not len(elapsed_s):
        cause = clock.miss(begins, begins + (keys.duration or 0)) or "its window lies between two steps."
        raise InputError(f"{part.place}: the service asks nothing of any step, since {cause} Move or lengthen it.")
    if part.is_users:
        request = _tabulated(part, np.round(elapsed_s, 6))
    if (request.about == "group") != (keys.group is not None):
        cause = "needs a group. Add one" if keys.group is None else "is for the feeder head. Remove its group"
        raise InputError(f"{part.place}: a service of the type {part.name} {cause}.")
    group = "" if keys.group is None or groups is None else group_id(require_group(keys.group, groups, part.place))
    posted = min(max(round(begins - keys.notice, 6), clock.start_time), begins)
    window, tag = (posted, round(begins - posted, 6), keys.duration or 0), new_tag()
    return Service(tag, keys.name or tag, str(part.instance.service_type), group, request, *window, keys.price)


def _steps_between(clock: Clock, begins: float, ends: float) -> np.ndarray:
    first, last = (max(clock.steps_in(float(time - clock.start_time)), 0) for time in (begins, ends))
    return np.round(clock.start_time + np.arange(first, last) * clock.timestep_s, 6)


def _tabulated(part: Part[Request], elapsed_s: np.ndarray) -> Tabulated:
    who = f"{part.place}: {part.name}"
    if part.instance.kind in KINDS:
        raise InputError(f"{who} has the kind {quote(part.instance.kind)}, which is one of ME's own. Give it another.")
    with blame(who):
        for key in part.instance.keys():  # noqa: SIM118 - a request is no mapping
            if key in _TAKEN | ServiceKeys.model_fields.keys() or not re.fullmatch(r"[A-Za-z]\w*", key, re.ASCII):
                raise InputError(f"{who} has the key {quote(key)}, a name that ME cannot post. Rename it.")
        return Tabulated.of(part.instance, elapsed_s, who)
