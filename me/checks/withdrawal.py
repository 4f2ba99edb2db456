"""A change of power that was cancelled before its window is not given."""

import numpy as np

from me.arrays import Flags
from me.checks.baselines import NoBaseline
from me.checks.lag import size_of
from me.checks.response import Responses
from me.checks.tolerance_band import ToleranceBand
from me.phrases import iso, watts
from me.record.run import Verdict
from me.services.service import Service

_GIVEN = 0.5  # of the request. Less may be the recharge of an earlier service, which `side_effects` tells apart.


def withdrawal(service: Service, responses: Responses, response_time_s: float) -> list[Verdict]:
    """None for any other service, or if nothing can be told of the window that it would have had."""
    if not (service.withdrawn and service.cancelled_at and size_of(service)):
        return []
    try:
        band, seen = cancelled_window(service, responses, response_time_s)
    except NoBaseline:
        return []
    given = band.mean(band.given - band.most, seen)
    passed, title = given <= _GIVEN, f"{service.group}, {watts(size_of(service), band.unit)} from {iso(service.begins)}"
    outcome = "the group did not give it" if passed else f"the group still gave {given:.0%} of it"
    figures = {"service": service.tag, "group": service.group, "failed_at": None if passed else band.first(seen)}
    figures |= {"mean_share": given, "max_mean_share": _GIVEN, "response_time_s": response_time_s}
    return [Verdict(passed, f"{title}: it was cancelled before its window, and {outcome}.", figures, service.tag)]


def cancelled_window(service: Service, responses: Responses, response_time_s: float) -> tuple[ToleranceBand, Flags]:
    """The service as if it had gone ahead, and the times of its window at which the group is looked at."""
    band = ToleranceBand(service.versions[-1].service, responses, _GIVEN, response_time_s, response_time_s)
    seen = band.window & band.free & (band.times >= (service.cancelled_at or 0) + response_time_s)
    seen &= ~np.isnan(band.given - band.most)
    if not seen.any():
        raise NoBaseline("nothing can be told of the window that it would have had.")
    return band, seen
