"""Finds the responses that a client owed and never sent."""

import math
from collections.abc import Iterator

from me.protocols.ieee2030_5.codes import Response, Status
from me.protocols.ieee2030_5.server.directory import Control, Directory
from me.protocols.ieee2030_5.server.submissions import Witness

_KEPT_S = 900  # after a control is over, in which its responses may still come
_LEAST_PERIOD_S = 10  # clients raise a shorter poll or post rate to this
_LAST_MOMENT_S = 2
_CUT = {Response.CANCELLED, Response.SUPERSEDED}  # a client may take a control that another has replaced for either
_ON_THE_WAY = {Response.RECEIVED, Response.STARTED, Response.COMPLETED, Response.OPTED_IN, Response.ACKNOWLEDGED}
_LAST_WORDS = set(Response) - _ON_THE_WAY - _CUT  # after which a client takes no part in the event, and owes no more


def review_responses(directory: Directory, witness: Witness, step_s: float, is_last: bool) -> None:
    """Judge and forget the controls that are long over, or at the run's end all. The caller holds the lock."""
    now, period_s = directory.now(), max(directory.poll_s(), _LEAST_PERIOD_S, 2 * step_s)
    for name, premises in directory.premises.items():
        for control in list(premises.controls.values()):
            over_at = control.fetched_over_at or (not control.fetched_at and control.cancelled_at) or control.latest_end
            if is_last or now > over_at + max(_KEPT_S, 3 * period_s):
                del premises.controls[control.mrid]
                for finding in _findings(control, name, now, period_s, max(_LAST_MOMENT_S, step_s)):
                    witness.judge("responses", name, finding)


def _findings(control: Control, name: str, now: float, period_s: float, moment_s: float) -> Iterator[str | None]:
    """None for each case in which the client did right."""
    mrid, sent = control.mrid.hex().upper(), control.responses
    if not (control.fetched_at or control.fetched_over_at or sent):
        if min(now, control.end, control.cancelled_at or now) - control.created > 3 * period_s:
            yield f"No client fetched the control {mrid} of {name}, or answered it."
        return
    for owed, since in _owed(control, now, moment_s):
        if sent & (_CUT if owed in _CUT else {owed}):
            yield None
        elif now - since > period_s and not sent & _LAST_WORDS:
            yield f'{name} never sent "{owed.words}" for the control {mrid}.'
    yield from (None for _ in sent & _LAST_WORDS)


def _owed(control: Control, now: float, moment_s: float) -> Iterator[tuple[Response, float]]:
    """Each with the time from which it was owed. What a client learns at the last moment, it need not answer."""
    if control.fetched_at is None:
        return
    status, since = control.status(now)
    cut_at = since if status > Status.ACTIVE else math.inf
    begins = max(control.start + max(control.randomize_start, 0), control.fetched_at)
    if control.fetched_at < control.end - moment_s or Response.RECEIVED in control.responses:
        yield Response.RECEIVED, control.fetched_at
    if begins < min(control.end, cut_at) - moment_s or Response.STARTED in control.responses:
        yield Response.STARTED, begins
        if cut_at == math.inf:
            yield Response.COMPLETED, control.latest_end
    if control.fetched_over_at is not None and control.fetched_over_at < control.end - moment_s:
        yield Response.SUPERSEDED if status == Status.SUPERSEDED else Response.CANCELLED, control.fetched_over_at
