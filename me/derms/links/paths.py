"""What crosses each path: how it is cut into channels, and what the far end makes of that which arrives."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from me.arrays import Flags, Floats
from me.clock import Clock
from me.derms.links.link import Link, Messages, Receiver, on_all_channels, through
from me.grid_operator.board import PriceForecast
from me.grid_operator.output_interface import GOOutputInterface
from me.inputs.controls import COLUMNS, Controls, ranks
from me.inputs.curve_table import CURVES, CurveTable
from me.services.service import Service


class _Notice(NamedTuple):
    """A group's services at one step."""

    posted: int  # the number of services so far, to all groups
    current: dict[str, Service]  # the group's that have not ended, by tag


class ServicesPath:
    """The path `services`. Each group's services are one message at every step, as if the DERMS polled for them."""

    def __init__(self, links: Sequence[Link], groups: Sequence[str], output: GOOutputInterface) -> None:
        self._links, self.groups, self._output = links, groups, output
        self.receiver = Receiver(self._messages([]))

    def carry(self, step: int, time: float, current: Sequence[Service]) -> list[Service]:
        """Those that have not ended as far as the DERMS knows, in the order of posting."""
        self.receiver.take(through(self._links, step, [on_all_channels(self._messages(current), time)]))
        known = (service for each in self.receiver.values for service in each.current.values())
        lasting = (service for service in known if service.ends is None or service.ends > time)
        return sorted(lasting, key=lambda service: self._output.positions[service.tag])

    def known(self) -> Iterator[Service]:
        """All that the DERMS knows to have been posted. One that had ended when it was sent has not changed since."""
        latest = dict(zip(self.groups, self.receiver.values, strict=True))
        for position, service in enumerate(self._output.services):
            if position < latest[service.group].posted:
                yield latest[service.group].current.get(service.tag, service)

    def _messages(self, current: Sequence[Service]) -> np.ndarray:
        messages = {group: _Notice(len(self._output.services), {}) for group in self.groups}
        for service in current:
            messages[service.group].current[service.tag] = service
        return np.fromiter(messages.values(), object, len(messages))


class PricesPath:
    """The path `prices`. The whole forecast is one message at every step, as if the DERMS polled for it."""

    def __init__(self, links: Sequence[Link]) -> None:
        self._links = links
        self._receiver = Receiver(np.full(1, None))

    def carry(self, step: int, time: float, published: PriceForecast | None) -> PriceForecast | None:
        self._receiver.take(through(self._links, step, [on_all_channels(np.fromiter([published], object), time)]))
        known: PriceForecast | None = self._receiver.values[0]
        return known


class CommandsPath:
    """The path `commands`. All of a DER's controls are one message, a row that has them side by side."""

    def __init__(self, links: Sequence[Link], ders: int) -> None:
        self._links, self._positions = links, np.arange(ders)
        self._curves = CurveTable(self._curves_on_the_way)

    def carry(self, step: int, time: float, sent: Sequence[Controls]) -> list[Controls]:
        self._curves.tidy()
        offered = [self._messages(each, time) for each in sent]
        return [self._controls(messages) for messages in through(self._links, step, offered)]

    def held(self) -> list[Messages]:
        """Those that are on their way."""
        return [messages for link in self._links for messages in link.held()]

    def _messages(self, controls: Controls, time: float) -> Messages:
        ders, columns = self._positions[controls.ders], self._curves.adopt(controls.columns, controls.curves)
        width, none = max(map(COLUMNS.index, columns), default=0) + 1, np.full(len(ders), np.nan)
        rows = np.array([columns.get(name, none) for name in COLUMNS[:width]]).T
        if not (controls.has_timers and (rank := ranks(ders)).any()):
            return Messages(ders, np.full(len(ders), time), rows)
        channels = ders[rank == 0]
        wide = np.full((len(channels), rank.max() + 1, len(COLUMNS)), np.nan)
        wide[np.cumsum(rank == 0) - 1, rank, :width] = rows
        return Messages(channels, np.full(len(channels), time), wide.reshape(-1, wide.shape[1] * len(COLUMNS)))

    def _controls(self, messages: Messages) -> Controls:
        ders, sent_at, rows = messages
        if (turns := rows.shape[1] // len(COLUMNS)) > 1:
            rows = rows.reshape(-1, len(COLUMNS))
            used = (np.arange(len(rows)) % turns == 0) | ~np.isnan(rows).all(axis=1)
            ders, sent_at, rows = np.repeat(ders, turns)[used], np.repeat(sent_at, turns)[used], rows[used]
        columns = {name: values for name, values in zip(COLUMNS, rows.T, strict=False) if not np.isnan(values).all()}
        return (
            Controls(ders, columns, (), sent_at)
            if columns.keys().isdisjoint(CURVES)
            else Controls(ders, *self._curves.excerpt(columns), sent_at)
        )

    def _curves_on_the_way(self) -> list[Floats]:
        held = [messages.values for messages in self.held()]
        return [rows[:, COLUMNS.index(name) :: len(COLUMNS)] for rows in held for name in CURVES]


class Received(NamedTuple):
    """What has come over a DERMS's own path."""

    values: Floats  # a row for each channel, NaN until its first message
    age_s: Floats
    fresh: Flags  # which have arrived since the last `receive`


class OwnPath:
    """A path between two parts of a DERMS. With no link on it, a message arrives at once."""

    def __init__(self, links: Sequence[Link], channels: int, clock: Clock, step: int) -> None:
        self._links, self._clock, self._step = links, clock, step
        self._offered: list[Messages] = []
        self._receiver, self._shaped = Receiver(np.full(channels, np.nan)), False
        self._fresh = np.zeros(channels, dtype=bool)

    def send(self, values: ArrayLike, where: ArrayLike | None = None) -> None:
        """A number or a row of numbers for each channel, of which those that `where` marks are sent."""
        rows, channels = np.array(values, dtype=float), len(self._fresh)
        if not self._shaped and rows.shape[:1] == (channels,):
            self._receiver, self._shaped = Receiver(np.full(rows.shape, np.nan)), True
        if rows.shape != self._receiver.values.shape:
            raise ValueError(f"this link carries arrays of the shape {self._receiver.values.shape}, not {rows.shape}")
        time = self._clock.time(self._step)
        if where is None and not self._links:
            self._offered, self._receiver, self._fresh = [], Receiver(rows, time), np.ones(channels, dtype=bool)
            return
        messages = on_all_channels(rows, time)
        self._offered.append(messages if where is None else messages.only(np.asarray(where, dtype=bool)))

    def receive(self) -> Received:
        self._carry()
        fresh, self._fresh = self._fresh, np.zeros(len(self._fresh), dtype=bool)
        ages_s = np.round(self._clock.time(self._step) - self._receiver.stamps, 6)
        return Received(self._receiver.values.copy(), ages_s, fresh)

    def end_step(self) -> None:
        """ME calls this, once the DERMS has answered."""
        self._carry()
        self._step += 1

    def _carry(self) -> None:
        arrived, self._offered = through(self._links, self._step, self._offered), []
        self._receiver.take(arrived)
        for messages in arrived:
            self._fresh[messages.channels] = True
