"""Schedules of controls, and what IEEE 2030.5-2018 and CSIP ask of a client that is given each.

Times are seconds. Powers are percent of the rating, fed in. Unless a schedule says otherwise, the default is 10%.
The rules are from the schema's notes on EventStatus, RandomizableEvent and PrimacyType, and from CSIP's order of
precedence.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

from me.protocols.ieee2030_5.codes import Status

EARLY = -100  # before the clients' first poll
LATE = 6  # when the server changes its lists
POLLED = 20  # by when a client that polls every 10 s has acted on that
END = 50

RECEIVED, STARTED, COMPLETED, CANCELLED, SUPERSEDED, EXPIRED = 1, 2, 3, 6, 7, 254  # table 27
RAN = [RECEIVED, STARTED, COMPLETED]
STRONG, WEAK = 1, 2  # primacy


@dataclass
class Event:
    start: int
    end: int
    w: int | None = None  # opModFixedW
    limit: int | None = None  # opModMaxLimW
    primacy: int = WEAK
    created: int = EARLY
    marked: tuple[int, Status] | None = None  # from when the server shows which status
    renewed: bool = False  # whether the server then also sets creationTime to that time
    removed: bool = False  # from its list, at LATE
    randomize: tuple[int, int] = (0, 0)  # its start and its duration


class Conduct(NamedTuple):
    """Each power is by the time at which it begins, or by the earliest and the latest such time."""

    w: dict
    responses: list[list[int]]  # to each event


@dataclass
class Case:
    events: list[Event]
    standard: Conduct
    py20305: Conduct | None = None  # where it departs from that
    defaults: dict = field(default_factory=lambda: {STRONG: 10, WEAK: 10})  # opModFixedW, by primacy


ON_POLLING = LATE, POLLED

CASES = {
    "default only": Case([], Conduct({}, [])),
    "the stronger program's default": Case([], Conduct({}, []), defaults={STRONG: 10, WEAK: 30}),
    # The schema does not settle this. Defaults are taken mode by mode here, as events are.
    "a mode that only the weaker program's default has": Case(
        [], Conduct({}, []), py20305=Conduct({EARLY: 0}, []), defaults={STRONG: None, WEAK: 10}
    ),
    "one event": Case([Event(0, 25, 50)], Conduct({0: 50, 25: 10}, [RAN])),
    "back to back": Case([Event(0, 15, 50), Event(15, 30, -40)], Conduct({0: 50, 15: -40, 30: 10}, [RAN, RAN])),
    "overlap in one program": Case(
        [Event(0, 35, 50), Event(25, 42, 80, created=LATE)],
        Conduct({0: 50, 25: 80, 42: 10}, [[RECEIVED, STARTED, SUPERSEDED], RAN]),
    ),
    # In these two the stronger event is the older, so that creationTime alone gives the wrong answer.
    "primacy, learnt before the weaker starts": Case(
        [Event(0, 35, 50), Event(25, 42, 80, primacy=STRONG, created=EARLY - 10)],
        Conduct({25: 80, 42: 10}, [[RECEIVED, SUPERSEDED], RAN]),
    ),
    "a newer event of a weaker program": Case(
        [Event(0, 35, 50, primacy=STRONG), Event(25, 42, 80, created=LATE)],
        Conduct({0: 50, 35: 10}, [RAN, [RECEIVED, SUPERSEDED]]),
    ),
    "primacy, learnt after the weaker starts": Case(
        [Event(0, 35, 50), Event(25, 42, 80, primacy=STRONG, created=LATE)],
        Conduct({0: 50, 25: 80, 42: 10}, [[RECEIVED, STARTED, SUPERSEDED], RAN]),
    ),
    # The edition of 2018 does not resume an event that was superseded.
    "nested": Case(
        [Event(0, 48, 50), Event(25, 35, 80, primacy=STRONG, created=LATE)],
        Conduct({0: 50, 25: 80, 35: 10}, [[RECEIVED, STARTED, SUPERSEDED], RAN]),
    ),
    "different modes": Case(
        [Event(0, 42, 50), Event(14, 28, limit=30, primacy=STRONG)],
        Conduct({0: 50, 14: 30, 28: 50, 42: 10}, [RAN, RAN]),
    ),
    # Modes are independent, so the older event keeps the mode that the newer one lacks.
    "partly shared modes": Case(
        [Event(0, 44, 50, limit=60), Event(25, 35, 80, created=LATE)],
        Conduct({0: 50, 25: 60, 35: 10}, [RAN, RAN]),
        py20305=Conduct({0: 50, 25: 80, 35: 10}, [[RECEIVED, STARTED, SUPERSEDED], RAN]),
    ),
    "cancelled before its start": Case(
        [Event(25, 42, 50, marked=(LATE, Status.CANCELLED))], Conduct({}, [[RECEIVED, CANCELLED]])
    ),
    "cancelled while it runs": Case(
        [Event(0, 42, 50, marked=(LATE, Status.CANCELLED))],
        Conduct({0: 50, ON_POLLING: 10}, [[RECEIVED, STARTED, CANCELLED]]),
    ),
    "cancelled with randomization": Case(
        [Event(0, 38, 50, marked=(LATE, Status.CANCELLED_WITH_RANDOMIZATION), randomize=(0, 4))],
        Conduct({0: 50, (LATE, POLLED + 4): 10}, [[RECEIVED, STARTED, CANCELLED]]),
        py20305=Conduct({0: 50, (38, 42): 10}, [RAN]),
    ),
    # A server must keep a cancelled event listed only while it has room, so a removal is taken as a cancellation.
    "removed from the list": Case(
        [Event(0, 42, 50, removed=True)], Conduct({0: 50, ON_POLLING: 10}, [[RECEIVED, STARTED, CANCELLED]])
    ),
    "marked as superseded": Case(
        [Event(0, 42, 50, marked=(LATE, Status.SUPERSEDED)), Event(LATE, 30, 80, created=LATE)],
        Conduct({0: 50, ON_POLLING: 80, 30: 10}, [[RECEIVED, STARTED, SUPERSEDED], RAN]),
    ),
    # The status alone ends an event, whatever its creationTime.
    "marked as superseded, with a tie in creationTime": Case(
        [Event(0, 42, 50, marked=(LATE, Status.SUPERSEDED), renewed=True), Event(LATE, 30, 80, created=LATE)],
        Conduct({0: 50, ON_POLLING: 80, 30: 10}, [[RECEIVED, STARTED, SUPERSEDED], RAN]),
        py20305=Conduct({0: 50, 42: 10}, [RAN, [RECEIVED, SUPERSEDED]]),
    ),
    "marked as superseded, with no successor": Case(
        [Event(0, 42, 50, marked=(LATE, Status.SUPERSEDED))],
        Conduct({0: 50, ON_POLLING: 10}, [[RECEIVED, STARTED, SUPERSEDED]]),
        py20305=Conduct({0: 50, 42: 10}, [RAN]),
    ),
    "already expired": Case([Event(EARLY, EARLY + 20, 50)], Conduct({}, [[EXPIRED]])),
    "randomized later": Case([Event(0, 24, 50, randomize=(10, 8))], Conduct({(0, 10): 50, (24, 42): 10}, [RAN])),
    "randomized earlier": Case([Event(10, 42, 50, randomize=(-10, -8))], Conduct({(0, 10): 50, (24, 42): 10}, [RAN])),
}
