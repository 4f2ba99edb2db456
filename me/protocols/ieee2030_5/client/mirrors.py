"""The readings of one device, which it mirrors on its server."""

import math
from dataclasses import dataclass
from typing import Any

from py20305.models.sep import sep

from me.derms.views import Nameplate
from me.protocols.ieee2030_5.client import reports
from me.protocols.ieee2030_5.client.connection import Connection
from me.protocols.ieee2030_5.client.failures import Failed
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.client.telemetry import CHANNELS
from me.protocols.ieee2030_5.codes import VARS, VOLTS, WATTS
from me.protocols.ieee2030_5.identity import mrid_of
from me.protocols.ieee2030_5.messages import Fields

_ROLES = {False: b"\x00\x49", True: b"\x00\x03"}  # a mirror of a DER's submeter, and of a customer's meter
_NAMES = {WATTS: "Active power", VARS: "Reactive power", VOLTS: "Voltage"}
_ELECTRICITY, _ON = 0, 1
MINUTE_S = 60


@dataclass
class _Since:
    time: float
    sums: list[float]
    counts: list[float]


class Mirror:
    """A MirrorUsagePoint, with the averages since it last sent them."""

    def __init__(self, client: int, lfdi: str, nameplate: Nameplate, at_the_meter: bool, shared: Shared) -> None:
        self._client, self._lfdi, self._nameplate, self._shared = client, lfdi, nameplate, shared
        self._at_the_meter, name = at_the_meter, f"{lfdi} {at_the_meter}"
        self._channels = {
            row: (uom, mrid_of(f"{name} {uom}", shared.pen))
            for row, (is_meter, uom) in enumerate(CHANNELS)
            if is_meter == at_the_meter
        }
        self.mrid = mrid_of(name, shared.pen)
        self.href: str | None = None
        self.post_s: int | None = None  # as the server has it
        self._since: _Since | None = None
        self._minute: _Since | None = None  # the latest whole one of the server's clock
        self._next_minute, self._offset_s = math.inf, math.nan
        self._takes_lists = True

    def heed(self, listed: Any) -> None:
        self.href, self.post_s = listed.href or self.href, listed.post_rate

    def note_minute(self, offset_s: float) -> None:
        """Keep the sums as a minute ends, so that clients can post at different moments for the same periods."""
        now = self._shared.telemetry.latest.time + offset_s
        if offset_s != self._offset_s:
            self._next_minute, self._offset_s = math.ceil(now / MINUTE_S) * MINUTE_S, offset_s
        if now >= self._next_minute:
            minute = now - now % MINUTE_S
            self._minute, self._next_minute = self._sums(minute - offset_s), minute + MINUTE_S
            self._since = self._since or self._minute

    async def post(self, connection: Connection, list_href: str, offset_s: float, in_minutes: bool) -> None:
        """With `in_minutes`, each reading begins and ends on a whole minute."""
        if self.href is None:
            await self._create(connection, list_href)
        since, until = self._since, self._minute if in_minutes else self._sums()
        if until is None:
            return
        if since is None or until.counts == since.counts or not self.href:
            self._since = since if since and any(since.counts) else until
            return
        unit_s = MINUTE_S if in_minutes else 1  # the offset may have been corrected since a minute was noted
        begins, ends = (round((each.time + offset_s) / unit_s) * unit_s for each in (since, until))
        readings = []
        for row, (uom, mrid) in self._channels.items():
            if steps := until.counts[row] - since.counts[row]:
                sign = -1 if self._shared.fed_is_forward and uom != VOLTS and not self._at_the_meter else 1
                value = round(sign * (until.sums[row] - since.sums[row]) / steps / 10 ** reports.multiplier(uom))
                period = {"start": begins, "duration": ends - begins}
                readings.append({"m_rid": mrid, "reading": {"time_period": period, "value": value}})
        if ends > begins and readings:
            try:
                await self._send(connection, self.href, readings)
            except Failed as error:
                self.href = None if error.is_stale else self.href
                raise
            self._since = until

    def _sums(self, time: float | None = None) -> _Since:
        latest = self._shared.telemetry.latest
        sums, counts = latest.sums[:, self._client].tolist(), latest.counts[:, self._client].tolist()
        return _Since(latest.time if time is None else time, sums, counts)

    async def _send(self, connection: Connection, href: str, readings: list[Fields]) -> None:
        """Some servers take readings only one at a time."""
        if self._takes_lists:
            fields = {"all": len(readings), "results": len(readings), "mirror_meter_reading": readings}
            try:
                await connection.send("POST", href, sep.MirrorMeterReadingList, fields)
                return
            except Failed as error:
                if error.status != 400:
                    raise
        for reading in readings:
            await connection.send("POST", href, sep.MirrorMeterReading, reading)
            self._takes_lists = False

    async def _create(self, connection: Connection, list_href: str) -> None:
        types = [
            {"m_rid": mrid, "description": _NAMES[uom], "reading_type": reports.reading_type(uom, self._nameplate)}
            for uom, mrid in self._channels.values()
        ]
        fields: Fields = {"m_rid": self.mrid, "description": "Meter" if self._at_the_meter else "DER", "status": _ON}
        fields |= {"role_flags": _ROLES[self._at_the_meter], "service_category_kind": _ELECTRICITY}
        fields |= {"device_lfdi": bytes.fromhex(self._lfdi), "mirror_meter_reading": types}
        self.href = await connection.send("POST", list_href, sep.MirrorUsagePoint, fields)
