"""The component that follows those services through a run."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from me.arrays import Complexes, Flags, Floats, Indices
from me.components.component import Component, ComponentContext
from me.components.evidence.each_der.duties import DUTIES, Step
from me.components.evidence.each_der.watch import Others, Watch
from me.components.evidence.limits.terms import LimitTerms
from me.components.evidence.scope import Scope
from me.components.evidence.strain import Strain
from me.devices.curves import Curves
from me.devices.inverter import remainder
from me.inputs.controls import REACTIVE
from me.inputs.targets import Terminals
from me.record.tables import TABLES
from me.services.disconnect import Disconnect
from me.services.generation_limit import GenerationLimit
from me.services.request import Request
from me.services.service import LEAD_S, Service
from me.services.volt_var import VoltVar

_TABLES = ("der_steps", "der_totals")
_UNRATED_W = 5000.0  # of a DER whose power is set from outside. Its tolerance under a disconnect goes by this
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
        # The forms that were due, and until when they count.
        self._recent: dict[tuple[str, float], tuple[Service, float]] = {}

    def prepare(self, context: ComponentContext) -> None:
        simulation = self._simulation = context.simulation
        self._clock, self._ids, self._scope = context.clock, context.ders, Scope(simulation)
        self._inputs, self._journal = simulation.inputs, simulation.edm.study.journal
        self._terminals = Terminals(self._inputs.identification, simulation.site.feeder)
        self._voltage_pu = np.full(len(self._ids), np.nan)
        self._largest = np.zeros(len(self._ids), dtype=complex)  # stands for the own power of DERs set from outside
        self._programmes = {kind: np.zeros(len(self._ids), dtype=bool) for kind in DUTIES}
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
        for watch in new:
            self._note_programme(watch, step, is_early=watch.service.tag not in posted)
        steps = {watch: step.of(watch.ders) for watch in awake}
        kept = {watch.service.tag: watch.ders[watch.keeps_it(time, steps[watch])] for watch in awake}
        for watch in awake:
            row = watch.judge(time, steps[watch], self._others(time, watch, kept))
            last = (watch.service.ends or math.inf) + max(_AROUND_S, 2 * (self._terms.response_time_s + step_s))
            if round(time - step_s, 6) < last:
                values = (float(row.get(name, math.nan)) for name in TABLES["der_steps"].values)
                self._journal.rows("der_steps", [(time, self._terms.label, watch.service.tag, *values)])
            if time >= last and not watch.awaits_ders:
                self._close(time, watch)

    def finish(self, time: float) -> None:
        for watch in list(self._watches):
            self._close(time, watch)

    def _watch(self, service: Service) -> list[Watch]:
        """None if a DERMS has no DER to serve it with."""
        scope, identification = self._scope, self._inputs.identification
        outside, is_rated = identification.set_from_outside, np.isfinite(identification.rated_va)
        feeds_in_w = np.where(outside & is_rated, identification.rated_va, scope.feeds_in_w)
        rated_w = np.where(outside, np.minimum(identification.rated_va, _UNRATED_W), identification.rated_w)
        rating = DUTIES[service.request.kind].rating(feeds_in_w, rated_w, scope.rated_va)
        able = (scope.of(service) & identification.controllable) | (scope.members(service.group) & outside)
        ders = np.flatnonzero(able & (rating > 0))
        controls = self._inputs.dispatch.controls
        return [Watch(service, self._terms, self._clock, ders, rating[ders], controls)] if len(ders) else []

    def _note_programme(self, watch: Watch, step: Step, is_early: bool) -> None:
        """While another service may be why a DER is moved, what was seen before that one still stands."""
        ders, programme = watch.ders, self._programmes[watch.service.request.kind]
        if is_early:
            busy = self._called_on() | self._under(lambda _: True)
            programme[ders] = np.where(busy[ders], programme[ders], watch.is_held(step.of(ders)))
        watch.had_programme = programme[ders]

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
        seen, dispatch = edm.last_step() or edm.latest_measurement(), inputs.dispatch
        self._terminals.see(seen.voltages_v if seen else None)
        voltages_pu = np.array([self._terminals.voltage_pu(slice(0, len(va))), self._voltage_pu])
        self._voltage_pu, heading = voltages_pu[0], self._heading(voltages_pu[0])
        own = np.nan_to_num(inputs.values("own_p_w")) + 1j * np.nan_to_num(inputs.values("own_q_var"))
        commanded = dispatch.commanded_change(heading)
        if (outside := inputs.identification.set_from_outside).any():
            self._largest = np.where(np.abs(inputs.drawn) > np.abs(self._largest), inputs.drawn, self._largest)
            heading, own = np.where(outside, inputs.drawn, heading), np.where(outside, self._largest, own)
        # Active power that another service calls for may take up the rating.
        takes_room = self._called_on() & (np.abs(heading.real) > np.abs(own.real))
        room_var = np.where(takes_room, remainder(va, heading.real), va)
        gives_var = self._under(lambda request: request.quantity == "q_var")
        return Step(
            inputs.drawn,
            heading,
            own,
            np.zeros_like(own) if commanded is None else commanded,
            voltages_pu,
            np.fmax(inputs.values("min_q_var"), -room_var),
            np.fmin(inputs.values("max_q_var"), room_var),
            np.where(gives_var, self._scope.beside_var_w(heading.imag), np.inf),
            inputs.in_service(),
            ~dispatch.cut_off,
        )

    def _heading(self, voltage_pu: Floats) -> Complexes:
        """A DER's own ramp and its time to answer a curve are an excuse. A ramp that the DERMS has set is none."""
        dispatch = self._inputs.dispatch
        heading, columns = dispatch.heading(), dispatch.controls.columns
        p_w, q_var = heading.real, heading.imag
        if "ramp_w_per_s" in columns:
            p_w = np.where(np.isnan(columns["ramp_w_per_s"]), p_w, self._inputs.drawn.real)
        if "volt_var" in columns:
            on_curve = Curves(dispatch.controls.curves.curves, columns["volt_var"])(voltage_pu) * self._scope.rated_va
            before_it = [columns[name] for name in REACTIVE[: REACTIVE.index("volt_var")] if name in columns]
            follows = np.isnan(before_it).all(axis=0) & (columns.get("connected", 1) != 0) & ~np.isnan(on_curve)
            q_var = np.where(follows, on_curve, q_var)
        return p_w + 1j * q_var

    def _under(self, is_meant: Callable[[Request], bool]) -> Flags:
        """The DERs that such a service is about, of late or soon."""
        each = (self._scope.of(service) for service, _ in self._recent.values() if is_meant(service.request))
        return np.asarray(np.logical_or.reduce([np.zeros(len(self._ids), dtype=bool), *each]))

    def _called_on(self) -> Flags:
        """The DERs whose active power may be moved for a sum, a meter, a flow or an element's loading."""
        ders = self._under(lambda request: request.quantity == "p_w" and request.about != "ders")
        return ders | self._strain.relieves[1] | self._strain.relieves[-1] if self._strain else ders

    def _others(self, time: float, watch: Watch, kept: dict[str, Indices]) -> Others:
        """`kept` has the DERs that keep to each service in this step."""
        request, is_over = watch.service.request, time >= (watch.service.ends or math.inf)
        first, share = np.zeros(len(self._ids), dtype=bool), np.full(len(self._ids), np.inf)
        move = np.zeros_like(first) if isinstance(request, VoltVar) else self._called_on()
        asks_power = self._under(lambda other: other.quantity == "p_w" and other.about == "group")
        for service, _ in self._recent.values():
            other, ders, is_itself = service.request, self._scope.of(service), service.tag == watch.service.tag
            if isinstance(other, GenerationLimit) and not (is_itself and is_over):
                share[ders] = np.minimum(share[ders], other.share)
            if is_itself:
                continue
            if isinstance(other, Disconnect):
                move |= ders
                first |= ders & isinstance(request, VoltVar)
            elif isinstance(request, VoltVar):
                move |= ders & (other.quantity == "q_var")
                if isinstance(other, VoltVar) and other.curve != request.curve and service.tag in kept:
                    first[kept[service.tag]] = True
        if is_over and not isinstance(request, VoltVar):  # the next limit's own verdict tells if it holds back too much
            move |= share <= (0 if isinstance(request, Disconnect) else 1)
        return Others(first, move, asks_power, share).of(watch.ders)


def _is_near(watch: Watch, time: float) -> bool:
    return time >= min(watch.service.opens, watch.service.ends or math.inf) - _AROUND_S
