"""What the server does with each message that a client posts or puts, and with a deletion."""

import ipaddress
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol
from urllib.parse import urlsplit

from py20305.models import csipaus
from py20305.models.sep import sep

from me.hosting.sockets import is_loopback
from me.phrases import quote, suggest
from me.protocols.ieee2030_5.codes import Response
from me.protocols.ieee2030_5.identity import sfdi_of
from me.protocols.ieee2030_5.messages import Fields, Message, to_bytes
from me.protocols.ieee2030_5.server.directory import Directory, EndDevice, Mirror, Subscription
from me.protocols.ieee2030_5.server.resources import REPORTS, NotFound, Page, Resource, Resources, parts_of
from me.record.messages import Kind

BAD_FORMAT, BAD_VALUES, NO_ROOM, NO_CONDITIONS = range(4)  # the reasonCode of an Error

_MOST_UNKNOWN_DEVICES = 1000
_MOST_MIRRORS, _MOST_TYPES, _MOST_RESPONSES = 32, 256, 32  # for each device, mirror and device
_MOST_SUBSCRIPTIONS = 16  # for each device that the client sees
_OF_A_TYPE = (
    "accumulation_behaviour",
    "commodity",
    "data_qualifier",
    "flow_direction",
    "interval_length",
    "kind",
    "phase",
    "power_of_ten_multiplier",
    "uom",
)
_OF_A_MIRROR = ("m_rid", "description", "version", "role_flags", "service_category_kind", "status", "device_lfdi")


class Refused(Exception):
    """A request that gets an error. Its text is the cause."""

    def __init__(self, status: int, cause: str, reason: int = BAD_VALUES) -> None:
        super().__init__(cause)
        self.status, self.reason = status, reason


class Done(NamedTuple):
    """The answer to a request that was carried out."""

    status: int
    location: str | None = None


class Caller(NamedTuple):
    """Who has sent a request."""

    lfdi: str
    address: str
    origin: str  # this server, as the request names it


class Witness(Protocol):
    """What is told of the clients' doings."""

    def event(self, kind: str, subject: str, message: str) -> None: ...

    def warn(self, message: str) -> None: ...

    def judge(self, rule: str, subject: str, finding: str | None = None) -> None: ...

    def log_exchange(
        self, peer: str, request: str, answer: str, *, request_body: bytes, answer_body: bytes, kind: Kind
    ) -> None: ...


# It is given a mirror, the ReadingType of a reading, its value, and its period if it has one.
OnReading = Callable[[Mirror, Fields, int, tuple[int, int] | None], None]
Action = Callable[[Any], Done]  # it takes the Message, or None for a deletion


class Submissions:
    """Those of one request. The caller holds the directory's lock."""

    def __init__(
        self, directory: Directory, resources: Resources, caller: Caller, witness: Witness, on_reading: OnReading
    ) -> None:
        self._directory, self._resources, self._caller = directory, resources, caller
        self._witness, self._on_reading = witness, on_reading

    def allowed(self, path: str) -> dict[str, Action]:
        """By method, what may be done to an address besides reading it. Raises NotFound for another client's."""
        match parts_of(path):
            case ["edev"]:
                return {"POST": self._register}
            case ["edev", int(number), *rest]:
                return self._allowed_of(self._resources.device(number), rest, path)
            case ["mup"]:
                return {"POST": self._add_mirror}
            case ["mup", int(number)]:
                mirror = self._resources.mirror(number)
                return {"POST": lambda m: self._add_readings(mirror, m), "DELETE": lambda _: self._drop_mirror(mirror)}
        return {}

    def _allowed_of(self, device: EndDevice, parts: list[Any], path: str) -> dict[str, Action]:
        is_own = device.lfdi == self._caller.lfdi
        match parts:
            case []:
                deletion: dict[str, Action] = {"DELETE": lambda _: self._unregister(device)} if device.in_band else {}
                return {"PUT": lambda message: self._describe(device, message)} | deletion
            case ["cp"] if self._directory.csip_aus:
                return {"PUT": lambda message: self._place(device, message, path)}
            case ["der", 1, str(name)] if name in REPORTS:
                return {"PUT": lambda message: self._report(device, name, message, path)}
            case ["rsp"]:
                return {"POST": lambda message: self._respond(device, message)}
            case ["sub"] if is_own:
                return {"POST": lambda message: self._subscribe(device, message)}
            case ["sub", int(number)] if is_own and number in device.subscriptions:
                return {
                    "PUT": lambda message: self._subscribe(device, message, number),
                    "DELETE": lambda _: self._unsubscribe(device, number),
                }
        return {}

    def _register(self, message: Message) -> Done:
        given, directory, client = message.read(sep.EndDevice), self._directory, self._caller.lfdi
        aggregator = client if client in directory.aggregators else None
        lfdi = given.l_fdi.hex().upper() if given.l_fdi else "" if aggregator else client
        if len(lfdi) != 40 or given.s_fdi != sfdi_of(lfdi):
            raise Refused(400, "an EndDevice needs an lFDI of 40 hex digits, and the sFDI that follows from it")
        if not aggregator and lfdi != client:
            raise Refused(403, f"the lFDI {lfdi} is not that of the client's certificate")
        if directory.device_of(lfdi):
            raise Refused(409, f"the EndDevice {lfdi} is already registered")
        if not directory.in_band:
            raise Refused(403, "devices are registered out of band. Set registration: in_band to let them do it")
        if len(directory.devices) >= len(directory.premises) + _MOST_UNKNOWN_DEVICES:
            raise Refused(403, "too many devices that ME does not know have registered", NO_ROOM)
        device = directory.register(lfdi, aggregator, in_band=True)
        device.given = _described(given)
        self._witness.event("registered", device.name, f"{device.name} has registered by IEEE 2030.5.")
        return Done(201, device.href)

    def _describe(self, device: EndDevice, message: Message) -> Done:
        given = message.read(sep.EndDevice)
        if given.s_fdi != sfdi_of(device.lfdi) or (given.l_fdi and given.l_fdi.hex().upper() != device.lfdi):
            raise Refused(400, "an EndDevice keeps its lFDI and its sFDI")
        device.given = _described(given)
        self._directory.changed |= {None, device}
        return Done(204)

    def _unregister(self, device: EndDevice) -> Done:
        self._directory.unregister(device)
        self._witness.event("unregistered", device.name, f"The EndDevice of {device.name} is deleted.")
        return Done(204)

    def _place(self, device: EndDevice, message: Message, path: str) -> Done:
        """A device that ME does not know by its LFDI says by this what it stands for."""
        point, directory = message.read(csipaus.ConnectionPoint).connection_point_id or "", self._directory
        premises, listed = directory.premises_at(point), directory.connection_points
        if premises is None and (device.premises.name is None or listed is not None):
            advice = (
                f"Give {'an id under connection_points, or ' * bool(listed)}the name of a device in protocols.json."
            )
            hint = suggest(point, [*(listed or ()), *directory.premises], advice).rstrip(".")
            raise Refused(400, f"there is no connection point {quote(point)}. {hint}")
        if premises and device.premises.name and premises is not device.premises:
            raise Refused(400, f"{quote(point)} is the connection point of {premises.name}")
        if premises and device.premises.name is None:
            if premises.device:
                raise Refused(409, f"{premises.name} is already registered, as {premises.device.lfdi}")
            directory.bind(device, premises)
            self._witness.event("registered", device.name, f"The EndDevice {device.lfdi} stands for {device.name}.")
        is_new, device.connection_point = device.connection_point is None, point
        return Done(201 if is_new else 204, path)

    def _report(self, device: EndDevice, name: str, message: Message, path: str) -> Done:
        message.read(REPORTS[name])
        if name not in device.reports:
            self._witness.event("reported", device.name, f"{device.name} has sent its first {message.name}.")
        message.root.set("href", path)
        device.reports[name] = to_bytes(message.root)
        return Done(204)

    def _respond(self, device: EndDevice, message: Message) -> Done:
        given = message.read(sep.Response if message.name == "Response" else sep.DercontrolResponse)
        control = device.premises.controls.get(given.subject)
        if (given.end_device_lfdi or b"").hex().upper() != device.lfdi:
            raise Refused(400, f"its endDeviceLFDI is not that of {device.name}, whose replyTo this is")
        if control is None:
            raise Refused(400, f"its subject is the mRID of no control of {device.name}")
        if given.status not in set(Response):
            raise Refused(400, f"{given.status} is no status of a response to a DERControl")
        if given.status not in control.responses:
            said = f"{device.name} says of the control {control.mrid.hex().upper()}: {Response(given.status).words}."
            self._witness.event("response", device.name, said)
        control.responses.add(given.status)
        number = next(self._directory.numbers)
        message.root.set("href", href := f"{device.href}/rsp/{number}")
        device.responses = dict(list(device.responses.items())[-_MOST_RESPONSES:]) | {number: to_bytes(message.root)}
        return Done(201, href)

    def _add_mirror(self, message: Message) -> Done:
        given, directory = message.read(sep.MirrorUsagePoint), self._directory
        device = directory.device_of((given.device_lfdi or b"").hex().upper())
        if device is None or self._caller.lfdi not in (device.lfdi, device.aggregator):
            raise Refused(403, "its deviceLFDI is that of no EndDevice of this client")
        if not (given.m_rid and given.role_flags):
            raise Refused(400, "its mRID or its roleFlags is empty")
        known = device.mirrors.get(given.m_rid)
        if known is None and len(device.mirrors) >= _MOST_MIRRORS:
            raise Refused(403, f"{device.name} already has {_MOST_MIRRORS} usage points", NO_ROOM)
        if not (known or given.mirror_meter_reading):
            raise Refused(400, "a new MirrorUsagePoint needs a MirrorMeterReading with its ReadingType")
        mirror = known or Mirror(next(directory.numbers), device, {})
        types = self._types(mirror, given.mirror_meter_reading)
        mirror.fields = {name: getattr(given, name) for name in _OF_A_MIRROR}
        directory.mirrors[mirror.number] = device.mirrors[given.m_rid] = mirror
        self._take(mirror, types, given.mirror_meter_reading)
        return Done(204 if known else 201, f"/mup/{mirror.number}")

    def _add_readings(self, mirror: Mirror, message: Message) -> Done:
        if message.name == "MirrorMeterReadingList":
            readings = message.read(sep.MirrorMeterReadingList).mirror_meter_reading
        else:
            readings = [message.read(sep.MirrorMeterReading)]
        self._take(mirror, self._types(mirror, readings), readings)
        return Done(201, f"/mup/{mirror.number}")

    def _types(self, mirror: Mirror, readings: list[Any]) -> dict[bytes, Fields]:
        """Those of the mirror, once it has taken these readings."""
        types = dict(mirror.types)
        for reading in readings:
            if not reading.m_rid:
                raise Refused(400, "the mRID of a MirrorMeterReading is empty")
            if reading.reading_type:
                kind = {name: getattr(reading.reading_type, name) for name in _OF_A_TYPE}
                types[reading.m_rid] = {
                    "m_rid": reading.m_rid,
                    "description": reading.description,
                    "reading_type": kind,
                }
                owner = self._directory.reading_owners.get(reading.m_rid, self._caller.lfdi)
                if owner not in (mirror.device.lfdi, mirror.device.aggregator):
                    raise Refused(403, "the mRID of a MirrorMeterReading is that of another client's")
            elif reading.m_rid not in types:
                raise Refused(400, "a MirrorMeterReading with a new mRID needs its ReadingType")
        if len(types) > _MOST_TYPES:
            raise Refused(403, f"a usage point has up to {_MOST_TYPES} kinds of reading", NO_ROOM)
        return types

    def _take(self, mirror: Mirror, types: dict[bytes, Fields], readings: list[Any]) -> None:
        self._directory.reading_owners |= dict.fromkeys(types.keys() - mirror.types.keys(), self._caller.lfdi)
        mirror.types = types
        for meter in readings:
            values = [(each, group.time_period) for group in meter.mirror_reading_set for each in group.reading]
            for reading, of_set in [*values, *[(meter.reading, None)] * bool(meter.reading)]:
                period = reading.time_period or of_set
                if reading.value is not None:
                    span = period and (period.start, period.start + period.duration)
                    self._on_reading(mirror, types[meter.m_rid]["reading_type"], reading.value, span)

    def _drop_mirror(self, mirror: Mirror) -> Done:
        del self._directory.mirrors[mirror.number], mirror.device.mirrors[mirror.fields["m_rid"]]
        return Done(204)

    def _subscribe(self, device: EndDevice, message: Message, number: int | None = None) -> Done:
        given, caller = message.read(sep.Subscription), self._caller
        if given.condition:
            raise Refused(400, "this server takes no Condition", NO_CONDITIONS)
        if given.encoding:
            raise Refused(400, "this server sends no EXI")
        try:
            path, resource = urlsplit(given.subscribed_resource or "").path, None
            _check_notification_uri(given.notification_uri or "", caller.address)
            resource = self._resources.get(path, Page(limit=given.limit))
        except ValueError as error:
            raise Refused(400, f"its address cannot be used: {error}") from None
        except NotFound:
            pass
        if not (isinstance(resource, Resource) and resource.fields.get("subscribable")):
            raise Refused(400, f"{quote(given.subscribed_resource)} is nothing that this client can subscribe to")
        number = number or next((each.number for each in device.subscriptions.values() if each.path == path), None)
        if not number and len(device.subscriptions) >= _MOST_SUBSCRIPTIONS * len(self._directory.seen_by(caller.lfdi)):
            raise Refused(403, "this client has too many subscriptions", NO_ROOM)
        is_new, number = number is None, number or next(self._directory.numbers)
        uris = given.subscribed_resource, path, given.notification_uri, caller.address, caller.origin
        device.subscriptions[number] = Subscription(number, caller.lfdi, *uris, given.level or "", given.limit)
        device.subscriptions[number].sent = self._resources.state_of(path)
        if is_new:
            self._witness.event("subscribed", device.name, f"{device.name} has subscribed to {quote(path)}.")
        return Done(201 if is_new else 204, f"{device.href}/sub/{number}")

    def _unsubscribe(self, device: EndDevice, number: int) -> Done:
        del device.subscriptions[number]
        return Done(204)


def _described(given: Any) -> Fields:
    return {"changed_time": given.changed_time, "device_category": given.device_category}


def _check_notification_uri(uri: str, address: str) -> None:
    """Notifications go only to the machine that subscribed, so that no client can aim the server at another."""
    parts = urlsplit(uri)
    if parts.scheme not in ("http", "https") or not parts.hostname or parts.port == 0 or "@" in parts.netloc:
        raise ValueError("a notificationURI is a whole address, such as https://127.0.0.1:8443/notify")
    try:
        named = ipaddress.ip_address(parts.hostname)
    except ValueError:
        return
    if named != ipaddress.ip_address(address) and not (named.is_loopback and is_loopback(address)):
        raise ValueError(f"the notificationURI is on {named}, and the client on {address}")
