"""The local controllers (eq. 11). They need no coordinator and no run: arrays go in, and set points come out."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from me.arrays import Complexes, Flags, Floats
from me.controllers.abilities import has_least_power, stores
from me.controllers.rt_opf.projection import Region, project, project_homes
from me.controllers.rt_opf.settings import Costs
from me.controllers.rt_opf.tuning import Tuner

NAMEPLATE = ("bus", "min_p_w", "max_p_w", "rated_va", "capacity_wh", "efficiency", "reserve", "least_w", "curtailable")

INJECTED_KW = -1e-3  # for each W drawn. The report injects with a positive sign, and here the two meet.
_NO_LENGTH_KW = 1e-9
_DEPARTURE_MARGIN_S = 60.0


def roles_of(nameplate: Mapping[str, Any]) -> list[Flags]:
    """The DERs that have the report's cost function for PV, for a battery, and for a charger. Others have none."""
    battery = stores(nameplate)
    pv = (nameplate["curtailable"] == 1) & ~battery
    return [pv, battery, has_least_power(nameplate) & ~(pv | battery)]


class LocalControllers:
    """The local controllers, one for each DER. Those on one bus are a home, and share its connection.

    `nameplate` has an array for each of NAMEPLATE, as in `site.arrays`. `steps` has the first step size of each, and
    `period_s` is how long a set point holds.
    """

    def __init__(
        self,
        nameplate: Mapping[str, Any],
        costs: Costs,
        steps: Floats,
        tuner: Tuner | None,
        period_s: float,
        connection_w: float | None = None,
    ) -> None:
        self.steps, self._costs, self._tuner, self._period_s = steps, costs, tuner, period_s
        self._nameplate, self._connection_w = nameplate, connection_w
        self._is_pv, self._is_battery, self._is_charger = roles = roles_of(nameplate)
        self._has_chargers = bool(self._is_charger.any())
        self.reads = ("p_w", "q_var", "min_p_w", "max_p_w", "soc", *("needed_wh", "departs") * self._has_chargers)
        self._home = np.unique(nameplate["bus"], return_inverse=True)[1]
        self._rated_w = np.fmax(np.maximum(-nameplate["min_p_w"], nameplate["max_p_w"]), nameplate["rated_va"])
        rated_kw = self._rated_w / 1e3
        self._circle_kva = rated_kw * self._is_pv
        self._p_weight = np.select(roles, [costs.pv, costs.battery, costs.ev_charger]) / rated_kw
        self._q_weight = costs.reactive / rated_kw
        self._slopes = 2 * np.column_stack([self._p_weight, self._q_weight]).ravel()  # of P and Q in turn
        self._wh_to_w = 3600 / period_s
        self._setpoints, self._last_update = np.zeros((2, len(steps)), dtype=complex)
        self.commanding: Flags = np.zeros(len(steps), dtype=bool)  # those that have had a measurement
        self._off_preferred = np.zeros(len(steps), dtype=complex)

    @property
    def cost(self) -> float:
        """Of them all, at the powers last measured."""
        return float(self._p_weight @ self._off_preferred.real**2 + self._q_weight @ self._off_preferred.imag**2)

    def update(
        self, time: float, gradients: Complexes, state: Mapping[str, Floats], fresh: Flags, online: Flags | bool = True
    ) -> Complexes:
        """The set points, as W + j·var drawn. `gradients` is g_P + j·g_Q.

        `state` has an array for each name in `reads`, as in `observation.arrays`.
        Only a controller with a `fresh` measurement moves, as section 2.2.2.4 of the report advises.
        One that is not `online` draws nothing, and the rest of its home must keep the connection's limit without it.
        """
        measured = (state["p_w"] + 1j * state["q_var"]) * INJECTED_KW
        region, preferred = self._region(time, state), self._preferred_w(state) * INJECTED_KW
        fresh = fresh & online & np.isfinite(measured + gradients + preferred + region.low + region.high)
        if not fresh.all():
            self._setpoints = self._setpoints * online
            held = self._setpoints.real
            measured, gradients = np.where(fresh, measured, self._setpoints), np.where(fresh, gradients, 0)
            preferred = np.where(np.isfinite(preferred), preferred, held)
            region = Region(np.where(fresh, region.low, held), np.where(fresh, region.high, held), region.rating)

        self._off_preferred = measured - preferred
        cost_gradient = (self._slopes * self._off_preferred.view(float)).view(complex)
        descent = (cost_gradient + gradients + self._costs.regularization * measured) * fresh
        setpoints = self._project(measured - self.steps * descent, region)
        if self._tuner:
            # Eq. 7c needs this update, and eq. 11 the new step size, so the update is first tried with the old one.
            update, last = setpoints - measured, self._last_update
            lengths = np.abs(update), np.abs(last)
            both = np.where(np.minimum(*lengths) > _NO_LENGTH_KW, lengths[0] * lengths[1], np.nan)
            self.steps = self._tuner.tuned(self.steps, (update * last.conj()).real / both)  # eq. 6
            setpoints = self._project(measured - self.steps * descent, region)
            self._last_update = np.where(fresh, setpoints - measured, last)
        self._setpoints, self.commanding = setpoints, self.commanding | fresh
        return np.asarray(setpoints / INJECTED_KW)

    def _preferred_w(self, state: Mapping[str, Floats]) -> Floats:
        """All of the sun, a full charge for the car, and for a battery a drift toward its target."""
        drift_w = (self._costs.target_soc - state["soc"]) * self._rated_w
        return np.where(self._is_battery, drift_w, np.where(self._is_pv, state["min_p_w"], state["max_p_w"]))

    def _region(self, time: float, state: Mapping[str, Floats]) -> Region:
        nameplate, least_w, most_w = self._nameplate, state["min_p_w"], state["max_p_w"]
        full_w = nameplate["capacity_wh"] * self._wh_to_w  # fills a battery before the next update
        least_w = np.fmax(
            least_w, np.minimum(nameplate["reserve"] - state["soc"], 0) * full_w * nameplate["efficiency"]
        )
        most_w = np.fmin(most_w, (1 - state["soc"]) * full_w / nameplate["efficiency"])
        if self._has_chargers:
            # A charger is never switched off, and runs in full once its car would otherwise leave short.
            spare_s = state["departs"] - time - self._period_s - _DEPARTURE_MARGIN_S
            floor_w = np.where(state["needed_wh"] * 3600 > nameplate["max_p_w"] * spare_s, most_w, nameplate["least_w"])
            least_w = np.where(self._is_charger, np.minimum(floor_w, most_w), least_w)
        return Region(most_w * INJECTED_KW, least_w * INJECTED_KW, self._circle_kva)

    def _project(self, wanted: Complexes, region: Region) -> Complexes:
        if self._connection_w is None:
            return project(wanted, region)
        return project_homes(wanted, region, self._home, self._connection_w / 1e3, self.steps)
