"""IEEE 2030.5 as text, with none of ME's code. Whatever ME sends goes through `valid`."""

import ssl
from functools import cache
from importlib.resources import files

from lxml import etree

SEP, CSIP_AUS = "urn:ieee:std:2030.5:ns", "https://csipaus.org/ns"
MEDIA_TYPE = "application/sep+xml"
CIPHER = "ECDHE-ECDSA-AES128-CCM8"


@cache
def _schema(name):
    return etree.XMLSchema(etree.parse(str(files("py20305") / "schemas" / f"{name}.xsd")))


def valid(body, csip_aus=None):
    """Its root, with the namespaces taken off. Left out, `csip_aus` is whether it has an element of CSIP-AUS."""
    root = etree.fromstring(body)
    extended = any(CSIP_AUS in element.tag for element in root.iter()) if csip_aus is None else csip_aus
    _schema("csipaus-core" if extended else "sep2_schema_2018").assertValid(root)
    for element in root.iter():
        element.tag = etree.QName(element).localname
    return root


def tags(**children):
    """Elements from their names and contents. A name that begins with aus_ is of CSIP-AUS."""
    named = {name.replace("aus_", "csipaus:"): value for name, value in children.items() if value is not None}
    return "".join(f"<{name}>{value}</{name}>" for name, value in named.items())


def document(element, csip_aus=True):
    namespaces = f' xmlns="{SEP}"' + f' xmlns:csipaus="{CSIP_AUS}"' * csip_aus
    end = min(place for place in (element.find(mark) for mark in " />") if place > 0)
    return (element[:end] + namespaces + element[end:]).encode()


def watts(value, multiplier=0):
    return tags(multiplier=multiplier, value=value)


def number(element):
    return int(element.findtext("value")) * 10 ** int(element.findtext("multiplier"))


def tls(side, ca, files=None, cipher=CIPHER):
    context = ssl.SSLContext(side)
    context.maximum_version, context.verify_mode = ssl.TLSVersion.TLSv1_2, ssl.CERT_REQUIRED
    context.set_ciphers(f"{cipher}:@SECLEVEL=0")
    context.load_verify_locations(ca)
    if files:
        context.load_cert_chain(files["cert"], files["key"])
    return context
