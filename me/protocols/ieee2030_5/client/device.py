"""The side of a client that faces its server: all that hangs from one EndDevice."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from py20305.models import csipaus
from py20305.models.sep import sep
from pydantic import BaseModel

from me.protocols.ieee2030_5.client import reports
from me.protocols.ieee2030_5.client.connection import Connection, Listing
from me.protocols.ieee2030_5.client.der import DER
from me.protocols.ieee2030_5.client.failures import Failed
from me.protocols.ieee2030_5.client.jobs import Job, Jobs
from me.protocols.ieee2030_5.client.mirrors import MINUTE_S, Mirror
from me.protocols.ieee2030_5.client.programs import ProgramReader, Programs
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.messages import Fields

_LONGEST_ID = 32


class Device:
    """It does nothing until its session has found its EndDevice."""

    def __init__(
        self,
        der: DER,
        lfdi: str,
        connection: Connection,
        shared: Shared,
        look_up: Callable[[], None],
        mirrored: Callable[[], None],
    ) -> None:
        self.der, self.lfdi, self._connection, self._shared = der, lfdi, connection, shared
        self._look_up, self._mirrored = look_up, mirrored
        self.end_device: Any = None
        self._capability: Any = None
        self._reader = ProgramReader(der.name, der.able, reports.category_of(der.nameplate), shared.context)
        self._program_lists: list[str] = []
        self._links: Any = None  # its DER resource
        self._sent: dict[type[BaseModel], Fields] = {}
        self._was_stale = False
        self._trusts_server = shared.pin is None
        self._der_list_s: int | None = None
        places = [False, *[True] * bool(der.customer)]
        self.mirrors = [Mirror(der.client, lfdi, der.nameplate, at_the_meter, shared) for at_the_meter in places]
        self._joining, self._responding = Job(self._join), Job(self._respond)
        self._assignments, self._programs = Job(self._read_assignments), Job(self._read_programs)
        self._ders, self._status, self._reserving = Job(self._read_ders), Job(self._report), Job(self._reserve)
        self.readings = [Job(partial(self._post, mirror)) for mirror in self.mirrors]
        jobs = [self._joining, self._responding, self._ders, self._status, self._assignments, self._programs]
        self.jobs = Jobs([*jobs, self._reserving, *self.readings], der.rng, self._link_failed, shared.longest_poll_s)

    def found(self, end_device: Any, capability: Any) -> None:
        """With None, the server has dropped it."""
        if end_device is self.end_device and capability is self._capability:
            return
        before = _links_of(self.end_device, self._capability)
        self.end_device, self._capability = end_device, capability
        if end_device and _links_of(end_device, capability) != before:
            self.rejoin()

    def rejoin(self) -> None:
        """The server may have forgotten what it was sent."""
        if self.end_device:
            self._joining.wake()

    def send_soon(self) -> None:
        """What the DER has left to send."""
        for mirror in self.mirrors:
            mirror.note_minute(self.der.offset_s)
        if self.der.outbox and not self._responding.failures:
            self._responding.wake()
        if self.der.reservations and self.der.reservations.outbox and not self._reserving.failures:
            self._reserving.wake()

    def _link_failed(self) -> None:
        self._look_up()
        for job in (self._assignments, self._ders):
            if not job.failures:
                job.wake()

    @property
    def _now(self) -> int:
        return int(self._shared.clock.now() + self.der.offset_s)

    @property
    def _is_joined(self) -> bool:
        return bool(self.end_device) and self._trusts_server

    @property
    def _is_csip_aus(self) -> bool:
        return bool(self._connection.csip_aus) if self._shared.csip_aus is None else self._shared.csip_aus

    async def _join(self) -> float | None:
        end_device, shared, name = self.end_device, self._shared, self.der.name
        if not end_device:
            return None
        if shared.pin is not None and (link := end_device.registration_link):
            registration = await self._connection.get(link.href, sep.Registration)
            if (registration and registration.p_in) != shared.pin:
                finding = f"The server has another PIN for {name}, so {name} takes it for another's server."
                shared.context.judge("requests", name, finding)
                self._trusts_server = False
                return shared.poll_s(registration and registration.poll_rate)
        self._trusts_server = True
        for link in (each for each in end_device.other_element if isinstance(each, csipaus.ConnectionPointLink)):
            point = {"connection_point_id": (self.der.customer or name)[:_LONGEST_ID]}
            with suppress(Failed):  # a utility may take only its own ids
                await self._connection.send("PUT", link.href, csipaus.ConnectionPoint, point, may_fail=True)
        if self.der.reservations:
            links = end_device.flow_reservation_request_list_link, end_device.flow_reservation_response_list_link
            self.der.reservations.links = (links[0].href, links[1].href) if all(links) else None
            if not all(links):
                shared.context.warn("the server offers no flow reservation, so heaters keep to their thermostats.")
        self._sent = {}
        for mirror in self.mirrors:
            mirror.href = None
        for job in (self._ders, self._status, self._assignments, *self.readings):
            job.wake()
        return None

    async def _read_assignments(self) -> float | None:
        """A device that is assigned nothing takes the programs that the server shows to all."""
        if not self._is_joined:
            return None
        assigned = Listing([], self._capability.poll_rate, True)
        if link := self.end_device.function_set_assignments_list_link:
            model, name = sep.FunctionSetAssignmentsList, "function_set_assignments"
            assigned = await self._connection.listing(link.href, model, name)
        holders, rate_s, is_whole = assigned
        links = [each.derprogram_list_link for each in holders or [self._capability]]
        lists = list(dict.fromkeys([*(link.href for link in links if link), *self._program_lists * (not is_whole)]))
        if lists != self._program_lists or self._programs.period_s is None:
            self._program_lists = lists
            self._programs.wake()
        return self._shared.poll_s(rate_s)

    async def _read_programs(self) -> float | None:
        if not (self._is_joined and self._program_lists):
            self.der.inbox.append(Programs([], []))
            return self._assignments.period_s or self._shared.poll_s(None)
        programs, rates = await self._reader.read(self._connection, self._program_lists)
        self.der.inbox.append(programs)
        if self._reader.has_stale_link and not self._was_stale:
            self._link_failed()
        self._was_stale = self._reader.has_stale_link
        return min(map(self._shared.poll_s, rates))

    async def _respond(self) -> None:
        while self.der.outbox:
            model, step = self.der.outbox[0]
            fields = {"created_date_time": int(step.time), "end_device_lfdi": bytes.fromhex(self.lfdi)}
            fields |= {"status": int(step.response), "subject": step.offer.mrid}
            try:
                await self._connection.send("POST", step.offer.reply_to or "", model, fields)
            except Failed as error:
                if error.is_for_now:
                    raise
            self.der.outbox.popleft()

    async def _read_ders(self) -> float | None:
        if not (link := self._is_joined and self.end_device.derlist_link):
            return None
        listing = await self._connection.listing(link.href, sep.Derlist, "der")
        had, self._links, self._der_list_s = self._links, next(iter(listing.items), None), listing.poll_s
        if self._links != had:
            self._sent = {}
            self._status.wake()
        return self._shared.poll_s(listing.poll_s)

    async def _report(self) -> float | None:
        """The status is sent each time, and the rest when it has changed."""
        if not (self._is_joined and self._links):
            return None
        der, links, now, modes = self.der, self._links, self._now, self.der.schedule.modes
        csip_aus = self._is_csip_aus
        state = {name: float(values[der.client]) for name, values in self._shared.telemetry.latest.state.items()}
        is_connected = False not in (modes.get("opModConnect"), modes.get("opModEnergize"))
        settings = reports.settings(der.nameplate, der.able, modes.get("setGradW", 0), csip_aus)
        due: list[tuple[Any, type[BaseModel], Fields, Fields]] = [
            (links.dercapability_link, sep.Dercapability, reports.capability(der.nameplate, der.able, csip_aus), {}),
            (links.dersettings_link, sep.Dersettings, settings, {"updated_time": now}),
            (links.derstatus_link, sep.Derstatus, reports.status(state, is_connected, now), {}),
            (
                links.deravailability_link,
                sep.Deravailability,
                reports.availability(state, der.able),
                {"reading_time": now},
            ),
        ]
        stale = None
        for link, model, fields, stamp in due:
            if link and fields != self._sent.get(model):
                try:
                    await self._connection.send("PUT", link.href, model, fields | stamp)
                    self._sent[model] = fields
                except Failed as error:
                    stale = error if error.is_stale else stale
        if stale:
            raise stale
        return self._shared.post_s(self.end_device.post_rate or self._der_list_s)

    async def _post(self, mirror: Mirror) -> float | None:
        """CSIP-AUS wants readings for whole minutes. A rate that is not in minutes leaves no room for that."""
        if not (link := self._is_joined and self._capability.mirror_usage_point_list_link):
            return None
        is_new, rate_s = mirror.href is None, self._shared.post_s(mirror.post_s or self.end_device.post_rate)
        await mirror.post(self._connection, link.href, self.der.offset_s, self._is_csip_aus and not rate_s % MINUTE_S)
        if is_new:
            self._mirrored()
        return rate_s

    async def _reserve(self) -> float | None:
        return await self.der.reservations.exchange(self._connection, self._now) if self.der.reservations else None


def _links_of(*resources: Any) -> list[Any]:
    """Without the lengths of the lists that they name."""
    links = (getattr(each, name) for each in resources if each for name in sorted(each.model_fields_set))
    return [link.href for link in links if isinstance(link, sep.Link)]
