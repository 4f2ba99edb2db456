"""One service's DERs, held to their duty step by step."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from me.arrays import Flags, Floats, Indices
from me.clock import Clock
from me.components.evidence.each_der.duties import DUTIES, Band, Step
from me.components.evidence.limits.recent import RecentLowest
from me.components.evidence.limits.terms import LimitTerms
from me.devices.curves import value_at
from me.inputs.controls import ControlsInForce
from me.record.tables import TABLES
from me.services.generation_limit import GenerationLimit
from me.services.service import Service
from me.services.volt_var import VoltVar

_ANYTHING: Band = -np.inf, np.inf
_LEAST_ASKED = 0.2  # of a DER's rating: the tolerance is a share of what is asked, or of this if that is more
_STEADY_PU = 0.005  # from one step to the next
_EMPTY_AT_FIRST = ("lowest_pu", "highest_pu", "low_pu", "low_share", "high_pu", "high_share", "outside_at", "held_at")
_AT_LIMIT = 0.9  # of a generation limit


class Others(NamedTuple):
    """What other services mean for some DERs in one step."""

    come_first: Flags  # a disconnect, or another curve that the DER follows
    move: Flags  # one may be the reason for a command on the quantity that is watched
    ask_power: Flags  # one asks for active power from the DER's group
    share: Floats  # the lowest generation limit on the DER, of late or soon

    def of(self, ders: Any) -> "Others":
        return Others(*(each[ders] for each in self))


class Watch:
    """The keeper of the columns of `der_totals` for the DERs of one service that take commands."""

    def __init__(
        self,
        service: Service,
        terms: LimitTerms,
        clock: Clock,
        ders: Indices,
        rating: Floats,
        controls: ControlsInForce,
    ) -> None:
        self._controls = controls
        self.service, self.terms, self.ders, self.rating, self._clock = service, terms, ders, rating, clock
        self.duty = duty = DUTIES[service.request.kind]
        self._tolerance = terms.tolerance or duty.tolerance
        self._lag_steps = math.floor(terms.response_time_s / clock.timestep_s + 1e-6)
        self._recent = RecentLowest(self._lag_steps, np.full((2, len(ders)), -np.inf))
        self.totals = {name: np.zeros(len(ders)) for name in TABLES["der_totals"].values} | {"rating": rating}
        for name in _EMPTY_AT_FIRST:
            self.totals[name] = np.full(len(ders), np.nan)
        self._excused_until = {
            name: np.full(len(ders), -np.inf) for name in ("out_of_service", "out_of_contact", "overruled")
        }
        self.had_programme = np.zeros(len(ders), dtype=bool)  # held before the posting, so they need not be let go
        self._was_driven_past = np.zeros(len(ders), dtype=bool)  # by commands, before the window
        self._band, self._was_judged = _ANYTHING, False
        self._steps_to_let_go = np.full(len(ders), self._lag_steps + 1)  # they wait while a DER is out of reach

    @property
    def awaits_ders(self) -> bool:
        """Whether a DER has yet to show that it was let go."""
        return bool(self._steps_to_let_go.any())

    def is_held(self, step: Step) -> Flags:
        """Which DERs commands move as this service would, or have under its very setting."""
        has_setting = self.duty.has_setting(self.service.request, self._controls, self.ders, self.rating)
        return np.asarray((self._held(step) > self._margin(0) * self.rating) | has_setting)

    def keeps_it(self, time: float, step: Step) -> Flags:
        """Move on to this step, and tell which DERs are within the band. `judge` is to follow."""
        form = next((form for form, since, until in reversed(self.service.windows) if since <= time < until), None)
        self._request = form and form.request
        now = self.duty.band(form.request, step, self.rating) if form else _ANYTHING
        low, less_high = self._recent.add(
            np.array([np.broadcast_to(each, len(self.ders)) for each in (now[0], -now[1])])
        )
        self._band, self._now = (low, -less_high), now
        after = round(time + self._clock.timestep_s, 6)
        if form and not self._was_judged and after >= min(self.service.ends or math.inf, self._clock.end_time):
            self._band = self._band if np.isfinite(self._band[1]).any() else now  # the window left no time to respond
        return ~self._beyond(step.drawn, self._band) | ~self._beyond(step.heading, self._band)

    def judge(self, time: float, step: Step, others: Others) -> Mapping[str, Any]:
        """Returns a row of `der_steps`."""
        shares, excused = self.duty.value(step.drawn) / self.rating, self._excuses(time, step, others)
        able = ~np.logical_or.reduce(list(excused.values()))
        row = {"least": shares.min(), "mean": self._mean(shares), "most": shares.max(), "outside": 0}
        row["own"] = self._mean(self.duty.value(step.own) / self.rating)
        if isinstance(self._request, VoltVar):
            row["asked"] = self._mean(value_at(self._request.curve, step.voltages_pu[0]))
        elif self._request:
            row["asked"] = self._now[1]
        if np.isfinite(self._band[1]).any():
            row["outside"], self._was_judged = self._in_window(time, step, shares, excused, able, others), True
        elif time >= (ends := self.service.ends or math.inf):
            if round(time - ends, 6) >= self._lag_steps * self._clock.timestep_s:
                due = (self._steps_to_let_go > 0) & ~excused["out_of_service"] & ~excused["out_of_contact"]
                self._steps_to_let_go -= due
                self._let_go(time, step, due & able & ~others.move & ~self.had_programme)
        elif time < self.service.opens:
            band = self.duty.band(self.service.request, step, self.rating)
            self._was_driven_past |= self._beyond(step.drawn, band) & ~self._beyond(step.own, band) & able
        return row

    def _in_window(
        self, time: float, step: Step, shares: Floats, excused: dict[str, Flags], able: Flags, others: Others
    ) -> int:
        totals, step_s = self.totals, self._clock.timestep_s
        outside = self._beyond(step.drawn, self._band)
        excused = excused | {"on_its_way": ~self._beyond(step.heading, self._band)}
        for name, flags in excused.items():
            totals[f"{name}_s"] += (outside & flags) * step_s
            outside &= ~flags
        unknown = np.isnan(step.voltages_pu).all(axis=0) & isinstance(self._request, VoltVar)
        totals["judged_s"] += (able & ~unknown) * step_s
        totals["binding_s"] += (able & self._binds(step, shares, others)) * step_s
        if outside.any():
            asked = np.clip(shares, *self._band)
            beyond = np.abs(shares - asked) * outside
            self._keep(outside & np.isnan(totals["outside_at"]), outside_at=time)
            totals["outside_s"] += outside * step_s
            totals["beyond_h"] += beyond * self.rating * (step_s / 3600)
            worst = {"depth": beyond, "worst_asked": asked, "worst_pu": step.voltages_pu[0]}
            self._keep(beyond > totals["depth"], **worst, worst_p_w=step.drawn.real, worst_q_var=step.drawn.imag)
        if isinstance(self._request, VoltVar):
            self._note_voltages(step, shares, able, outside)
        elif isinstance(self._request, GenerationLimit):
            own_w, counts_h = np.clip(-step.own.real, 0, step.most_w), (able & ~others.move) * (step_s / 3600)
            due_w = np.minimum(own_w, others.share * self.rating)
            totals["allowed_wh"] += due_w * counts_h
            totals["needless_wh"] += np.maximum(due_w - (own_w - self._held(step)), 0) * counts_h
        return int(outside.sum())

    def _note_voltages(self, step: Step, shares: Floats, able: Flags, outside: Flags) -> None:
        """The points for the chart leave out the steps in which a DER is still answering a change of its voltage."""
        totals, (pu, before_pu) = self.totals, step.voltages_pu
        self._keep(able, lowest_pu=np.fmin(totals["lowest_pu"], pu), highest_pu=np.fmax(totals["highest_pu"], pu))
        settled = able & (np.abs(pu - before_pu) < _STEADY_PU) & (outside | ~self._beyond(step.drawn, self._now))
        self._keep(settled & ~(pu > totals["low_pu"]), low_pu=pu, low_share=shares)
        self._keep(settled & ~(pu < totals["high_pu"]), high_pu=pu, high_share=shares)

    def _binds(self, step: Step, shares: Floats, others: Others) -> Flags:
        """Where the service rules out what the DER would do by itself, or what the DERMS has cause to do with it."""
        by_itself = self._beyond(step.own, self._band)
        if isinstance(self._request, VoltVar):
            return by_itself
        is_at_limit = shares >= _AT_LIMIT * self._band[1] - self._margin(0)
        return np.asarray(by_itself | self._was_driven_past | (others.ask_power & is_at_limit))

    def _let_go(self, time: float, step: Step, free: Flags) -> None:
        self.totals["released_s"] += free * self._clock.timestep_s
        is_new = free & self.is_held(step) & np.isnan(self.totals["held_at"])
        self._keep(is_new, held_at=time, held=self._held(step) / self.rating)

    def _excuses(self, time: float, step: Step, others: Others) -> dict[str, Flags]:
        """Each lasts for a while after its cause, since the DERMS needs time to catch up. `others` has that in it."""
        _, response_s, recovery_s = self.terms
        causes = (~step.in_service, recovery_s), (~step.in_contact, response_s), (others.come_first, 0)
        for until, (flags, for_s) in zip(self._excused_until.values(), causes, strict=True):
            until[flags] = round(time + self._clock.timestep_s + for_s, 6)
        return {name: time < until for name, until in self._excused_until.items()}

    def _held(self, step: Step) -> Floats:
        return self.duty.held(step, self._margin(0) * self.rating)

    def _beyond(self, powers: Any, band: Band) -> Flags:
        shares = self.duty.value(powers) / self.rating
        asked = np.clip(shares, *band)
        return np.asarray(np.abs(shares - asked) > self._margin(asked))

    def _margin(self, asked: Floats | float) -> Floats:
        return np.asarray(self._tolerance * np.maximum(np.abs(asked), _LEAST_ASKED) + 1e-9)

    def _mean(self, shares: Floats) -> float:
        return float(shares @ self.rating / self.rating.sum())

    def _keep(self, which: Flags, **values: Floats | float) -> None:
        for name, value in values.items():
            np.copyto(self.totals[name], value, where=which)
