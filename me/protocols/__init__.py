"""Further doors for a DERMS, beside its connection. A new protocol is a file here and a line below."""

from me.files.parts import Family
from me.protocols.protocol import Protocol

PROTOCOLS: Family[Protocol] = Family(
    Protocol,
    {
        "openadr": "me.protocols.openadr.server:OpenADR",
        "sunspec": "me.protocols.sunspec.devices.server:SunSpec",
    },
    extras=("openadr", "sunspec"),
)
