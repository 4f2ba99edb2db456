"""Gathers the sources' powers at each step, and holds them to their DER-EMs' ratings."""

import dataclasses
import math
import zlib
from collections.abc import Callable
from functools import partial
from numbers import Real
from typing import Any

import numpy as np

from me.arrays import Complexes, Flags, Floats
from me.devices.fields import StateFields
from me.errors import InputError
from me.fields import fields_of
from me.files.parts import Part, blame, blamed
from me.inputs.controlled import ControlledFleet, call_at, checked_powers
from me.inputs.dispatch import CustomerLoads, Dispatch, InverterFleets
from me.inputs.fleets.fleet import Fleet
from me.inputs.identification import Declared, DERIdentificationManager
from me.inputs.inverters.source import InverterSource
from me.inputs.source import DER, CompoundSource, ControllableSource, DERSource, SourceContext
from me.phrases import power, quote, suggest, watts
from me.record.journal import Journal
from me.record.site import SiteModel

Trial = Callable[[float, Complexes], Complexes | None]  # as `EDM.trial`

_ROUNDING = 1 + 1e-12
_MOST_SETTLING_S = 120
_MOST_TRIALS = 500  # in one step
_AT_REST = 1e-5  # of a DER's rating, as a change in one second


def declare(part: Part[DERSource], context: SourceContext) -> list[Declared]:
    """Prepare a source, or each that it stands for, and take its DERs."""
    if not isinstance(part.instance, CompoundSource):
        return [_declare(part, context)]
    return [_declare(dataclasses.replace(part, instance=each), context) for each in part.instance.members(context)]


def _declare(part: Part[DERSource], context: SourceContext) -> Declared:
    name = Declared(part, []).name
    with blame(f"{name}.prepare()"):
        part.instance.prepare(context)
    with blame(f"{name}.ders()"):
        ders = list(part.instance.ders())
    are_alike = isinstance(part.instance, Fleet) and not part.is_users
    for position, der in enumerate(ders[:1] if are_alike else ders):
        if not isinstance(der, DER):
            raise InputError(f"{name}.ders() gave {quote(repr(der))}. Return a list of me.DER.")
        if not (isinstance(der.id, str) and isinstance(der.location, str)):  # a bus such as 671 comes as a number
            der = ders[position] = dataclasses.replace(der, id=str(der.id), location=str(der.location))
        if not der.id.strip() or der.id.encode(errors="replace").decode() != der.id:
            raise InputError(f"{der.origin or name}: a DER's id is empty or not text. Give it a name.")
        if der.rated_va is not None and not (isinstance(der.rated_va, Real) and 0 < der.rated_va <= math.inf):
            raise InputError(f"{name}.ders(): rated_va of {der.id} is {quote(der.rated_va)}. Give VA above 0, or None.")
    start_time = context.clock.start_time if context.clock else None
    controllable = isinstance(part.instance, ControllableSource) and ders
    if not (isinstance(part.instance, ControllableSource) and part.instance.takes_commands):
        for key in sorted(part.shared.model_fields_set):
            raise InputError(f"{part.place}.{key}: the DERs of this source take no commands. Remove the key.")
    return Declared(part, ders, ControlledFleet(part, ders, start_time) if controllable else None)


class MCInputInterface:
    """The way from the sources to the DER-EMs.

    It never changes an array that it has handed out, since the log and the DERMS may still hold it. While there is no
    fleet and the sources' powers stay the same, it hands out the very array of the step before.
    """

    def __init__(self, identification: DERIdentificationManager, site: SiteModel, journal: Journal) -> None:
        self.identification, self._journal = identification, journal
        self._step_s = site.clock.timestep_s
        count, self._start_time = len(identification.ids), journal.time
        self._clipped = np.zeros(count, dtype=bool)
        self._most_va = identification.rated_va * _ROUNDING
        # A fleet keeps to its own rating, so the DER-EMs that were made for it need no watching.
        own_va = np.full(count, math.inf)
        for fleet, span in identification.fleets:
            own_va[span] = fleet.source.va if isinstance(fleet.source, Fleet) else math.inf
        self._has_ratings = bool((identification.rated_va < own_va).any())
        self._curtailable = [pair for pair in identification.fleets if "curtailable" in pair[0].nameplate]
        self.dispatch = Dispatch(identification, site, journal)
        self.online = np.ones(count, dtype=bool)
        self._given: Complexes = np.zeros(count, dtype=complex)  # by the sources
        self._sent = self._given  # to the grid model
        self._sent_while = self.online
        self.drawn: Complexes = self._given  # in the last step, as far as the grid model tells
        self.checksum = 0  # of all that users' own sources gave, by which a baseline run shows that they repeat
        # Taken now, since a DERMS may change a fleet's own control when it starts.
        self._first = np.zeros(count, dtype=complex)
        for fleet, span in identification.fleets:
            self._first[span] = 0 if fleet.source.live else fleet.own_powers()
        self._given_early: dict[int, Complexes] = {}  # for the first step, by the position of the source's first DER

    def settle(self, solve: Callable[[Complexes], Complexes | None], loads: CustomerLoads) -> None:
        """Before the first step, bring the grid and the DERs to rest together. `solve` gives the voltages.

        Commands and live sources have no part in it, so a run and its baseline run start alike.
        """
        powers, sources = self._first, [fleet.source for fleet, _ in self.identification.fleets]
        for source, span in self.identification.spans:
            if source.ders and not (source.fleet or source.part.instance.live):
                powers[span] = self._given_early[span.start] = _power_of(source, self._start_time)
        for _ in range(_MOST_SETTLING_S):
            voltages_v = solve(self._held(powers))
            if voltages_v is None:
                return
            before = powers.copy()
            for fleet, span in self.dispatch.settle(voltages_v, powers, loads):
                powers[span] = fleet.own_powers()
            # A volt-watt limit that is still above the sun's power moves nothing yet.
            at_rest = all(each.inverters.are_at_rest for each in sources if isinstance(each, InverterSource))
            if at_rest and (np.abs(powers - before) <= _AT_REST * self.identification.rated_w).all():
                return

    def step(self, time: float, trial: Trial | None = None) -> Complexes:
        """The power for each DER-EM to draw."""
        powers = np.empty_like(self._given)
        self.dispatch.decide(self.online)
        parts, in_parts = self._in_parts(trial)
        for source, span in self.identification.spans:
            if source.fleet:
                if not any(source.fleet is fleet for fleet, _, _ in in_parts):
                    powers[span] = self.dispatch.respond(source.fleet, span)
                if time == self._start_time and source.must_repeat:  # later, commands change what it does
                    for values in (*source.fleet.nameplate.values(), *source.fleet.source_state.values()):
                        self.checksum = zlib.crc32(values.tobytes(), self.checksum)
            elif not isinstance(source.part.instance, ControllableSource):
                early = self._given_early.pop(span.start, None) if source.ders else None
                powers[span] = _power_of(source, time) if early is None else early
                if source.must_repeat:
                    self.checksum = zlib.crc32(powers[span].tobytes(), self.checksum)
        if trial and in_parts:
            self._take_parts(in_parts, parts, powers.copy(), partial(trial, time))
            for fleet, span, _ in in_parts:
                powers[span] = self.dispatch.respond(fleet, span)
        if self.identification.fleets or self.online is not self._sent_while or (powers != self._given).any():
            self._given, self._sent_while = powers, self.online
            self._sent = self._within_ratings(powers if self.online.all() else np.where(self.online, powers, 0))
        self.drawn = self._sent
        return self._sent

    def requested(self) -> Complexes:
        """What each DER's command or source asked for in the step that is under way."""
        return self.dispatch.requested(self._given)

    def _in_parts(self, trial: Trial | None) -> tuple[int, InverterFleets]:
        """The inverters that answer the voltage too fast for one reading of it a step, and how many they need."""
        most, fleets = 1, []
        for fleet, span in self.identification.fleets:
            if isinstance(fleet.source, InverterSource) and (parts := self.dispatch.parts(fleet, span)) > 1:
                most = max(most, parts)
                fleets.append((fleet, span, fleet.source.inverters))
        if fleets and not trial:
            self._journal.warn(
                "This back end solves each step once, so volt-var and volt-watt make at most half of a change in a "
                "step. That is slower than the real inverters. Use a simulation.timestep of 1 s."
            )
            return 1, []
        return most, fleets

    def _take_parts(
        self, fleets: InverterFleets, parts: int, powers: Complexes, solve: Callable[[Complexes], Complexes | None]
    ) -> None:
        """Let the grid and these inverters answer each other, until the step is over or they are at rest."""
        part_s, taken = self._step_s / parts, 0.0
        self.dispatch.take_part(fleets, None, part_s, powers)
        for _ in range(_MOST_TRIALS):
            if (voltages_v := solve(self._held(powers) * self.online)) is None:
                return  # the step itself will have no solution, and say so
            self.dispatch.take_part(fleets, voltages_v, part_s, powers)
            taken += min(inverters.stride for _, _, inverters in fleets)
            if taken >= parts or all(inverters.are_at_rest for _, _, inverters in fleets):
                return
        self._journal.warn(
            "In some steps, volt-var or volt-watt did not come to rest with the grid, so the voltages are in doubt. "
            "A curve is too steep for this feeder. Make it flatter."
        )

    def _held(self, powers: Complexes) -> Complexes:
        """Within the DER-EMs' ratings, with no event."""
        return np.asarray(powers * np.minimum(1, self.identification.rated_va / np.maximum(np.abs(powers), 1e-9)))

    def advance(self, drawn: Complexes | None) -> None:
        """End the step. The fleets' energy follows what the grid model drew, if that is known."""
        self.drawn = self.drawn if drawn is None else drawn
        for fleet, span in self.identification.fleets:
            fleet.advance(self.drawn.real[span].copy())

    def commanded_change_w(self) -> Floats:
        """For each DER that follows a command, how far it was in the last step from its own control's power."""
        change_w = self.dispatch.commanded_change_w(self.drawn)
        return np.zeros(len(self.drawn)) if change_w is None else change_w

    def standing(self) -> dict[str, Any]:
        """How each DER stands to its command, once it has responded in this step."""
        dispatch, controls = self.dispatch, self.dispatch.controls
        commanded = controls.commanded()
        return {
            "set_point_w": controls.p_w.astype(np.float32),
            "commanded": commanded,
            "waiting": controls.waiting(),
            "expired": dispatch.expired.copy(),
            "clipped": (dispatch.clipped | self._clipped | ~self.online) & commanded,
            "on_its_way": dispatch.on_their_way() & self.online & ~self._clipped,
            "cut_off": dispatch.cut_off,
            "silent": dispatch.silent.copy(),
        }

    def curtailed_w(self) -> float:
        """What the DERs that feed in all they can, such as PV, had and did not feed in during the last step."""
        total_w = 0.0
        for fleet, span in self._curtailable:
            nameplate, state = fleet.nameplate, fleet.source_state
            had_w = (
                np.minimum(state["available_w"], -nameplate["min_p_w"]) if "available_w" in state else -state["own_p_w"]
            )
            held_back_w = np.maximum(had_w + self.drawn.real[span], 0)
            total_w += float(held_back_w @ (self.online[span] & nameplate["curtailable"]))
        return total_w

    def in_service(self) -> Flags:
        """The DERs that are online and have not tripped. While none has tripped, it is the very array `online`."""
        if any("tripped" in fleet.state and fleet.state["tripped"].any() for fleet, _ in self.dispatch.fleets):
            return self.online & ~(self.values("tripped") > 0)
        return self.online

    def values(self, name: str) -> Floats:
        """The power that every DER last drew, or a field of its state, with NaN for those that lack it."""
        if name in ("p_w", "q_var"):
            return np.array(self.drawn.real if name == "p_w" else self.drawn.imag)
        if name not in fields_of(StateFields):
            raise ValueError(
                f"a DER's state has no field {quote(name)}. {suggest(name, fields_of(StateFields))}".strip()
            )
        values = np.full(len(self.online), np.nan)
        for fleet, span in self.identification.fleets:
            if name in fleet.state:
                values[span] = fleet.state[name]
        return values

    def soc(self, ders: Flags) -> float:
        """How full these batteries and tanks are together; NaN with none. A tank is empty at its band's bottom."""
        stored_wh = size_wh = 0.0
        for fleet, span in self.identification.fleets:
            own, nameplate, state = ders[span], fleet.nameplate, fleet.state
            if "soc" in state:
                stored_wh += float((state["soc"] * nameplate["capacity_wh"]) @ own)
                size_wh += float(nameplate["capacity_wh"] @ own)
            elif "deadband_wh" in nameplate and "needed_wh" in state:
                stored_wh += float((nameplate["deadband_wh"] - state["needed_wh"]) @ own)
                size_wh += float(nameplate["deadband_wh"] @ own)
        return stored_wh / size_wh if size_wh else math.nan

    def _within_ratings(self, requested: Complexes) -> Complexes:
        if not self._has_ratings:
            return requested
        apparent_va = np.abs(requested)
        clipped = apparent_va > self._most_va
        if not (clipped.any() or self._clipped.any()):
            return requested
        powers = requested.copy()
        powers[clipped] *= self.identification.rated_va[clipped] / apparent_va[clipped]
        for position in np.flatnonzero(clipped != self._clipped):
            der, der_em = self.identification.ids[position], self.identification.der_ems[position]
            rating = f"the {watts(der_em.rated_va, 'VA')} of its DER-EM {der_em.name}"
            if clipped[position]:
                asked, given = power(requested[position]), power(powers[position])
                self._journal.event(
                    "clipped", der, f"{der} asked for {asked}, beyond {rating}, and is held to {given}."
                )
            else:
                self._journal.event("unclipped", der, f"{der} is within {rating} again.")
        self._clipped = clipped
        return powers


def _power_of(source: Declared, time: float) -> Complexes:
    try:
        given = source.part.instance.power(time)
    except (Exception, SystemExit) as error:
        raise blamed(call_at(source.part, "power", time), error) from error
    return checked_powers(given, source.ders, source.part, "power", time)
