"""The Modbus TCP server. pymodbus reads and writes the messages, on sockets that were taken before the run."""

import asyncio
import logging
import math
import struct
from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, ClassVar, NamedTuple

from pydantic import Field
from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from me.derms.interface import Answer
from me.derms.views import Observation, Site
from me.errors import InputError
from me.hosting.background import Background
from me.hosting.sockets import is_loopback, reachable
from me.phrases import count, some
from me.protocols.protocol import Port, Protocol, ProtocolContext
from me.protocols.sunspec.devices.gateway import Gateway
from me.protocols.sunspec.exchanges import registers, shown_answer, shown_request

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, length, unit
_LONGEST = 254  # of a unit id and a message
_FUNCTIONS = (3, 6, 16, 23)  # those on holding registers
_DECODER = DecodePDU(is_server=True)
_FRAMER = FramerSocket(_DECODER)


class _Units(NamedTuple):
    """The devices of one port, as a datastore for pymodbus."""

    gateway: Gateway
    first: int  # the position of unit 1's DER

    async def async_getValues(self, unit: int, _: Any, address: int, count: int = 1) -> list[int] | ExcCodes:
        return self.gateway.read(self.first + unit - 1, address, count)

    async def async_setValues(self, unit: int, _: Any, address: int, values: list[int]) -> ExcCodes | None:
        return self.gateway.write(self.first + unit - 1, address, values)


@dataclass
class SunSpec(Protocol):
    """The protocol `sunspec`: every DER as a SunSpec device on Modbus TCP."""

    paths: ClassVar[Sequence[str]] = ("measurements", "telemetry", "commands")

    host: str = "127.0.0.1"
    port: Port = 0  # the first; further ones follow it
    units_per_port: Annotated[int, Field(ge=1, le=247)] = 247

    _background = None

    def prepare(self, context: ProtocolContext) -> None:
        self._context, self._count = context, len(context.ders)
        if not self._count:
            raise InputError(f"{context.place}: there is no DER to serve. Add der_sources.")
        ports = range(math.ceil(self._count / self.units_per_port))
        self._listeners = [context.listen(self.host, self.port and self.port + each) for each in ports]
        if not is_loopback(self.host):
            context.warn(f"Modbus has no passwords, so whoever reaches {self.host} can command the DERs.")

    def start(self, site: Site, observation: Observation) -> Mapping[str, Any]:
        self._gateway = Gateway(site, observation, self._context, self.units_per_port)
        self._background = Background("SunSpec", self._serving)
        host, ports = reachable(self.host), [listener.getsockname()[1] for listener in self._listeners]
        where = f"{host}, port {some([str(port) for port in ports])}"
        logging.getLogger("me").info("%s at %s", count(self._count, "SunSpec device"), where)
        devices = []
        for position, (der, nameplate) in enumerate(site.ders.items()):
            port, unit = divmod(position, self.units_per_port)
            address = {"host": host, "port": ports[port], "unit": unit + 1}
            devices.append(
                {"der": der, "kind": nameplate.kind, "bus": nameplate.bus, "groups": nameplate.groups} | address
            )
        return {"devices": devices}

    def show(self, observation: Observation) -> None:
        self._gateway.show(observation)

    def collect(self) -> Answer:
        return self._gateway.collect()

    def close(self) -> None:
        if self._background:
            self._background.stop()

    async def _serving(self) -> AsyncIterator[None]:
        self._clients: set[asyncio.StreamWriter] = set()
        servers = [
            await asyncio.start_server(partial(self._talk, number * self.units_per_port), sock=listener, backlog=1024)
            for number, listener in enumerate(self._listeners)
        ]
        yield
        for server in servers:
            server.close()
        for client in self._clients:
            client.transport.abort()

    async def _talk(self, first: int, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        peer = (writer.get_extra_info("peername") or ["unknown"])[0]
        with suppress(asyncio.IncompleteReadError, OSError, asyncio.CancelledError):
            while True:
                transaction, protocol, length, unit = _HEADER.unpack(header := await reader.readexactly(_HEADER.size))
                if protocol or not 2 <= length <= _LONGEST:  # the start of the next frame cannot be known
                    self._context.event("refused", "DERMS", "A frame is not Modbus TCP, and its connection is closed.")
                    self._context.log_exchange(
                        peer, "not Modbus TCP", "closed", request_body=registers(header), kind="refused"
                    )
                    break
                answer = await self._answer(first, unit, message := await reader.readexactly(length - 1))
                answer.transaction_id, answer.dev_id = transaction, unit
                frame = _FRAMER.buildFrame(answer)
                self._log(peer, first, unit, message, frame[_HEADER.size :])
                writer.write(frame)
                await writer.drain()
                await asyncio.sleep(0)  # a client that sends without waiting must not keep the others out
        self._clients.discard(writer)
        writer.close()

    def _log(self, peer: str, first: int, unit: int, request: bytes, answer: bytes) -> None:
        """The line names the DER too, since each port has the same units."""
        (line, sent, kind), (outcome, got) = shown_request(request), shown_answer(answer)
        der = f" ({self._context.ders[first + unit - 1]})" if self._has(first, unit) else ""
        kind = kind if outcome == "ok" else "refused"
        self._context.log_exchange(
            peer, f"{line} unit {unit}{der}", outcome, request_body=sent, answer_body=got, kind=kind
        )

    def _has(self, first: int, unit: int) -> bool:
        return 1 <= unit <= self.units_per_port and first + unit <= self._count

    async def _answer(self, first: int, unit: int, message: bytes) -> ModbusPDU:
        function = message[0]
        self._context.heard()
        if function not in _FUNCTIONS:
            return ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        if not self._has(first, unit):
            return ExceptionResponse(function, ExcCodes.GATEWAY_NO_RESPONSE)
        try:
            request = _DECODER.decode(message)
        except ModbusException:
            self._context.event("refused", "DERMS", f"A Modbus request of function {function} is malformed.")
            return ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
        return await request.datastore_update(_Units(self._gateway, first), unit)  # type: ignore[arg-type]
