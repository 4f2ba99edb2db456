"""Reads messages with the models that envoy's routes use. It runs in an environment that has envoy-schema.

With no argument it prints its namespace for CSIP-AUS. Otherwise it prints each file as it understood it.
"""

import json
import sys
from pathlib import Path

from envoy_schema.server.schema.csip_aus.connection_point import ConnectionPointRequest
from envoy_schema.server.schema.sep2 import base, der, end_device, metering_mirror, response
from lxml import etree

MODELS = {
    "EndDevice": end_device.EndDeviceRequest,
    "ConnectionPoint": ConnectionPointRequest,
    "DERCapability": der.DERCapability,
    "DERSettings": der.DERSettings,
    "DERStatus": der.DERStatus,
    "DERAvailability": der.DERAvailability,
    "MirrorUsagePoint": metering_mirror.MirrorUsagePointRequest,
    "MirrorMeterReading": metering_mirror.MirrorMeterReadingRequest,
    "MirrorMeterReadingList": metering_mirror.MirrorMeterReadingListRequest,
    "DERControlResponse": response.DERControlResponse,
}


def understood(body):
    model = MODELS[etree.QName(etree.fromstring(body)).localname]
    return model.from_xml(body).to_xml(exclude_none=True, exclude_unset=True).decode()


if __name__ == "__main__":
    print(json.dumps([understood(Path(file).read_bytes()) for file in sys.argv[1:]] or base.nsmap["csipaus"]))
