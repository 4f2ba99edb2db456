"""Field protocols, each in a folder with both of its ends. A new one is a folder here and a line below."""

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
# The sources that reach a real device by a protocol. Each needs the extra of its name.
DEVICE_SOURCES = {"sunspec": "me.protocols.sunspec.client.source:SunSpecDevice"}
