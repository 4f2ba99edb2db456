"""The controls in force, and what the fleets make of them."""

import numpy as np
from scipy.sparse import csr_array

from me.arrays import Complexes, Flags, Floats, Indices
from me.inputs.comfort import ComfortMonitor
from me.inputs.controlled import ControlledFleet
from me.inputs.controls import Controls, ControlsInForce, drawable_w, least_on_w, within_limits
from me.inputs.identification import DERIdentificationManager
from me.inputs.inverters.source import InverterSource
from me.inputs.source import Bounds, Target
from me.model.feeder import Feeder
from me.phrases import power, some
from me.record.journal import Journal

_ROUNDING_W = 1e-3


class Dispatch:
    """The DERs' side of the commands: it keeps the controls in force, and has each fleet respond to them."""

    def __init__(self, identification: DERIdentificationManager, feeder: Feeder, journal: Journal) -> None:
        self._ids, self._feeder, self._journal = identification.ids, feeder, journal
        self.fleets = identification.fleets
        self.controls = ControlsInForce(len(self._ids))
        self.heading_w = np.zeros(len(self._ids))  # the power that each DER is on its way to, if it ramps
        self.cut_off = np.zeros(len(self._ids), dtype=bool)  # where an outage of a link keeps commands from a DER
        self._clipped = np.zeros(len(self._ids), dtype=bool)
        self._only_feeds_in = np.zeros(len(self._ids), dtype=bool)
        for fleet, span in self.fleets:
            self._only_feeds_in[span] = fleet.nameplate["max_p_w"] <= 0
        self._commanded = {fleet: 0 for fleet, _ in self.fleets}
        self._decided: dict[ControlledFleet, tuple[Flags, Flags]] = {}  # where commands decide P, and Q, in this step
        self._monitors = {fleet: ComfortMonitor(fleet, journal) for fleet, _ in self.fleets}
        self._terminals = {
            fleet: _mean_of_phases(identification, span, feeder)
            for fleet, span in self.fleets
            if fleet.source.needs_voltage
        }
        self._time = journal.time

    def apply(self, controls: Controls) -> None:
        self._note_missed(self.controls.take(controls, self._time))
        if "max_p_w" in controls.columns:
            in_force = self.controls
            alone = np.isnan(in_force.p_w) & np.isnan(in_force.min_p_w)
            if (idle := alone & (in_force.max_p_w > 0) & self._only_feeds_in).any():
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

    def settle(self, voltages_v: Complexes) -> list[tuple[ControlledFleet, slice]]:
        """Before the first step, show the voltages to the fleets that need them. Returns those that answered."""
        nodes_pu = self._feeder.service_pu(voltages_v / self._feeder.base_v)
        asking = [(fleet, span) for fleet, span in self.fleets if fleet in self._terminals and not fleet.source.live]
        return [(fleet, span) for fleet, span in asking if fleet.settle(self._terminals[fleet] @ nodes_pu)]

    def begin(self, time: float, voltages_v: Complexes | None, drawn: Complexes) -> None:
        """Let the fleets show their state for the step at `time`, after a step in which they drew `drawn`."""
        began, self._time = self._time, time
        self._note_missed(self.controls.move_to(time))
        nodes_pu = None
        if self._terminals and voltages_v is not None:
            nodes_pu = self._feeder.service_pu(voltages_v / self._feeder.base_v)
        for fleet, span in self.fleets:
            before, known = fleet.state, nodes_pu is not None and fleet in self._terminals
            if nodes_pu is not None and isinstance(fleet.source, InverterSource) and fleet.source.trips:
                fleet.source.inverters.phases_pu = _ends_of_phases(self._terminals[fleet], nodes_pu)
            fleet.begin(time, self._terminals[fleet] @ nodes_pu if known else None)
            if time > began:
                self._monitors[fleet].after_step(began, time, before, drawn.real[span])

    def set_points_w(self, fleet: ControlledFleet, span: slice) -> Floats:
        """The active power that the controls ask of each DER, with NaN where they leave it to the DER."""
        controls, nameplate, state = self.controls, fleet.nameplate, fleet.state
        if not controls.has_limits:
            return np.asarray(controls.p_w[span])
        on_w = least_on_w(nameplate.get("on_off", False), nameplate.get("least_w", 0), state["max_p_w"])
        return within_limits(controls.p_w[span], state["own_p_w"], controls.min_p_w[span], controls.max_p_w[span], on_w)

    def respond(self, fleet: ControlledFleet, span: slice, online: Flags) -> tuple[Complexes, Complexes]:
        """The fleet's power, and what was asked of it by a command or by its own control."""
        p_w, q_var, state = self.set_points_w(fleet, span), self.controls.q_var[span], fleet.state
        own_p, own_q = np.isnan(p_w), np.isnan(q_var)
        self._commanded[fleet] = commanded = fleet.count - int(np.count_nonzero(own_p & own_q))
        wanted_w = state["own_p_w"]
        self._decided.pop(fleet, None)
        if commanded:
            self._decided[fleet] = ~own_p & online, ~own_q & online
            wanted_w = np.where(own_p, wanted_w, _possible_w(p_w, fleet))
            if fleet.commanded_since > self._time and not (own_p & ~(np.abs(q_var) > 0)).all():
                fleet.commanded_since = self._time
        bounds = None
        if isinstance(fleet.source, InverterSource) and (commanded or self.controls.has_limits):
            set_point_w = p_w + 0 * self.controls.p_w[span] if self.controls.has_limits else p_w
            bounds = Bounds(set_point_w, self.controls.min_p_w[span], self.controls.max_p_w[span])
        given, goal = fleet.respond(Target(wanted_w, q_var, ~own_p, online, bounds=bounds))
        self.heading_w[span] = goal.real
        self._monitors[fleet].note_withheld(self._time, goal.real, own_p)
        if not commanded:
            self._clipped[span] = False
            return given, given
        if not online.all():
            goal = goal * online
        asked = given.copy()
        np.copyto(asked.real, p_w, where=~own_p)
        clipped = np.abs(goal.real - p_w) > _ROUNDING_W
        if not own_q.all():
            np.copyto(asked.imag, q_var, where=~own_q)
            clipped |= np.abs(goal.imag - q_var) > _ROUNDING_W
        for position in np.flatnonzero(clipped & ~self._clipped[span]).tolist():
            der = self._ids[span.start + position]
            outcome = f"can only draw {power(goal[position])}" if online[position] else "is offline"
            self._journal.event("clipped", der, f"{der} was told to draw {power(asked[position])}, and {outcome}.")
        self._clipped[span] = clipped
        return given, asked

    def commanded_change(self, drawn: Complexes) -> Complexes | None:
        """For each DER, how far a command held it from what its own control would draw. None if none is commanded."""
        if not self._decided:
            return None
        change = np.zeros(len(drawn), dtype=complex)
        for fleet, span in (pair for pair in self.fleets if pair[0] in self._decided):
            (has_p, has_q), state = self._decided[fleet], fleet.state
            np.subtract(drawn.real[span], state["own_p_w"], out=change.real[span], where=has_p)
            if has_q.any():
                np.subtract(drawn.imag[span], state.get("own_q_var", 0), out=change.imag[span], where=has_q)
        return change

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


def _possible_w(p_w: Floats, fleet: ControlledFleet) -> Floats:
    """The nearest power that each DER can draw in this step."""
    nameplate, most_w = fleet.nameplate, fleet.state["max_p_w"]
    within_w = np.minimum(np.maximum(p_w, fleet.state["min_p_w"]), most_w)
    if "on_off" not in nameplate and "least_w" not in nameplate:
        return within_w
    least_w = np.where(nameplate.get("on_off", False), most_w, nameplate.get("least_w", 0))
    return np.where(within_w > 0, drawable_w(within_w, least_w, most_w), within_w)


def _ends_of_phases(terminals: csr_array, nodes_pu: Floats) -> tuple[Floats, Floats]:
    """The lowest and the highest voltage among each DER's phases."""
    phases_pu, starts = nodes_pu[terminals.indices], terminals.indptr[:-1]
    return np.minimum.reduceat(phases_pu, starts), np.maximum.reduceat(phases_pu, starts)


def _mean_of_phases(identification: DERIdentificationManager, span: slice, feeder: Feeder) -> csr_array:
    """The matrix that takes the voltage of every node to that of each DER."""
    der_ems = identification.der_ems[span]
    entries = [
        (1 / len(em.phases), row, feeder.node_rows[em.bus, phase])
        for row, em in enumerate(der_ems)
        for phase in em.phases
    ]
    weights, rows, nodes = zip(*entries, strict=True)
    return csr_array((weights, (rows, nodes)), shape=(len(der_ems), len(feeder.nodes)))
