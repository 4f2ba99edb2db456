"""EV chargers. Left to themselves they charge at full power from the car's arrival."""

from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import numpy as np
from pydantic import BeforeValidator

from me.arrays import Flags, Floats, Indices
from me.clock import DAY_S, UNIX_TIME_ABOVE
from me.devices import ev_charger
from me.files.settings import file_zone
from me.files.times import parse_time, parse_time_of_day
from me.inputs.fleets.fleet import RANGE, NotNegative, Positive, Range
from me.inputs.fleets.priced import PricedFleet
from me.local_time import local_time
from me.phrases import quote

_INSTANT_S = 1e-4


def _time_of_day(value: Any) -> float:
    seconds, zone = parse_time_of_day(str(value)), file_zone.get()
    try:
        time = parse_time(str(value), zone) if seconds is None else seconds
        return (local_time(time, zone) if time > UNIX_TIME_ABOVE else time) % DAY_S
    except ValueError:
        raise ValueError(f"{quote(value)} is not a time of day. Write 18:30.") from None


_TimeOfDay = Annotated[float, BeforeValidator(_time_of_day)]
TimesOfDay = Annotated[tuple[_TimeOfDay, _TimeOfDay], RANGE]


@dataclass(kw_only=True, eq=False)
class EVChargers(PricedFleet):
    """A fleet of home chargers, each with a car that comes and goes once a day."""

    kind: ClassVar[str] = "ev_charger"
    default_name: ClassVar[str] = "ev"

    rated_w: Positive = (7200, 7200)
    least_w: NotNegative = (1680, 1680)
    arrival: TimesOfDay = (17 * 3600, 20 * 3600)
    departure: TimesOfDay = (6 * 3600, 8 * 3600)
    energy_wh: NotNegative = (5000, 25_000)

    @property
    def forgone_wh(self) -> float:
        return self._left_without_wh + self._short_wh(~self._connected)

    def _short_wh(self, cars: Flags) -> float:
        return float(self._needed_wh[cars & (self._needed_wh > ev_charger.SHORT_ABOVE_WH)].sum())

    def _build(self) -> None:
        self._require(self.least_w[1] <= self.rated_w[0], "least_w is above rated_w. Lower it.")
        self.va, least_w, self._energy_wh = map(self._each, ("rated_w", "least_w", "energy_wh"))
        self._arrival_s = self._each("arrival", _over_midnight(self.arrival)) % DAY_S
        self._stay_s = (self._each("departure", _over_midnight(self.departure)) - self._arrival_s) % DAY_S
        self._context.findings.by_time_of_day.append("the cars' arrivals and departures")
        # A car that came before the run has been charging since.
        self._arrived, self._departs, self._returns = self._visits(self._time + self._step_s, slice(None))
        self._needed_wh = np.maximum(self._energy_wh - self.va * np.maximum(self._time - self._arrived, 0) / 3600, 0)
        self._left_without_wh = 0.0  # by the cars that have come back since
        self._nameplate = {"min_p_w": self.zeros, "max_p_w": self.va, "least_w": least_w}

    def state(self, time: float, voltage_pu: Floats | None) -> dict[str, Floats]:
        self._time = time
        end = time + self._step_s
        if (back := end - _INSTANT_S >= self._returns).any():
            cars = np.flatnonzero(back)
            self._arrived[cars], self._departs[cars], self._returns[cars] = self._visits(end, cars)
            self._left_without_wh += self._short_wh(back)
            self._needed_wh[cars] = self._energy_wh[cars]
        self._connected = time < self._departs
        needed_wh = self._needed_wh * self._connected
        present = np.full(self.count, (end - time) / self._step_s)  # the share of the step, for those connected
        moving = np.flatnonzero(self._connected & ((self._arrived > time) | (self._departs < end)))
        stays_s = np.minimum(self._departs[moving], end) - np.maximum(self._arrived[moving], time)
        present[moving] = np.maximum(stays_s, 0) / self._step_s
        most_w = np.minimum(self.va * present, needed_wh * (3600 / self._step_s))
        return {
            "min_p_w": self.zeros,
            "max_p_w": most_w,
            "own_p_w": most_w,
            "needed_wh": needed_wh,
            "departs": np.where(self._connected, self._departs, np.nan),
        }

    def advance(self, p_w: Floats) -> None:
        needed_wh = self._needed_wh - p_w * (self._step_s / 3600)
        self._needed_wh = needed_wh * (needed_wh > 1e-9)

    def _visits(self, end_of_step: float, cars: Indices | slice) -> tuple[Floats, Floats, Floats]:
        arrival_s, stay_s = self._arrival_s[cars], self._stay_s[cars]
        return ev_charger.last_visit(end_of_step - _INSTANT_S, arrival_s, stay_s, self._context.zone)


def _over_midnight(times: Range) -> Range:
    return times[0], times[1] + (DAY_S if times[1] < times[0] else 0)
