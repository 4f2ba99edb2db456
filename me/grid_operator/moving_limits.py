"""A service whose limits are in a table, as the changes by which the grid operator posts them."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from math import inf

import numpy as np

from me.clock import Clock
from me.errors import InputError
from me.files.limit_table import EVERY_CUSTOMER, LimitRows
from me.findings import Findings
from me.phrases import iso, short_path
from me.services.meter_limit import MeterLimit
from me.services.request import LARGEST
from me.services.service import Amendment, Service

MOST_LIMITS = 20_000_000  # of all postings together


def postings(
    form: Service, until: float, rows: LimitRows, names: Sequence[str | None], clock: Clock, findings: Findings
) -> list[tuple[float, Service]]:
    """The forms of a service, each with the time from which it is posted, before `until`.

    `names` has the customer for each of the table's names, or None to leave it out. The first form has the limits of
    the window's first step. The others are posted at the step from which they hold.
    """
    request = form.request
    assert isinstance(request, MeterLimit)
    assert request.path
    opens, closes = max(form.begins, form.start_time, clock.start_time), min(form.ends or inf, clock.end_time)
    _review_span(rows, short_path(request.path), opens, closes, findings)
    if (huge := rows.limits_w > LARGEST).any():
        raise InputError(f"{rows.place(int(huge.argmax()))}: the limit is above {LARGEST:g} W. Write a smaller one.")
    fixed = dict(request.limits_w or {})
    limits: dict[str, float] = {}
    forms = [(-inf, limits.copy())]
    for time, changes in groupby(_changes(rows, names), key=lambda change: _step_from(change[0], opens, clock)):
        if time >= min(closes, until):
            break
        for _, name, limit_w in changes:
            limits[name] = limit_w
            if np.isnan(limit_w):
                del limits[name]
        if time == -inf or limits != forms[-1][1]:
            forms[len(forms) * (time > -inf) :] = [(time, limits.copy())]
        if len(forms) * len(limits) > MOST_LIMITS:
            hint = "Shorten the run, or let the limits change less often."
            raise InputError(f"{short_path(request.path)} would post more than {MOST_LIMITS:,} limits. {hint}")

    def posted(limits: dict[str, float]) -> Service:
        limit_w = limits.pop(EVERY_CUSTOMER, request.limit_w)
        by_customer = fixed | limits if fixed or limits or limit_w is None else None
        return replace(form, request=type(request)(limit_w, by_customer))

    return [(time, posted(limits)) for time, limits in forms]


def with_postings(service: Service, of_forms: Sequence[Sequence[tuple[float, Service]]]) -> Service:
    """`of_forms` has the postings of the service, and then those of each of its changes."""
    changes = [each for each in service.amendments if each.form]
    amendments: list[Amendment] = []
    for (since, _, place), forms in zip([Amendment(-inf, None, ""), *changes], of_forms, strict=True):
        amendments.append(Amendment(since, [form for time, form in forms if time <= since][-1], place))
        amendments += [Amendment(time, form, place) for time, form in forms if time > since]
    first, *later = amendments
    assert first.form
    return replace(first.form, amendments=(*later, *service.amendments[len(changes) :]))


def _step_from(time: float, opens: float, clock: Clock) -> float:
    """The first step that is not before a time, or -inf if that is the window's first."""
    if time <= opens or (step := clock.steps_in(time - clock.start_time)) <= clock.steps_in(opens - clock.start_time):
        return -inf
    return clock.time(step)


def _changes(rows: LimitRows, names: Sequence[str | None]) -> Iterator[tuple[float, str, float]]:
    """In the order of time. NaN lifts a limit, where a row has ended and the customer's next has not begun."""
    distinct = {name: position for position, name in enumerate(dict.fromkeys(names))}
    customers = np.array([distinct[name] for name in names])[rows.customers]
    order = np.lexsort((rows.starts, customers))
    starts, limits_w, same = rows.starts[order], rows.limits_w[order], np.diff(customers[order]) == 0
    disagree = same & (starts[1:] == starts[:-1]) & (limits_w[1:] != limits_w[:-1])
    ends = rows.ends[order]
    disagree |= same & (ends[1:] < ends[:-1])  # one row lies within another, which it would end too soon
    for at in np.flatnonzero(disagree).tolist():
        if (name := names[rows.customers[order[at]]]) is not None:
            cause = (
                f"{name or 'every customer'} already has another limit for the same time, at {rows.place(order[at])}"
            )
            raise InputError(f"{rows.place(order[at + 1])}: {cause}. Keep one of the two.")
    lapses = order[ends < np.append(np.where(same, starts[1:], inf), inf)]
    entries, times = np.append(lapses, order), np.append(rows.ends[lapses], starts)
    values = np.append(np.full(len(lapses), np.nan), limits_w)
    by_time = np.argsort(times, kind="stable")
    listed = (each[by_time].tolist() for each in (times, rows.customers[entries], values))
    for time, customer, limit_w in zip(*listed, strict=True):
        if (name := names[customer]) is not None:
            yield time, name, limit_w


def _review_span(rows: LimitRows, shown: str, opens: float, closes: float, findings: Findings) -> None:
    first, last, times = rows.starts.min(), rows.ends.max(), np.unique(rows.starts)
    if opens >= closes or first == -inf:
        return
    window = f"the service's window, {iso(opens)} to {iso(closes)}"
    hint = "Correct its times or their time zone, or move the service."
    if first >= closes:
        raise InputError(f"{shown} begins at {iso(first)}, after {window}. {hint}")
    if last == inf and len(times) > 1 and times[-1] + np.diff(times).max() <= opens:
        last = times[-1]
    if last <= opens:
        raise InputError(f"{shown} ends at {iso(last)}, before {window}. {hint}")
    if first > opens:
        findings.warn(f"{shown} begins at {iso(first)}, within {window}. Until then it limits no one.")
    if last < closes:
        findings.warn(f"{shown} ends at {iso(last)}, within {window}. From then on it limits no one.")
