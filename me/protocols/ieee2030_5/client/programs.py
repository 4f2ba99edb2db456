"""Reads the programs of one device: their defaults, controls and curves."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from py20305.models.sep import sep

from me.phrases import some
from me.protocols.ieee2030_5.client.commands import Abilities, Present
from me.protocols.ieee2030_5.client.connection import Connection
from me.protocols.ieee2030_5.client.failures import Failed
from me.protocols.ieee2030_5.client.schedule import Offer
from me.protocols.ieee2030_5.codes import Response
from me.protocols.ieee2030_5.modes import CURVES, Modes, curve_in, modes_in
from me.protocols.protocol import ProtocolContext

_WEAKEST = 255  # primacy
_HOUR_S = 3600


class Programs(NamedTuple):
    """All that a device's programs ask."""

    offers: list[Offer]
    defaults: list[Modes]  # the weakest first


class ProgramReader:
    """A link that fails costs only what is behind it: what was last read there stays."""

    def __init__(self, der: str, able: Abilities, category: int, context: ProtocolContext) -> None:
        self._der, self._able, self._category, self._context = der, able, category, context
        self._defaults: dict[str, Modes] = {}  # by href
        self._offers: dict[str, dict[bytes, Offer]] = {}  # by the href of their list
        self._programs: dict[str, dict[Any, Any]] = {}  # the same
        self._told: set[tuple[Any, str]] = set()
        self.has_stale_link = False

    async def read(self, connection: Connection, lists: Sequence[str]) -> tuple[Programs, list[int | None]]:
        """And the poll rate of each list."""
        self._connection, self.has_stale_link = connection, False
        rates: list[int | None] = []
        for href in lists:
            try:
                listing = await connection.listing(href, sep.DerprogramList, "derprogram")
            except Failed as error:
                self.has_stale_link |= error.is_stale
                if href == lists[-1] and not rates:
                    raise
                continue
            kept = {} if listing.is_whole else self._programs.get(href, {})
            self._programs[href] = kept | {each.m_rid or each.href: each for each in listing.items}
            rates.append(listing.poll_s)
        self._programs = {href: self._programs[href] for href in lists if href in self._programs}
        programs = {key: program for listed in self._programs.values() for key, program in listed.items()}
        offers, defaults = {}, {}
        for program in sorted(programs.values(), key=_primacy, reverse=True):
            if link := program.default_dercontrol_link:
                defaults[link.href] = await self._default(link.href)
            if link := program.dercontrol_list_link or program.active_dercontrol_list_link:
                offers[link.href] = await self._read_offers(link.href, _primacy(program))
        self._defaults, self._offers = defaults, offers
        return Programs(
            [each for listed in offers.values() for each in listed.values()], list(defaults.values())
        ), rates

    async def _default(self, href: str) -> Modes:
        try:
            given = await self._connection.get(href, sep.DefaultDercontrol)
            modes = await self._modes(given, "The default control") if given else {}
        except Failed as error:
            self.has_stale_link |= error.is_stale
            return {} if error.is_stale else self._defaults.get(href, {})
        if modes is None:
            return self._defaults.get(href, {})
        return modes | ({"setGradW": given.set_grad_w / 10_000} if given and given.set_grad_w is not None else {})

    async def _read_offers(self, href: str, primacy: int) -> dict[bytes, Offer]:
        known = self._offers.get(href, {})
        try:
            listing = await self._connection.listing(href, sep.DercontrolList, "dercontrol")
        except Failed as error:
            self.has_stale_link |= error.is_stale
            return known
        offers = {} if listing.is_whole else dict(known)
        for given in listing.items:
            if given.device_category and not int.from_bytes(given.device_category) & self._category:
                continue
            try:
                modes = await self._modes(given, f"The control {(given.m_rid or b'').hex().upper()}")
            except Failed as error:  # its curve cannot be read
                self.has_stale_link |= error.is_stale
                if given.m_rid not in known:
                    continue
                modes = known[given.m_rid].modes
            refusal = None if (modes or {}).keys() - {"rampTms"} else Response.NOT_APPLICABLE
            if offer := offer_of(given, modes or {}, primacy, Response.INVALID if modes is None else refusal):
                offers[offer.mrid] = offer
        return offers

    async def _modes(self, given: Any, title: str) -> Modes | None:
        """Those that the DER can follow. None if one of them makes no sense."""
        try:
            asked = modes_in(given.dercontrol_base) if given.dercontrol_base else {}
            modes = {name: value for name, value in asked.items() if name in self._able.modes}
            for name in CURVES.keys() & modes:
                modes[name] = curve_in(name, await self._connection.get(modes[name], sep.Dercurve))
            modes = {name: value for name, value in modes.items() if self._able.can_follow(name, value)}
            self._able.command(modes, Present())
        except (ValueError, TypeError, AttributeError) as error:
            cause = str(error).rstrip(".") if isinstance(error, ValueError) else "a value is missing"
            self._tell(given, f"{title} is invalid for {self._der}, and is not followed: {cause}.")
            return None
        if others := [name for name in asked if name not in modes]:
            self._tell(given, f"{title} has {some(others)}, which {self._der} cannot follow.")
        return modes

    def _tell(self, given: Any, message: str) -> None:
        if (given.m_rid, message) not in self._told:
            self._told.add((given.m_rid, message))
            self._context.event("ignored", self._der, message)


def offer_of(event: Any, modes: Modes, primacy: int = 0, refusal: Response | None = None) -> Offer | None:
    """None for an event with no id or no time, of which the schema has already told."""
    if not (event.m_rid and event.interval) or None in (event.interval.start, event.interval.duration):
        return None
    return Offer(
        event.m_rid,
        modes,
        event.interval.start,
        event.interval.duration,
        event.creation_time or 0,
        primacy,
        (event.event_status and event.event_status.current_status) or 0,
        _within_an_hour(getattr(event, "randomize_start", None)),
        _within_an_hour(getattr(event, "randomize_duration", None)),
        event.reply_to,
        int.from_bytes(event.response_required or b""),
        refusal,
    )


def _within_an_hour(seconds: int | None) -> int:
    return max(min(seconds or 0, _HOUR_S), -_HOUR_S)


def _primacy(program: Any) -> int:
    return _WEAKEST if program.primacy is None else int(program.primacy)
