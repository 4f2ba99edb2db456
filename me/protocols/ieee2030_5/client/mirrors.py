"""The readings of one device, which it mirrors on its server."""

from dataclasses import dataclass
from typing import Any

from py20305.models.sep import sep

from me.derms.views import Nameplate
from me.protocols.ieee2030_5.client import reports
from me.protocols.ieee2030_5.client.connection import Connection, Failed
from me.protocols.ieee2030_5.client.shared import Shared
from me.protocols.ieee2030_5.client.telemetry import CHANNELS
from me.protocols.ieee2030_5.codes import VARS, VOLTS, WATTS
from me.protocols.ieee2030_5.identity import mrid_of
from me.protocols.ieee2030_5.messages import Fields

_ROLES = {False: b"\x00\x49", True: b"\x00\x03"}  # a mirror of a DER's submeter, and of a customer's meter
_NAMES = {WATTS: "Active power", VARS: "Reactive power", VOLTS: "Voltage"}
_ELECTRICITY, _ON = 0, 1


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

    def heed(self, listed: Any) -> None:
        self.href, self.post_s = self.href or listed.href, listed.post_rate

    async def post(self, connection: Connection, list_href: str, offset_s: float) -> None:
        if self.href is None:
            await self._create(connection, list_href)
        latest, since = self._shared.telemetry.latest, self._since
        until = _Since(latest.time, latest.sums[:, self._client].tolist(), latest.counts[:, self._client].tolist())
        if since is None or until.counts == since.counts or not self.href:
            self._since = since if since and any(since.counts) else until
            return
        begins, ends = round(since.time + offset_s), round(until.time + offset_s)
        readings = []
        for row, (uom, mrid) in self._channels.items():
            if steps := until.counts[row] - since.counts[row]:
                sign = -1 if self._shared.fed_is_forward and uom != VOLTS and not self._at_the_meter else 1
                value = round(sign * (until.sums[row] - since.sums[row]) / steps / 10 ** reports.multiplier(uom))
                period = {"start": begins, "duration": ends - begins}
                readings.append({"m_rid": mrid, "reading": {"time_period": period, "value": value}})
        if ends > begins and readings:
            fields = {"all": len(readings), "results": len(readings), "mirror_meter_reading": readings}
            try:
                await connection.send("POST", self.href, sep.MirrorMeterReadingList, fields)
            except Failed as error:
                self.href = None if error.status in (404, 410) else self.href
                raise
            self._since = until

    async def _create(self, connection: Connection, list_href: str) -> None:
        types = [
            {"m_rid": mrid, "description": _NAMES[uom], "reading_type": reports.reading_type(uom, self._nameplate)}
            for uom, mrid in self._channels.values()
        ]
        fields: Fields = {"m_rid": self.mrid, "description": "Meter" if self._at_the_meter else "DER", "status": _ON}
        fields |= {"role_flags": _ROLES[self._at_the_meter], "service_category_kind": _ELECTRICITY}
        fields |= {"device_lfdi": bytes.fromhex(self._lfdi), "mirror_meter_reading": types}
        self.href = await connection.send("POST", list_href, sep.MirrorUsagePoint, fields)
