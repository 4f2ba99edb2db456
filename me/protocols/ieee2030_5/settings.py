"""The keys that both ends take."""

from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field

from me.errors import InputError
from me.files.settings import Locations, PositiveDuration, RelativePath
from me.hosting import descriptors
from me.phrases import quote, suggest
from me.protocols.clock import ProtocolClock, Times
from me.protocols.ieee2030_5.certificates import AUTHORITY, Certificates
from me.protocols.protocol import Protocol, ProtocolContext

_OTHER_DESCRIPTORS = 1024


def _whole(seconds: float) -> float:
    if not (seconds.is_integer() and seconds <= 86_400):
        raise ValueError("IEEE 2030.5 has only whole seconds. Give 1 s to 24 h.")
    return seconds


Period = Annotated[PositiveDuration, AfterValidator(_whole)]


@dataclass(kw_only=True)
class End(Protocol):
    """One end of IEEE 2030.5."""

    ders: Locations | None = None  # ids, in which * stands for any text; left out, all
    certificates: RelativePath | None = None  # left out, new ones for each run
    allow_gcm: bool = False
    times: Times | None = None
    der_forward: Literal["drawn", "fed"] = "drawn"  # the power that a DER's readings call forward
    pen: Annotated[int, Field(ge=0, le=99_999_999)] = 0  # the private enterprise number in the ids that ME makes

    def _prepare(self, context: ProtocolContext, name: str) -> None:
        self._context, self._chosen = context, self._choose(context.ders, context.place)
        self._clock = ProtocolClock(context, self.times, name, "IEEE 2030.5")
        self._certificates = Certificates(self.certificates, context.place, self.allow_gcm)
        descriptors.allow(_OTHER_DESCRIPTORS + 4 * len(self._chosen))

    def close(self) -> None:
        if hasattr(self, "_certificates"):
            self._certificates.close()

    def _choose(self, ders: Sequence[str], place: str) -> list[str]:
        if not ders:
            raise InputError(f"{place}: IEEE 2030.5 has no device, since the scenario has no DER. Add a fleet.")
        patterns = [pattern.lower() for pattern in self.ders or ["*"]]
        for pattern in patterns:
            if not any(der == pattern or fnmatchcase(der, pattern) for der in ders):
                hint = suggest(pattern, ders, f"Write ids, or a pattern such as {quote(ders[0][:4] + '*')}.")
                raise InputError(f"{place}: in ders, {quote(pattern)} fits no DER. {hint}")
        return [der for der in ders if any(der == pattern or fnmatchcase(der, pattern) for pattern in patterns)]

    def _shared_addresses(self, url: str) -> dict[str, Any]:
        authority = str(self._certificates.certificate(AUTHORITY))
        return {"url": url, "ca": authority, "times": self._clock.times, "pace": self._clock.pace}
