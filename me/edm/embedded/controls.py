"""The feeder's regulators, capacitor controls and protection, whose delays run on within a step."""

import math
from collections.abc import Iterator

from me.clock import DAY_S
from me.model.opendss.circuit import HUNTING, Circuit
from me.model.opendss.local_clock import LocalClock

# These count solves, or act in ways that `Controls.act` does not cover. With any of them, OpenDSS solves every step.
SOLVE_BOUND_CONTROLS = (
    "InvControl",
    "ExpControl",
    "StorageController",
    "GenDispatcher",
    "UPFCControl",
    "ESPVLControl",
    "Fault",
)
_STATIC, _OFF = 0, -1
_INSTANT_S = 1e-5  # OpenDSS prints the time of a queued action to this, so one may be due only an instant later
_MARGIN_S = 1e-3  # an action as near as this to the end of a step belongs to the next


class Hunting(Exception):
    """Controls that have no delay keep undoing each other."""


class Controls:
    """The feeder's controls. Those that the model has switched off stay off."""

    def __init__(self, circuit: Circuit, clock: LocalClock, timestep_s: float) -> None:
        self._circuit, self._clock, self._step_s = circuit, clock, timestep_s
        self._engine = engine = circuit.engine
        self._solution, self._queue = engine.Solution, engine.ControlQueue
        self._are_on = int(self._solution.ControlMode) != _OFF
        if self._are_on:
            engine.Command("set controlmode=time")
        timed = [each for each in engine.CapControl if each.Enabled and each.Type_str.lower() == "time"]
        hours = {hour for each in timed for hour in (each.OnSetting, each.OffSetting)}
        self._times_of_day_s = [3600 * hour + 2 * _MARGIN_S for hour in hours]  # late, so that rounding misses none
        self._reading_s = -math.inf  # of the clock, at the start of the step

    def settle(self) -> None:
        """Regulators and capacitors go where they would with time. Protection does not trip."""
        if not self._are_on:
            return
        engine = self._engine
        protection = [each for each in (*engine.Fuse, *engine.Relay, *engine.Recloser) if each.Enabled]
        for device in protection:
            device.Enabled = False
        self._solution.ControlMode = _STATIC
        self._circuit.settle()
        engine.Command("set controlmode=time")
        for device in protection:
            device.Enabled = True

    def move_to(self, time: float) -> bool:
        """Set the clock for the step at `time`. Returns whether a control acted on that.

        A delay that is running ends when the clock jumps. If it jumps back, OpenDSS has to be told so.
        """
        before, self._reading_s = self._reading_s, self._clock.reading_s(time)
        self._clock.set(self._reading_s)
        if self._reading_s > before + self._step_s / 2 or not self._queue.QueueSize:
            return False
        self._queue.DoAllQueue()
        return True

    def act(self) -> bool:
        """Let the controls look at the last solution and the clock, as they would at the end of a solve."""
        if not self._are_on:
            return False
        self._solution.ControlActionsDone = False  # OpenDSS only ever sets it, when nothing acts
        self._solution.Sample_DoControlActions()
        return not self._solution.ControlActionsDone

    @property
    def are_waiting(self) -> bool:
        """Whether a delay is running, or a time switch may act."""
        return self._are_on and bool(self._times_of_day_s or self._queue.QueueSize)

    def moves(self) -> Iterator[float]:
        """Make the moves that fall due before the next step, in the order of their times.

        After each it yields the seconds since the step began, for the caller to solve. The clock then shows the start
        of the step, so that shapes keep that value.
        """
        start_s, since_s = self._reading_s, 0.0
        while (since_s := self._next_s(start_s, since_s)) < self._step_s - min(_MARGIN_S, self._step_s / 2):
            # From 2, since an InvControl acts in every first iteration.
            for iteration in range(2, self._solution.MaxControlIterations + 2):
                self._solution.ControlIterations = iteration
                self._clock.set(start_s + since_s)
                acted = self.act()
                self._clock.set(start_s)
                if not acted:
                    break
                yield round(since_s, 3)
            else:
                raise Hunting(HUNTING)

    def _next_s(self, start_s: float, since_s: float) -> float:
        """When a delay next ends or a time switch next acts, after `since_s` and counted from the step's start."""
        due_s = [since_s + _MARGIN_S + (at_s - start_s - since_s - _MARGIN_S) % DAY_S for at_s in self._times_of_day_s]
        if self._queue.QueueSize:
            _, hour, seconds, *_ = self._queue.Queue[1].split(",")  # under a header, and the earliest first
            due_s.append(max(int(hour) * 3600 + float(seconds) - start_s, since_s + _INSTANT_S))
        return min(due_s, default=self._step_s)
