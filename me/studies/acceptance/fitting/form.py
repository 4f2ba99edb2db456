"""A scenario's form for a study: the keys that make the study into that scenario, and what they ask, in words."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from me.checks.comfort import OWNERS_CARE
from me.phrases import count
from me.studies.acceptance.fitting.demand import Demand
from me.studies.acceptance.fitting.room import SIGNS, most_turns
from me.studies.acceptance.fitting.sizing import Sized
from me.studies.acceptance.fitting.survey import Survey
from me.studies.acceptance.records import Asked

_LIMITS_PU = {"min_pu": 0.95, "max_pu": 1.05}
_MOST_SWING_PU, _SPARE_PU = 0.1, 0.02  # the spare is for regulators, and for a DERMS that loads one phase
_MOST_TOLERANCE = 0.9
_UNASKED = 0.02  # of the request, as `side_effects` has it
_ENERGIES = ("max_opposed_wh", "max_throughput_wh")
_SPARE_TURNS = 1.25  # since a DERMS does not share out a request just as ME's estimate does
_MOST_TURNS = 0.9  # for each step of the request, so that switching at every step always fails


def frame(demand: Demand, survey: Survey, checks: Iterable[dict[str, Any]]) -> dict[str, Any]:
    """The overrides that any scenario has on a study, whatever it asks for."""
    simulation, interval_s = demand.scenario.config.simulation, demand.clock.measurement_interval_s
    has_owners = not OWNERS_CARE.isdisjoint(survey.has)  # or `comfort` would have nothing to look at
    checks = [each for each in checks if has_owners or each["type"] != "comfort"]
    seldom_s = math.ceil(demand.length_s / interval_s / 4) * interval_s  # a check sees all, logged or not
    seldom = ["voltages", *["branches"] * any(each["type"] == "loading" for each in checks)]
    return {f"model.groups.{name}": group for name, group in survey.added_groups.items()} | {
        "simulation.duration": simulation.duration,
        "simulation.timestep": simulation.timestep,
        "simulation.measurement_interval": simulation.measurement_interval,
        "links": demand.keys.get("links"),
        "baseline": demand.scenario.config.baseline,
        "checks": [check for position, check in enumerate(checks) if check not in checks[:position]],
        "log": {"tables": [*seldom, "feeder_head"], "intervals": dict.fromkeys(seldom, seldom_s)},
    }


class Form:
    """One scenario on one study. `bystander` is a group that shares no DER with the first that is asked."""

    def __init__(self, demand: Demand, survey: Survey, roles: Mapping[str, Sized], bystander: str | None) -> None:
        self._demand, self._survey, self._roles, self._bystander = demand, survey, roles, bystander
        self.casts = {role: each.cast for role, each in roles.items()}
        self._first, self._widening = next(iter(roles.values())), max(each.widening for each in roles.values())

    def overrides(self) -> dict[str, Any]:
        demand, keys = self._demand, self._demand.keys
        return frame(demand, self._survey, map(self._check, keys.get("checks", ()))) | {
            "grid_operator.services": demand.services(self.casts),
            "grid_operator.signals": demand.signals(self.casts),
            "disturbances": [self._disturbance(each) for each in keys.get("disturbances", ())],
        }

    def requests(self) -> list[Asked]:
        return list(dict.fromkeys(asked for each in self._roles.values() for asked in each.asked))

    def remarks(self) -> list[str]:
        """Sentences on where it differs from the scenario that ships, other than in size."""
        remarks = []
        for each in self._roles.values():
            group = each.cast.group
            remarks += [f"Requests to {group} are reversed where that suits its DERs better."] * (each.cast.factor < 0)
            remarks += [f"The request to {group} is kept small for the sake of the feeder's voltages."] * each.held
            remarks += [f"The request to {group} counts on its heaters or cars."] * each.switched
        if offline := int(self._first.offline.sum()):
            remarks.append(f"It is sized without the {count(offline, 'DER')} that the others must make up for.")
        if self._widening:
            remarks.append(
                f"The tolerance is wider by {self._widening:.0%} of the request, since the DERs switch or move by "
                "themselves."
            )
        for keys in self._demand.keys.get("checks", ()):
            if "max_switchings" in keys and (most := self._most_switchings(keys)) > float(keys["max_switchings"]):
                remarks.append(
                    f"A DER may be switched {most} times, since the batteries' charges are so close that using them "
                    "in the order of their charge takes about as many."
                )
        return list(dict.fromkeys(remarks))

    def _disturbance(self, keys: dict[str, Any]) -> dict[str, Any]:
        first = self._first
        chosen = first.offline if float(keys.get("share", 1)) < 1 else self._survey.groups[first.cast.group]
        return keys | {"ders": [self._survey.ders[position] for position in np.flatnonzero(chosen)], "share": 1}

    def _check(self, keys: dict[str, Any]) -> dict[str, Any]:
        match keys["type"]:
            case "service" | "tracking":
                return self._with_tolerance(keys)
            case "side_effects":
                return self._side_effects(keys)
            case "voltage":
                return self._voltage(keys)
        return keys

    def _with_tolerance(self, keys: dict[str, Any]) -> dict[str, Any]:
        tolerance = float(keys.get("tolerance", 0.1))
        if self._demand.scenario.config.baseline == "no_derms":  # an everyday programme then counts as an error
            tolerance = max(tolerance, self._programme_share())
        return keys | {"tolerance": round(min(tolerance + self._widening, _MOST_TOLERANCE), 2)}

    def _side_effects(self, keys: dict[str, Any]) -> dict[str, Any]:
        if "groups" in keys and self._bystander:
            unasked_w = _UNASKED * self._first.request_w
            limits = {
                "max_change_w": round(self._survey.programme_w(self._bystander) + unasked_w),
                "max_change_var": unasked_w,
            }
            return {"type": "side_effects", "groups": self._bystander, "max_refused": 0} | limits
        scale = max(abs(self._first.cast.factor), 1)
        rebound = max(float(keys.get("max_rebound", 0.5)), round(self._programme_share(), 2))
        limits = {key: round(float(keys[key]) * scale) for key in _ENERGIES if key in keys}
        if "max_switchings" in keys:
            limits["max_switchings"] = self._most_switchings(keys)
        return keys | limits | {"max_rebound": rebound}

    def _most_switchings(self, keys: dict[str, Any]) -> int:
        """The scenario's limit, or what it takes to discharge the fullest batteries first, or charge the emptiest."""
        survey, demand, asked = self._survey, self._demand, self._first.asked[0]
        batteries, side = survey.groups[asked.group] & survey.having("soc"), int(asked.power_w > 0)
        step_h = demand.clock.timestep_s / 3600
        power_w, steps = survey.spans[demand.length_s].least_w[side, batteries], round(demand.hours / step_h)
        charge, per_w = -SIGNS[side] * survey.soc[batteries], step_h / survey.capacity_wh[batteries]
        turns = most_turns(power_w, charge, per_w, abs(asked.power_w), steps)
        return max(int(keys["max_switchings"]), round(min(_SPARE_TURNS * turns, _MOST_TURNS * steps)))

    def _voltage(self, keys: dict[str, Any]) -> dict[str, Any]:
        """Only power is asked, so the limits take in the feeder's own voltages and what that power can do to them."""
        (lowest, highest), room = self._survey.voltages_pu, min(self._survey.swing_pu, _MOST_SWING_PU) + _SPARE_PU
        limits = _LIMITS_PU | keys
        min_pu = min(float(limits["min_pu"]), max(math.floor((lowest - room) * 100) / 100, 0))
        max_pu = max(float(limits["max_pu"]), min(math.ceil((highest + room) * 100) / 100, 2))
        return {"type": "voltage", "min_pu": min_pu, "max_pu": max_pu}

    def _programme_share(self) -> float:
        return max(self._survey.programme_w(each.cast.group) / each.request_w for each in self._roles.values())
