"""The scenario's `grid_operator.services`: a schedule with no XML."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from me.arrays import Floats
from me.clock import UNIX_TIME_ABOVE, Clock
from me.errors import InputError
from me.files.parts import Part, blame
from me.grid_operator.service_keys import AMENDING, Listing, ServiceKeys
from me.model.locations import Groups, require_group
from me.phrases import quote
from me.services import KINDS
from me.services.request import Request
from me.services.service import ANOTHER_SERVICE, Amendment, Service, group_id
from me.services.tabulated import Tabulated
from me.services.xml_fields import FIELDS

# The names under which the XML and an observation give every service, and which so cannot be keys of one kind.
_TAKEN = {*FIELDS, "tag", "kind", "ends", "power_w", "ramp_w_per_s", "band", "request"}
_TAKEN |= ServiceKeys.model_fields.keys() - AMENDING


def listed_service(part: Part[Request], new_tag: Callable[[], str], clock: Clock, groups: Groups | None) -> Service:
    listing: Listing = part.shared
    keys, begins = listing.keys, clock.moment(listing.keys.begins)
    if not any(len(_elapsed_s(each, clock)) for each in (keys, *(change.shared for change in listing.changed))):
        cause = clock.miss(begins, begins + (keys.duration or 0)) or "its window lies between two steps."
        raise InputError(f"{part.place}: the service asks nothing of any step, since {cause} Move or lengthen it.")
    request = _request(part, keys, clock)
    if request.needs_group if keys.group is None else request.about == "feeder_head":
        cause = "needs a group. Add one" if keys.group is None else "is for the feeder head. Remove its group"
        raise InputError(f"{part.place}: a service of the type {part.name} {cause}.")
    group = "" if keys.group is None or groups is None else group_id(require_group(keys.group, groups, part.place))
    posted = min(max(round(begins - keys.notice, 6), clock.start_time), begins)
    window, tag = (posted, round(begins - posted, 6), keys.duration or 0), new_tag()
    service = Service(tag, keys.name or tag, str(part.instance.service_type), group, request, *window, keys.price)
    amendments = [
        Amendment(clock.moment(change.time), _changed(service, changed, clock), changed.place)
        for change, changed in zip(keys.changes, listing.changed, strict=True)
    ]
    if keys.cancelled is not None:
        amendments.append(Amendment(clock.moment(keys.cancelled), None, listing.cancelled_place))
    return replace(service, amendments=tuple(amendments), place=part.place)


def _changed(service: Service, part: Part[Request], clock: Clock) -> Service:
    keys: ServiceKeys = part.shared
    request, begins = _request(part, keys, clock), clock.moment(keys.begins)
    for name in ("kind", "about", "quantity", "is_change"):
        if getattr(request, name) != getattr(service.request, name):
            raise InputError(f"{part.place}: this change gives {part.name} another `{name}`. {ANOTHER_SERVICE}")
    wait_s = round(begins - service.start_time, 6)
    start = wait_s if wait_s <= UNIX_TIME_ABOVE else begins
    return replace(
        service, request=request, interval_start=start, interval_duration=keys.duration or 0, price=keys.price
    )


def _request(part: Part[Request], keys: ServiceKeys, clock: Clock) -> Request:
    if not part.is_users:
        return part.instance
    elapsed_s = _elapsed_s(keys, clock)
    return _tabulated(part, elapsed_s if len(elapsed_s) else np.zeros(1))  # a form with no step is posted all the same


def _elapsed_s(keys: ServiceKeys, clock: Clock) -> Floats:
    """At each step of the window."""
    begins = clock.moment(keys.begins)
    ends = min(clock.end_time, begins + (keys.duration or np.inf))
    first, last = (max(clock.steps_in(float(time - clock.start_time)), 0) for time in (begins, ends))
    times: Floats = np.round(clock.start_time + np.arange(first, last) * clock.timestep_s, 6)
    return np.round(times - begins, 6)


def _tabulated(part: Part[Request], elapsed_s: Floats) -> Tabulated:
    who = f"{part.place}: {part.name}"
    if part.instance.kind in KINDS:
        raise InputError(f"{who} has the kind {quote(part.instance.kind)}, which is one of ME's own. Give it another.")
    with blame(who):
        for key in part.instance.keys():  # noqa: SIM118 - a request is no mapping
            if key in _TAKEN or not re.fullmatch(r"[A-Za-z]\w*", key, re.ASCII):
                raise InputError(f"{who} has the key {quote(key)}, a name that ME cannot post. Rename it.")
        return Tabulated.of(part.instance, elapsed_s, who)
