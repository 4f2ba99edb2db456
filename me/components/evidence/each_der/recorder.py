"""The component that follows those services through a run."""

import math
from collections.abc import Sequence

import numpy as np

from me.arrays import Flags
from me.components.component import Component, ComponentContext
from me.components.evidence.each_der.duties import DUTIES, Step
from me.components.evidence.each_der.watch import Others, Watch
from me.components.evidence.limits.terms import LimitTerms
from me.components.evidence.scope import Scope
from me.components.evidence.strain import Strain
from me.devices.inverter import remainder
from me.inputs.targets import Terminals
from me.record.tables import TABLES
from me.services.disconnect import Disconnect
from me.services.generation_limit import GenerationLimit
from me.services.service import LEAD_S, Service
from me.services.volt_var import VoltVar

_TABLES = ("der_steps", "der_totals")
_AROUND_S = 120  # that are recorded before and after a window, for its chart


class EachDER(Component):
    """The recorder of `der_steps` and `der_totals`, on the terms of one check. Away from the windows it rests."""

    measures = ()

    def __init__(self, terms: LimitTerms, scheduled: Sequence[Service], strain: Strain | None) -> None:
        self._terms, self._strain = terms, strain
        self._waiting = sorted(
            (each for each in scheduled if each.request.kind in DUTIES), key=lambda each: each.start_time
        )
        self._watches: list[Watch] = []
        self._recent: dict[
            tuple[str, float], tuple[Service, float]
        ] = {}  # forms that were due, and until when they count

    def prepare(self, context: ComponentContext) -> None:
        simulation = self._simulation = context.simulation
        self._clock, self._ids, self._scope = context.clock, context.ders, Scope(simulation)
        self._inputs, self._journal = simulation.inputs, simulation.edm.study.journal
        self._terminals = Terminals(self._inputs.identification, simulation.site.feeder)
        self._voltage_pu = np.full(len(self._ids), np.nan)
        simulation.tables += [table for table in _TABLES if table not in simulation.tables]

    def after_step(self, time: float) -> None:
        step_s, posted, new = self._clock.timestep_s, self._simulation.sensor.board.posted, []
        self._note_due(time)
        while self._waiting and self._waiting[0].start_time <= round(time + step_s, 6):
            new += self._watch(self._waiting.pop(0))
        self._watches += new
        for watch in self._watches:
            watch.service = posted.get(watch.service.tag, watch.service)
        awake = [each for each in self._watches if each.service.tag in posted and _is_near(each, time + step_s)]
        if not (new or awake):
            self._voltage_pu = np.full(len(self._ids), np.nan)
            return
        step = self._step()
        for watch in (each for each in new if each.service.tag not in posted):
            watch.note_programme(step.of(watch.ders))
        steps = {watch: step.of(watch.ders) for watch in awake}
        kept = {watch: watch.ders[watch.keeps_it(time, steps[watch])] for watch in awake}
        for watch in awake:
            row = watch.judge(time, steps[watch], self._others(watch, kept), self._has_its_control(watch))
            values = (float(row.get(name, math.nan)) for name in TABLES["der_steps"].values)
            self._journal.rows("der_steps", [(time, self._terms.label, watch.service.tag, *values)])
            after_s = max(_AROUND_S, 2 * (self._terms.response_time_s + step_s))
            if time >= (watch.service.ends or math.inf) + after_s:
                self._close(time, watch)

    def finish(self, time: float) -> None:
        for watch in list(self._watches):
            self._close(time, watch)

    def _watch(self, service: Service) -> list[Watch]:
        """None if no DER that takes commands can serve it."""
        scope, identification = self._scope, self._inputs.identification
        rating = DUTIES[service.request.kind].rating(scope.feeds_in_w, identification.rated_w, scope.rated_va)
        ders = np.flatnonzero(scope.of(service) & identification.controllable & (rating > 0))
        return [Watch(service, self._terms, self._clock, ders, rating[ders])] if len(ders) else []

    def _close(self, time: float, watch: Watch) -> None:
        self._watches.remove(watch)
        labels, columns = (
            (time, self._terms.label, watch.service.tag),
            [each.tolist() for each in watch.totals.values()],
        )
        rows = zip(watch.ders.tolist(), *columns, strict=True)
        self._journal.rows("der_totals", [(*labels, self._ids[der], *values) for der, *values in rows])

    def _note_due(self, time: float) -> None:
        until = round(time + self._clock.timestep_s + self._terms.response_time_s, 6)
        self._recent = {form: entry for form, entry in self._recent.items() if entry[1] > time}
        for service in self._scope.due(time, LEAD_S):
            # Only a generation limit's earlier forms differ in what they explain.
            share = service.request.share if isinstance(service.request, GenerationLimit) else 0
            self._recent[service.tag, share] = service, until

    def _step(self) -> Step:
        inputs, edm, va = self._inputs, self._simulation.edm, self._scope.rated_va
        seen = edm.last_step() or edm.latest_measurement()
        self._terminals.see(seen.voltages_v if seen else None)
        voltages_pu = np.array([self._terminals.voltage_pu(slice(0, len(va))), self._voltage_pu])
        self._voltage_pu, heading = voltages_pu[0], inputs.dispatch.heading_w + 1j * inputs.dispatch.heading_var
        own = np.nan_to_num(inputs.values("own_p_w")) + 1j * np.nan_to_num(inputs.values("own_q_var"))
        commanded = inputs.dispatch.commanded_change(heading)
        # Active power that another service calls for may take up the rating.
        room_var = np.where(
            self._called_on() & (np.abs(heading.real) > np.abs(own.real)), remainder(va, heading.real), va
        )
        return Step(
            inputs.drawn,
            heading,
            own,
            np.zeros_like(own) if commanded is None else commanded,
            voltages_pu,
            np.fmax(inputs.values("min_q_var"), -room_var),
            np.fmin(inputs.values("max_q_var"), room_var),
            inputs.online & ~(inputs.values("tripped") > 0),
            ~inputs.dispatch.cut_off,
        )

    def _called_on(self) -> Flags:
        """The DERs whose active power may be moved for a sum, a meter, a flow or an element's loading."""
        ders = np.logical_or(*self._strain.relieves.values()) if self._strain else np.zeros(len(self._ids), dtype=bool)
        for service, _ in self._recent.values():
            if service.request.quantity == "p_w" and service.request.about != "ders":
                ders |= self._scope.of(service)
        return ders

    def _others(self, watch: Watch, kept: dict[Watch, np.ndarray]) -> Others:
        request, scope = watch.service.request, self._scope
        first, share = np.zeros(len(self._ids), dtype=bool), np.full(len(self._ids), np.inf)
        move = np.zeros_like(first) if isinstance(request, VoltVar) else self._called_on()
        by_tag = {each.service.tag: ders for each, ders in kept.items()}
        for service, _ in self._recent.values():
            other, ders = service.request, scope.of(service)
            if isinstance(other, GenerationLimit):
                share[ders] = np.minimum(share[ders], other.share)
            if service.tag == watch.service.tag:
                continue
            if isinstance(request, VoltVar):
                move |= ders & (other.quantity == "q_var" or isinstance(other, Disconnect))
                first |= ders & isinstance(other, Disconnect)
                if isinstance(other, VoltVar) and other.curve != request.curve and service.tag in by_tag:
                    first[by_tag[service.tag]] = True
            elif not (isinstance(request, GenerationLimit) and isinstance(other, GenerationLimit)):
                move |= ders & (other.about == "ders" or other.quantity == "q_var")
        return Others(first[watch.ders], move[watch.ders], share[watch.ders])

    def _has_its_control(self, watch: Watch) -> Flags:
        return np.zeros(len(watch.ders), dtype=bool)


def _is_near(watch: Watch, time: float) -> bool:
    return time >= min(watch.service.opens, watch.service.ends or math.inf) - _AROUND_S
