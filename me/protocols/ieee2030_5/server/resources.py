"""What each address of the server shows to one client."""

import re
import sys
from collections.abc import Callable, Sequence
from datetime import datetime, timedelta, tzinfo
from typing import Any, NamedTuple, TypeVar

from py20305.models import csipaus
from py20305.models.sep import sep
from pydantic import BaseModel

from me.protocols.ieee2030_5.codes import RESPOND_TO_PROGRESS, RESPOND_TO_RECEIPT, Status
from me.protocols.ieee2030_5.identity import sfdi_of
from me.protocols.ieee2030_5.messages import Fields, extension, name_of
from me.protocols.ieee2030_5.modes import Curve, Modes, base_of, curve_fields
from me.protocols.ieee2030_5.server.directory import (
    Assignment,
    Control,
    Directory,
    EndDevice,
    Mirror,
    Program,
    Subscription,
)

T = TypeVar("T")

REPORTS: dict[str, type[BaseModel]] = {
    "dercap": sep.Dercapability,
    "derg": sep.Dersettings,
    "ders": sep.Derstatus,
    "dera": sep.Deravailability,
}
SUBSCRIBABLE = {"subscribable": 1}  # with no conditions
_UNCOORDINATED, _FROM_A_SOURCE = 7, 4  # the quality of time


class NotFound(Exception):
    """There is no such resource, or it is another client's."""


class Page(NamedTuple):
    """The part of a list that a query asks for."""

    start: int = 0
    limit: int = 1
    after: int | None = None  # a time, for a list that is ordered by one


class Resource(NamedTuple):
    """A message that is not yet written."""

    model: type[BaseModel]
    fields: Fields
    controls: Sequence[Control] = ()  # that it shows


def parts_of(path: str) -> list[Any]:
    return [int(part) if re.fullmatch("[0-9]{1,9}", part) else part for part in path.split("/")[1:]]


class Resources:
    """The server as one client sees it. The caller holds the directory's lock."""

    def __init__(self, directory: Directory, client: str, zone: tzinfo) -> None:
        self._directory, self._client, self._zone, self._now = directory, client, zone, directory.now()

    def device(self, number: int) -> EndDevice:
        device = self._directory.devices.get(number)
        if device is None or self._client not in (device.lfdi, device.aggregator):
            raise NotFound
        return device

    def mirror(self, number: int) -> Mirror:
        if number not in self._directory.mirrors:
            raise NotFound
        self.device(self._directory.mirrors[number].device.number)
        return self._directory.mirrors[number]

    def get(self, path: str, page: Page) -> Resource | bytes:
        """Bytes are what the client itself has put there."""
        directory = self._directory
        match parts_of(path):
            case ["dcap"]:
                return Resource(sep.DeviceCapability, self._capability())
            case ["tm"]:
                return Resource(sep.Time, self._time())
            case ["edev"]:
                devices = directory.seen_by(self._client)[::-1]
                return self._list(sep.EndDeviceList, "end_device", path, devices, self._end_device, page, SUBSCRIBABLE)
            case ["edev", int(number), *rest]:
                return self._of_device(self.device(number), rest, path, page)
            case ["mup"]:
                return self._list(
                    sep.MirrorUsagePointList, "mirror_usage_point", path, self._mirrors(), self._mirror, page
                )
            case ["mup", int(number)]:
                return Resource(sep.MirrorUsagePoint, self._mirror(self.mirror(number)))
        raise NotFound

    def state_of(self, path: str) -> Fields:
        """The whole of a resource that can be subscribed to, by which a change of it is seen."""
        resource = self.get(path, Page(limit=sys.maxsize))
        assert isinstance(resource, Resource)
        return dict(_without_counts(resource.fields))

    def _of_device(self, device: EndDevice, parts: list[Any], path: str, page: Page) -> Resource | bytes:
        assignments, directory = device.premises.assignments, self._directory
        match parts:
            case []:
                return Resource(sep.EndDevice, self._end_device(device))
            case ["rg"]:
                fields = {"href": path, "date_time_registered": device.registered, "p_in": directory.pin}
                return Resource(sep.Registration, fields | {"poll_rate": directory.poll_s("Registration")})
            case ["cp"] if device.connection_point is not None:
                return Resource(csipaus.ConnectionPoint, {"href": path, "connection_point_id": device.connection_point})
            case ["der"]:
                return self._list(sep.Derlist, "der", path, [device], _der, page)
            case ["der", 1]:
                return Resource(sep.Der, _der(device))
            case ["der", 1, str(report)] if report in device.reports:
                return device.reports[report]
            case ["rsp", int(number)] if number in device.responses:
                return device.responses[number]
            case ["sub"] if device.lfdi == self._client:
                subscriptions = list(device.subscriptions.values())
                model: type[BaseModel] = sep.SubscriptionList
                return self._list(model, "subscription", path, subscriptions, lambda s: _subscription(device, s), page)
            case ["sub", int(number)] if device.lfdi == self._client and number in device.subscriptions:
                return Resource(sep.Subscription, _subscription(device, device.subscriptions[number]))
            case ["fsa"]:
                model, name = sep.FunctionSetAssignmentsList, "function_set_assignments"
                return self._list(model, name, path, assignments, lambda a: _assignment(device, a), page, SUBSCRIBABLE)
            case ["fsa", int(place)] if place < len(assignments):
                return Resource(sep.FunctionSetAssignments, _assignment(device, assignments[place]))
            case ["fsa", int(place), "derp"] if place < len(assignments):
                programs = sorted(
                    assignments[place].programs, key=lambda each: (-each.primacy, each.mrid), reverse=True
                )
                item = lambda program: self._program(device, program)  # noqa: E731
                return self._list(sep.DerprogramList, "derprogram", path, programs, item, page, SUBSCRIBABLE)
            case ["derp", str(name), *rest]:
                for program in device.premises.programs:
                    if _program_href(device, program).endswith(f"/{name}"):
                        return self._of_program(device, program, rest, path, page)
        raise NotFound

    def _of_program(self, device: EndDevice, program: Program, parts: list[Any], path: str, page: Page) -> Resource:
        def control_fields(control: Control) -> Fields:
            return self._control(device, program, control)

        curves = [_curve(device, program, *each) for each in reversed(program.curves)]
        match parts:
            case []:
                return Resource(sep.Derprogram, self._program(device, program))
            case ["dderc"]:
                fields = {"href": path, "m_rid": program.default_mrid, **SUBSCRIBABLE}
                gradient = program.default.get("setGradW")
                fields["set_grad_w"] = None if gradient is None else round(gradient * 10_000)
                return Resource(sep.DefaultDercontrol, fields | _base(device, program, program.default))
            case ["derc" | "actderc" as which]:
                controls = self._directory.listed(program) if which == "derc" else self._active(program)
                later = [each for each in controls if page.after is None or each.start > page.after]
                fields = SUBSCRIBABLE | {"all": len(controls)}
                listed = self._list(sep.DercontrolList, "dercontrol", path, later, control_fields, page, fields)
                return listed._replace(controls=later[page.start : page.start + page.limit])
            case ["derc", str(_)]:
                for control in self._directory.listed(program):
                    if (fields := control_fields(control))["href"] == path:
                        return Resource(sep.Dercontrol, fields, [control])
            case ["dc"]:
                return self._list(sep.DercurveList, "dercurve", path, curves, dict, page)
            case ["dc", str(_)]:
                for fields in (each for each in curves if each["href"] == path):
                    return Resource(sep.Dercurve, fields)
        raise NotFound

    def _list(
        self,
        model: type[BaseModel],
        name: str,
        href: str,
        items: Sequence[T],
        fields_of: Callable[[T], Fields],
        page: Page,
        more: Fields | None = None,
    ) -> Resource:
        shown = [fields_of(each) for each in items[page.start : page.start + page.limit]]
        fields = {"href": href, "all": len(items), "results": len(shown), name: shown}
        if "poll_rate" in model.model_fields:
            fields["poll_rate"] = self._directory.poll_s(name_of(model))
        return Resource(model, fields | (more or {}))

    def _capability(self) -> Fields:
        return {
            "href": "/dcap",
            "poll_rate": self._directory.poll_s("DeviceCapability"),
            "time_link": "/tm",
            "end_device_list_link": _link("/edev", self._directory.seen_by(self._client)),
            "mirror_usage_point_list_link": _link("/mup", self._mirrors()),
        }

    def _time(self) -> Fields:
        """With the present offset of the zone, and so with no change of it to tell of."""
        now, is_wall = int(self._now), self._directory.keeps_wall_time
        offset_s = int((datetime.fromtimestamp(now, self._zone).utcoffset() or timedelta()).total_seconds())
        fields = {
            "href": "/tm",
            "poll_rate": self._directory.poll_s("Time"),
            "current_time": now,
            "tz_offset": offset_s,
        }
        fields |= dict.fromkeys(("dst_start_time", "dst_end_time", "dst_offset"), 0)
        return fields | {"local_time": now + offset_s, "quality": _FROM_A_SOURCE if is_wall else _UNCOORDINATED}

    def _end_device(self, device: EndDevice) -> Fields:
        href, directory = device.href, self._directory
        fields = {"href": href, "l_fdi": bytes.fromhex(device.lfdi), "s_fdi": sfdi_of(device.lfdi), "enabled": True}
        fields |= {"changed_time": device.registered, "post_rate": directory.post_s, **SUBSCRIBABLE, **device.given}
        if device.lfdi == self._client:
            fields["subscription_list_link"] = _link(f"{href}/sub", list(device.subscriptions))
        if device.lfdi in directory.aggregators:
            return fields
        fields["derlist_link"] = _link(f"{href}/der", [device])
        fields["function_set_assignments_list_link"] = _link(f"{href}/fsa", device.premises.assignments)
        fields["registration_link"] = f"{href}/rg"
        return fields | (extension(csipaus.ConnectionPointLink, {"href": f"{href}/cp"}) if directory.csip_aus else {})

    def _program(self, device: EndDevice, program: Program) -> Fields:
        href = _program_href(device, program)
        return {
            "href": href,
            "m_rid": program.mrid,
            "description": "Grid operator",
            "primacy": program.primacy,
            "default_dercontrol_link": f"{href}/dderc",
            "dercontrol_list_link": _link(f"{href}/derc", self._directory.listed(program)),
            "active_dercontrol_list_link": _link(f"{href}/actderc", self._active(program)),
            "dercurve_list_link": _link(f"{href}/dc", list(program.curves)),
        }

    def _active(self, program: Program) -> list[Control]:
        return [each for each in self._directory.listed(program) if each.status(self._now)[0] == Status.ACTIVE]

    def _control(self, device: EndDevice, program: Program, control: Control) -> Fields:
        status, since = control.status(self._now)
        return {
            "href": f"{_program_href(device, program)}/derc/{_in_address(control.mrid)}",
            "reply_to": f"{device.href}/rsp",
            "response_required": bytes([RESPOND_TO_RECEIPT | RESPOND_TO_PROGRESS]),
            "m_rid": control.mrid,
            "creation_time": control.created,
            "event_status": {"current_status": int(status), "date_time": since, "potentially_superseded": False},
            "interval": {"start": control.start, "duration": control.end - control.start},
            "randomize_start": control.randomize_start or None,
            "randomize_duration": control.randomize_duration or None,
        } | _base(device, program, control.modes)

    def _mirrors(self) -> list[Mirror]:
        return [each for device in self._directory.seen_by(self._client) for each in device.mirrors.values()]

    def _mirror(self, mirror: Mirror) -> Fields:
        own = {"href": f"/mup/{mirror.number}", "post_rate": self._directory.post_s}
        return mirror.fields | own | {"mirror_meter_reading": list(mirror.types.values())}


def _link(href: str, items: Sequence[object]) -> Fields:
    return {"href": href, "all": len(items)}


def _without_counts(value: Any) -> Any:
    """The length of a list that a resource only links to is no change of that resource."""
    if isinstance(value, dict):
        return {name: _without_counts(each) for name, each in value.items() if name != "all"}
    return list(map(_without_counts, value)) if isinstance(value, list) else value


def _in_address(mrid: bytes) -> str:
    """It never reads as a number."""
    return f"m{mrid[:8].hex()}"


def _program_href(device: EndDevice, program: Program) -> str:
    return f"{device.href}/derp/{_in_address(program.mrid)}"


def _base(device: EndDevice, program: Program, modes: Modes) -> Fields:
    return {"dercontrol_base": base_of(modes, lambda *curve: _curve(device, program, *curve)["href"])}


def _curve(device: EndDevice, program: Program, name: str, curve: Curve) -> Fields:
    mrid, created = program.curves[name, curve]
    href = f"{_program_href(device, program)}/dc/{_in_address(mrid)}"
    return {"href": href, "m_rid": mrid, "creation_time": created} | curve_fields(name, curve)


def _der(device: EndDevice) -> Fields:
    href = f"{device.href}/der/1"
    return {"href": href} | {f"{model.__name__.lower()}_link": f"{href}/{name}" for name, model in REPORTS.items()}


def _assignment(device: EndDevice, assignment: Assignment) -> Fields:
    href = f"{device.href}/fsa/{device.premises.assignments.index(assignment)}"
    programs = _link(f"{href}/derp", assignment.programs)
    return {"href": href, "m_rid": assignment.mrid, "time_link": "/tm", "derprogram_list_link": programs}


def _subscription(device: EndDevice, subscription: Subscription) -> Fields:
    return {
        "href": f"{device.href}/sub/{subscription.number}",
        "subscribed_resource": subscription.resource,
        "notification_uri": subscription.notify,
        "encoding": 0,
        "level": subscription.level,
        "limit": subscription.limit,
    }
