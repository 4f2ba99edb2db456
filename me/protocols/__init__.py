"""Field protocols, each in a folder with both of its ends. A new one is a folder here and a line below."""

EXTRAS = {"ieee2030_5": "ieee2030", "ieee2030_5_client": "ieee2030", "openadr": "openadr", "sunspec": "sunspec"}
PROTOCOLS = {
    "ieee2030_5": "me.protocols.ieee2030_5.server.protocol:UtilityServer",
    "ieee2030_5_client": "me.protocols.ieee2030_5.client.protocol:Clients",
    "openadr": "me.protocols.openadr.server:OpenADR",
    "sunspec": "me.protocols.sunspec.devices.server:SunSpec",
}
# The sources that reach a real device by a protocol.
DEVICE_SOURCES = {"sunspec": "me.protocols.sunspec.client.source:SunSpecDevice"}
