"""The group follows a signal, by its RMS error and by the three-part score, and lets go when the signal ends."""

import math
from dataclasses import replace
from functools import partial
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from me.arrays import Flags
from me.checks.about_services import AboutServices, Finding
from me.checks.baselines import NoBaseline
from me.checks.delivery import Failure
from me.checks.lag import allowed_lag, asks_change, busy
from me.checks.response import Response, Responses
from me.checks.room import within_limits
from me.checks.score import means_over, three_part_score
from me.checks.subjects import first_failure
from me.phrases import iso, number, some, watts
from me.record.run import Run, Verdict
from me.services.service import Service

_LET_GO = 0.1  # of the signal's RMS


class Tracking(AboutServices):
    """The check `tracking`. It judges each signal. Where there is none, it takes a group's services together as one."""

    max_rms: Annotated[float, Field(gt=0)] = 0.25  # a share of the signal's own RMS
    max_rms_w: Annotated[float, Field(gt=0)] | None = None  # in place of that
    baseline_w: Annotated[float, Field(ge=-1e15, le=1e15)] | None = None  # declared, in place of the baseline run's
    min_score: Annotated[float, Field(ge=0, le=1)] = 0.75
    tolerance: Annotated[float, Field(gt=0, lt=1)] | None = None  # at every step, as a share of the signal's peak

    @property
    def uses_baseline(self) -> bool:  # type: ignore[override]
        return self.baseline_w is None

    def judge(self, run: Run) -> list[Verdict]:
        services, verdicts = self.chosen(run)
        signals = [[service] for service in services if service.is_signal]
        asking = [each for each in services if asks_change(each) and not each.withdrawn]
        asking = [each for each in asking if each.request.quantity == "p_w"]
        by_group = [
            [each for each in asking if each.group == group] for group in dict.fromkeys(s.group for s in asking)
        ]
        responses = Responses(run, self.baseline_w)
        aside = f" This check does not judge {some([each.tag for each in asking])}." if signals and asking else ""
        for together in signals or by_group:
            first = min(together, key=lambda service: service.begins)
            ends = max(each.ends or math.inf for each in together)
            figures: dict[str, Any] = {"service": first.tag}
            figures |= {"services": [each.tag for each in together]} if len(together) > 1 else {}
            try:
                finding, remark = self.by_either_baseline(first, responses, partial(self._find, ends=ends))
                passed, (reason, failed_at) = not finding.failure, finding.failure or (finding.praise(), None)
                figures |= finding.figures | {"baseline": finding.baseline.kind, "failed_at": failed_at}
            except NoBaseline as cause:
                passed, reason, remark = False, str(cause), ""
            sentence = f"{first.group}, from {iso(first.begins)}: {reason}{remark}{aside}"
            verdicts.append(Verdict(passed, sentence, figures, f"tracking of {first.tag}"))
        return verdicts or [Verdict(False, "no signal or service was posted, so there is nothing to look at.", {})]

    def _find(self, first: Service, responses: Responses, ends: float) -> Finding:
        response = responses.of(first, 0)
        times, spans_s = response.times, response.spans_s
        window = (times >= first.opens) & (times < ends)
        if not response.requested_w[window].any():
            raise NoBaseline("it asks for no change during the run, so there is nothing to look at.")
        if np.isnan(response.delivered_w[window]).any():
            raise NoBaseline("the group's power is not known for part of the window.")
        excused_w = responses.excused_w(first, times, self.recovery_s) * window
        asked_w = response.requested_w
        least_w, most_w = within_limits(responses.run, first, response, asked_w, asked_w, self.response_time)
        excused_w = np.clip(
            response.delivered_w - asked_w, (least_w - asked_w) - excused_w, (most_w - asked_w) + excused_w
        )
        limited_s = round(float(spans_s[window & (least_w < most_w)].sum()), 3)
        response = replace(response, delivered_w=response.delivered_w - excused_w)
        error_w = (response.delivered_w - response.requested_w)[window]
        rms_w, signal_rms_w = (
            math.sqrt(np.average(each**2, weights=spans_s[window])) for each in (error_w, response.requested_w[window])
        )
        start, last = times[window][0], times[-1] + spans_s[-1]
        scored_w = np.nan_to_num(response.delivered_w)
        signal = means_over(times, spans_s, response.requested_w, start, min(ends, last))
        score = three_part_score(signal, means_over(times, spans_s, scored_w, start, last))

        limit_w = self.max_rms_w or self.max_rms * signal_rms_w
        figures: dict[str, Any] = {"rms_error_w": rms_w, "rms_error": rms_w / signal_rms_w, "max_rms_w": limit_w}
        figures |= {"score": score.total if score else None, "min_score": self.min_score}
        figures |= {"response_time_s": self.response_time} | ({"tolerance": self.tolerance} if self.tolerance else {})
        figures |= ({} if self.baseline_w is None else {"baseline_w": self.baseline_w}) | (
            score._asdict() if score else {}
        )
        reason = f"the RMS error was {watts(rms_w)} ({rms_w / signal_rms_w:.1%} of the signal's"
        reason += f", {rms_w / abs(self.baseline_w):.1%} of the baseline" if self.baseline_w else ""
        reason += f"; the limit is {watts(limit_w)})"
        if score:
            parts = f"accuracy {score.accuracy:.2f}, delay {score.delay:.2f}, precision {score.precision:.2f}"
            reason += f" and the score {score.total:.3f} ({parts}; {self.min_score:g} is needed)"
        else:
            reason += ", and so short or constant a signal has no score"

        if limited_s:
            reason += f", leaving out what limits on its DERs made impossible for {number(limited_s)} s"

        failure: Failure | None
        if rms_w > limit_w or (score and score.total < self.min_score):
            failure = f"did not follow the signal: {reason}", float(times[window][np.abs(error_w).argmax()])
            figures["failed_by"] = "rms_error" if rms_w > limit_w else "score"
        else:
            slight_w = _LET_GO * signal_rms_w if response.baseline.is_exact else max(_LET_GO * signal_rms_w, limit_w)
            failure, failed_by = first_failure(
                outside=partial(self._leaving, first, responses.run, response, window),
                not_let_go=partial(self._holding_on, first, responses.run, response, window, slight_w),
            )
            figures |= {"let_go_within_w": slight_w} | failed_by
            failure = failure and (f"{failure[0]}; otherwise {reason}", failure[1])
        return Finding(failure, lambda: reason, response.baseline, figures)

    def _leaving(self, first: Service, run: Run, response: Response, window: Flags) -> Failure | None:
        """A step that is further than the tolerance from all that was asked during the response time."""
        if self.tolerance is None:
            return None
        times, requested_w, delivered_w = response.times, response.requested_w, response.delivered_w
        _, least_w, most_w = allowed_lag(run, first, times, requested_w, self.response_time)
        beyond_w = np.where(window, np.maximum(least_w - delivered_w, delivered_w - most_w), 0)
        margin_w, row = self.tolerance * np.abs(requested_w[window]).max(), beyond_w.argmax()
        if beyond_w[row] <= margin_w:
            return None
        seconds = number(round(response.spans_s[beyond_w > margin_w].sum(), 3))
        gave = f"at {iso(times[row])} it gave {watts(delivered_w[row])} where {watts(requested_w[row])} was asked"
        return f"left the signal by more than {watts(margin_w)} for {seconds} s: {gave}", float(times[row])

    def _holding_on(
        self, first: Service, run: Run, response: Response, window: Flags, slight_w: float
    ) -> Failure | None:
        """After the response time the group still leans the way of the signal's last value, and is not recharging."""
        times, requested_w, spans_s = response.times, response.requested_w, response.spans_s
        ends, longer_s = times[window][-1] + spans_s[window][-1], max(self.response_time, spans_s.max())
        after = (times >= ends + self.response_time) & (times < ends + self.response_time + longer_s)
        after &= ~busy(run, first.group, times, self.response_time, bands=False) & ~np.isnan(response.delivered_w)
        if not after.any():
            return None
        kept_w, last_w = float(response.delivered_w[after].mean()), requested_w[window & (times >= ends - longer_s)]
        is_last = last_w.min() - slight_w <= kept_w <= last_w.max() + slight_w
        is_recharge = kept_w * (requested_w[window] @ spans_s[window]) < 0
        if abs(kept_w) <= slight_w or not (is_last or (kept_w * last_w[-1] > 0 and not is_recharge)):
            return None
        seconds = number(round(times[after][0] - ends, 3))
        return f"did not let go: {seconds} s after the signal ended it still gave {watts(kept_w)}", float(
            times[after][0]
        )
