"""Automatic generation control, which shares its signal with the feeder's DERs (Khurram et al. 2022, section V)."""

import math
from typing import Annotated

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.clock import Clock
from me.components.frequency.two_areas import (
    FREQUENCIES,
    IMPORT,
    SET_POINTS,
    SWINGING,
    TURBINES,
    AreaSettings,
    Share,
    TwoAreas,
    Watts,
)
from me.devices import battery
from me.errors import InputError
from me.files.dialect import SeriesDialect
from me.files.settings import InputPath, PositiveDuration, Settings
from me.grid_operator.signal import SignalTable

_Weight = Annotated[float, Field(ge=0, le=1e6)]


class BulkBattery(Settings):
    """The area's own large battery."""

    rated_w: Watts = 5e6
    capacity_wh: Watts = 10e6
    soc: Share = 0.5
    efficiency: Annotated[float, Field(gt=0, le=1)] = 0.95
    share: _Weight = 0.2


class FleetShare(Settings):
    """The group of the feeder's DERs that takes a share of the signal."""

    group: str
    share: _Weight = 0.1
    max_request_w: Watts | None = None
    soc_limits: tuple[Annotated[float, Field(ge=-10)], Annotated[float, Field(le=10)]] = (0.0, 1.0)


class NetLoad(Settings, SeriesDialect):
    """A table of the change in the area's load."""

    path: InputPath
    scale: float = 1.0


class FrequencySettings(AreaSettings):
    """The keys of `grid_operator.frequency`."""

    gain: Annotated[float, Field(ge=0, le=1e3)] = 0.02  # per second; 0 leaves droop alone
    interval: PositiveDuration = 4.0
    battery: BulkBattery = Field(default_factory=BulkBattery)
    fleet: FleetShare | None = None
    net_load: NetLoad | None = None


class AGC:
    """The controller of the areas. Its signal is the change that an area needs in what it draws."""

    def __init__(self, settings: FrequencySettings, net_load: SignalTable | None, clock: Clock) -> None:
        self.settings, self._net_load, self._clock = settings, net_load, clock
        self._areas = TwoAreas(settings, clock.timestep_s)
        self._every: int = clock.steps_in(settings.interval)
        fleet_share = settings.fleet.share if settings.fleet else 0
        shares = np.array([*(each.share for each in settings.generators), settings.battery.share, fleet_share])
        self._shares = shares / max(shares.sum(), 1e-300)
        self._state, self._inputs = np.zeros(9), np.zeros(5)
        self._peaks = self._state[SWINGING]  # the furthest from schedule since the table's last rows
        self._signals_w = np.zeros(2)  # of each area
        self._asked_w = np.zeros(4)  # of the two generators, the battery and the fleet
        self._stored_wh = np.array([settings.battery.soc * settings.battery.capacity_wh])
        self._steps, self._load_w, self._battery_w = 0, 0.0, 0.0
        self._first_w: tuple[float, float] | None = None
        self._feeder_w, self._fleet_w, self._fleet_soc = 0.0, 0.0, math.nan

    @property
    def fleet_request_w(self) -> float:
        return float(self._asked_w[3]) + 0

    @property
    def deviation_hz(self) -> float:
        """Of the feeder's own area."""
        return float(self._state[FREQUENCIES][0])

    @property
    def has_schedule(self) -> bool:
        return self._first_w is not None

    def review(self, place: str) -> None:
        """Raise InputError unless the loop settles, with the generators taking the whole signal."""
        settings, areas = self.settings, self._areas
        if not self._shares[:2].any():
            raise InputError(f"{place}: no generator has a share, to take what the others cannot. Give one a share.")
        if settings.fleet and not settings.fleet.soc_limits[0] < settings.fleet.soc_limits[1]:
            raise InputError(f"{place}: fleet.soc_limits does not rise. Put the low end first.")
        if not _settles(areas.of_state):
            hint = "Raise the droop or the inertia, or shorten the generators' times."
            raise InputError(f"{place}: these generators swing ever wider, even with no AGC. {hint}")
        to_set_points = -np.array([[*self._shares[:2] / self._shares[:2].sum(), 0], [0, 0, 1]]).T
        step = np.block(
            [[areas.of_state, areas.of_input[:, SET_POINTS] @ to_set_points], [np.zeros((2, 9)), np.eye(2)]]
        )
        update = np.eye(11)
        update[9:, :9] = self._gain_per_update() * areas.errors_of_state
        if settings.gain and not _settles(np.linalg.matrix_power(step, self._every) @ update):
            raise InputError(
                f"{place}: the AGC swings ever wider. Lower its gain, or shorten its interval or the step."
            )

    def schedule(self, feeder_w: float, fleet_w: float) -> None:
        """The powers that changes count from: those first measured, less what commands had changed by then."""
        self._first_w = feeder_w, fleet_w

    def sense(self, feeder_w: float, fleet_w: float, fleet_soc: float) -> None:
        """What was not measured holds its last value."""
        if self._first_w and not math.isnan(feeder_w):
            self._feeder_w, self._fleet_w = feeder_w - self._first_w[0], fleet_w - self._first_w[1]
        self._fleet_soc = fleet_soc

    def step(self) -> None:
        """Run the areas through the step that has ended, and set what holds through the next."""
        if self._steps:
            self._inputs[0] = self._load_w + self._feeder_w + self._battery_w
            passed = np.vstack([self._peaks, self._areas.through_step(self._state, self._inputs)])
            self._peaks = np.take_along_axis(passed, np.abs(passed).argmax(axis=0)[None], axis=0)[0]
            self._state = self._areas.after_step(self._state, self._inputs)
        time, net_load = self._clock.time(self._steps), self._net_load
        self._load_w = net_load.at(time) if net_load and time >= net_load.times[0] else 0.0
        if self._steps % self._every == 0:
            self._signals_w = self._signals_w + self._gain_per_update() * (self._areas.errors_of_state @ self._state)
            self._asked_w[2:] = self._shares[2] * self._signals_w[0], self._fleets_part_w()
        self._run_battery()
        left_w = self._signals_w[0] - self._battery_w - self._asked_w[3]
        self._asked_w[:2] = left_w * self._shares[:2] / self._shares[:2].sum()
        self._inputs[SET_POINTS] = -np.append(self._asked_w[:2], self._signals_w[1])
        self._steps += 1

    def of_areas(self) -> dict[str, Floats]:
        """The columns of the frequency table. Its peaks then begin anew."""
        state, peaks, self._peaks = self._state, self._peaks, self._state[SWINGING]
        return {
            "frequency_hz": self.settings.nominal_hz + state[FREQUENCIES],
            "deviation_hz": state[FREQUENCIES],
            "import_w": state[IMPORT] * np.array([1, -1]),
            "ace_w": self._areas.errors_of_state @ state,
            "net_load_w": np.array([self._load_w, 0]),
            "peak_deviation_hz": peaks[FREQUENCIES],
            "peak_import_w": peaks[IMPORT] * np.array([1, -1]),
        }

    def of_resources(self) -> dict[str, Floats]:
        """The columns of the regulation table. Generators follow the signal by making less."""
        has_fleet = 1 if self.settings.fleet else np.nan
        return {
            "requested_change_w": self._asked_w * [1, 1, 1, has_fleet],
            "change_w": np.array([*-self._state[TURBINES][:2], self._battery_w, self._fleet_w * has_fleet]),
            "soc": np.array([np.nan, np.nan, self._stored_wh[0] / self.settings.battery.capacity_wh, self._fleet_soc]),
        }

    def _gain_per_update(self) -> float:
        return self.settings.gain * self._every * self._clock.timestep_s

    def _fleets_part_w(self) -> float:
        """Its whole share up to the middle of its limits, and from there less and less, to nothing at the limit."""
        if not (fleet := self.settings.fleet):
            return 0.0
        share_w, (low, high) = float(self._shares[3] * self._signals_w[0]), fleet.soc_limits
        room = (high - self._fleet_soc if share_w > 0 else self._fleet_soc - low) / ((high - low) / 2)
        size_w = min(abs(share_w), fleet.max_request_w or math.inf)
        return math.copysign(size_w * (1 if math.isnan(room) else min(max(room, 0), 1)), share_w)

    def _run_battery(self) -> None:
        bulk, step_s = self.settings.battery, self._clock.timestep_s
        capacity_wh, rated_w, efficiency = np.array([[bulk.capacity_wh], [bulk.rated_w], [bulk.efficiency]])
        p_w = np.clip(
            self._asked_w[2], *battery.power_range_w(self._stored_wh, capacity_wh, rated_w, efficiency, step_s)
        )
        self._battery_w = float(p_w[0])
        self._stored_wh = battery.stored_after_wh(self._stored_wh, p_w, efficiency, step_s)


def _settles(step: Floats) -> bool:
    return bool(np.isfinite(step).all() and np.abs(np.linalg.eigvals(step)).max() < 1 + 1e-9)
