"""Modbus requests as the table `messages` shows them."""

import struct

from me.record.messages import Kind

_SPAN = struct.Struct(">HH")  # an address, and a number of registers


def request_line(verb: str, address: int, count: int) -> str:
    return f"{verb} {address}+{count}"


def registers(data: bytes) -> str:
    return data.hex(" ", -2)


def shown_request(message: bytes) -> tuple[str, str, Kind]:
    """The line, the body and the kind of a request, from its function code on. It may be malformed."""
    function, size = message[0], len(message)
    if function == 3 and size == 5:
        return request_line("read", *_SPAN.unpack_from(message, 1)), "", "poll"
    if function == 6 and size == 5:
        return request_line("write", _SPAN.unpack_from(message, 1)[0], 1), registers(message[3:]), "write"
    if function == 16 and size >= 6:
        return request_line("write", *_SPAN.unpack_from(message, 1)), registers(message[6:]), "write"
    if function == 23 and size >= 10:
        read, write = _SPAN.unpack_from(message, 1), _SPAN.unpack_from(message, 5)
        return f"{request_line('write', *write)} {request_line('read', *read)}", registers(message[10:]), "write"
    return f"function {function}", registers(message[1:]), "write"


def shown_answer(message: bytes) -> tuple[str, str]:
    """The line and the body of an answer, from its function code on."""
    if message[0] & 0x80:
        return f"exception {message[1]}", ""
    return "ok", registers(message[2:]) if message[0] in (3, 23) else ""
