"""The controls in force, and what the fleets make of them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from me.arrays import Complexes, Flags, Floats, Indices, either
from me.inputs.comfort import ComfortMonitor
from me.inputs.controlled import ControlledFleet
from me.inputs.controls import INVERTER_MODES, REACTIVE, Controls, ControlsInForce
from me.inputs.defaults import Defaults
from me.inputs.identification import DERIdentificationManager
from me.inputs.inverters.inverters import Inverters
from me.inputs.inverters.source import InverterSource
from me.inputs.meter_limits import Surroundings
from me.inputs.precedence import ClashLog, Orders, Precedence
from me.inputs.source import Target
from me.inputs.targets import MeterReader, Terminals, target_of
from me.phrases import power, some
from me.record.journal import Journal
from me.record.site import SiteModel

CustomerLoads = Callable[[], Complexes]  # as `EDM.customer_loads`
InverterFleets = list[tuple[ControlledFleet, slice, Inverters]]

_ROUNDING_W = 1e-3


class _Response(NamedTuple):
    """A fleet's latest."""

    span: slice
    target: Target
    given: Complexes
    goal: Complexes  # the powers that its DERs are on their way to; `given` itself unless they ramp


class Dispatch:
    """The DERs' side of the commands: it keeps the controls in force, and has each fleet respond to them.

    Where there are default controls, it also works out what those alone would ask. That is the DERs' own power, and
    only what differs from it is the DERMS's doing.
    """

    def __init__(self, identification: DERIdentificationManager, site: SiteModel, journal: Journal) -> None:
        self._ids, self._journal, count = identification.ids, journal, len(identification.ids)
        self.fleets = identification.fleets
        self.controls = ControlsInForce(count)
        self._defaults = Defaults(identification, self.controls, journal)
        self._precedence, self._own_precedence = (
            Precedence(identification, site.feeder.customers, site.clock.timestep_s) for _ in range(2)
        )
        self._orders: Orders
        self._own_orders: Orders | None = None  # those of the default controls alone
        self._clashes = ClashLog(self._ids, journal)
        self._responses: dict[ControlledFleet, _Response] = {}
        self.cut_off = np.zeros(count, dtype=bool)  # where an outage of a link keeps commands from a DER
        self.clipped = np.zeros(count, dtype=bool)  # where a set point cannot be met
        self.expired = np.zeros(count, dtype=bool)  # where the last command was already over when it arrived
        self._only_feeds_in = np.zeros(count, dtype=bool)
        for fleet, span in self.fleets:
            self._only_feeds_in[span] = fleet.nameplate["max_p_w"] <= 0
        self.curtailed_by_default = self._only_feeds_in & self._defaults.having("p_w", "min_p_w", "export_limit_w")
        self._commanded = {fleet: 0 for fleet, _ in self.fleets}
        self._decided: dict[ControlledFleet, tuple[Flags, Flags]] = {}  # where commands decide P, and Q, in this step
        self._monitors = {fleet: ComfortMonitor(fleet, journal) for fleet, _ in self.fleets}
        self._terminals, self._meters = Terminals(identification, site.feeder), MeterReader(len(site.feeder.customers))
        self._time, self._online = journal.time, np.ones(count, dtype=bool)
        self._drawn_w = self._own_drawn_w = np.zeros(count)  # in the step before, and as it would be with no command
        self._voltages_at_rest: Complexes | None = None

    @property
    def silent(self) -> Flags:
        """The DERs that have dropped their command, since they have heard nothing for their `after_silence`."""
        return self._defaults.silent

    def heading(self) -> Complexes:
        """The power that each DER of a fleet is on its way to."""
        heading = np.zeros(len(self._ids), dtype=complex)
        for span, _, _, goal in self._responses.values():
            heading[span] = goal
        return heading

    def on_their_way(self) -> Flags:
        """The DERs that have not yet reached that power."""
        flags = np.zeros(len(self._ids), dtype=bool)
        for span, _, given, goal in self._responses.values():
            if goal is not given:
                flags[span] = np.abs(goal.real - given.real) > 1
        return flags

    def held_only_by_default(self, key: str) -> Flags:
        """The DERs whose default control has this limit at the meter, and no other key that moves active power."""
        others = self._defaults.having("p_w", "min_p_w", "max_p_w", "volt_watt", "connected")
        return self._defaults.having(key) & ~others

    def moved_by_default_w(self) -> Floats:
        """How far each DER's default control moves its own power in this step."""
        moved_w = np.zeros(len(self._ids))
        for fleet, span in self._defaults.fleets:
            moved_w[span] = fleet.state["own_p_w"] - fleet.source_state["own_p_w"]
        return moved_w

    def apply(self, controls: Controls) -> None:
        self._note_missed(missed := self.controls.take(controls, self._time))
        self.expired[controls.ders], self.expired[missed] = False, True
        self._defaults.hear(controls.ders, self._time)
        for fleet, _ in self._defaults.fleets:  # by its meter or its voltage, a command to another DER can move it
            fleet.commanded_since = min(fleet.commanded_since, self._time)
        if "max_p_w" in controls.columns:
            in_force = self.controls.columns
            alone = np.isnan(in_force["p_w"]) & np.isnan(in_force.get("min_p_w", np.nan))
            if (idle := alone & (in_force["max_p_w"] > 0) & self._only_feeds_in).any():
                self._journal.warn(
                    f"{self._ids[int(idle.argmax())]} was given a max_p_w above 0, which does nothing to a DER that "
                    "only feeds in. To limit what it feeds in, send a negative min_p_w."
                )
                self._only_feeds_in[:] = False  # once is enough

    def _note_missed(self, positions: Indices) -> None:
        if len(positions):
            ders = some([self._ids[position] for position in positions.tolist()])
            self._journal.event(
                "expired", ders, f"A command for {ders} was over before any step at which it could act."
            )

    def settle(
        self, voltages_v: Complexes, drawn: Complexes, loads: CustomerLoads
    ) -> list[tuple[ControlledFleet, slice]]:
        """Before the first step, show the fleets the grid that `drawn` gives. Returns those that answered."""
        self._terminals.see(voltages_v)
        asking = [(fleet, span) for fleet, span in self.fleets if fleet.source.needs_voltage and not fleet.source.live]
        answered = [(fleet, span) for fleet, span in asking if fleet.settle(self._terminals.voltage_pu(span))]
        self._voltages_at_rest, self._meters.loads = voltages_v, loads
        self._drawn_w = self._own_drawn_w = drawn.real.copy()
        self._show_own_powers(at_once=True)
        return answered + [(fleet, span) for fleet, span in self._defaults.fleets if not fleet.source.live]

    def begin(
        self, time: float, voltages_v: Complexes | None, drawn: Complexes, loads: CustomerLoads | None = None
    ) -> None:
        """Let the fleets show their state for the step at `time`, after a step in which they drew `drawn`."""
        began, self._time, self._meters.loads = self._time, time, loads
        self._note_missed(self.controls.move_to(time))
        if time > began:
            change_w = self.commanded_change_w(drawn) if self._defaults.fleets else None
            self._drawn_w = drawn.real
            self._own_drawn_w = drawn.real if change_w is None else drawn.real - change_w
            self._precedence.end_step()
            self._own_precedence.end_step()
        self._terminals.see(voltages_v if time > began else self._voltages_at_rest)
        for fleet, span in self.fleets:
            before, known = fleet.state, voltages_v is not None and fleet.source.needs_voltage
            if known and isinstance(fleet.source, InverterSource) and fleet.source.trips:
                fleet.source.inverters.phases_pu = self._terminals.ends_of_phases_pu(span)
            fleet.begin(time, self._terminals.voltage_pu(span) if known else None)
            if time > began:
                self._monitors[fleet].after_step(began, time, before, drawn.real[span])
        self._show_own_powers()

    def _show_own_powers(self, at_once: bool = False) -> None:
        """Put what the default controls ask in the fleets' state, as their own power."""
        fleets = [(fleet, span) for fleet, span in self._defaults.fleets if fleet.source_state]
        if len(fleets) < max(len(self._defaults.fleets), 1) or not all(fleet.state for fleet, _ in self.fleets):
            return  # there is none, or a live source has no state yet
        self._own_orders = orders = self._own_precedence.orders(
            self._defaults.columns, lambda: self._surroundings(self._own_drawn_w, at_once)
        )
        for fleet, span in fleets:
            target = self._target(fleet, span, orders)
            own = {"own_p_w": target.p_w}
            if isinstance(fleet.source, InverterSource):
                powers = fleet.source.inverters.by_default(target, at_once)
                own = {"own_p_w": powers.real, "own_q_var": powers.imag}
            elif not np.isnan(target.q_var).all():
                own_var = fleet.source_state.get("own_q_var", 0)
                own["own_q_var"] = np.where(np.isnan(target.q_var), own_var, target.q_var)
            fleet.state = fleet.source_state | own

    def _surroundings(self, drawn_w: Floats, at_once: bool = False) -> Surroundings:
        return Surroundings(self._time, self._online, drawn_w, self._meters.loads_w(), at_once)

    def _target(self, fleet: ControlledFleet, span: slice, orders: Orders) -> Target:
        return target_of(fleet, span, orders, self._online[span], self.controls.curves.curves, self._terminals)

    def decide(self, online: Flags) -> None:
        """Once the step's messages have arrived, and before the fleets respond."""
        if online is not self._online:
            self._online = online
            self._show_own_powers()
        self._defaults.fall_back(self._time)
        columns, clashes = self._defaults.under(self.controls.columns)
        self._orders = self._precedence.orders(columns, lambda: self._surroundings(self._drawn_w))
        self._clashes.note(clashes + self._orders.clashes)

    def parts(self, fleet: ControlledFleet, span: slice) -> int:
        """How often a fleet must read the voltage in this step, once the orders are decided."""
        if not isinstance(fleet.source, InverterSource):
            return 1
        modes = [each for orders in (self._orders, self._own_orders) if orders for each in orders.modes.items()]
        return fleet.source.inverters.parts([name for name, values in modes if not np.isnan(values[span]).all()])

    def take_part(self, fleets: InverterFleets, voltages_v: Complexes | None, part_s: float, powers: Complexes) -> None:
        """Let these fleets answer the voltages for a part of the step, and fill in their powers. None begins it."""
        if voltages_v is not None:
            self._terminals.see(voltages_v)
        for fleet, span, inverters in fleets:
            if voltages_v is None:
                fields = inverters.begin_parts()
            else:
                fields = inverters.next_part(self._terminals.voltage_pu(span), part_s)
            fleet.state = fleet.source_state = fleet.source_state | fields
        self._show_own_powers()
        for fleet, span, inverters in fleets:
            powers[span] = inverters.respond(self._target(fleet, span, self._orders))

    def set_by_command(self, span: slice) -> Flags:
        """Where the DERMS's commands decide the set point for active power in this step."""
        p_w = self._orders.p_w[span]
        if self._own_orders is None:
            return np.asarray(~np.isnan(p_w))
        own_w = self._own_orders.p_w[span]
        differs = (np.isnan(p_w) != np.isnan(own_w)) | (np.abs(p_w - own_w) > _ROUNDING_W)
        return np.asarray(differs | ~np.isnan(self.controls.p_w[span]))

    def respond(self, fleet: ControlledFleet, span: slice) -> Complexes:
        """The fleet's power."""
        target = self._target(fleet, span, self._orders)
        given, goal = fleet.respond(target)
        self._responses[fleet] = _Response(span, target, given, goal)
        has_p, has_q, under_command = self._attribute(fleet, span, target, given)
        self._commanded[fleet] = commanded = int(np.count_nonzero(under_command))
        self._monitors[fleet].note_withheld(self._time, goal.real, has_p)
        self._decided.pop(fleet, None)
        if not commanded:
            self.clipped[span] = False
            return given
        self._decided[fleet] = has_p & target.online, has_q & target.online
        if fleet.commanded_since > self._time and (under_command & (has_p | (target.q_var != 0))).any():
            fleet.commanded_since = self._time
        self._note_clipped(fleet)
        return given

    def requested(self, given: Complexes) -> Complexes:
        """All DERs' powers, with the set points that they were told in their place. It holds until the step ends."""
        requested = given.copy() if self._decided else given
        for fleet in self._decided:
            requested[self._responses[fleet].span] = self._asked(fleet)
        return requested

    def _asked(self, fleet: ControlledFleet) -> Complexes:
        span, target, given, _ = self._responses[fleet]
        asked = given.copy()
        asked.real = either(target.commanded, self._orders.p_w[span], given.real)
        asked.imag = either(np.isnan(target.q_var), given.imag, target.q_var)
        return asked

    def _attribute(
        self, fleet: ControlledFleet, span: slice, target: Target, given: Complexes
    ) -> tuple[Flags, Flags, Flags]:
        """Where commands decide P, where they decide Q, and the DERs that are under a command."""
        columns = self.controls.columns
        has_p = self.set_by_command(span) if self._own_orders else target.commanded
        has_q = told = ~np.isnan(columns["q_var"][span])
        for name in (name for name in INVERTER_MODES if name in columns):
            has_mode = ~np.isnan(columns[name][span])
            has_q, told = has_q | has_mode if name in REACTIVE else has_q, told | has_mode
        if self._defaults.fleets and has_q.any():
            has_q = has_q & ~self._defaults.reactive_is_repeated(columns, span)
        if "smart_inverter" in fleet.nameplate and told.any():  # volt-watt, a ramp or Q's priority may move P
            has_p = has_p | (told & (np.abs(given.real - fleet.state["own_p_w"]) > _ROUNDING_W))
        if "connected" in columns:
            was_stopped = self._defaults.columns["connected"][span] == 0 if "connected" in self._defaults.columns else 0
            switched = columns["connected"][span] == was_stopped
            has_p, has_q = has_p | switched, has_q | switched
        return has_p, has_q, has_p | has_q | told

    def _note_clipped(self, fleet: ControlledFleet) -> None:
        """With an event for each DER that begins to fall short of a command's set point."""
        span, target, _, goal = self._responses[fleet]
        online, orders = target.online, self._orders
        if not online.all():
            goal = goal * online
        p_w = orders.p_w[span]
        clipped = np.abs(goal.real - p_w) > _ROUNDING_W
        if clipped.any():
            clipped &= self.set_by_command(span)
            if orders.by_meter is not None or target.modes:  # a limit is also kept by a DER that stays further in
                further_in = (p_w * goal.real >= 0) & (np.abs(goal.real) < np.abs(p_w)) & online
                clipped &= ~(further_in & self._is_ceiling(span))
        if not np.isnan(target.q_var).all():
            clipped |= (np.abs(goal.imag - target.q_var) > _ROUNDING_W) & ~np.isnan(self.controls.q_var[span])
        new, self.clipped[span] = clipped & ~self.clipped[span], clipped
        if not new.any():
            return
        asked = self._asked(fleet)
        for position in np.flatnonzero(new).tolist():
            der = self._ids[span.start + position]
            outcome = f"can only draw {power(goal[position])}" if online[position] else "is offline"
            self._journal.event("clipped", der, f"{der} was told to draw {power(asked[position])}, and {outcome}.")

    def _is_ceiling(self, span: slice) -> Flags:
        """Where the set point is that of a limit which holds the DER back."""
        orders, columns = self._orders, self.controls.columns
        feeds_less = (orders.p_w[span] < 0) & (
            orders.p_w[span] == columns.get("min_p_w", columns["q_var"] * np.nan)[span]
        )
        return np.asarray(feeds_less if orders.by_meter is None else feeds_less | orders.by_meter[span])

    def commanded_change_w(self, drawn: Complexes) -> Floats | None:
        """For each DER, how far a command held it from what its own control would draw. None if none is commanded."""
        if not self._decided:
            return None
        change_w = np.zeros(len(drawn))
        for fleet, (has_p, _) in self._decided.items():
            span, own_w = self._responses[fleet].span, fleet.state["own_p_w"]
            change_w[span] = either(has_p, drawn.real[span] - own_w, change_w[span])
            if isinstance(fleet.source, InverterSource) and self._has_own_ramp(fleet.source):
                change_w[span] = self._less_own_ramp(fleet, change_w[span])
        return change_w

    def commanded_change_var(self, drawn: Complexes) -> Floats | None:
        """The same for reactive power. None if no command decides any."""
        if not (decided := [(fleet, has_q) for fleet, (_, has_q) in self._decided.items() if has_q.any()]):
            return None
        change_var = np.zeros(len(drawn))
        for fleet, has_q in decided:
            span = self._responses[fleet].span
            change_var[span] = either(has_q, drawn.imag[span] - fleet.state.get("own_q_var", 0), change_var[span])
        return change_var

    def commanded_change(self, drawn: Complexes) -> Complexes | None:
        """Both, as W + j·var."""
        if (change_w := self.commanded_change_w(drawn)) is None:
            return None
        change = change_w.astype(complex)
        if (change_var := self.commanded_change_var(drawn)) is not None:
            change.imag = change_var
        return change

    def _has_own_ramp(self, source: InverterSource) -> bool:
        return bool(source.ramp_w_per_s) or "ramp_w_per_s" in self._defaults.columns

    def _less_own_ramp(self, fleet: ControlledFleet, change_w: Floats) -> Floats:
        """A DER on its own ramp back from an earlier command is held only as far as its modes will hold it."""
        span, _, _, goal = self._responses[fleet]
        is_free = ~self.set_by_command(span)
        if "ramp_w_per_s" in self.controls.columns:
            is_free &= np.isnan(self.controls.columns["ramp_w_per_s"][span])
        held_w = goal.real - fleet.state["own_p_w"]
        return np.where(is_free, np.clip(change_w, np.minimum(held_w, 0), np.maximum(held_w, 0)), change_w)

    def finish(self) -> None:
        """After the last step."""
        for monitor in self._monitors.values():
            monitor.finish()

    def totals(self, drawn: Complexes) -> Floats:
        """The columns of the fleets table."""
        rows = []
        for fleet, span in self.fleets:
            total, state = drawn[span].sum(), fleet.state
            commanded = self._commanded[fleet]
            soc = (
                (state["soc"] * (sizes := fleet.nameplate["capacity_wh"])).sum() / sizes.sum()
                if "soc" in state
                else np.nan
            )
            temperatures = (
                (state["temperature_c"].mean(), state["temperature_c"].min())
                if "temperature_c" in state
                else (np.nan, np.nan)
            )
            sums = (
                np.maximum(state[name], 0).sum() if name in state else np.nan for name in ("needed_wh", "available_w")
            )
            rows.append([total.real, total.imag, commanded, soc, *temperatures, *sums])
        return np.array(rows, dtype=float).T
