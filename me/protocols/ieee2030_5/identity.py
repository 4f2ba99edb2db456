"""The names by which the standard knows devices and objects."""

import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator, Field


def lfdi_of(certificate_der: bytes) -> str:
    """The long-form device identifier: the first 160 bits of the certificate's fingerprint."""
    return hashlib.sha256(certificate_der).hexdigest()[:40].upper()


def sfdi_of(lfdi: str) -> int:
    """The short form: its first 36 bits in decimal, and a check digit."""
    return with_check_digit(int(lfdi[:9], 16))


def with_check_digit(number: int) -> int:
    return number * 10 + -sum(map(int, str(number))) % 10


def made_up_lfdi(aggregator: str, name: str, pen: int) -> str:
    """That of a device with no certificate. It ends in its maker's private enterprise number."""
    return f"{lfdi_of(f'{aggregator} {name}'.encode())[:32]}{pen:08}"


def mrid_of(name: str, pen: int) -> bytes:
    """The id of an object. It ends in its maker's private enterprise number, in decimal digits as CSIP-AUS has it."""
    return hashlib.sha256(name.encode()).digest()[:12] + bytes.fromhex(f"{pen:08}")


def sharing_one(lfdis: Mapping[str, str]) -> list[str]:
    """The names that have the first LFDI which is used more than once."""
    repeated = next((lfdi for lfdi, uses in Counter(lfdis.values()).items() if uses > 1), None)
    return [name for name, lfdi in lfdis.items() if lfdi == repeated]


def _checked_lfdi(text: str) -> str:
    lfdi = re.sub(r"[-:\s]", "", text).upper()
    if not re.fullmatch("[0-9A-F]{40}", lfdi):
        raise ValueError("an LFDI is 40 hex digits: the start of the SHA-256 fingerprint of a certificate.")
    return lfdi


def _checked_pin(pin: int) -> int:
    if pin != with_check_digit(pin // 10):
        raise ValueError(
            f"the digits of a PIN add up to a multiple of 10, as those of {with_check_digit(pin // 10)} do."
        )
    return pin


LFDI = Annotated[str, AfterValidator(_checked_lfdi)]
PIN = Annotated[int, Field(ge=0, le=999_999), AfterValidator(_checked_pin)]
