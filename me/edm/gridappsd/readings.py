"""Hands on the platform's measurements: each one once and in order, and an empty one for each that is lost."""

from typing import Any

import numpy as np

from me.edm.gridappsd.decoder import Decoder
from me.edm.gridappsd.terms import Terms
from me.edm.interface import Measurement
from me.errors import MEError
from me.model.feeder import Feeder
from me.phrases import count, iso, number, quote
from me.record.journal import Journal


class Readings:
    """A buffer that hands on GridAPPS-D's measurements in order, with an empty one for each that is lost.

    A measurement is known by the second at which it is due.
    """

    def __init__(self, terms: Terms, decoder: Decoder, feeder: Feeder, journal: Journal) -> None:
        self._terms, self._decoder, self._feeder, self._journal = terms, decoder, feeder, journal
        self.due = terms.interval_s
        self._waiting: dict[int, tuple[float, dict[str, Any]]] = {}
        self._positions = np.full(len(feeder.controls), np.nan)
        self._has_left_out = False
        self.measured = 0

    def receive(self, body: Any) -> None:
        terms = self._terms
        try:
            time, measurements = float(int(body["message"]["timestamp"])), dict(body["message"]["measurements"])
        except (KeyError, TypeError, ValueError, OverflowError):
            self._journal.warn(f"GridAPPS-D sent measurements in a form that ME does not know: {quote(body)}.")
            return
        second = round((time - terms.clock.start_time) / terms.period_s) * terms.period_s
        if not 0 <= second <= terms.duration_s + terms.period_s:
            raise MEError(
                f"GridAPPS-D sent measurements for Unix time {number(time)}, outside the run that starts at "
                f"{number(terms.clock.start_time)}. Check the time zone of its simulator."
            )
        if second >= self.due and second % terms.interval_s == 0:
            self._waiting[second] = time, measurements

    def has_next(self) -> bool:
        return self.due in self._waiting

    def take_next(self) -> Measurement:
        time, measurements = self._waiting.pop(self.due, (self._terms.clock.start_time + self.due, {}))
        self.due += self._terms.interval_s
        self.measured += bool(measurements)
        measurement = self._decoder.decode(time, measurements)
        if not measurements:
            self._journal.event("stale", self._feeder.name, f"GridAPPS-D sent no measurement for {iso(time)}.")
        elif self._decoder.left_out and not self._has_left_out:
            self._has_left_out = True
            values = count(self._decoder.left_out, "value")
            self._journal.warn(f"GridAPPS-D left {values} out of its measurement at {iso(time)}. Such cells are empty.")
        for row in np.flatnonzero(np.abs(measurement.positions - self._positions) > 0):
            control = self._feeder.controls[row]
            change = f"went from {number(self._positions[row])} to {number(measurement.positions[row])}"
            self._journal.event("control", control.element, f"The {control.kind} {control.element} {change}.")
        self._positions = np.where(np.isnan(measurement.positions), self._positions, measurement.positions)
        return measurement
