"""The group follows a signal: by its RMS error, and by the three-part score of PJM's regulation market."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from me.arrays import Floats
from me.checks.response import NoBaseline, Responses
from me.checks.service import AboutServices
from me.phrases import iso, some, watts
from me.record.run import Run, Verdict
from me.services.service import Service

_SAMPLE_S = 10
_LONGEST_SHIFT_S = 300
_LEAST_SAMPLES = 3


class Score(NamedTuple):
    """The three parts of the score, at the shift that is best for the response."""

    accuracy: float
    delay: float
    precision: float
    shift_s: float

    @property
    def total(self) -> float:
        return (self.accuracy + self.delay + self.precision) / 3


def three_part_score(signal: Floats, response: Floats) -> Score | None:
    """Both are changes from the baseline, one each 10 s. The response may go on past the signal.

    None for a constant signal, which has no correlation.
    """
    if len(signal) < _LEAST_SAMPLES or np.ptp(signal) <= 1e-9 * np.abs(signal).max():
        return None
    precision = max(1 - np.abs(response[: len(signal)] - signal).mean() / np.abs(signal).mean(), 0)
    scores = []
    for shift in range(_LONGEST_SHIFT_S // _SAMPLE_S + 1):
        later = response[shift : shift + len(signal)]
        if len(later) >= max(len(signal) / 2, _LEAST_SAMPLES):
            earlier = signal[: len(later)]
            accuracy = np.corrcoef(earlier, later)[0, 1] if np.ptp(earlier) and np.ptp(later) else 0.0
            shift_s = shift * _SAMPLE_S
            scores.append(Score(float(accuracy), 1 - shift_s / _LONGEST_SHIFT_S, float(precision), shift_s))
    return max(scores, key=lambda score: score.accuracy + score.delay)


def means_over(times: Floats, spans_s: Floats, values: Floats, start: float, end: float) -> Floats:
    """The mean of a held value over each whole 10 s, which does not depend on the step."""
    edges = start + _SAMPLE_S * np.arange(int((end - start) / _SAMPLE_S + 1e-9) + 1)
    integral = np.concatenate([[0], np.cumsum(values * spans_s)])
    return np.asarray(np.diff(np.interp(edges, np.append(times, times[-1] + spans_s[-1]), integral)) / _SAMPLE_S)


class Tracking(AboutServices):
    """The check `tracking`. It judges each signal. Where there is none, it takes a group's services together as one."""

    max_rms: Annotated[float, Field(gt=0)] = 0.25  # a share of the signal's own RMS
    max_rms_w: Annotated[float, Field(gt=0)] | None = None  # in place of that
    baseline_w: Annotated[float, Field(ge=-1e15, le=1e15)] | None = (
        None  # declared, in place of the baseline run's power
    )
    min_score: Annotated[float, Field(ge=0, le=1)] = 0.75

    @property
    def uses_baseline(self) -> bool:  # type: ignore[override]
        return self.baseline_w is None

    def judge(self, run: Run) -> list[Verdict]:
        services, verdicts = self.chosen(run)
        signals = [[service] for service in services if service.is_signal]
        asking = [service for service in services if service.power_w]
        by_group = [
            [each for each in asking if each.group == group] for group in dict.fromkeys(s.group for s in asking)
        ]
        responses = Responses(run, self.baseline_w)
        aside = f" This check does not judge {some([each.tag for each in asking])}." if signals and asking else ""
        for together in signals or by_group:
            first = min(together, key=lambda service: service.begins)
            try:
                passed, reason, figures = self._judge(first, max(each.ends or math.inf for each in together), responses)
            except NoBaseline as cause:
                passed, reason, figures = False, str(cause), {}
            verdicts.append(
                Verdict(
                    passed,
                    f"{first.group}, from {iso(first.begins)}: {reason}{aside}",
                    figures,
                    f"tracking of {first.tag}",
                )
            )
        return verdicts or [Verdict(False, "no signal or service was posted, so there is nothing to look at.", {})]

    def _judge(self, first: Service, ends: float, responses: Responses) -> tuple[bool, str, dict[str, Any]]:
        response = responses.of(first, 0)
        times, spans_s = response.times, response.spans_s
        window = (times >= first.opens) & (times < ends)
        if not response.requested_w[window].any():
            raise NoBaseline("it asks for no change during the run, so there is nothing to look at.")
        if np.isnan(response.delivered_w[window]).any():
            raise NoBaseline("the group's power is not known for part of the window.")
        error_w = (response.delivered_w - response.requested_w)[window]
        rms_w, signal_rms_w = (
            math.sqrt(np.average(each**2, weights=spans_s[window])) for each in (error_w, response.requested_w[window])
        )
        start, last = times[window][0], times[-1] + spans_s[-1]
        signal = means_over(times, spans_s, response.requested_w, start, min(ends, last))
        score = three_part_score(signal, means_over(times, spans_s, np.nan_to_num(response.delivered_w), start, last))

        limit_w = self.max_rms_w or self.max_rms * signal_rms_w
        passed = rms_w <= limit_w and (score is None or score.total >= self.min_score)
        figures = {
            "service": first.tag,
            "rms_error_w": rms_w,
            "rms_error": rms_w / signal_rms_w,
            "score": score.total if score else None,
        }
        figures |= {} if self.baseline_w is None else {"baseline_w": self.baseline_w}
        figures |= (score._asdict() if score else {}) | {
            "failed_at": None if passed else float(times[window][np.abs(error_w).argmax()])
        }
        reason = f"the RMS error was {watts(rms_w)} ({rms_w / signal_rms_w:.1%} of the signal's"
        reason += f", {rms_w / abs(self.baseline_w):.1%} of the baseline" if self.baseline_w else ""
        reason += f"; the limit is {watts(limit_w)})"
        if score:
            parts = f"accuracy {score.accuracy:.2f}, delay {score.delay:.2f}, precision {score.precision:.2f}"
            reason += f" and the score {score.total:.3f} ({parts}; {self.min_score:g} is needed)"
        else:
            reason += ", and so short or constant a signal has no score"
        return passed, reason + (f" ({response.baseline})." if response.baseline else "."), figures
