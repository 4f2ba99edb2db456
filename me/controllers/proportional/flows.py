"""Flow limits and overloads, as bounds on the sum of what some DERs draw."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from me import Observation, Site
from me.arrays import Flags

_MARGIN = 0.02  # of a limit, that is left for the loads to move in
_MOST_READINGS = 300


class Bounds(NamedTuple):
    """On the power of some DERs together."""

    ders: Flags
    least_w: float
    most_w: float
    buses: float  # how many the flow feeds
    overload: str | None = None  # the element, if no service asks for this


class _Reading(NamedTuple):
    p_w: float
    spare: float = 0.0  # of an element's rating
    ders_w: float = math.nan  # the part of p_w that the DERs drew


class _Flow:
    """The latest readings of one flow, and of the DERs that are to hold it.

    The two may be of different ages. To subtract them as they come would make the DERMS chase its own commands.
    """

    def __init__(self, ders: Flags, buses: float, step_s: float) -> None:
        self.ders, self.buses, self._step_s = ders, buses, step_s
        self._readings: deque[tuple[float, _Reading]] = deque(maxlen=_MOST_READINGS)
        self._ders_w: deque[tuple[float, float]] = deque(maxlen=_MOST_READINGS)

    def matched(self, reading: _Reading, age_s: float, observation: Observation) -> _Reading:
        """The latest reading for whose time the DERs' power is known; or else this one, with their latest power."""
        now, time = observation.arrays, observation.time
        ders_age_s = self._step_s + float(np.median(np.nan_to_num(now.age_s[self.ders])))
        self._ders_w.append((round(time - ders_age_s, 3), float(np.nansum(now.p_w[self.ders]))))
        self._readings.append((round(time - age_s, 3), reading))
        ders_w = dict(self._ders_w)
        known = (each._replace(ders_w=ders_w[at]) for at, each in reversed(self._readings) if at in ders_w)
        return next(known, reading._replace(ders_w=self._ders_w[-1][1]))


class Flows:
    """The follower of the flows that a service limits, and of the elements above the site's `max_loading`."""

    def __init__(self, site: Site, groups: Mapping[str, Flags]) -> None:
        self._site, self._groups = site, groups
        self._flows: dict[tuple[str | None, str | None], _Flow] = {}
        self.relieved: set[str] = set()  # the elements that are within their rating only by the DERMS's commands

    def bounds(self, services: Sequence[Any], observation: Observation) -> list[Bounds]:
        """Those on the fewest DERs come first, since what they need counts toward the wider ones."""
        self._before, self._flows = self._flows, {}
        found = [*self._of_services(services, observation), *self._of_overloads(observation)]
        return sorted(
            (each for each in found if not math.isnan(each.most_w)), key=lambda each: (each.ders.sum(), each.buses)
        )

    def _of_services(self, services: Sequence[Any], observation: Observation) -> Iterator[Bounds]:
        for service in services:
            if (flow := self._flow(service.element, service.group)).ders.any():
                p_w, age_s = self._measured(service.element, observation)
                reading = flow.matched(_Reading(p_w), age_s, observation)
                (least_w, most_w), rest_w = service.request.bounds(0), reading.p_w - reading.ders_w
                range_w = (self._site.arrays.max_p_w - self._site.arrays.min_p_w)[flow.ders].sum()
                margin_w = _MARGIN * min(abs(least_w), abs(most_w), most_w - least_w, range_w / 2)
                yield Bounds(flow.ders, least_w + margin_w - rest_w, most_w - margin_w - rest_w, flow.buses)

    def _of_overloads(self, observation: Observation) -> Iterator[Bounds]:
        if self._site.max_loading is None or "elements" not in observation:
            return
        spare = self._site.max_loading * (1 - _MARGIN) - observation.arrays.element_loading
        for name in sorted(self.relieved | {self._names[row] for row in np.flatnonzero(spare < 0)}):
            if (flow := self._flow(name, None)).ders.any():
                (p_w, age_s), element = self._measured(name, observation), self._site.elements[name]
                reading = flow.matched(_Reading(p_w, spare[self._rows[name]]), age_s, observation)
                # All of a change may fall on the worst phase, so each measurement allows one phase's worth of it.
                most_w = max(abs(reading.p_w) + reading.spare * (element.rating_va or 0) / len(element.phases), 0)
                rest_w = reading.p_w - reading.ders_w
                yield Bounds(flow.ders, -most_w - rest_w, most_w - rest_w, flow.buses, name)

    def _flow(self, element: str | None, group: str | None) -> _Flow:
        if not (flow := self._before.get((element, group))):
            ders = self._groups.get(group or "", np.zeros_like(self._groups[""]))
            if element is None:
                flow = _Flow(ders, math.inf, self._site.timestep_s)
            else:
                buses = self._site.below(element)
                flow = _Flow(ders & np.isin(self._site.arrays.bus, buses), len(buses), self._site.timestep_s)
        return self._flows.setdefault((element, group), flow)

    def _measured(self, element: str | None, observation: Observation) -> tuple[float, float]:
        """The flow and its age; NaN until it has been heard."""
        if element is not None:
            row = self._rows[element]
            return observation.arrays.element_p_w[row], observation.arrays.element_age_s[row]
        if observation.measured_at is None or not observation.feeder_head:
            return math.nan, math.nan
        ages_s = observation.ages_s.get("feeder_head", {}).values()
        p_w = sum(phase.p_w for phase in observation.feeder_head.values())
        return p_w, max(ages_s, default=observation.time - observation.measured_at)

    @cached_property
    def _names(self) -> list[str]:
        return list(self._site.elements)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self._names)}
