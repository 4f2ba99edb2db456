"""What was asked of whom and when, with the time by which a DERMS may follow late."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from me.arrays import Flags, Floats
from me.deferred import pd
from me.record.run import Run
from me.services.band import Band
from me.services.power_change import PowerChange
from me.services.reactive_change import ReactiveChange
from me.services.service import Service

_INSTANT_S = 1e-4
_HUGE = 1e300


def allowed_lag_s(run: Run, table: str, response_time_s: float) -> float:
    """How much older than a value the request may be that it follows.

    A step's value holds until the next step, so it must be right for all of that time. A platform's measurement
    speaks for its own moment only.
    """
    step_s = run.site.clock.timestep_s
    return max(response_time_s - (step_s - _INSTANT_S if run.site.interval_s(table) == step_s else 0), 0)


def extremes_over(times: Floats, values: Floats, lag_s: float) -> tuple[Floats, Floats]:
    """At each time, the least and the most of the values in the last `lag_s`."""
    # pandas would pass over an infinite value, which here is a bound that is lifted.
    since = trailing(times, np.clip(values, -_HUGE, _HUGE), lag_s)
    least, most = (
        np.where(np.abs(each) == _HUGE, np.copysign(np.inf, each), each) for each in (since.min(), since.max())
    )
    return least, most


def trailing(times: Floats, values: Floats, seconds: float) -> "pd.api.typing.Rolling":
    series = pd.Series(values, pd.to_timedelta(np.round(times - times[0], 6), unit="s"))
    return series.rolling(pd.Timedelta(seconds=max(seconds, _INSTANT_S / 10)))


def allowed_lag(
    run: Run, service: Service, times: Floats, requested_w: Floats, response_time_s: float
) -> tuple[Floats, Floats, Floats]:
    """For each time, the earliest moment whose request it may still follow, and the least and most asked since."""
    lag_s = allowed_lag_s(run, "groups", response_time_s)
    earliest = times - lag_s
    services = added_up(run, service)
    signals_w = requested_w - scheduled_w(services, times)
    row = np.searchsorted(times, earliest, side="right") - 1
    then_w = scheduled_w(services, earliest) + np.where(row < 0, 0, signals_w[row])
    least_w, most_w = extremes_over(times, requested_w, lag_s)
    return earliest, np.minimum(then_w, least_w), np.maximum(then_w, most_w)


def scheduled_w(services: Sequence[Service], times: Floats) -> Floats:
    """The changes that services ask for together, but for signals. They are in var if that is what they ask for."""
    total = np.zeros(len(times))
    for service in (service for service in services if asks_change(service)):
        for form, since, until in service.windows:
            window = slice(*np.searchsorted(times, [since, until]))
            total[window] += form.request.bounds(times[window] - form.begins)[0]
    return total


def is_a_change(service: Service) -> bool:
    """Whether it is of a kind that is to be reached, held and let go."""
    return isinstance(service.request, PowerChange | ReactiveChange)


def size_of(service: Service) -> float:
    """The change that it asks for in the end, in W or var; 0 for a kind that asks for none."""
    return service.request.q_var if isinstance(service.request, ReactiveChange) else service.power_w


def asks_change(service: Service) -> bool:
    """Whether it asked for a change at any time, other than by a signal."""
    return any(size_of(version) for version, _, _ in service.versions)


def added_up(run: Run, service: Service) -> list[Service]:
    """The changes of the same quantity that are asked of its group, with itself."""
    same = service.group, service.request.quantity
    return [each for each in run.services if is_a_change(each) and (each.group, each.request.quantity) == same]


def in_force(service: Service, times: Floats, settling_s: float = 0, lead_s: float = 0) -> Flags:
    """Its window, with some time after it and before it."""
    return any_during(times, [] if service.withdrawn else [in_force_between(service, settling_s, lead_s)])


def in_force_between(service: Service, settling_s: float = 0, lead_s: float = 0) -> tuple[float, float]:
    """As `in_force`, for a service that was not withdrawn."""
    opens, ends = max(service.opens - lead_s, service.posted_at), (service.ends or math.inf) + settling_s
    return round(opens, 6), round(ends, 6)


def any_during(times: Floats, spans: Iterable[tuple[float, float]]) -> Flags:
    """Which of the times, which are in order, lie in any of the spans. A span's end is not in it."""
    during = np.zeros(len(times), dtype=bool)
    for span in spans:
        during[slice(*np.searchsorted(times, span))] = True
    return during


def shares_ders(run: Run, service: Service, group: str | None) -> bool:
    """Whether a DERMS may serve a service with DERs of a group, or with None of the whole feeder."""
    if service.request.about == "feeder_head" or not service.group or group not in run.site.groups:
        return True
    return any(group in zone.groups and service.group in zone.groups for zone in run.site.zones.values())


def busy(run: Run, group: str | None, times: Floats, settling_s: float, bands: bool = True) -> Flags:
    """The times at which a service may be the reason why a group's DERs are moved."""
    asking = (each for each in run.services if not (each.asks_nothing or each.withdrawn))
    counted = (
        each for each in asking if shares_ders(run, each, group) and (bands or not isinstance(each.request, Band))
    )
    return any_during(times, (in_force_between(each, settling_s) for each in counted))
