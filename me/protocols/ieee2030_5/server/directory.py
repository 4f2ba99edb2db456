"""What the server knows: who may ask, their devices, and each device's programs and controls."""

import itertools
import threading
import uuid
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from me.protocols.ieee2030_5.codes import Status
from me.protocols.ieee2030_5.identity import mrid_of
from me.protocols.ieee2030_5.messages import Fields
from me.protocols.ieee2030_5.modes import Curve, Modes

_LINGER_S = 2  # after its end, so that a client whose clock is behind does not take a control for removed
_MOST_CANCELLED = 24  # that a list keeps once its client has had time to see them


@dataclass(eq=False)
class Control:
    """A DERControl. The standard lets a server change nothing of one but its status."""

    mrid: bytes
    modes: Modes
    start: int
    end: int
    created: int
    randomize_start: int = 0
    randomize_duration: int = 0
    cancelled_at: int | None = None
    superseded_at: int | None = None  # which may be still to come
    fetched_at: float | None = None  # when its client was first shown it
    fetched_over_at: float | None = None  # and first shown it as cancelled or superseded
    responses: set[int] = field(default_factory=set)

    @property
    def latest_end(self) -> int:
        return self.end + max(self.randomize_start, 0) + max(self.randomize_duration, 0)

    def status(self, now: float) -> tuple[Status, int]:
        """And the time since which it has held."""
        if self.superseded_at is not None and self.superseded_at <= min(now, self.cancelled_at or now):
            return Status.SUPERSEDED, self.superseded_at
        if self.cancelled_at is not None:
            return Status.CANCELLED, self.cancelled_at
        begins = max(self.start + min(self.randomize_start, 0), self.created)
        return (Status.ACTIVE, begins) if now >= begins else (Status.SCHEDULED, self.created)

    def is_live(self, now: float) -> bool:
        return now < self.end and self.status(now)[0] <= Status.ACTIVE


@dataclass(eq=False)
class Program:
    """A DERProgram, as one device sees it."""

    mrid: bytes
    primacy: int
    default_mrid: bytes
    default: Modes = field(default_factory=dict)  # it may also have setGradW, as a share of the rating each second
    controls: list[Control] = field(default_factory=list)
    curves: dict[tuple[str, Curve], tuple[bytes, int]] = field(default_factory=dict)  # their mRIDs and creation times


@dataclass(eq=False)
class Assignment:
    """FunctionSetAssignments."""

    mrid: bytes
    programs: list[Program]


@dataclass(eq=False)
class Premises:
    """What an EndDevice stands for on the feeder. It has its controls whether or not a client has registered it."""

    name: str | None  # None for an EndDevice that stands for nothing that ME knows
    lfdi: str  # by which it is known before it registers
    assignments: list[Assignment]
    controls: dict[bytes, Control] = field(default_factory=dict)  # all whose responses may still come
    device: "EndDevice | None" = None

    @property
    def programs(self) -> list[Program]:
        return [program for assignment in self.assignments for program in assignment.programs]


@dataclass(eq=False)
class Subscription:
    """A client's wish to be told when a resource changes."""

    number: int
    client: str  # its LFDI
    resource: str  # as the client wrote it
    path: str
    notify: str
    address: str  # from which it was made
    origin: str  # this server, as that client names it
    level: str
    limit: int
    sent: Any = None  # the resource as that client last had it


@dataclass(eq=False)
class EndDevice:
    """A registered device."""

    number: int
    lfdi: str
    premises: Premises
    aggregator: str | None  # which may speak for it
    registered: int
    in_band: bool
    given: Fields = field(default_factory=dict)  # what its client said of it
    connection_point: str | None = None
    reports: dict[str, bytes] = field(default_factory=dict)  # the latest of each kind
    responses: dict[int, bytes] = field(default_factory=dict)  # the latest few
    subscriptions: dict[int, Subscription] = field(default_factory=dict)
    mirrors: "dict[bytes, Mirror]" = field(default_factory=dict)  # by mRID

    @property
    def href(self) -> str:
        return f"/edev/{self.number}"

    @property
    def name(self) -> str:
        return self.premises.name or self.lfdi


@dataclass(eq=False)
class Mirror:
    """A MirrorUsagePoint."""

    number: int
    device: EndDevice
    fields: Fields
    types: dict[bytes, Fields] = field(default_factory=dict)  # each MirrorMeterReading with no values, by its mRID


class Directory:
    """The server's state. Whoever reads or changes it holds `lock`."""

    def __init__(self, now: Callable[[], float], poll_s: int, post_s: int, pin: int, pen: int) -> None:
        self.now, self.post_s, self.pin, self._pen = now, post_s, pin, pen
        self._poll_s = poll_s
        self.poll_rates: dict[str, int] = {}  # of the resources that differ, by the name of their element
        self.lock = threading.RLock()
        self.in_band = False  # whether clients may register
        self.csip_aus = True
        self.keeps_wall_time = True
        self.clients: set[str] = set()  # the LFDIs that are known, registered or not
        self.aggregators: set[str] = set()
        self.premises: dict[str, Premises] = {}  # by name
        self.connection_points: dict[str, str] | None = None  # the name that each id stands for. None lets any pass.
        self.devices: dict[int, EndDevice] = {}
        self.mirrors: dict[int, Mirror] = {}
        self.reading_owners: dict[bytes, str] = {}  # the client that first used each mRID
        self.changed: set[EndDevice | None] = set()  # since subscribers were last told. None is the list of devices.
        self.numbers = itertools.count(1)
        self._by_lfdi: dict[str, EndDevice] = {}
        self._expected: dict[str, Premises] = {}

    def poll_s(self, resource: str = "") -> int:
        return self.poll_rates.get(resource, self._poll_s)

    def new_mrid(self) -> bytes:
        """Unlike any of an earlier run, which a client may remember."""
        return mrid_of(uuid.uuid4().hex, self._pen)

    def new_program(self, primacy: int = 1) -> Program:
        return Program(self.new_mrid(), primacy, self.new_mrid())

    def new_premises(self, name: str | None, lfdi: str) -> Premises:
        premises = Premises(name, lfdi, [Assignment(self.new_mrid(), [self.new_program()])])
        if name is not None:
            self.premises[name] = self._expected[lfdi] = premises
            self.clients.add(lfdi)
        return premises

    def add_aggregator(self, lfdi: str) -> None:
        """An aggregator has an EndDevice of its own, under which it subscribes."""
        self.clients.add(lfdi)
        self.aggregators.add(lfdi)
        self.register(lfdi, None, in_band=False).premises.assignments = []

    def register(self, lfdi: str, aggregator: str | None, in_band: bool) -> EndDevice:
        premises = self._expected.get(lfdi)
        if premises is None or premises.device:
            premises = self.new_premises(None, lfdi)
        device = EndDevice(next(self.numbers), lfdi, premises, aggregator, int(self.now()), in_band)
        premises.device = self.devices[device.number] = self._by_lfdi[lfdi] = device
        self.changed.add(None)
        return device

    def unregister(self, device: EndDevice) -> None:
        del self.devices[device.number], self._by_lfdi[device.lfdi]
        for mirror in device.mirrors.values():
            del self.mirrors[mirror.number]
        device.premises.device = None
        self.changed |= {None, device}

    def bind(self, device: EndDevice, premises: Premises) -> None:
        device.premises, premises.device = premises, device
        self.changed.add(device)

    def device_of(self, lfdi: str) -> EndDevice | None:
        return self._by_lfdi.get(lfdi)

    def name_of(self, client: str) -> str:
        """By its LFDI. One that is expected has its name also before it registers."""
        if client in self.aggregators:
            return "the aggregator"
        known = self._by_lfdi.get(client) or self._expected.get(client)
        return (known and known.name) or client

    def premises_at(self, connection_point: str) -> Premises | None:
        """The name of a device serves as an id of its connection point."""
        point = connection_point.strip().lower()
        return self.premises.get((self.connection_points or {}).get(point, point))

    def seen_by(self, client: str) -> list[EndDevice]:
        if client in self.aggregators:
            return [device for device in self.devices.values() if client in (device.lfdi, device.aggregator)]
        return [self._by_lfdi[client]] if client in self._by_lfdi else []

    def set_default(self, premises: Premises, program: Program, modes: Modes) -> None:
        program.default, program.default_mrid = modes, self.new_mrid()
        self._note(premises, program, modes)

    def issue(self, premises: Premises, program: Program, modes: Modes, start: int, end: int) -> Control:
        """A new control supersedes those of its program that have just the same modes and overlap it."""
        now = int(self.now())
        control = Control(self.new_mrid(), modes, start, end, now)
        self._make_room(program)
        for old in program.controls:
            if old.is_live(now) and old.modes.keys() == modes.keys() and old.start < end and start < old.end:
                old.superseded_at = min(max(start, now), old.superseded_at or end)
        program.controls.append(control)
        premises.controls[control.mrid] = control
        self._note(premises, program, modes)
        return control

    def cancel(self, premises: Premises, control: Control) -> None:
        control.cancelled_at = int(self.now())
        self._touch(premises)

    def listed(self, program: Program) -> list[Control]:
        """In the standard's order. A cancelled control stays for as long as it would have run, if there is room."""
        return sorted(self._unexpired(program), key=lambda each: (-each.start, each.created, each.mrid), reverse=True)

    def _unexpired(self, program: Program) -> list[Control]:
        now = self.now()
        return [control for control in program.controls if now < control.latest_end + _LINGER_S]

    def _make_room(self, program: Program) -> None:
        """Only when the list changes anyway, so that its pages do not shift under a client."""
        controls = self._unexpired(program)
        seen = [each for each in controls if each.cancelled_at and (each.fetched_over_at or not each.fetched_at)]
        dropped = set(seen[:-_MOST_CANCELLED])
        program.controls = [control for control in controls if control not in dropped]

    def subscriptions(self) -> Iterator[tuple[EndDevice, Subscription]]:
        return ((device, each) for device in self.devices.values() for each in list(device.subscriptions.values()))

    def _note(self, premises: Premises, program: Program, modes: Modes) -> None:
        for name, value in modes.items():
            if isinstance(value, Curve) and (name, value) not in program.curves:
                program.curves[name, value] = self.new_mrid(), int(self.now())
        self._touch(premises)

    def _touch(self, premises: Premises) -> None:
        if premises.device:
            self.changed.add(premises.device)
