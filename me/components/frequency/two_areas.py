"""Two areas joined by a tie line: the linear model of load-frequency control, in changes from the schedule."""

from typing import Annotated

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.files.settings import PositiveDuration, Settings

Watts = Annotated[float, Field(ge=1, le=1e15)]
Share = Annotated[float, Field(ge=0, le=1)]

# The state: each area's frequency in Hz, and in W the import over the tie line, each valve and each turbine.
FREQUENCIES, IMPORT, _VALVES, TURBINES = slice(0, 2), 2, slice(3, 6), slice(6, 9)
# The input, in W: each area's load, and each generator's set point. The last generator is the external area's.
LOADS, SET_POINTS = slice(0, 2), slice(2, 5)
SWINGING = slice(0, 3)  # the frequencies and the import
_AREA_OF = [0, 0, 1]
_RADIANS_APART = 0.1  # of the fastest swing, between two looks within a step. A peak is then missed by 0.13% at most.
_MOST_LOOKS = 2000  # all swings begin with the step, so in a long one the first looks have the peak


class Generator(Settings):
    """A generator with its governor and turbine."""

    rated_w: Watts
    inertia_s: Annotated[float, Field(ge=0.01, le=1e3)] = 5.0  # H
    droop: Annotated[float, Field(ge=1e-4, le=1e6)] = 0.05
    governor_time: PositiveDuration = 0.08
    turbine_time: PositiveDuration = 0.3


class LocalGenerator(Generator):
    """A generator of the feeder's own area."""

    share: Annotated[float, Field(ge=0, le=1e6)] = 0.35  # of the AGC's signal


class External(Generator):
    """The neighbouring area, as one generator and its load."""

    rated_w: Watts = 2e9
    load_w: Watts = 1.5e9


class AreaSettings(Settings):
    """The keys of the two areas. Their defaults are our own, and those of no real system."""

    nominal_hz: Annotated[float, Field(ge=1, le=1000)] = 60.0
    load_w: Watts = 500e6
    damping: Annotated[float, Field(ge=0, le=100)] = 1.0  # % of load for each % of frequency
    tie_w_per_rad: Watts = 50e6
    generators: tuple[LocalGenerator, LocalGenerator] = (
        LocalGenerator(rated_w=200e6, share=0.4),
        LocalGenerator(rated_w=150e6, share=0.3),
    )
    external: External = Field(default_factory=External)


class TwoAreas:
    """The areas as a linear system. A step is exact for an input that holds, so its length changes no physics."""

    def __init__(self, settings: AreaSettings, step_s: float) -> None:
        from scipy.linalg import expm

        machines, hz = [*settings.generators, settings.external], settings.nominal_hz
        inertia = np.bincount(_AREA_OF, [2 * each.inertia_s * each.rated_w / hz for each in machines])  # W per Hz/s
        droop_w_per_hz = np.array([each.rated_w / each.droop / hz for each in machines])
        damping_w_per_hz = settings.damping * np.array([settings.load_w, settings.external.load_w]) / hz
        self.bias_w_per_hz: Floats = np.bincount(_AREA_OF, droop_w_per_hz) + damping_w_per_hz
        in_area = np.eye(2)[:, _AREA_OF]
        per_governor, per_turbine = (
            np.diag([1 / getattr(each, key) for each in machines]) for key in ("governor_time", "turbine_time")
        )

        rates, inputs = np.zeros((9, 9)), np.zeros((9, 5))
        rates[FREQUENCIES, FREQUENCIES] = np.diag(-damping_w_per_hz / inertia)
        rates[FREQUENCIES, IMPORT] = [1, -1] / inertia
        rates[FREQUENCIES, TURBINES] = in_area / inertia[:, None]
        inputs[FREQUENCIES, LOADS] = np.diag(-1 / inertia)
        rates[IMPORT, FREQUENCIES] = 2 * np.pi * settings.tie_w_per_rad * np.array([-1, 1])
        rates[_VALVES, FREQUENCIES] = -per_governor @ (in_area * droop_w_per_hz).T
        rates[_VALVES, _VALVES], inputs[_VALVES, SET_POINTS] = -per_governor, per_governor
        rates[TURBINES, TURBINES], rates[TURBINES, _VALVES] = -per_turbine, per_turbine

        # Hz and W lie many powers of ten apart, which the exponential must not see.
        units = np.array([1, 1, *[self.bias_w_per_hz[0]] * 12])
        whole = np.block([[rates, inputs], [np.zeros((5, 14))]]) * units / units[:, None]
        apart_s = _RADIANS_APART / max(np.linalg.eigvals(whole).imag.max(), 1)
        with np.errstate(all="ignore"):  # an unstable model is refused afterwards
            step = (expm(whole * step_s) / units * units[:, None])[:9]
            onward, looks = expm(whole * apart_s), [np.eye(14)[SWINGING]]
            for _ in range(min(int(step_s / apart_s), _MOST_LOOKS)):
                looks.append(looks[-1] @ onward)
            self._looks: Floats = np.array([*(np.array(looks) / units * units[SWINGING, None])[1:], step[SWINGING]])
        self.of_state: Floats = step[:, :9]
        self.of_input: Floats = step[:, 9:]
        # Each area's control error is what it exports beyond its schedule, plus its bias times its frequency.
        self.errors_of_state = np.column_stack([np.diag(self.bias_w_per_hz), [-1, 1], np.zeros((2, 6))])

    def after_step(self, state: Floats, inputs: Floats) -> Floats:
        return self.of_state @ state + self.of_input @ inputs

    def through_step(self, state: Floats, inputs: Floats) -> Floats:
        """The SWINGING part of the state, in a row for each of many moments up to the step's end."""
        return self._looks @ np.append(state, inputs)
