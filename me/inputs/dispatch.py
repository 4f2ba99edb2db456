"""The commands in force, and what the fleets make of them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from me.arrays import Complexes, Flags, Floats, Indices
from me.inputs.fleets.fleet import Fleet
from me.inputs.identification import DERIdentificationManager
from me.inputs.plans import Plan, Plans
from me.model.feeder import Feeder
from me.phrases import power
from me.record.journal import Journal

_ROUNDING_W = 1e-3


@dataclass(frozen=True)
class Commands:
    """One message to DERs, by position. Where a value is NaN, it is the DER's own to choose."""

    ders: Indices | slice
    p_w: Floats
    q_var: Floats
    plans: Sequence[Plan | None] | None = None  # for a DER that has one, it takes the place of p_w and q_var


class Dispatch:
    def __init__(self, identification: DERIdentificationManager, feeder: Feeder, journal: Journal) -> None:
        self._ids, self._journal = identification.ids, journal
        self.fleets = identification.fleets
        count = len(self._ids)
        self.p_w, self.q_var = np.full(count, np.nan), np.full(count, np.nan)
        self._plans = Plans(self.p_w, self.q_var)
        self._clipped = np.zeros(count, dtype=bool)
        self._commanded = {span.start: 0 for _, span in self.fleets}
        self._feeder = feeder
        self._terminals = {
            span.start: _mean_of_phases(identification, span, feeder)
            for fleet, span in self.fleets
            if fleet.needs_voltage
        }

    def apply(self, commands: Commands) -> None:
        self.p_w[commands.ders], self.q_var[commands.ders] = commands.p_w, commands.q_var
        self._plans.replace(commands.ders, commands.plans, self._journal.time)

    def begin(self, time: float, voltages_v: Complexes | None) -> None:
        self._plans.move_to(time)
        nodes_pu = (
            self._feeder.service_pu(voltages_v / self._feeder.base_v)
            if self._terminals and voltages_v is not None
            else None
        )
        for fleet, span in self.fleets:
            known = nodes_pu is not None and fleet.needs_voltage
            fleet.begin(time, self._terminals[span.start] @ nodes_pu if known else None)

    def respond(self, fleet: Fleet, span: slice, online: Flags) -> tuple[Complexes, Complexes]:
        """The fleet's power, and what was asked of it by a command or by its own control."""
        p_w, q_var = self._plans.limited_w(span, fleet.telemetry["own_p_w"]), self.q_var[span]
        if fleet.live:
            fleet.pass_on(np.where(online, p_w, np.nan), np.where(online, q_var, np.nan))
        own_p, own_q = np.isnan(p_w), np.isnan(q_var)
        self._commanded[span.start] = fleet.count - int(np.count_nonzero(own_p & own_q))
        if not self._commanded[span.start]:
            self._clipped[span] = False
            given = fleet.respond(fleet.telemetry["own_p_w"], q_var)[0]
            return given, given
        given, goal = fleet.respond(np.where(own_p, fleet.telemetry["own_p_w"], p_w), q_var)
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

    def commanded_change_w(self, drawn: Complexes) -> Floats:
        """For each DER under a command, how far it is from what its own control would draw."""
        change_w = np.zeros(len(drawn))
        for fleet, span in self.fleets:
            own_w = fleet.telemetry["own_p_w"]
            change_w[span] = (drawn.real[span] - own_w) * ~np.isnan(self._plans.limited_w(span, own_w))
        return change_w

    def totals(self, drawn: Complexes) -> Floats:
        """The columns of the fleets table."""
        rows = []
        for fleet, span in self.fleets:
            total, state = drawn[span].sum(), fleet.telemetry
            commanded = self._commanded[span.start]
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
