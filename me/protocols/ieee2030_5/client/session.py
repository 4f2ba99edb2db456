"""What is done once for each certificate: discovery, time, and finding or registering its devices."""

import math
import ssl
from collections.abc import Mapping
from typing import Any

import aiohttp
from py20305.models.sep import sep
from yarl import URL

from me.phrases import number
from me.protocols.ieee2030_5.client import reports
from me.protocols.ieee2030_5.client.connection import Connection
from me.protocols.ieee2030_5.client.der import DER
from me.protocols.ieee2030_5.client.device import Device
from me.protocols.ieee2030_5.client.failures import Failed
from me.protocols.ieee2030_5.client.jobs import Job, Jobs
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.identity import sfdi_of

_AGGREGATORS_CONNECTIONS = 8
_LONGEST_WAIT_S = 10  # between looks for a device that the server does not have yet
_FAR_OFF_S = 3600


class Session:
    """One certificate's, for its own DER or for all those of an aggregator."""

    def __init__(
        self,
        name: str,
        ders: Mapping[str, DER],
        http: aiohttp.ClientSession,
        tls: ssl.SSLContext,
        url: URL,
        timeout_s: float,
        shared: Shared,
    ) -> None:
        """`ders` is by LFDI."""
        self._shared, at_once = shared, min(len(ders), _AGGREGATORS_CONNECTIONS)
        self.connection = Connection(
            http, tls, url, name, at_once, timeout_s, shared.context, self._came_back, self._look_up
        )
        self._discovery, self._time = Job(self._discover, -math.inf), Job(self._read_time)
        self._registration, self._usage_points = Job(self._look_devices_up), Job(self._read_mirrors)
        jobs = [self._discovery, self._time, self._registration, self._usage_points]
        self.jobs = Jobs(jobs, shared.context.random_stream(f"polls of {name}"), self._look_up, shared.longest_poll_s)
        self.devices = [
            Device(der, lfdi, self.connection, shared, self._look_up, self._usage_points.wake)
            for lfdi, der in ders.items()
        ]
        self._capability: Any = None
        self._offset_s, self.has_listed = 0.0, False

    def _look_up(self) -> None:
        for job in (self._discovery, self._registration):
            if not job.failures and self._capability:
                job.wake()

    def _came_back(self) -> None:
        self._look_up()
        self.jobs.hurry()
        for device in self.devices:
            device.rejoin()
            device.jobs.hurry()

    async def _discover(self) -> float:
        capability = await self.connection.get(str(self.connection.url), sep.DeviceCapability)
        if capability is None:
            raise Failed
        if self._capability is None or _hrefs(capability) != _hrefs(self._capability):
            self._capability = capability
            self._time.wake()
            self._registration.wake()
        return self._shared.poll_s(capability.poll_rate)

    async def _read_time(self) -> float | None:
        """The server's clock has whole seconds, so an offset of less than one cannot be told from none."""
        if not (link := self._capability.time_link):
            return None
        clock, asked_at = self._shared.clock, self._shared.clock.now()
        told = await self.connection.get(link.href, sep.Time)
        if told and told.current_time is not None:
            now = clock.now()
            offset_s = told.current_time + 0.5 - (asked_at + now) / 2
            if abs(offset_s) > _FAR_OFF_S + self._shared.context.timestep_s:
                other = "simulated" if clock.times == "wall" else "wall"
                hours = number(round(abs(offset_s) / 3600))
                cause = f"the server's clock is {hours} h from the {clock.times} time that the clients keep"
                self._shared.context.warn(f"{cause}. If it keeps {other} time, set times: {other}.")
            if clock.times == "wall" and abs(offset_s - self._offset_s) > 1 + (now - asked_at) / 2:
                self._offset_s = offset_s
                for device in self.devices:
                    device.der.offset_s = offset_s
        return self._shared.poll_s(told and told.poll_rate)

    async def _look_devices_up(self) -> float | None:
        failures = self.connection.failures
        failures.look_ups_begun += 1
        try:
            return await self._register()
        finally:
            failures.look_ups_done = failures.look_ups_begun

    async def _register(self) -> float | None:
        """The list may have other devices too, such as an aggregator's own, in any order."""
        if not (link := self._capability.end_device_list_link):
            self._shared.context.warn("the server's DeviceCapability has no EndDeviceListLink, so no DER can register.")
            return None
        listing = await self.connection.listing(link.href, sep.EndDeviceList, "end_device")
        self.has_listed = True
        listed = {each.l_fdi.hex().upper() if each.l_fdi else each.s_fdi: each for each in listing.items}
        for device in self.devices:
            end_device = listed.get(device.lfdi) or listed.get(sfdi_of(device.lfdi))
            if end_device is None and not listing.is_whole:
                end_device = device.end_device
            way = "is registered with" if end_device else "has registered with"
            end_device = end_device or await self._post(link.href, device)
            if end_device and not device.end_device:
                said = f"{device.der.name} {way} its server, as {device.lfdi}."
                self._shared.context.event("registered", device.der.name, said)
            device.found(end_device, self._capability)
        rate_s = self._shared.poll_s(listing.poll_s)
        return rate_s if all(device.end_device for device in self.devices) else min(rate_s, _LONGEST_WAIT_S)

    async def _post(self, href: str, device: Device) -> Any:
        """A server that registers its devices out of band refuses this, and breaks no rule by that."""
        device.found(None, self._capability)
        fields = {"l_fdi": bytes.fromhex(device.lfdi), "s_fdi": sfdi_of(device.lfdi), "enabled": True}
        fields["changed_time"] = int(self._shared.clock.now() + self._offset_s)
        fields["device_category"] = reports.category_of(device.der.nameplate).to_bytes(4)
        try:
            location = await self.connection.send("POST", href, sep.EndDevice, fields, may_fail=True)
            self._discovery.wake()  # a server may show a registered client more links, and other rates
            return location and await self.connection.get(location, sep.EndDevice)
        except Failed:
            return None

    async def _read_mirrors(self) -> float | None:
        """For the rates at which the server wants readings."""
        if not (link := self._capability.mirror_usage_point_list_link):
            return None
        listing = await self.connection.listing(link.href, sep.MirrorUsagePointList, "mirror_usage_point")
        listed = {each.m_rid: each for each in listing.items}
        for device in self.devices:
            for mirror, job in zip(device.mirrors, device.readings, strict=True):
                if mirror.mrid in listed:
                    before = mirror.href, mirror.post_s
                    mirror.heed(listed[mirror.mrid])
                    if (mirror.href, mirror.post_s) != before:
                        job.wake()
        return self._shared.poll_s(listing.poll_s)


def _hrefs(capability: Any) -> list[str | None]:
    names = ("time_link", "end_device_list_link", "mirror_usage_point_list_link", "derprogram_list_link")
    return [link and link.href for link in (getattr(capability, name) for name in names)]
