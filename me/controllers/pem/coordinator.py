"""Accepts or denies each request, so that the fleet follows a reference (Khurram et al. 2022, IV-A and VI-A)."""

import numpy as np

from me.arrays import Flags, Floats
from me.controllers.pem.estimator import Estimator
from me.controllers.pem.macromodel import Macromodel
from me.controllers.pem.terms import Status, Terms, View
from me.devices.packets import OPT_OUT, REQUEST, Messages

_OPT_OUT_GRACE = 1.2  # packet lengths for which an opt-out counts: the notice that renews it takes time to come


class Coordinator:
    """The logic that grants packets. It has no clock but the times that it is told, also behind HTTP."""

    def __init__(self, terms: Terms) -> None:
        self.terms, self._model = terms, Macromodel(terms)
        self._p_w, self._ends = np.zeros((2, terms.count))  # a timer for each packet and each opt-out
        self._numbers = np.zeros(terms.count, dtype=np.intp)  # of each device's latest message
        self._accepted, self._opted_out = np.zeros((2, terms.count), dtype=bool)
        self._time = self._tick_began = terms.time
        self._reference_w = self._baseline_w(terms.time)
        for device, p_w, ends in terms.packets:
            self._p_w[device], self._ends[device] = p_w, ends
        self._rebuilt_w = float(self._p_w.sum())  # by the timers
        self._in_step_w = self._rebuilt_w  # the same, but without what has been granted since the step began
        self._expiring_w = 0.0  # by the next step
        self._unexplained_w = 0.0  # by which the last measurement was above the timers
        self._counts = np.zeros((2, 2))  # in this tick: requests and packets, to charge and to discharge
        guess = terms.estimate_from
        self._estimator = None if guess is None else Estimator(self._model, terms.time, guess)
        self._estimate = self._estimated()

    def update(self, status: Status) -> View:
        """A measurement is taken for one of the step before, however late it is."""
        before_w = self._in_step_w
        if status.p_w is not None and self.terms.power == "measured":
            self._unexplained_w = status.p_w - before_w
        self._time = time = status.time
        self._reference_w = self._baseline_w(time) + status.change_w
        over = self._ends <= time
        self._p_w[over] = 0
        self._opted_out &= ~over
        self._rebuilt_w = self._in_step_w = float(self._p_w.sum())
        self._expiring_w = float(self._p_w @ (self._ends <= time + self.terms.timestep_s))
        if self._estimator and (elapsed_s := time - self._tick_began) >= self._model.tick_s - 1e-6:
            counts = self._counts * (self._model.tick_s / elapsed_s)
            power_w = self._rebuilt_w + self._unexplained_w
            self._estimator.tick(self._tick_began, counts[0], counts[1], int(self._opted_out.sum()), power_w)
            self._tick_began += self._model.tick_s
            self._counts -= counts
            self._estimate = self._estimated()
        return self._estimate.model_copy(update={"reference_w": self._reference_w, "rebuilt_w": before_w})

    def decide(self, messages: Messages) -> Flags:
        """Which are accepted. A message that has been seen before gets the same answer, and changes nothing."""
        devices, numbers = messages["device"], messages["number"]
        news = np.flatnonzero(numbers > self._numbers[devices])
        if len(news) > 1:  # of several from one device, the latest counts
            latest_first = news[np.argsort(-numbers[news], kind="stable")]
            news = np.sort(latest_first[np.unique(devices[latest_first], return_index=True)[1]])
        if len(news):
            self._take(messages[news])
        return np.asarray(self._accepted[devices] & (numbers == self._numbers[devices]))

    def _take(self, messages: Messages) -> None:
        devices, p_w = messages["device"], messages["p_w"]
        asks, opts_out = messages["kind"] == REQUEST, messages["kind"] == OPT_OUT
        between_steps = messages["time"][-1] > self._time  # so that it takes effect in the next
        # Whatever a device says, the packet that it had is over. That mends a timer whose answer was lost.
        ended_w = self._p_w[devices]
        self._expiring_w -= float(ended_w @ (self._ends[devices] <= self._time + self.terms.timestep_s))
        change_w = float(p_w @ opts_out - ended_w.sum())
        expected_w = self._rebuilt_w + change_w + self._unexplained_w - self._expiring_w * between_steps
        accepted = _fitting(p_w * asks, self._reference_w - expected_w)
        change_w += float(p_w @ accepted)
        self._rebuilt_w += change_w
        self._in_step_w += change_w * (not between_steps)

        self._p_w[devices] = p_w * (accepted | opts_out)
        self._ends[devices] = messages["time"] + self.terms.packet_s * np.where(opts_out, _OPT_OUT_GRACE, 1)
        self._numbers[devices], self._accepted[devices] = messages["number"], accepted
        self._opted_out[devices] = opts_out
        if self._estimator:
            self._counts += np.array([asks, accepted], dtype=float) @ np.array([p_w > 0, p_w < 0]).T

    def _baseline_w(self, time: float) -> float:
        return self._model.at(time).baseline_w if self.terms.baseline_w is None else self.terms.baseline_w

    def _estimated(self) -> View:
        if not self._estimator:
            return View()
        model, q = self._model, self._estimator.q
        return View(
            soc=model.soc(q), soc_limits=model.at(self._time).soc_limits, temperatures_c=model.temperatures_c(q)
        )


def _fitting(asked_w: Floats, error_w: float) -> Flags:
    """First come, first served, while a packet brings the power nearer to the reference."""
    helps_w = np.maximum(asked_w * np.sign(error_w), 0)
    return np.asarray((helps_w > 0) & (np.cumsum(helps_w) - helps_w / 2 < abs(error_w)))
