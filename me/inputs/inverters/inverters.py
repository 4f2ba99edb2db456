"""A source's inverters through a run."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np

from me.arrays import Complexes, Flags, Floats
from me.devices.droop import droop_shift
from me.devices.inverter import remainder
from me.devices.inverter_control import Conditions, InverterControl, Memory
from me.devices.lag import Lag
from me.devices.protection import Protection
from me.inputs.inverters.keys import REACTIVE_MODES, InverterKeys
from me.inputs.inverters.modes import commanded_modes, own_modes
from me.inputs.source import Target
from me.phrases import some
from me.record.context import Context


class Inverters:
    """They are stepped twice: by their own settings alone, for the state, and with their commands, for their power."""

    def __init__(self, keys: InverterKeys, control: InverterControl, ids: Sequence[str], context: Context) -> None:
        self._keys, self._control, self._ids, self._context = keys, control, ids, context
        self._modes = own_modes(keys, control.rated_va, context)
        self._protection = Protection(keys.trips.limits, len(ids)) if keys.trips else None
        self._gives_var = bool(control.idle_var) or any(getattr(keys, key) is not None for key in REACTIVE_MODES)
        self._acts = bool(self._gives_var or keys.volt_watt or keys.trips or keys.droop)
        self._tells_var = bool(keys.trips or keys.priority == "active" or control.range_var)
        self._zeros = np.zeros(len(ids))
        self._own: Memory | None = None  # this step, had there never been a command
        self._own_before: Memory
        self._last: Memory  # the step before, as it was
        self._step: Memory | None = None  # this step, once a command or the grid has made it differ from `_own`
        self._default: Memory | None = None  # this step, under the default control and with no command
        self._default_before: Memory
        self._differs = self._has_swung = False
        self.goal: Complexes | None = None  # of the last answer, if the DERs are still on their way
        # ME keeps these up to date, with the grid of the step before.
        self.phases_pu: tuple[Floats, Floats] | None = None  # the lowest and the highest of each DER's phases
        self.frequency_hz: tuple[float, float] | None = None  # the deviation, and the nominal frequency

    @property
    def free_range_w(self) -> tuple[Floats, Floats]:
        """The range in this step if no mode holds the DERs back, as `free_w` is their own power then."""
        return self._now.low_w, self._now.high_w

    def begin(self, supply: Mapping[str, Any], voltage_pu: Floats | None, settling: bool = False) -> dict[str, Any]:
        """The state for a step, from that of what is behind the inverters. A step of settling is one second."""
        low_w, high_w, self.free_w = supply["min_p_w"], supply["max_p_w"], supply["own_p_w"]
        self._own_before = self._own or Memory(self.free_w, self._zeros)
        self._last, self._step = self._step or self._own_before, None
        self._default_before, self._default = self._default or self._last, None
        step_s, running, state = 1.0 if settling else self._context.timestep_s, None, dict(supply)
        if protection := self._protection:
            if voltage_pu is not None and not settling:
                self._protect(protection, *(self.phases_pu or (voltage_pu, voltage_pu)))
            state["tripped"] = protection.tripped.astype(float)
            if protection.share.min() < 1:
                most_w, running = protection.share * self._control.rated_w, ~protection.tripped
                low_w, high_w = np.clip(low_w, 0 - most_w, most_w), np.clip(high_w, 0 - most_w, most_w)
        self._now = Conditions(step_s, low_w, high_w, _known(voltage_pu), self._droop_shift(), running)
        return state | self._step_own()

    def parts(self, commanded: Collection[str]) -> int:
        """In how many parts a step is to be taken, with their own curves of the voltage and these commanded ones."""
        curves = [name for name in ("volt_var", "volt_watt") if getattr(self._keys, name) or name in commanded]
        return max((self._control.parts(self._context.timestep_s, name) for name in curves), default=1)

    def begin_parts(self) -> dict[str, Floats]:
        """Take the step anew, up to the moment at which the voltage is first read. Returns the state's new fields."""
        self._now = self._now._replace(part_s=0.0)
        return self._step_own()

    def next_part(self, voltage_pu: Floats, part_s: float) -> dict[str, Floats]:
        """Go on from the last `respond`, whose power gave this voltage. Returns the state's new fields."""
        assert self._own
        self._own_before = self._own_before.with_lags_of(self._own)
        self._last = self._last.with_lags_of(self._step or self._own)
        self._default_before = self._default_before.with_lags_of(self._default or self._own)
        self._now = self._now._replace(voltage_pu=_known(voltage_pu), part_s=part_s)
        return self._step_own()

    @property
    def are_at_rest(self) -> bool:
        """Whether their curves ask for no more than they have done."""
        return all(lag.is_at_rest for lag in self._lags())

    @property
    def stride(self) -> float:
        """The share of a part that the slowest DER takes, since it has swung."""
        return min((float(np.min(lag.stride)) for lag in self._lags()), default=1.0)

    def _lags(self) -> list[Lag]:
        return [lag for each in (self._own, self._default, self._step) if each for lag in each.lags]

    def _step_own(self) -> dict[str, Floats]:
        own, now, state = self._own_before, self._now, {}
        if self._acts or (self._keys.ramp_w_per_s and (own.p_w != self.free_w).any()):
            own, self._own_goal = self._control.step(own, self.free_w, self._modes, now)
            state["min_p_w"], state["max_p_w"] = self._control.range_w(own, self._modes, now)
            state["own_p_w"] = own.p_w
        else:
            own = self._own_goal = Memory(self.free_w, self._zeros)
        self._own = own
        if self._gives_var:
            state["own_q_var"] = own.q_var
        return state | self._range_var(own) if self._tells_var else state

    def respond(self, target: Target) -> Complexes:
        modes = commanded_modes(self._modes, target, bool(self._keys.priority))
        if modes is self._modes and not (self._acts or self._keys.ramp_w_per_s):
            self._step, self.goal = Memory(target.p_w, self._zeros), None
            return target.p_w.astype(complex)
        if not self._differs:
            self._differs = bool(modes is not self._modes or target.commanded.any() or not target.online.all())
        if self._own and not self._differs:
            step, goal = self._own, self._own_goal
        else:
            step, goal = self._control.step(self._last, self._wanted_w(target), modes, self._under(target))
            self._step = step
        self.goal = None if goal is step else goal.p_w + 1j * goal.q_var
        return np.asarray(step.p_w + 1j * step.q_var)

    def by_default(self, target: Target, settling: bool) -> Complexes:
        """The power in this step, had the DERs always followed `target`'s default control and no command.

        Before the run, each call is one second of settling, and the run starts from the last.
        """
        modes, now = commanded_modes(self._modes, target, bool(self._keys.priority)), self._under(target)
        before = self._default_before
        if settling:
            now = now._replace(step_s=1.0)
            if modes.volt_watt and not before.volt_watt and now.voltage_pu is not None:
                # A ceiling that came down from the rating would look like rest until it met the power.
                share = np.maximum(modes.volt_watt(now.voltage_pu), -before.p_w / self._control.rated_w)
                before = before._replace(volt_watt=Lag(share))
        step, goal = self._control.step(before, self._wanted_w(target), modes, now)
        if settling:
            step = step._replace(p_w=goal.p_w, q_var=goal.q_var, unlimited_var=None)
            self._default_before = self._last = self._step = step
        self._default, self._differs = step, True
        return np.asarray(step.p_w + 1j * step.q_var)

    def advance(self, p_w: Floats) -> None:
        """A ramp goes on from what the grid model drew."""
        if self._step:
            self._step = Memory(p_w, *self._step[1:])
        if self._keys.droop and not self.frequency_hz:
            self._context.warn(
                f"{self._context.place}: droop does nothing, since the run has no frequency. "
                "Add grid_operator.frequency, or remove droop."
            )
        self._warn_of_swings()

    def _warn_of_swings(self) -> None:
        for lag in step.lags if (step := self._step or self._own) else ():
            if not self._has_swung and (swinging := lag.swinging) is not None and swinging.any():
                self._has_swung = True
                self._context.warn(
                    f"{self._context.place}: the volt-var or volt-watt of {self._names(swinging)} swings from step to "
                    "step, so ME slows it down, and the voltages there are in doubt. The curve is steep for this "
                    "feeder. Make it flatter, or use a shorter simulation.timestep."
                )

    def _wanted_w(self, target: Target) -> Floats:
        """`target.p_w` is within the range that the DERs' own modes leave, and a command may have replaced those."""
        if not (bounds := target.bounds):
            return np.where(target.commanded, target.p_w, self.free_w)
        free_w = np.fmin(np.fmax(self.free_w, bounds.min_p_w), bounds.max_p_w)
        is_set = ~np.isnan(bounds.set_point_w) & (np.isnan(target.q_var) | bool(self._keys.priority))
        return np.where(is_set, bounds.set_point_w, np.where(target.commanded, target.p_w, free_w))

    def _under(self, target: Target) -> Conditions:
        now, running = self._now, target.online
        if target.modes:
            now, running = now._replace(voltage_pu=_known(target.modes.voltage_pu)), running & target.modes.connected
        if running.all():
            return now
        return now._replace(running=running if now.running is None else running & now.running)

    def _range_var(self, own: Memory) -> dict[str, Floats]:
        control, running = self._control, self._now.running
        most_var = np.maximum(self._modes.first_var, remainder(control.rated_va, own.p_w))
        most_var = most_var if running is None else most_var * running
        least_var, top_var = control.range_var or (-np.inf, np.inf)
        return {"min_q_var": np.maximum(0 - most_var, least_var), "max_q_var": np.minimum(most_var, top_var)}

    def _droop_shift(self) -> float:
        if not ((droop := self._keys.droop) and self.frequency_hz):
            return 0.0
        return droop_shift(*self.frequency_hz, droop.deadband_hz, droop.slope)

    def _protect(self, protection: Protection, lowest_pu: Floats, highest_pu: Floats) -> None:
        before, deviation_hz = protection.tripped, self.frequency_hz[0] if self.frequency_hz else 0.0
        protection.advance(lowest_pu, highest_pu, deviation_hz, self._context.timestep_s)
        if (new := protection.tripped & ~before).any():
            causes = [protection.causes[row] for row in np.unique(protection.cleared[:, new].argmax(axis=0)).tolist()]
            self._note("tripped", new, f"tripped, after {' or '.join(causes)}")
        if (back := before & ~protection.tripped).any():
            self._note("returned", back, "returned to service")

    def _note(self, kind: str, which: Flags, what: str) -> None:
        ders = self._names(which)
        self._context.event(kind, ders, f"{ders} {what}.")

    def _names(self, which: Flags) -> str:
        return some([self._ids[position] for position in np.flatnonzero(which).tolist()])


def _known(voltage_pu: Floats | None) -> Floats | None:
    """A curve takes a voltage that was not measured to be nominal."""
    return None if voltage_pu is None else np.where(np.isnan(voltage_pu), 1, voltage_pu)
