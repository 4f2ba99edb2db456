"""What each DER did in a step, and what a DERMS could have had it do."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from me.arrays import Flags, Floats
from me.components.component import Simulation
from me.components.evidence.limits.other_services import OtherServices
from me.components.evidence.limits.raised_defaults import RaisedDefaults
from me.components.evidence.limits.terms import LimitTerms
from me.components.evidence.owners import sparing_owners
from me.inputs.meter_limits import STAYS_OFF_S
from me.services.service import Service

_RESTING_W = 1e9  # the step of a load that has just been switched off, for which only the end of a limit makes room


class Moves(NamedTuple):
    """W for each DER. Outward is toward one side's limits: feeding in for export, and drawing for import."""

    outward_w: Floats  # its power
    unasked_w: Floats  # how much further out it would be with no command
    willed_w: Floats  # the sum of its moves so far that neither its own control nor the ends of its range explain
    answer_w: Floats  # the last such move, if that was inward
    drift_w: Floats  # its last move by itself, if that was outward
    slack_w: Floats  # how much further in a command could have had it
    ramping_w: Floats  # the part of that which it has been told, and is on its way to
    out_of_contact_w: Floats  # the slack that it would have, but for an outage of its commands link
    upset_w: Floats  # its rating, if it has just gone offline or out of contact, come back, or been freed by a service
    held_w: Floats  # the curtailment, shed load or discharge that no other service or outage accounts for
    holdable_w: Floats  # how much more of that there could have been
    charging_w: Floats  # like held_w, for a battery or a load that takes up power, which wastes nothing
    opposed_w: Floats  # how far a command drives a battery outward
    least_step_w: Floats  # by which it can be let go, if it is off and cannot be turned up smoothly


class Reach:
    """The DERs' powers and ranges in the latest step. A DER that takes no commands counts as a part of the load.

    One whose power is set from outside could have been turned down to nothing. What it would do unasked is not known.
    """

    def __init__(self, simulation: Simulation, terms: LimitTerms) -> None:
        self._inputs, self._terms, self._step_s = simulation.inputs, terms, simulation.site.clock.timestep_s
        identification = self._inputs.identification
        self._fleets = [pair for pair in identification.fleets if pair[0].source.takes_commands]
        self._outside, self.rated_w = identification.set_from_outside, identification.rated_w
        self._commandable = identification.controllable | self._outside
        self._furthest_w = {sign: np.zeros(len(self.rated_w)) for sign in (-1, 1)}  # of those set from outside
        self._curtailable, self._on_off = (self._nameplate(name, 0) > 0 for name in ("curtailable", "on_off"))
        self._stores, self._least_on_w = self._nameplate("efficiency", 0) > 0, self._nameplate("least_w", 0)
        self._switches = self._on_off | (self._least_on_w > 0)
        self._rated_va = self._nameplate("rated_va", np.inf)
        self._others = OtherServices(simulation.area, self._nameplate("min_p_w", 0), terms.response_time_s)
        self._upset_until, self._cut_off_until, self._rests_until = np.full((3, len(self.rated_w)), -np.inf)
        self.defaults = RaisedDefaults(simulation, terms.response_time_s)
        self._shed_until = np.full(len(self.rated_w), -np.inf)
        self._relieves_until = {sign: np.full(len(self.rated_w), -np.inf) for sign in (-1, 1)}
        owners, rows = simulation.site.der_customers, simulation.site.feeder.customers.rows
        # A DER that has no customer is by itself.
        self._meters = np.array([rows.get(owners.get(der, ""), -1 - row) for row, der in enumerate(identification.ids)])
        self._willed_w = np.zeros(len(self.rated_w))
        self._before: tuple[Floats, Floats, Flags, Flags] | None = None

    def note(
        self,
        time: float,
        others: Iterable[Service],
        relieving: Mapping[int, Flags],
        supplied: Flags | bool,
        metered: Mapping[int, Flags],
        under_import: Iterable[Flags],
    ) -> None:
        """Once the step is solved. `others` are the services in force that are no limits.

        `relieving` has the DERs that the standing order on loading may need to draw more, or less, and `metered`
        those whose meter has a limit. Both are by sign. `under_import` has those under each limit on import.
        """
        inputs, self._time = self._inputs, time
        self._others.note(others, time)
        online, cut_off = inputs.online & supplied, inputs.dispatch.cut_off
        self._active = active = self._commandable & online
        self._p_w = p_w = inputs.drawn.real * self._commandable
        self._low_w, self._high_w, own_w = (self._state(name) * active for name in ("min_p_w", "max_p_w", "own_p_w"))
        own_w = own_w + self.defaults.note(time, metered) * active
        self._heading_w, commands = inputs.dispatch.heading().real, inputs.dispatch.controls.columns
        if "ramp_w_per_s" in commands:  # a ramp that the DERMS has set is no excuse
            self._heading_w = np.where(np.isnan(commands["ramp_w_per_s"]), self._heading_w, p_w)
        if (outside := self._outside).any():
            own_w, self._heading_w = (np.where(outside, p_w, each) for each in (own_w, self._heading_w))
            self._low_w, self._high_w = (
                self._low_w + np.minimum(p_w * outside, 0),
                self._high_w + np.maximum(p_w * outside, 0),
            )
        self._least_w = sparing_owners(self._low_w, self._fleets, time, self._step_s) * active
        before_w, own_before_w, was_online, was_cut_off = self._before or (p_w, own_w, online, cut_off)
        self._before, self._own_w = (p_w, own_w, online, cut_off), own_w

        moved_w, own_moved_w = p_w - before_w, own_w - own_before_w
        down_w = np.minimum(np.minimum(own_moved_w, self._high_w - before_w), 0)
        up_w = np.maximum(np.maximum(own_moved_w, self._least_w - before_w), 0)
        self._drift_w = np.minimum(np.maximum(moved_w, down_w), up_w)
        self._willed_move_w = moved_w - self._drift_w
        self._willed_w += self._willed_move_w
        self._upset_until[(online != was_online) | (cut_off != was_cut_off) | self._others.freed] = (
            time + self._terms.recovery_time_s
        )
        if cut_off.any():  # the old limit of one DER also holds back the others behind its meter
            self._cut_off_until[np.isin(self._meters, self._meters[cut_off])] = time + self._terms.response_time_s
        for ders in under_import:  # one that is switched off for such a limit may upset one on export
            self._shed_until[ders & self._switches & (before_w > 0) & (p_w == 0)] = time + self._terms.response_time_s
        self._rests_until[self._switches & (p_w > 0)] = time + self._step_s + STAYS_OFF_S
        for sign, ders in relieving.items():
            self._relieves_until[sign][ders] = time + self._terms.response_time_s
        self._moves: dict[int, Moves] = {}

    def moves(self, sign: int) -> Moves:
        """`sign` is that of the power which is limited."""
        if sign not in self._moves:
            self._moves[sign] = self._work_out(sign)
        return self._moves[sign]

    def _work_out(self, sign: int) -> Moves:
        claims, dispatch, q_var = self._others.claims, self._inputs.dispatch, self._inputs.drawn.imag
        own_w = np.minimum(np.maximum(self._own_w, claims.least_w), claims.most_w)
        end_w = self._least_w if sign > 0 else self._most_w()
        inmost_w = np.minimum(np.maximum(end_w, claims.least_w), claims.most_w)
        if q_var.any():  # reactive power may have the first claim on an inverter
            room_w = np.sqrt(np.maximum(self._rated_va**2 - q_var**2, 0))
            own_w = np.clip(own_w, -room_w, room_w)
            inmost_w = np.where(claims.gives_var, np.clip(inmost_w, -room_w, room_w), inmost_w)
        outward_w, heading_w = sign * self._p_w, sign * self._heading_w
        range_w = np.maximum(outward_w - sign * inmost_w, 0) * self._active
        slack_w = range_w * ~dispatch.cut_off
        free = self._active & (self._cut_off_until < self._time)
        unclaimed = {way: free & ~claims.moved[way] & (self._relieves_until[way] < self._time) for way in (-1, 1)}
        counts = unclaimed[-sign] & (self._curtailable | (sign > 0))
        # A claim outlasts its service, so a DER may rightly be anywhere between the two forms of its own power.
        inmost_own_w, outmost_own_w = (pick(sign * own_w, sign * self._own_w) for pick in (np.minimum, np.maximum))
        inmost_own_w = inmost_own_w - self.defaults.not_yet_due_w.get(sign, 0)
        inward_w = np.maximum(inmost_own_w - np.maximum(outward_w, heading_w), 0) * unclaimed[-sign]
        unasked_w, answer_w = sign * self._own_w - outward_w, np.maximum(-sign * self._willed_move_w, 0)
        if (outside := self._outside).any():
            furthest_w = self._furthest_w[sign] = np.maximum(self._furthest_w[sign], outward_w) * outside
            unasked_w += np.maximum(furthest_w - outward_w, 0) * outside
            answer_w += np.maximum(-sign * self._drift_w, 0) * outside
        held_w, step_w = inward_w * counts, np.where(self._on_off, self._high_w, self._least_on_w)
        return Moves(
            outward_w,
            unasked_w,
            sign * self._willed_w,
            answer_w,
            np.maximum(sign * self._drift_w, 0),
            slack_w,
            np.minimum(np.maximum(outward_w - heading_w, 0), slack_w),
            range_w - slack_w,
            self.rated_w * ((self._upset_until > self._time) | ((self._shed_until > self._time) & (sign < 0))),
            held_w,
            slack_w * counts,
            inward_w - held_w,
            np.maximum(outward_w - outmost_own_w, 0) * (unclaimed[sign] & self._stores),
            np.where(self._rests_until > self._time, _RESTING_W, step_w) * (self._p_w == 0),
        )

    def _most_w(self) -> Floats:
        """No heater need be switched on to take up power."""
        return np.where(self._on_off, self._own_w, self._high_w)

    def _nameplate(self, name: str, lacking: float) -> Floats:
        values = np.full(len(self.rated_w), lacking, dtype=float)
        for fleet, span in self._fleets:
            values[span] = fleet.nameplate.get(name, lacking)
        return values

    def _state(self, name: str) -> Floats:
        values = np.zeros(len(self.rated_w))
        for fleet, span in self._fleets:
            values[span] = fleet.state[name]
        return values
