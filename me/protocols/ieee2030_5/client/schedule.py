"""The rules for events, as one device keeps them."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from me.protocols.ieee2030_5.codes import RESPOND_TO_PROGRESS, RESPOND_TO_RECEIPT, Response, Status
from me.protocols.ieee2030_5.modes import Modes

REACTIVE = {
    "opModFixedVar",
    "opModTargetVar",
    "opModFixedPFInjectW",
    "opModFixedPFAbsorbW",
    "opModVoltVar",
    "opModWattVar",
}
# A DER can follow only one mode of each of these at a time, so a control's mode displaces the default's.
_FAMILIES = ({"opModFixedW", "opModTargetW"}, REACTIVE)
_RAMP = "rampTms"  # which tells how to reach the other modes, and conflicts with none


@dataclass(frozen=True)
class Offer:
    """An event, as its server shows it."""

    mrid: bytes
    modes: Modes  # those that the device can follow
    start: int
    duration: int
    created: int = 0
    primacy: int = 0
    status: int = Status.SCHEDULED
    randomize_start: int = 0
    randomize_duration: int = 0
    reply_to: str | None = None
    responses: int = 0  # responseRequired
    refusal: Response | None = None  # why the device will take no part

    @property
    def end(self) -> int:
        return self.start + self.duration


class Step(NamedTuple):
    """A step in the life of an event."""

    offer: Offer
    response: Response
    time: float

    @property
    def is_asked_for(self) -> bool:
        bit = RESPOND_TO_RECEIPT if self.response == Response.RECEIVED else RESPOND_TO_PROGRESS
        return bool(self.offer.reply_to and self.offer.responses & (0xFF if self.response > 250 else bit))


@dataclass(eq=False)
class _Event:
    offer: Offer
    rank: tuple[int, int, int]  # the higher wins. It keeps the creation time that was first seen.
    shifts: tuple[float, float]  # of its start and its duration, drawn once
    follows: float | None = None  # the end of the event before it, if there is no gap between them
    lost: set[str] = field(default_factory=set)  # the modes that other events have taken, for good
    cut: tuple[float, Response] | None = None
    is_running: bool = False
    is_over: bool = False
    before: "_Event | None" = None  # the event that it came back to back with
    was_removed: bool = False  # from its list

    @property
    def start(self) -> float:
        return self.offer.start + self.shifts[0] if self.follows is None else self.follows

    @property
    def end(self) -> float:
        return self.start + self.offer.duration + self.shifts[1]

    def join(self) -> None:
        """It starts when the event before it ends, unless that has been moved, cancelled or superseded."""
        before = self.before
        is_joined = before and before.offer.end == self.offer.start and before.modes and not before.cut
        self.follows = before.end if before and is_joined else None

    @property
    def modes(self) -> set[str]:
        return self.offer.modes.keys() - self.lost - {_RAMP}


class Schedule:
    """The events of one device. Times are those of its server."""

    def __init__(self, rng: np.random.Generator) -> None:
        self._rng = rng
        self._events: dict[bytes, _Event] = {}
        self._arrivals = itertools.count()  # of two events that tie, the one that came later wins
        self._defaults: Sequence[Modes] = ()
        self.steps: list[Step] = []  # for the caller to take
        self.modes: Modes = {}  # in force
        self.next_change = math.inf

    @property
    def is_idle(self) -> bool:
        return all(event.is_over for event in self._events.values())

    def update(self, offers: Iterable[Offer], defaults: Sequence[Modes], is_whole: bool, now: float) -> None:
        """`defaults` has the weakest first. If `is_whole`, an event that is not among `offers` was removed."""
        self._defaults, listed = defaults, {offer.mrid: offer for offer in offers}
        for offer in sorted(listed.values(), key=lambda each: each.start):
            event = self._events.get(offer.mrid)
            if event is None or (event.was_removed and event.is_over and offer.status <= Status.ACTIVE):
                event = self._receive(offer, now)
            elif event.was_removed and not event.is_over:
                event.was_removed, event.cut = False, None
            if not event.is_over:
                event.offer, event.rank = offer, (-offer.primacy, *event.rank[1:])
                self._heed_status(event, now)
        for event in [each for each in self._events.values() if is_whole and each.offer.mrid not in listed]:
            if not event.is_over and now < event.offer.end - 1:  # a server also removes what it takes to be over
                event.was_removed = not event.cut or event.was_removed
                self._cancel(event, now, is_randomized=True)
            elif event.is_over and now > event.offer.end:
                del self._events[event.offer.mrid]
        self.advance(now)

    def drop(self, now: float) -> None:
        """Leave all events, as after a long silence. Those that the server still lists are taken up again."""
        self._events = {mrid: event for mrid, event in self._events.items() if event.is_over}
        self.advance(now)

    def advance(self, now: float) -> None:
        live = sorted((each for each in self._events.values() if not each.is_over), key=lambda each: each.rank)
        for event in sorted(live, key=lambda each: each.offer.start):
            if not event.is_running:
                event.join()
            if event.cut and event.cut[0] <= min(now, event.end):
                self._finish(event, event.cut[1], now)
        self._supersede([each for each in live if not each.is_over], now)
        for event in sorted((each for each in live if not each.is_over), key=lambda each: each.start):
            if now >= event.end:
                self._finish(event, Response.COMPLETED if event.is_running else Response.EXPIRED, now)
            elif now >= event.start and not event.is_running:
                event.is_running = True
                self.steps.append(Step(event.offer, Response.STARTED, now))
        live = [each for each in live if not each.is_over]
        running = (
            {name: e.offer.modes[name] for name in e.offer.modes if name not in e.lost} for e in live if e.is_running
        )
        self.modes = _layered([*self._defaults, *running])
        changes = (min(e.end if e.is_running else e.start, e.cut[0] if e.cut else math.inf) for e in live)
        self.next_change = min(changes, default=math.inf)

    def _receive(self, offer: Offer, now: float) -> _Event:
        shifts = (self._draw(offer.randomize_start), self._draw(offer.randomize_duration))
        event = _Event(offer, (-offer.primacy, offer.created, next(self._arrivals)), shifts)
        for other in self._events.values():
            if not other.is_over and other.offer.end == offer.start and other.modes & event.modes:
                event.before = other
        event.join()
        self._events[offer.mrid] = event
        if offer.status in (Status.CANCELLED, Status.CANCELLED_WITH_RANDOMIZATION, Status.SUPERSEDED):
            self._finish(event, Response.SUPERSEDED if offer.status == Status.SUPERSEDED else Response.CANCELLED, now)
        elif offer.refusal or now >= event.end:
            self._finish(event, offer.refusal or Response.EXPIRED, now)
        else:
            self.steps.append(Step(offer, Response.RECEIVED, now))
        return event

    def _heed_status(self, event: _Event, now: float) -> None:
        if event.offer.status == Status.SUPERSEDED:
            event.cut = now, Response.SUPERSEDED
        elif event.offer.status in (Status.CANCELLED, Status.CANCELLED_WITH_RANDOMIZATION):
            self._cancel(event, now, event.offer.status == Status.CANCELLED_WITH_RANDOMIZATION)

    def _cancel(self, event: _Event, now: float, is_randomized: bool) -> None:
        most_s = max(abs(event.offer.randomize_start), abs(event.offer.randomize_duration))
        if not (is_randomized and event.is_running):
            event.cut = now, Response.CANCELLED
        elif not event.cut:
            event.cut = now + self._draw(most_s), Response.CANCELLED

    def _supersede(self, live: Sequence[_Event], now: float) -> None:
        """An event that is due keeps a mode until the stronger one begins. One that is not yet due never gets it."""
        for place, event in reversed(list(enumerate(live))):
            for stronger in (each for each in live[place + 1 :] if not each.is_over):
                overlaps = stronger.offer.start < event.offer.end and event.offer.start < stronger.offer.end
                if overlaps and now < stronger.end and (now >= stronger.start or now < event.start):
                    event.lost |= event.modes & stronger.modes
            if event.lost and not event.modes:
                self._finish(event, Response.SUPERSEDED, now)

    def _finish(self, event: _Event, response: Response, now: float) -> None:
        event.is_over, event.before = True, None
        self.steps.append(Step(event.offer, response, now))

    def _draw(self, bound_s: int) -> float:
        return float(self._rng.random() * bound_s) if bound_s else 0.0


def _layered(layers: Iterable[Modes]) -> Modes:
    modes: Modes = {}
    for layer in layers:
        displaced = {name for family in _FAMILIES if family & layer.keys() for name in family}
        if layer.keys() - REACTIVE - {_RAMP}:  # a DER ramps only its active power, at the pace of the strongest
            displaced.add(_RAMP)
        else:
            layer = {name: value for name, value in layer.items() if name != _RAMP}
        modes = {name: value for name, value in modes.items() if name not in displaced} | layer
    return modes
