"""Which observations a stored run's DERMS answered, and with the commands of which steps."""

from itertools import pairwise
from typing import NamedTuple

from me.derms.recording.reader import Recording
from me.derms.views import POLLED
from me.errors import InputError
from me.phrases import short_path


class Turn(NamedTuple):
    """One observation, and the steps in which the answer to it was taken."""

    step: int
    answered_in: range
    next_is_polled: bool = False  # whether the DERMS came for the next observation without posting a step


def turns_in_step(recording: Recording) -> list[Turn]:
    """Of a DERMS that the run waited for."""
    return [Turn(step, range(step, step + 1)) for step in range(_steps_with_commands(recording))]


def turns_by_the_clock(recording: Recording) -> list[Turn]:
    """Of a DERMS over HTTP in a paced run. It may have missed steps, and its answer came in a later one."""
    steps = _steps_with_commands(recording)
    fetched = {step: how for step in range(len(recording.times)) if (how := recording.fetched(step, "fetched", 1))}
    if not fetched:
        cause = "its DERMS fetched no observation, so there is nothing to give it again"
        raise InputError(f"{short_path(recording.run.folder)} cannot be replayed: {cause}.")
    seen = list(fetched)
    if fetched[seen[0]] != POLLED and seen[0]:  # it posted a step before it had seen any
        seen.insert(0, seen[0] - 1)
    return [
        Turn(step, range(step + 1, following + 1) if following < steps else range(0), fetched[following] == POLLED)
        for step, following in pairwise(seen)
        if step < steps
    ]


def _steps_with_commands(recording: Recording) -> int:
    until = min(recording.commands_until, recording.run.site.clock.end_time)
    return int(recording.times.searchsorted(until))
