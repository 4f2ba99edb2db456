"""Which exchanges of IEEE 2030.5 matter most to the table `messages`."""

import re

from me.record.messages import Kind

_ROOT = rb"<(?:[\w.-]+:)?"
_CONTROLS = re.compile(_ROOT + rb"(?:Default)?DERControl(?:List)?[\s>]")
_TELEMETRY = re.compile(_ROOT + rb"(?:MirrorMeterReading|DERStatus|DERAvailability)")
_ROOT_WITHIN = 100  # bytes, with room for an XML declaration


def kind_of(method: str, request_body: bytes, status: int, answer_body: bytes) -> Kind:
    """Controls come by GET, and count as writes. Readings are posted without end, and count as polls."""
    if status >= 400:
        return "refused"
    if method in ("GET", "HEAD"):
        return "write" if _CONTROLS.search(answer_body, 0, _ROOT_WITHIN) else "poll"
    return "poll" if _TELEMETRY.search(request_body, 0, _ROOT_WITHIN) else "write"


def answer_line(status: int, location: str | None) -> str:
    return f"{status} {location}" if location else str(status)
