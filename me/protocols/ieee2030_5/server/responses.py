"""Finds the responses that a client owed and never sent."""

import math
from collections.abc import Iterator

from me.protocols.ieee2030_5.codes import Response, Status
from me.protocols.ieee2030_5.server.directory import Control, Directory
from me.protocols.ieee2030_5.server.submissions import Witness

_KEPT_S = 900  # after a control is over, in which its responses may still come
_LEAST_PERIOD_S = 10  # clients raise a shorter poll or post rate to this
_LAST_MOMENT_S = 2
# After one of these a client takes no part in the event, and owes no more.
_LAST_WORDS = set(Response) - {Response.RECEIVED, Response.STARTED, Response.COMPLETED, Response.OPTED_IN}
_LAST_WORDS -= {Response.ACKNOWLEDGED}


def review_responses(directory: Directory, witness: Witness, is_last: bool) -> None:
    """Judge and forget the controls that are long over, or at the run's end all. The caller holds the lock."""
    now, period_s = directory.now(), max(directory.poll_s(), _LEAST_PERIOD_S)
    for name, premises in directory.premises.items():
        for control in list(premises.controls.values()):
            if not (is_last or now > max(_KEPT_S, 3 * period_s) + control.latest_end):
                continue
            mrid = premises.controls.pop(control.mrid).mrid.hex().upper()
            if not (control.fetched_at or control.fetched_over_at or control.responses):
                if min(now, control.end, control.cancelled_at or now) - control.created > 3 * period_s:
                    witness.judge("responses", name, f"No client fetched the control {mrid} of {name}, or answered it.")
                continue
            for owed, since in _owed(control, now):
                if owed in control.responses:
                    witness.judge("responses", name)
                elif now - since > period_s and not control.responses & _LAST_WORDS:
                    witness.judge("responses", name, f'{name} never sent "{owed.words}" for the control {mrid}.')
            for _ in control.responses & _LAST_WORDS - {Response.CANCELLED, Response.SUPERSEDED}:
                witness.judge("responses", name)


def _owed(control: Control, now: float) -> Iterator[tuple[Response, float]]:
    """Each with the time from which it was owed. What a client learns at the last moment, it need not answer."""
    if control.fetched_at is None:
        return
    status, since = control.status(now)
    cut_at = since if status > Status.ACTIVE else math.inf
    begins = max(control.start + max(control.randomize_start, 0), control.fetched_at)
    if control.fetched_at < control.end - _LAST_MOMENT_S or Response.RECEIVED in control.responses:
        yield Response.RECEIVED, control.fetched_at
    if begins < min(control.end, cut_at) - _LAST_MOMENT_S or Response.STARTED in control.responses:
        yield Response.STARTED, begins
        if cut_at == math.inf:
            yield Response.COMPLETED, control.latest_end
    if control.fetched_over_at is not None and control.fetched_over_at < control.end - _LAST_MOMENT_S:
        yield Response.SUPERSEDED if status == Status.SUPERSEDED else Response.CANCELLED, control.fetched_over_at
