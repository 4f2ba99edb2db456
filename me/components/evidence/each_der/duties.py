"""What each kind of service asks of one DER. Values here are shares of the DER's rating."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

import numpy as np

from me.arrays import Complexes, Flags, Floats, Indices
from me.devices.curves import Curve, value_at
from me.inputs.controls import ControlsInForce

Band = tuple[Floats | float, Floats | float]  # the least and the most

_ROUNDING = 0.02  # of the rated VA, by which a curve may differ once a DERMS or a protocol has rounded its points


class Step(NamedTuple):
    """Some DERs in one step."""

    drawn: Complexes
    heading: Complexes  # where they are going, once their lags and their own ramps have run out
    own: Complexes  # with no command
    commanded: Complexes  # how far commands hold `heading` from that
    voltages_pu: Floats  # a row for this step, and one for the step before
    least_var: Floats  # that their rating and priority allow
    most_var: Floats
    most_w: Floats  # that their rating leaves beside the reactive power that a service asks for; else infinite
    in_service: Flags  # neither offline nor tripped
    in_contact: Flags  # no link for their commands is down

    def of(self, ders: Any) -> "Step":
        return Step._make(each[..., ders] for each in self)


class Duty(ABC):
    """The quantity that one kind of service bounds in each DER."""

    unit: ClassVar[str]
    tolerance: ClassVar[float] = 0.05  # unless the check gives one

    @abstractmethod
    def rating(self, feeds_in_w: Floats, rated_w: Floats, rated_va: Floats) -> Floats: ...

    @abstractmethod
    def value(self, powers: Complexes) -> Floats:
        """In its unit."""

    @abstractmethod
    def band(self, request: Any, step: Step, rating: Floats) -> Band: ...

    @abstractmethod
    def held(self, step: Step, margin: Floats) -> Floats:
        """How far commands still move each DER as this kind of service would, in its unit. `margin` counts as nil."""

    @abstractmethod
    def has_setting(self, request: Any, controls: ControlsInForce, ders: Indices, rating: Floats) -> Flags | bool:
        """Which of some DERs are under the very command that serves the request, whether or not that moves them."""


class FeedInAtMost(Duty):
    """Of a generation limit."""

    unit = "W"

    def rating(self, feeds_in_w: Floats, rated_w: Floats, rated_va: Floats) -> Floats:
        return feeds_in_w

    def value(self, powers: Complexes) -> Floats:
        return 0 - powers.real

    def band(self, request: Any, step: Step, rating: Floats) -> Band:
        return -np.inf, request.share

    def held(self, step: Step, margin: Floats) -> Floats:
        held_w = np.clip(step.commanded.real, 0, np.maximum(-step.own.real, 0))
        return np.maximum(held_w - np.maximum(-step.own.real - step.most_w, 0), 0)

    def has_setting(self, request: Any, controls: ControlsInForce, ders: Indices, rating: Floats) -> Flags | bool:
        if "min_p_w" not in controls.columns or request.share == 1:
            return False
        return np.asarray(-controls.columns["min_p_w"][ders] <= request.share * rating + 1e-3)


class FollowCurve(Duty):
    """Of volt-var. An inverter acts on the voltage of the step before, so either step's will do."""

    unit = "var"
    tolerance = 0.1

    def rating(self, feeds_in_w: Floats, rated_w: Floats, rated_va: Floats) -> Floats:
        return rated_va

    def value(self, powers: Complexes) -> Floats:
        return powers.imag

    def band(self, request: Any, step: Step, rating: Floats) -> Band:
        shares = value_at(request.curve, step.voltages_pu)
        return np.minimum(np.fmin(*shares), step.most_var / rating), np.maximum(
            np.fmax(*shares), step.least_var / rating
        )

    def held(self, step: Step, margin: Floats) -> Floats:
        return np.abs(step.commanded.imag)

    def has_setting(self, request: Any, controls: ControlsInForce, ders: Indices, rating: Floats) -> Flags | bool:
        same = [place for place, curve in enumerate(controls.curves.curves) if _is_alike(curve, request.curve)]
        return "volt_var" in controls.columns and np.isin(controls.columns["volt_var"][ders], same)


class Stop(Duty):
    """Of a disconnect."""

    unit = "VA"

    def rating(self, feeds_in_w: Floats, rated_w: Floats, rated_va: Floats) -> Floats:
        return np.maximum(rated_w, rated_va)

    def value(self, powers: Complexes) -> Floats:
        return np.abs(powers)

    def band(self, request: Any, step: Step, rating: Floats) -> Band:
        return -np.inf, 0.0

    def held(self, step: Step, margin: Floats) -> Floats:
        """A DER that has been set going again is let go, though it is not yet back at its own power."""
        stays_w, stays_var = (np.abs(part) <= margin for part in (step.heading.real, step.heading.imag))
        return np.hypot(step.commanded.real * stays_w, step.commanded.imag * stays_var * np.isinf(step.most_w))

    def has_setting(self, request: Any, controls: ControlsInForce, ders: Indices, rating: Floats) -> Flags | bool:
        return "connected" in controls.columns and controls.columns["connected"][ders] == 0


def _is_alike(one: Curve, other: Curve) -> bool:
    corners_pu = np.array([pu for pu, _ in (*one, *other)])
    return bool(np.abs(value_at(one, corners_pu) - value_at(other, corners_pu)).max() <= _ROUNDING)


DUTIES: dict[str, Duty] = {"generation_limit": FeedInAtMost(), "volt_var": FollowCurve(), "disconnect": Stop()}
