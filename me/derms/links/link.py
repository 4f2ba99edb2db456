"""One link: it holds messages back, delays them and loses them. It knows nothing of what they mean."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from me.arrays import Flags, Floats, Indices
from me.clock import Clock
from me.derms.links.noise import Noise
from me.derms.links.settings import Distribution, LinkSettings
from me.record.tables import MEASURED

_ROUNDING = 1e-9


class Messages(NamedTuple):
    """Messages that travel together, at most one for each channel."""

    channels: Indices
    stamps: Floats  # the time of what each says
    values: NDArray[Any]  # a row for each

    def only(self, which: Flags | Indices) -> "Messages":
        return Messages(self.channels[which], self.stamps[which], self.values[which])


def on_all_channels(values: NDArray[Any], stamp: float) -> Messages:
    return Messages(np.arange(len(values)), np.full(len(values), stamp, dtype=float), values)


class Link:
    """An entry of the scenario's `links`, at work on the channels that it covers.

    `stream` gives a random stream for a purpose. Each impairment has its own, and draws for every message that is sent,
    so that a sweep over one of them changes nothing else.
    """

    NO_TRAFFIC = tuple(math.nan if column == "delay_s" else 0 for column in MEASURED["links"].values)

    def __init__(
        self, settings: LinkSettings, covered: Flags, clock: Clock, stream: Callable[..., np.random.Generator]
    ) -> None:
        self._settings, self._covered, self._clock = settings, covered, clock
        self._drops, self._delays, self._failures = map(stream, ("drop", "delay", "outage"))
        self._windows = [tuple(map(clock.moment, each)) for each in settings.outage.windows] if settings.outage else []
        self._down_until, self._newest = np.full((2, len(covered)), -np.inf)
        self._waiting: Messages | None = None  # for the next turn of the interval, in a row for every channel
        self._on_the_way: dict[int, list[tuple[int, Messages]]] = defaultdict(list)  # by step of arrival
        self._counts: Counter[str] = Counter()
        self._delay_steps = 0
        self.was_used, self.has_outages = False, settings.outage is not None
        self.noise = Noise(settings, covered, clock.start_time, stream) if settings.noise_keys else None

    def carry(self, step: int, offered: Sequence[Messages]) -> list[Messages]:
        """What arrives in this step, in the order in which it was sent. Other channels' messages pass at once."""
        passing, own = [], []
        for messages in offered:
            covered = self._covered[messages.channels]
            passing += [] if covered.all() else [messages.only(~covered)]
            own.append(messages if covered.all() else messages.only(covered))
        for messages in self._at_its_turn(step, own) if self._settings.interval else own:
            self._send(step, messages)
        return passing + [self._deliver(step - sent, messages) for sent, messages in self._on_the_way.pop(step, ())]

    def in_outage(self, time: float, channels: Indices | slice = slice(None)) -> Flags:
        down = (time <= self._down_until[channels]) | any(begins <= time < ends for begins, ends in self._windows)
        return np.asarray(down & self._covered[channels])

    def held(self) -> list[Messages]:
        """The messages that it has been given, and has neither delivered nor lost."""
        held = [messages for arriving in self._on_the_way.values() for _, messages in arriving]
        return held + ([self._waiting.only(~np.isnan(self._waiting.stamps))] if self._waiting else [])

    def take_counts(self) -> list[float]:
        """The columns of the links table, since they were last taken."""
        counts, delay_s = self._counts, self._delay_steps * self._clock.timestep_s
        self._counts, self._delay_steps = Counter(), 0
        mean_s = delay_s / counts["delivered"] if counts["delivered"] else math.nan
        return [mean_s if column == "delay_s" else counts[column] for column in MEASURED["links"].values]

    def _at_its_turn(self, step: int, offered: Sequence[Messages]) -> list[Messages]:
        """Between turns, the sender keeps only the newest message of each channel."""
        for channels, stamps, values in offered:
            if self._waiting is None:
                size = len(self._covered)
                rows = np.empty((size, *values.shape[1:]), values.dtype)
                self._waiting = Messages(np.arange(size), np.full(size, np.nan), rows)
            if values.ndim == 2:  # a command is as long as its list of controls
                width = max(values.shape[1], self._waiting.values.shape[1])
                self._waiting, values = (
                    self._waiting._replace(values=_padded(self._waiting.values, width)),
                    _padded(values, width),
                )
            self._waiting.stamps[channels], self._waiting.values[channels] = stamps, values
        turns_per_step = self._clock.timestep_s / self._settings.interval
        before, now = (math.floor(each * turns_per_step + _ROUNDING) for each in (step - 1, step))
        if self._waiting is None or before == now:
            return []
        due = self._waiting.only(~np.isnan(self._waiting.stamps))
        self._waiting.stamps[:] = np.nan
        return [due]

    def _send(self, step: int, messages: Messages) -> None:
        size = len(messages.channels)
        self.was_used |= size > 0
        lost = self._is_down(self._clock.time(step), messages.channels)
        if self._settings.drop:
            lost |= self._drops.random(size) < self._settings.drop
        self._counts.update(sent=size, lost=int(lost.sum()))
        delays = self._clock.steps_in(self._delays_s(size))
        arriving = np.flatnonzero(~lost & (step + delays <= self._clock.steps))
        arriving = arriving[np.argsort(delays[arriving], kind="stable")]
        for together in np.split(arriving, np.flatnonzero(np.diff(delays[arriving])) + 1) if len(arriving) else ():
            whole = len(together) == size
            self._on_the_way[step + int(delays[together[0]])].append(
                (step, messages if whole else messages.only(together))
            )

    def _is_down(self, time: float, channels: Indices) -> Flags:
        """After each message that it carries, a channel may fail (Wang, Comden and Bernstein 2024, section 2.2.2.6)."""
        down, outage = self.in_outage(time, channels), self._settings.outage
        if outage and outage.probability and outage.duration:
            failing = (self._failures.random(len(channels)) < outage.probability) & ~down
            self._down_until[channels[failing]] = round(time + outage.duration, 6)
        return down

    def _delays_s(self, size: int) -> Floats:
        delay = self._settings.delay
        if isinstance(delay, Distribution):
            return delay.draw(self._delays, size)
        return self._delays.uniform(*delay, size) if isinstance(delay, tuple) else np.full(size, delay)

    def _deliver(self, delay_steps: int, messages: Messages) -> Messages:
        overtaken = messages.stamps < self._newest[messages.channels]
        self._newest[messages.channels[~overtaken]] = messages.stamps[~overtaken]
        if overtaken.any() and self._settings.overtaken == "discard":
            messages = messages.only(~overtaken)
        size = len(messages.channels)
        self._counts.update(delivered=size, late=size * (delay_steps > 0), overtaken=int(overtaken.sum()))
        self._delay_steps += size * delay_steps
        return messages


def _padded(rows: Floats, width: int) -> Floats:
    lacking = width - rows.shape[1]
    return np.pad(rows, ((0, 0), (0, lacking)), constant_values=np.nan) if lacking else rows


def through(links: Sequence[Link], step: int, messages: Sequence[Messages]) -> Sequence[Messages]:
    for link in links:
        messages = link.carry(step, messages)
    return messages


def has_noise(links: Sequence[Link]) -> bool:
    return any(link.noise for link in links)


def as_read(links: Sequence[Link], readings: Floats, time: float, are_powers: ArrayLike) -> Floats:
    """With the noise and bias of each of a path's links."""
    for noise in (link.noise for link in links if link.noise):
        readings = noise.added_to(readings, time, are_powers)
    return readings


class Receiver:
    """The far end of a path, with each channel's last value and its time. Arrays that it hands out never change."""

    def __init__(self, values: NDArray[Any], stamp: float = math.nan) -> None:
        self.values, self.stamps = values, np.full(len(values), stamp, dtype=float)

    def take(self, arrived: Sequence[Messages]) -> None:
        if arrived:
            self.values, self.stamps = self.values.copy(), self.stamps.copy()
        for channels, stamps, values in arrived:
            self.values[channels], self.stamps[channels] = values, stamps
