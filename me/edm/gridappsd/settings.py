"""The keys of a scenario's `edm` section that concern the platform."""

from typing import Annotated

from pydantic import Field, field_validator

from me.files.settings import PositiveDuration, Settings

STOMP_PORT = 61613


class PlatformSettings(Settings):
    """The scenario's `edm` keys for GridAPPS-D: its address, the login, the feeder and how DERs are sent."""

    host: str = "localhost"
    port: Annotated[int, Field(ge=1, le=65535)] = STOMP_PORT
    user: str = "system"
    feeder_id: str | None = None
    timeout: Annotated[PositiveDuration, Field(le=86_400)] = 120.0
    sum_by_bus: bool = False
    stagger: bool = False

    @field_validator("host", "user")
    @classmethod
    def _is_one_word(cls, text: str) -> str:
        if len(text.split()) != 1 or not text.strip().isprintable() or "/" in text:
            raise ValueError("this takes one name, with no spaces and no slashes.")
        return text.strip()
